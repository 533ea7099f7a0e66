from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.rail.wheel_forces.alarms import TrailingMean, nadal_limit
from monitor.supervisor.pipeline import Pipeline
from tests.support.running import run_monitor, run_monitors
from tests.support.whole_track import (
    THREE_SENSORS,
    band_score,
    false_alarms,
    force_error,
    plant_run,
    weak_yaw_dampers,
)

DIP = {"kind": "level", "at_m": 420, "size_mm": -22, "length_m": 8}
KINK = {"kind": "alignment", "at_m": 300, "size_mm": 35, "length_m": 10}
TWIST = {"kind": "cross_level", "at_m": 300, "size_mm": 14, "length_m": 6}


@cache
def service():
    return plant_run("metro", 42, speed_kmh=[[0, 62], [42, 72]], conicity=0.14, track={"defects": [DIP]})


@cache
def kinked():
    return plant_run("coach", 15, speed_kmh=160, load_factor=0.85, track={"defects": [KINK, TWIST]})


@cache
def replayed():
    return run_monitors("metro", ["track", "wheel_forces"], service().channels)


@pytest.mark.parametrize(("quantity", "most"), [("level", 0.04), ("alignment", 0.3), ("cross_level", 0.08)])
def test_measures_the_track_within_its_bounds(quantity, most):
    error, within, filled = band_score(replayed()["track"], service(), quantity)
    assert error < most and within > 0.85 and filled == 1


def test_finds_the_dip_and_the_conicity():
    found = replayed()["track"]
    assert [event.distance_m for event in found.raised("level")] == [pytest.approx(420, abs=1)]
    assert found.summary["conicity"] == pytest.approx(0.14, rel=0.15)


def test_live_blocks_give_what_the_replay_gives():
    live = run_monitors("metro", ["track", "wheel_forces"], service().channels, block_samples=3)
    for name in ("track", "wheel_forces"):
        for column, values in replayed()[name].columns.items():
            np.testing.assert_allclose(live[name][column], values, rtol=1e-9, atol=1e-9, err_msg=column)
        assert live[name].alarms == replayed()[name].alarms


def test_goes_on_without_dead_sensors_and_after_an_outage():
    channels = service().without(["ws1_left_az", "bogie1_gz"], 12)
    for name in channels.keys() - {"speed_m_s"}:
        channels[name][26 * 200 : 27 * 200] = np.nan
    found = run_monitor("metro", "track", channels)
    error, _, filled = band_score(found, service(), "level")
    assert error < 0.06 and 0.85 < filled < 1
    assert band_score(found, service(), "alignment")[0] < 0.4


def test_three_lateral_sensors_give_alignment_and_no_level():
    found = run_monitor("metro", "track", service().only(lambda name: name in THREE_SENSORS))
    assert band_score(found, service(), "alignment")[0] < 0.6
    assert np.isnan(found["level_mm"]).all() and found.summary["conicity"] is None


def test_runs_in_reverse():
    run = plant_run("metro", 25, speed_kmh=-70)
    found = run_monitor("metro", "track", run.channels)
    assert band_score(found, run, "level")[0] < 0.04 and band_score(found, run, "alignment")[0] < 0.3


def test_forces_follow_the_plant():
    found = replayed()["wheel_forces"]
    assert force_error(found, service(), "y_ws1_left_N", "y_ws1_right_N") < 0.3
    assert force_error(found, service(), "q_ws1_left_N") < 0.3
    assert force_error(found, service(), "vertical_damper_front_left_N") < 0.05
    assert not found.alarms
    assert {row[0] for row in found.tables["cycles"].rows} >= {"lateral_damper_rear_left"}


def test_a_kink_raises_one_alarm_of_each_kind_at_its_place_and_none_for_hunting():
    raised = run_monitor("coach", "wheel_forces", kinked().channels).raised()
    assert sorted(event.subject for event in raised) == ["track_shift", "wheel_climb"]
    assert all(abs(event.distance_m - 300) < 10 for event in raised)


