"""The yaw damper monitor on the rig's nonlinear vehicle, and Tordela's model against a closed form."""

from functools import cache

import numpy as np
import pytest

from firmware_bridge.core.unscented import UnscentedKalmanFilter
from firmware_bridge.errors import ConfigError
from monitor.rail.yaw_damper.binding import HalfVehicle
from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet
from tests.support.sensed import sensed
from tests.support.yaw_damper_runs import FIVE_SENSORS, run_yaw_damper, weak_pair

SHEET = rail_sheet("coach")


@cache
def readings(health, speed_kmh=230, seconds=25):
    run = RailRun(speed_kmh=speed_kmh, creep_scale=0.9, spring_scatter=0.02, damper_faults=weak_pair(health))
    return sensed(SHEET, run, seconds, seed=5)


def test_a_weak_pair_is_measured_and_reported():
    run = run_yaw_damper(readings(0.3))
    assert run["health"][-1] == pytest.approx(0.3, abs=0.05)
    assert [alarm.subject for alarm in run.raised()][:1] == ["yaw_damper_front"]


def test_a_pair_that_falls_to_70_percent_is_found_within_half_a_minute():
    faults = [fault | {"time_s": 10} for fault in weak_pair(0.7)]
    run = run_yaw_damper(sensed(SHEET, RailRun(speed_kmh=160, damper_faults=faults), 40, seed=6))
    (alarm,) = run.raised()
    assert alarm.time_s > 10 and alarm.severity == "alert" and "The pair yaw_damper_front" in alarm.message
    assert run["health"][-1] == pytest.approx(0.7, abs=0.05)


@pytest.mark.parametrize(("channel", "gain", "sensors"), [("bogie1_gz", -1, 5), ("car_front_ay", 0, 3)])
def test_a_reversed_or_dead_sensor_gives_no_health_and_no_alarm(channel, gain, sensors):
    channels = {name: readings(1.0, speed_kmh=-200)[name] for name in FIVE_SENSORS}
    run = run_yaw_damper(channels | {channel: gain * channels[channel]}, sensors=sensors)
    assert np.isnan(run["health"][-20:]).all() and not run.alarms


def test_each_bogie_is_judged_by_itself():
    run = run_yaw_damper(readings(0.3), bogie="rear")
    assert abs(run["health"][-1] - 1) < 2 * run["health_sigma"][-1] < 0.2
    assert not run.alarms


def test_lost_samples_and_a_lost_axle_box_leave_the_health():
    channels = {name: readings(1.0, speed_kmh=-200)[name].copy() for name in FIVE_SENSORS}
    channels["bogie1_gz"][::37] = channels["ws1_left_ay"][1500:] = np.nan
    assert run_yaw_damper(channels)["health"][-1] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("health", [1.0, 0.3])
def test_three_sensors_read_the_health_too(health):
    assert run_yaw_damper(readings(health), sensors=3)["health"][-1] == pytest.approx(health, abs=0.15)


def test_a_sound_pair_raises_nothing_in_reverse():
    run = run_yaw_damper(readings(1.0, speed_kmh=-200))
    assert abs(run["health"][-1] - 1) < 2 * run["health_sigma"][-1] < 0.3
    assert not run.alarms


def test_it_holds_without_its_gyro_and_goes_on_whatever_the_blocks():
    channels = {name: readings(0.3)[name][:3000].copy() for name in FIVE_SENSORS}
    channels["bogie1_gz"][1600:2000] = np.nan
    run, cut = run_yaw_damper(channels), run_yaw_damper(channels, block_samples=33)
    np.testing.assert_array_equal(run["health"], cut["health"])
    assert np.isnan(run["health"][(run["time_s"] > 8) & (run["time_s"] < 10)]).all()
    assert run["health"][-1] < 0.7


def test_the_random_walk_form_gives_contact_forces_and_no_health():
    plant = simulate_rail(SHEET, RailRun(speed_kmh=230), 8, 200, 5)
    run, forces = run_yaw_damper(plant.channels, contact="random_walk"), plant.truth["forces"]
    assert "health" not in run.columns and not run.alarms
    late = slice(800, 1600)
    real_N = forces["y_ws1_left_N"] + forces["y_ws1_right_N"]
    assert np.corrcoef(run["y_ws1_N"][late], real_N[late])[0, 1] > 0.7
    assert np.corrcoef(run["fitted_bogie1_ay"][late], plant.channels["bogie1_ay"][late])[0, 1] > 0.99


def test_a_sheet_without_yaw_dampers_is_refused():
    with pytest.raises(ConfigError, match="yaw_damper needs like dampers"):
        run_yaw_damper(readings(0.3), sheet=SHEET.model_copy(update={"dampers": {}}))


@pytest.mark.parametrize(("health", "speed", "curve"), [(1.0, 0.02, 0.02), (0.1, -0.12, -0.06)])
def test_a_steady_stroke_settles_on_the_force_curve(health, speed, curve):
    """The states are the health, the force, and a stroke rate that stays as it is."""
    step = 6e7 * 0.005
    curve_shape = {"damping_Ns_per_m": 35e4, "knee_m_per_s": 0.04, "slope_above_knee": 0.25}
    vehicle = HalfVehicle({"factors": 1, "states": 3, "measurements": 1} | curve_shape)
    a, zero = np.array([[[1, 0, 0], [0, 1, step], [0, 0, 1]]]), np.zeros((3, 3))
    vehicle.tune({"A": a, "C": np.zeros((1, 1, 3)), "piston": [0, -step, 0], "Q": zero, "R": np.eye(1)})
    ukf = UnscentedKalmanFilter(
        vehicle.model, 0, 1, P0=0, x0=[health, 0, speed], parameters=vehicle.parameters
    )
    assert ukf.run(np.zeros((400, 1))).x[-1, 1] == pytest.approx(health * 35e4 * curve)
