"""Each limit against the quantity that its source defines, with SciPy's filter as the reference."""

import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt

from monitor.framework.line import Line
from monitor.framework.records import Block
from monitor.rail.geometry.stage import GeometryStage, Profile
from tests.support.rail_sheets import rail_sheet

PATH_M = np.arange(0, 1500, 0.25)
OWN = {"alert_mm": 10, "intervention_mm": 12, "immediate_mm": 28}


def dip(depth_mm, length_m, at_m=750):
    return -depth_mm * np.cos(np.pi * np.clip((PATH_M - at_m) / length_m, -0.5, 0.5)) ** 2


def band(profile_mm, shortest_m, longest_m):
    return sosfiltfilt(butter(4, [1 / longest_m, 1 / shortest_m], "band", fs=4, output="sos"), profile_mm)


def long_dip(d2_mm, at_m=750):
    return dip(d2_mm / -band(dip(1, 70), 25, 70).min(), 70, at_m)


def defects(line=None, sigmas_mm=None, with_cant_ramp=False, **profiles_mm):
    """`sigmas_mm` has those of D1, D2 and D3 by quantity."""
    sheet, sigmas_mm = rail_sheet("metro"), dict.fromkeys(profiles_mm, (0.05,) * 3) | (sigmas_mm or {})
    stage = GeometryStage("test", sheet, line or Line(), 80, list(profiles_mm), with_cant_ramp=with_cant_ramp)
    stage.follow(Block(("speed_m_s",), PATH_M / 20, np.full((len(PATH_M), 1), 20.0)))
    stage.push(0.0, PATH_M, {name: Profile(mm, 0.05, sigmas_mm[name]) for name, mm in profiles_mm.items()})
    return [event for event in stage.flush().alarms if not event.subject.endswith("_sd")]


def of_level(events):
    return [event for event in events if event.subject.startswith("level")]


@pytest.mark.parametrize(("rail", "sign"), [("left", 1), ("right", -1)])
def test_a_dip_of_one_rail_counts_whole_and_carries_both_uncertainties(rail, sign):
    rail_mm, sigmas_mm = dip(19, 6), {"level": (0.3,) * 3, "cross_level": (0.8,) * 3}
    (event,) = of_level(defects(None, sigmas_mm, level=rail_mm / 2, cross_level=sign * rail_mm))
    assert (event.distance_m, event.severity, event.evidence["rail"]) == (750, "intervention", rail)
    assert event.evidence["size_mm"] == pytest.approx(band(rail_mm, 1, 25).min(), rel=0.01)
    assert event.evidence["sigma_mm"] == pytest.approx(0.5, abs=0.03)
    assert f"{rail} rail" in event.message and not defects(level=rail_mm / 2)


@pytest.mark.parametrize("sigma_mm", [5.0, np.nan])
def test_a_vague_or_empty_cross_level_neither_raises_nor_hides_a_defect(sigma_mm):
    noise_mm = band(np.random.default_rng(1).normal(size=len(PATH_M)), 3, 25)
    level_mm = dip(15.5, 6) + dip(9, 6, 400) + dip(9, 6, 1100)
    found = defects(
        None, {"cross_level": (sigma_mm,) * 3}, level=level_mm, cross_level=5 * noise_mm / noise_mm.std()
    )
    assert [event.distance_m for event in of_level(found)] == pytest.approx([750], abs=1)


def test_the_default_limits_are_for_waves_from_1_m_and_your_own_from_3_m_unless_you_say():
    short_mm = dip(14, 2)
    (event,) = defects(level=short_mm)
    assert event.evidence["size_mm"] == pytest.approx(band(short_mm, 1, 25).min(), rel=0.01)
    assert event.evidence["mean_d1_mm"] == pytest.approx(band(short_mm, 3, 25).min(), rel=0.01)
    assert not defects(Line(level_limits=OWN), level=short_mm)
    assert len(defects(Line(level_limits=OWN | {"shortest_m": 1}), level=short_mm)) == 1


@pytest.mark.parametrize(
    ("quantity", "d2_mm", "at_m", "severity", "limit_mm"),
    [
        ("level", 18, 200, "intervention", 16),
        ("level", 43, 749.75, "immediate", 33),
        ("alignment", 10, 730, "alert", 9),
    ],
)
def test_a_long_dip_is_one_alarm_in_d2_on_a_fast_line(quantity, d2_mm, at_m, severity, limit_mm):
    long_mm = long_dip(d2_mm, at_m)
    (event,) = defects(Line(speed_kmh=200), **{quantity: long_mm})
    assert (event.subject, event.severity, event.distance_m) == (f"{quantity}_d2", severity, at_m)
    assert event.evidence["limit_mm"] == limit_mm
    assert event.evidence["size_mm"] == pytest.approx(band(long_mm, 25, 70).min(), rel=0.01)


@pytest.mark.parametrize(
    ("line", "d2_sigma_mm"),
    [
        (Line(speed_kmh=160), 0.05),
        (Line(speed_changes=[[1000, 200]]), 0.05),
        (Line(speed_kmh=200), np.nan),
        (Line(speed_kmh=200), 5),
    ],
)
def test_d2_raises_nothing_where_it_has_no_limit_is_empty_or_is_too_uncertain(line, d2_sigma_mm):
    assert not defects(line, {"level": (0.05, d2_sigma_mm, 0.05)}, level=long_dip(14))


def test_your_own_d2_limits_hold_at_any_speed():
    (event,) = defects(Line(level_d2_limits=OWN), level=long_dip(14))
    assert (event.subject, event.evidence["limit_mm"]) == ("level_d2", 12)


def test_a_defect_in_both_bands_is_one_alarm_at_the_worse_severity():
    (event,) = defects(Line(speed_kmh=200), level=long_dip(36, 740) + dip(9, 4, 755))
    assert (event.subject, event.distance_m, event.severity) == ("level", 755, "immediate")
    assert abs(event.evidence["size_mm"]) < 20 and event.evidence["d2_limit_mm"] == 33


@pytest.mark.parametrize("included", [False, True])
def test_a_twist_alarm_says_whether_the_cant_ramp_is_in_it(included):
    (event,) = defects(with_cant_ramp=included, cross_level=dip(12, 6))
    assert (event.evidence["cant_ramp_included"], "gradient is left out" not in event.message) == (
        included,
    ) * 2


def test_the_slowest_class_has_limits_of_its_own():
    assert [len(defects(Line(speed_kmh=kmh), level=dip(15, 6))) for kmh in (40, 41)] == [0, 1]


def test_the_bands_pass_half_at_their_edges():
    from_1_m = [event.evidence["size_mm"] for event in defects(level=24 * np.cos(2 * np.pi * PATH_M / 25))]
    assert np.median(np.abs(from_1_m)) == pytest.approx(12, rel=0.02)