@pytest.mark.parametrize("name", ["track", "wheel_forces"])
def test_a_force_alarm_keeps_its_place_when_one_monitor_restarts_alone(name):
    run = kinked()
    pipeline = Pipeline(
        load_config("coach", {"line": {"start_m": 5000, "direction": "decreasing"}}), ["wheel_forces"]
    )
    whole = Block(tuple(run.channels), np.arange(15 * 200) / 200, np.column_stack([*run.channels.values()]))
    pipeline.start(whole.channels, "the test's input")
    pipeline.step(whole.cut(0, 400))
    pipeline.guards[name].begin(pipeline.checkpoint().place)
    alarms = pipeline.step(whole.cut(400, len(whole))).alarms + pipeline.flush().alarms
    (event,) = (event for event in alarms if event.subject == "track_shift")
    assert (event.distance_m, event.evidence["place_m"]) == pytest.approx((300, 4700), abs=10)


def test_a_kink_hides_no_twist_and_does_not_spoil_the_contact():
    found = run_monitor("coach", "track", kinked().channels)
    near = [event.subject for event in found.raised() if abs(event.distance_m - 300) < 10]
    assert {"alignment", "twist"} <= set(near)
    assert found.summary["conicity"] == pytest.approx(0.15, rel=0.2)


def test_a_hunting_bogie_raises_no_false_alarm():
    run = plant_run("coach", 25, speed_kmh=240, conicity=0.2, damper_faults=weak_yaw_dampers(0.1, 8, "front"))
    found = run_monitors("coach", ["track"], run.channels)
    assert not false_alarms(found["track"], run) and not found["sensors"].alarms
    assert band_score(found["track"], run, "alignment")[1] > 0.85


def test_hunting_is_raised_when_it_lasts_and_cleared_when_it_has_gone():
    time_s = np.arange(30 * 200) / 200
    sway = 5 * np.sin(2 * np.pi * 6 * time_s) * ((time_s > 3) & (time_s < 12))
    noise = np.random.default_rng(0).normal(0, 0.3, len(time_s))
    found = run_monitor("coach", "wheel_forces", {"speed_m_s": 50 + noise / 10, "bogie2_ay": sway + noise})
    raised, cleared = (event for event in found.alarms if event.subject == "hunting")
    assert 6 < raised.time_s < 8 and raised.evidence["frequency_hz"] == 6 and 22 < cleared.time_s < 24
    assert raised.evidence["rms_m_s2"] == pytest.approx(5 / np.sqrt(2), rel=0.05)


def test_closed_forms():
    assert nadal_limit(45, 0.5) == pytest.approx(1 / 3)
    mean, path_m = TrailingMean(2, 1, 100), np.arange(20) / 2
    found = np.vstack([mean.update(part, part[:, None]) for part in np.split(path_m, [7])])[:, 0]
    assert np.isnan(found[:4]).all() and found[4:] == pytest.approx(path_m[4:] - 0.75)


@pytest.mark.parametrize("rate_hz", [50, 100])
def test_a_slow_rate_keeps_cross_level_within_its_bounds(rate_hz):
    run = plant_run("coach", 15, seed=2, rate_hz=rate_hz, speed_kmh=140)
    run.channels["bogie1_az"][5 * rate_hz : 5 * rate_hz + 4] = np.nan
    rows = run_monitor(load_config("coach", {"rate_hz": rate_hz}), "track", run.channels)
    error, within, filled = band_score(rows, run, "cross_level")
    assert error < 0.1 and within > 0.9 and filled == 1
    assert not false_alarms(rows, run)


def test_hunting_is_not_taken_for_twist_without_axle_boxes():
    faults = weak_yaw_dampers(0.3, 1, "front")
    run = plant_run("coach", 15, seed=3, speed_kmh=260, conicity=0.22, damper_faults=faults)
    rows = run_monitor("coach", "track", run.only(lambda name: name[:-3] == "bogie1"))
    assert band_score(rows, run, "cross_level")[1] > 0.9
    assert len(false_alarms(rows, run)) <= 1
