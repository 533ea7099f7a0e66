"""Sensors that are not as the data sheet says, whether declared or not."""

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.supervisor.pipeline import Pipeline
from tests.support.driving import SEDAN, copied, drive, dry_slalom, error_deg, without_sensor_checks
from tests.support.misfitted_car import MISFITTED, town_drive
from tests.support.running import ridewatch, run_monitor, run_monitors, write_log
from tests.support.simulating import simulate

MONITORS = ["sideslip", "sideslip_tyre_free"]


def raised(runs):
    return [(name, alarm.subject) for name, run in runs.items() for alarm in run.raised()]


def test_undeclared_errors_raise_nothing_in_tight_corners_and_stay_within_the_bounds():
    run = town_drive(1)
    results = run_monitors(SEDAN, MONITORS, run.channels)
    assert raised(results) == []
    for name in MONITORS:
        errors = np.abs(results[name]["sideslip_rad"] - run.truth["truth"]["sideslip_rad"])
        assert np.mean(errors < 2 * results[name]["sideslip_sigma_rad"]) > 0.9
        assert error_deg(results[name], run) < 0.2


@pytest.mark.parametrize("name", MONITORS)
def test_a_steering_ratio_and_signs_in_the_sheet_undo_those_of_the_channels(name):
    channels = dry_slalom().channels
    read = channels | {"steer_rad": 30 * channels["steer_rad"] + 0.2, "ay_m_s2": -channels["ay_m_s2"]}
    declared = {"steering_ratio": 30, "steering_sensor": {"offset": 0.2}, "ay_sensor": {"gain": -1}}
    results = run_monitors(load_config("sedan", {"vehicle": declared}), [name], read)
    assert raised(results) == []
    plain = run_monitor(SEDAN, name, channels)
    np.testing.assert_allclose(results[name]["sideslip_rad"], plain["sideslip_rad"], atol=1e-8)


def test_declaring_the_installation_helps():
    run = town_drive(1)
    told, untold = (run_monitor(config, "sideslip", run.channels) for config in (MISFITTED, SEDAN))
    assert error_deg(told, run) < 0.9 * error_deg(untold, run)


@pytest.mark.parametrize("factor", [0.85, 1.15])
def test_lost_grip_is_found_as_soon_with_the_steering_off(factor):
    channels = simulate("step-steer-2").channels
    (alarm,) = run_monitor(
        SEDAN, "sideslip", channels | {"steer_rad": factor * channels["steer_rad"]}
    ).raised()
    assert 20 < alarm.time_s < 21.5


def test_ice_in_a_tight_corner_is_still_found():
    run = drive(10, speed_kmh=22, steer_deg=[[1, 0], [3, 20]], friction_left=0.25, friction_right=0.25)
    assert [alarm.subject for alarm in run_monitor(SEDAN, "sideslip", run.channels).raised()] == ["friction"]


@pytest.mark.parametrize("name", MONITORS)
@without_sensor_checks
def test_a_wrong_sign_of_ay_gives_no_estimate(name):
    channels = copied(dry_slalom())
    channels["ay_m_s2"] *= -1
    result = run_monitor(SEDAN, name, channels)
    assert np.isnan(result["sideslip_rad"][200:]).all()
    assert result.summary["restarts"] == 1


def test_a_wrong_sign_of_ay_is_named_within_one_bend_and_fails_check(tmp_path):
    run = drive(7, speed_kmh=50, steer_deg=[[1, 0], [2, 2], [5, 2], [6, 0]])
    channels = run.channels | {"ay_m_s2": -run.channels["ay_m_s2"]}
    assert raised(run_monitors(SEDAN, ["sensors"], channels)) == [("sensors", "ay_m_s2")]
    done = ridewatch(
        "check", "--config", "sedan", "--log", write_log(tmp_path / "log.csv", run.time_s, channels)
    )
    assert (done.returncode, "contradicts ay_m_s2" in done.stderr) == (1, True)


def test_an_offset_of_ay_in_a_gentle_bend_is_not_taken_for_a_speed_in_kmh():
    run = drive(20, speed_kmh=50, steer_deg=0.85)
    channels = run.channels | {"ay_m_s2": run.channels["ay_m_s2"] - 0.85}
    assert raised(run_monitors(SEDAN, ["sensors"], channels)) == []


def test_coarse_held_signals_are_not_taken_for_a_slide():
    shaken = copied(town_drive(1))
    shaken["ay_m_s2"] += np.random.default_rng(1).normal(0, 0.5, len(shaken["ay_m_s2"]))
    held = {name: np.repeat(values[::5], 5) for name, values in shaken.items()}
    assert raised(run_monitors(SEDAN, MONITORS, held)) == []


def test_learned_values_without_the_later_states_return():
    pipeline = Pipeline(SEDAN, ["sideslip"])
    pipeline.start(tuple(dry_slalom().channels), "the test")
    stored = {"ay_offset_m_s2": 0.1, "yaw_rate_offset_rad_s": 0.01, "steer_offset_rad": 0.002}
    pipeline.monitors["sideslip"].recall(stored)
    assert pipeline.monitors["sideslip"].learned().items() >= stored.items()
