"""Exported monitors raise the replay's alarms on faulty runs, and none on healthy ones."""

import numpy as np
import pytest

from monitor.config.loading import load_config
from tests.support import floor
from tests.support.driving import bend_with_ice, dry_slalom, slide
from tests.support.exported import Exported, decided_s, track_alarm_differences
from tests.support.isolators import isolator_test
from tests.support.running import run_monitor
from tests.support.track_runs import track_run

LEVEL = "track_uio_vertical"


def assert_same_decisions(exported, replayed):
    assert [(a.time_s, a.subject, a.event, a.severity) for a in exported] == [
        (pytest.approx(decided_s(a)), a.subject, a.event, a.severity) for a in replayed
    ]


@pytest.mark.parametrize(("name", "faulty"), [("sideslip", bend_with_ice), ("sideslip_tyre_free", slide)])
def test_a_car_s_alarm_is_raised_and_cleared_at_the_replay_s_samples(tmp_path, name, faulty):
    exported = Exported(tmp_path, "sedan", name, float32=False)
    for run, count in ((faulty(), 2), (dry_slalom(), 0)):
        replayed = run_monitor("sedan", name, run.channels).alarms
        assert_same_decisions(exported.alarms(run.channels), replayed)
        assert len(replayed) == count


def test_the_isolator_names_the_replay_s_surface(tmp_path):
    vehicle = {"slider_sensor": True}
    config, healthy, _ = isolator_test(8, vehicle)
    _, worn, _ = isolator_test(8, vehicle, fault_s=4, fault_factors=(1, 2))
    exported = Exported(tmp_path, config, "isolator", float32=False)
    alarms, replayed = exported.alarms(worn), run_monitor(config, "isolator", worn).alarms
    assert_same_decisions(alarms, replayed)
    assert {alarm.subject for alarm in alarms} == {"friction", "friction_surface2"}
    assert [alarm.value for alarm in alarms] == pytest.approx([e.evidence["friction"] for e in replayed])
    assert not exported.alarms(healthy)


def test_ride_finds_the_replay_s_rough_spots(tmp_path):
    config = load_config("car-body", {"rate_hz": floor.RATE_HZ})
    exported = Exported(tmp_path, config, "ride", float32=True)
    bumpy = floor.floor(71) + floor.jolt(71, 19.9, axis=2) + floor.jolt(71, 31.5, axis=1, hz=2)
    turned = np.r_[bumpy[: 31 * floor.RATE_HZ], bumpy[31 * floor.RATE_HZ :, [0, 2, 1]]]
    speed_m_s = np.linspace(15, 25, len(bumpy))
    for readings, speed, count in (
        (bumpy, speed_m_s, 2),
        (turned, speed_m_s, 1),
        (floor.floor(71), speed_m_s, 0),
        (bumpy, 0 * speed_m_s, 0),
        (bumpy, np.nan * speed_m_s, 0),
    ):
        channels = floor.channels_of(readings) | {"speed_m_s": speed}
        alarms, replayed = exported.alarms(channels), run_monitor(config, "ride", channels).alarms
        assert len(alarms) == len(replayed) == count
        for ours, theirs in zip(alarms, replayed, strict=True):
            assert ours.distance_m == pytest.approx(theirs.distance_m, abs=0.06)
            assert ours.value == pytest.approx(theirs.evidence["rms_m_s2"], abs=0.001)
            assert 0 < ours.time_s - theirs.time_s < 0.11


def test_the_level_raises_the_replay_s_defects_and_sections_by_the_line_s_limits(tmp_path, metro_gains):
    """Chainage falls from 5,130 m. After 430 m the permitted speed rises, which brings limits in D2."""
    line = {"start_m": 5130, "direction": "decreasing", "speed_kmh": 200, "speed_changes": [[4700, 80]]}
    config = load_config("metro", {"line": line, "monitors": {LEVEL: {"top_speed_kmh": 80}}})
    shapes = (200, -22, 8), (330, 9, 5), (520, -9, 5), (640, -40, 45), (800, 30, 6)
    defects = [{"kind": "level", "at_m": at, "size_mm": mm, "length_m": m} for at, mm, m in shapes]
    channels = track_run("metro", 95, speed_kmh=70, track={"defects": defects}).channels
    alarms = Exported(tmp_path, config, LEVEL, float32=True).alarms(channels)
    found = track_alarm_differences(alarms, run_monitor(config, LEVEL, channels).alarms, up_to_m=900)
    assert found["unmatched"] == 0
    assert found["distance_m"] <= 0.25
    assert max(found["size_mm"], found["sigma_mm"]) < 0.1
    assert {alarm.subject for alarm in alarms} == {"level", "level_sd", "level_d2"}
    assert {alarm.severity for alarm in alarms} == {"alert", "intervention", "immediate"}
