import numpy as np
import pytest
from pydantic import ValidationError

from firmware_bridge.errors import ConfigError
from monitor.framework.line import BandLimits, Limits, Line
from monitor.rail.geometry.bands import D1
from monitor.rail.geometry.defects import DefectFinder, Measured
from monitor.rail.geometry.limits import by_severity, peak_limits
from monitor.rail.geometry.places import Places

DISTANCE_M = np.arange(0, 400, 0.25)


def dip(place_m, depth_mm, length_m):
    along = np.clip((DISTANCE_M - place_m) / length_m, -0.5, 0.5)
    return -depth_mm * np.cos(np.pi * along) ** 2


def dip_in_d1(peak_mm, length_m):
    shape = dip(200, 1, length_m)
    return shape * peak_mm / -np.nanmin(D1.filter(shape))


def find(profile_mm, speed_kmh=80, sigma_mm=0.1):
    finder = DefectFinder("test", "level", Line(speed_kmh=speed_kmh))
    places = Places.plain(DISTANCE_M, speed_kmh)
    band_mm, sigma = D1.filter(profile_mm), np.full_like(DISTANCE_M, sigma_mm)
    hops = (slice(start, start + 100) for start in range(0, len(DISTANCE_M), 100))
    return [event for hop in hops for event in finder.alarms(1.0, places, Measured(band_mm, sigma), hop)]


@pytest.mark.parametrize("length_m", [3, 6, 12, 18, 25])
@pytest.mark.parametrize(("peak_mm", "speed_kmh"), [(11, 80), (40, 80), (40, 250)])
def test_a_dip_and_its_side_lobes_are_one_alarm(length_m, peak_mm, speed_kmh):
    assert [event.distance_m for event in find(dip_in_d1(peak_mm, length_m), speed_kmh)] == [200]


@pytest.mark.parametrize(
    ("peak_mm", "severity", "limit_mm"),
    [(10.5, "alert", 10), (13, "intervention", 12), (29, "immediate", 28)],
)
def test_the_alarm_has_the_worst_severity_and_its_evidence(peak_mm, severity, limit_mm):
    (event,) = find(dip_in_d1(peak_mm, 8))
    assert (event.severity, event.evidence["limit_mm"], event.evidence["size_mm"]) == (
        severity,
        limit_mm,
        -peak_mm,
    )
    assert "TRVINFRA-00013" in event.evidence["limit_source"]


def test_neighbouring_defects_are_told_apart():
    events = find(dip(190, 30, 6) + dip(210, 26, 6) + dip(300, 18, 6))
    assert [event.distance_m for event in events] == pytest.approx([190, 210, 300], abs=0.5)


def test_a_small_or_uncertain_peak_raises_nothing():
    assert not find(dip(200, 10, 6))
    assert not find(dip(200, 20, 6), sigma_mm=6)


def test_limits_follow_the_line_speed_unless_configured():
    assert [peak_limits(Line(), "level", kmh).alert_mm for kmh in (40, 80, 81, 250)] == [12, 10, 8, 4]
    own = BandLimits(alert_mm=3, intervention_mm=4, immediate_mm=9, source="our rule book")
    assert by_severity(peak_limits(Line(level_limits=own), "level", 320))[-1] == ("immediate", 9)
    with pytest.raises(ConfigError, match=r"line\.level_limits"):
        peak_limits(Line(), "level", 320)
    with pytest.raises(ValidationError, match="must rise"):
        Limits(alert_mm=5, intervention_mm=4, immediate_mm=9)
