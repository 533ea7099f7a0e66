from itertools import combinations

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError, DesignError
from monitor.corner.sheet import LOADS
from monitor.corner.wheel_loads.design import CornerFilter, design_corner, seen_loads
from monitor.corner.wheel_loads.gauge_selection import Recording, best_set, observability, select_gauges
from monitor.framework.alarms.rainflow import Counted, Rainflow
from tests.support import suspension as corner
from tests.support.suspension import READ, SHEET, estimate, measured, percent_of_range, stacked, truth_of

ALL_WAYS = "four axes, braked"


@pytest.mark.parametrize("case", ["1 Hz", "4 Hz", "8 Hz", "class A road", ALL_WAYS])
def test_loads_and_unread_strains_are_within_5_percent_and_their_bounds_hold(case):
    truth = truth_of(case, 1.5)
    run, loads, strains = estimate(measured(truth)), corner.excited_loads(truth), corner.unread_strains(truth)
    assert len(loads) >= (6 if case == ALL_WAYS else 3) and len(strains) >= 5
    assert percent_of_range(run, truth, loads + strains).max() < 5
    assert corner.covered_percent(run, truth, LOADS).mean() > 95
    assert run["fz_sigma_N"][corner.SETTLED].mean() < 0.05 * np.ptp(truth["fz_N"])
    assert not run.alarms and run.summary["unconverged_steps"] == 0


def test_a_kerb_raises_one_overload_and_does_the_damage_of_the_true_strain():
    truth = truth_of("kerb", 1.5)
    run = estimate(measured(truth))
    raised, cleared = (alarm for alarm in run.alarms if alarm.subject == "fz")
    assert 0 < raised.time_s - truth["time_s"][np.argmax(truth["fz_N"] > 10000)] < 0.01
    assert f"± {2 * raised.evidence['sigma_N']:.0f} N" in raised.message
    assert cleared.evidence["peak_N"] == pytest.approx(truth["fz_N"].max(), rel=0.03)
    true_counts = Rainflow([Counted("k22", "", gate=2, strength=1000)])
    true_counts.update(truth["k22_microstrain"])
    damage = sum(row[-1] for row in run.tables["rainflow"].rows if row[0] == "k22")
    assert damage == pytest.approx(
        true_counts.damage()[0], rel=0.15
    )  # 2 % of stiffness to the fifth is 10 %.


def test_blocks_change_nothing():
    channels = measured(truth_of("kerb", 1.5))
    channels[READ[0]][400:430] = np.nan
    limits = {"strain_limit_microstrain": 300.0}
    whole, cut = estimate(channels, **limits), estimate(channels, block_samples=3, **limits)
    np.testing.assert_array_equal(stacked(whole, whole.columns), stacked(cut, whole.columns))
    assert whole.raised("strain")
    assert (whole.alarms, whole.summary, whole.tables) == (cut.alarms, cut.summary, cut.tables)


@pytest.mark.parametrize("reading", [np.nan, 4000])
def test_with_a_broken_gauge_what_cannot_be_told_is_empty_and_nothing_is_wrong(reading):
    truth = truth_of(ALL_WAYS, 1.5)
    channels = measured(truth)
    channels["k16_microstrain"][200:1300] = reading
    run = estimate(channels)
    assert np.isnan(run["fz_N"][220:1300]).all() and np.isfinite(run["fz_N"][1400:]).all()
    sigmas = stacked(run, [load.replace("_", "_sigma_") for load in LOADS])
    assert np.nanmax(np.abs(stacked(run, LOADS) - stacked(truth, LOADS)) / sigmas) < 4
    (alarm,) = run.alarms
    assert alarm.subject == "gauges" and "k16" in alarm.message


def test_spare_gauges_stand_in_for_a_dead_one():
    truth = truth_of(ALL_WAYS, 1.5)
    channels = measured(truth)
    channels["k16_microstrain"][200:] = np.nan
    assert percent_of_range(estimate(channels, gauges=[]), truth, LOADS).max() < 5


@pytest.mark.parametrize(("depends_on", "left_to_the_gate"), [((), 1), (("sensors",), 0)])
def test_a_spike_and_a_start_under_way_leave_no_trace(monkeypatch, depends_on, left_to_the_gate):
    monkeypatch.setattr("monitor.corner.wheel_loads.monitor.WheelLoads.depends_on", depends_on)
    truth = {name: values[600:] for name, values in truth_of(ALL_WAYS, 1.5).items()}
    channels = measured(truth)
    channels[READ[3]][500] = 2000
    run = estimate(channels)
    assert np.nanmax(np.abs(run["fz_N"] - truth["fz_N"])) < 100
    assert run.summary["spikes_left_out"] == left_to_the_gate and run.summary["valid_percent"] > 95


def test_gauges_that_cannot_work_are_refused():
    channels = {name: np.zeros(3) for name in corner.STRAINS}
    with pytest.raises(DesignError, match="cannot tell"):
        estimate(channels, gauges=["k01", "k02", "k03", "k04", "k05", "k06"])
    with pytest.raises(ConfigError, match="k99"):
        estimate(channels, gauges=["k99"])


@pytest.fixture(scope="module")
def selection():
    truth = truth_of("4 Hz", 1.5)
    strains = stacked(measured(truth), corner.STRAINS)
    strains[:, corner.STRAINS.index("k21_microstrain")] *= 1.3
    return select_gauges(SHEET, 1000, 6, Recording(stacked(truth, LOADS), strains))


def test_selected_gauges_leave_out_a_badly_modelled_one_and_beat_a_poor_set(selection):
    truth, chosen = truth_of("class A road", 1.5), [SHEET.gauge_names()[i] for i in selection.chosen]
    assert "k21" not in chosen and selection.amplitude[selection.chosen].min() >= 1
    design, random = design_corner(SHEET), np.random.default_rng(0)
    sets = [random.choice(np.flatnonzero(selection.mismatch < 0.1), 6, replace=False) for _ in range(200)]
    sets = [gauges for gauges in sets if seen_loads(design, gauges).all()]
    least = [SHEET.gauge_names()[i] for i in sets[observability(selection.sensitivities, sets).argmin()]]
    good, poor = (
        percent_of_range(estimate(measured(truth), gauges=gauges), truth, corner.excited_loads(truth)).max()
        for gauges in (chosen, least)
    )
    assert good < 5 < poor / 2


def test_the_search_finds_the_best_of_all_sets(selection):
    pool = list(range(0, 34, 3))
    best = observability(selection.sensitivities, list(combinations(pool, 6))).max()
    assert observability(selection.sensitivities, [best_set(selection.sensitivities, pool, 6)])[0] == best


def test_the_measure_is_the_papers_condition_number_up_to_one_factor(selection):
    design = design_corner(SHEET)
    A = CornerFilter(design, range(6), 0.3, 100, 1000).step(design["x0"])[1]
    H = 1e-10 * np.pad(design["fields"]["readout"][1:], ((0, 0), (0, len(A) - len(design["response"]))))
    scale = np.append(np.ones(len(A) - 6), 1e3 * design["levers"])
    sets = [selection.chosen, [0, 2, 6, 13, 14, 15], [2, 7, 13, 15, 20, 33]]
    papers = [1 / np.linalg.cond(np.vstack([A - np.eye(len(A)), H[chosen]]) * scale) for chosen in sets]
    ratios = papers / observability(selection.sensitivities[:1], sets)
    np.testing.assert_allclose(ratios, ratios[0], rtol=0.05)
