"""What sets a vehicle in service apart: bending, air springs, worn dampers and tilted sensors."""

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.rail.model import TRACK_INPUTS, Condition, RailModel
from monitor.rig.rail import RailRun, simulate_rail
from tests.support.in_service import DIFFERENCES, draw_vehicle
from tests.support.rail_sheets import changed_sheet, optional_parts, rail_sheet

COACH = rail_sheet("coach")
GYRO = {"body": "car", "at_m": (6, 0, 1), "noise_rms": 1}
FULL = changed_sheet(
    "coach",
    optional_parts()
    | {"sensors": {f"car_g{axis}": GYRO | {"measures": f"g{axis}"} for axis in "xyz"}}
    # Left at 0, the plant would assume a spin inertia and the model none.
    | {"bodies": {name: {"inertia_kgm2": (810, 110, 810)} for name in COACH.wheelsets}},
)


def ride(seconds, sheet=COACH, rate_hz=200, **run):
    return simulate_rail(sheet, RailRun(**run), seconds, rate_hz, 1)


def test_plant_and_model_agree_on_a_bending_body_on_air_springs():
    """Short bumps ring the modes. Only the model that has the parts follows the plant."""
    bumps = [
        {"kind": kind, "at_m": at_m, "size_mm": 0.5, "length_m": 4}
        for kind, at_m in zip(TRACK_INPUTS, (10, 17, 24), strict=True)
    ]
    track = {"scale": 0, "defects": bumps}
    run = ride(10, FULL, speed_kmh=108, load_factor=1.3, track=track, step_s=5e-4)
    hz = np.fft.rfftfreq(2000, 0.005)
    band = np.flatnonzero((hz > 5) & (hz < 14))[::2]
    s, inputs = 2j * np.pi * hz[band], {}
    for wheelset in FULL.wheelsets:
        place_m = 30 * run.time_s - 10.78 + FULL.bodies[wheelset].centre_m[0]
        for bump in bumps:
            height_m = 5e-4 * np.cos(np.pi * np.clip((place_m - bump["at_m"]) / 4, -0.5, 0.5)) ** 2
            name, spectrum = f"{wheelset}.{bump['kind']}", np.fft.rfft(height_m)[band]
            inputs |= {name: spectrum, f"{name}_rate": s * spectrum}
    channels = ["car_left_az", "car_front_az", "car_front_ay", "car_gx", "car_gy", "car_gz"]
    measured = np.array([np.fft.rfft(run.channels[name])[band] for name in channels])

    def errors(sheet):
        hollow_treads = Condition(load=1.3, contact_slope=0.55)
        system = RailModel(sheet, 30, hollow_treads).system().pick(list(inputs), channels)
        ours = np.einsum("foi,if->of", system.response(s.imag), np.array(list(inputs.values())))
        return np.linalg.norm(ours - measured, axis=1) / np.linalg.norm(measured, axis=1)

    assert (errors(FULL) < [0.02, 0.02, 0.1, 0.1, 0.02, 0.1]).all()
    assert errors(COACH.model_copy(update={"sensors": FULL.sensors})).min() > 0.5


def test_the_pressure_tells_the_load_and_the_lean_in_a_curve():
    curve = {"start_m": 20, "radius_m": 400, "transition_m": 40}
    run = ride(12, FULL, speed_kmh=54, load_factor=1.25, track={"scale": 0, "curves": [curve]})
    assert run.channels["air_Pa"][0] == pytest.approx(5e5, rel=1e-3)
    assert 0.9 < run.channels["air_Pa"][-1] / 5e5 < 0.99, "the inner spring is relieved"


def test_friction_in_the_bellows_passes_more_vibration():
    free, rubbing = (ride(5, FULL, air_spring_friction_N=size).channels["car_left_az"] for size in (0, 2000))
    assert rubbing.std() > 1.2 * free.std()


def front_left_yaw_damper(**fault):
    """Its force, and half the difference of the pair's stroke rates."""
    faults = [{"name": f"yaw_damper_front_{side}", **fault} for side in ("left", "right")]
    gyro = {"sensors": {"car_gz": GYRO | {"measures": "gz"}}}
    run = ride(6, changed_sheet("coach", gyro), 1000, speed_kmh=160, damper_faults=faults)
    left, right = (run.truth["forces"][f"yaw_damper_front_{side}_N"] for side in ("left", "right"))
    return left, right, -2 * 1.41 * (run.channels["car_gz"] - run.channels["bogie1_gz"]), run.truth["truth"]


def test_a_weak_blow_off_valve_bends_the_curve_early():
    left, right, stroke_m_s, truth = front_left_yaw_damper(blow_off=0.1)

    def expected_m_s(force_N):
        beyond_N = force_N - np.clip(force_N, -700, 700)
        return (force_N + 3 * beyond_N) / 175e3 + np.gradient(force_N, 0.001) / 30e6

    assert np.abs(left).max() > 1500
    assert (expected_m_s(left) - expected_m_s(right) - stroke_m_s).std() < 0.03 * stroke_m_s.std()
    assert truth["yaw_damper_front_left_blow_off"] == pytest.approx(0.1)
    assert set(truth["yaw_damper_front_left_health"]) == {1}


def test_free_play_swallows_its_stroke_at_each_reversal():
    left, right, stroke_m_s, _ = front_left_yaw_damper(free_play_mm=0.5)
    pair_N = left - right
    slack_m = np.cumsum(stroke_m_s - pair_N / 175e3) / 1000 - pair_N / 30e6
    assert np.ptp(slack_m) == pytest.approx(2 * 0.0005, rel=0.1)
    assert np.mean(np.abs(left) < 5) > 0.1


def test_a_tilted_sensor_feels_gravity_and_its_neighbouring_axis():
    plain = ride(1).channels
    tilted = ride(1, sensor_tilts_deg={"bogie1_??": (30, 0, 0)}).channels
    assert tilted["bogie1_ay"] == pytest.approx(0.75**0.5 * plain["bogie1_ay"] + 0.5 * plain["bogie1_az"])
    assert tilted["bogie1_gz"] == pytest.approx(0.75**0.5 * plain["bogie1_gz"] - 0.5 * plain["bogie1_gy"])
    assert tilted["bogie2_ay"] == pytest.approx(plain["bogie2_ay"])
    with pytest.raises(ConfigError, match="did you mean 'car_ax'"):
        ride(1, sensor_tilts_deg={"car_axx": (1, 0, 0)})


@pytest.mark.parametrize("preset", ["metro", "coach"])
def test_a_drawn_vehicle_keeps_its_differences_from_run_to_run(preset):
    vehicle = draw_vehicle(preset, 3, pressure_sensors=True)
    assert vehicle == draw_vehicle(preset, 3, pressure_sensors=True) != draw_vehicle(preset, 4)
    errors = vehicle.sensors["speed_m_s"]
    first, second = (vehicle.run(2, seed, speed_kmh=72, load_factor=1.2) for seed in (1, 2))
    assert not np.allclose(first.truth["track"]["level_mm"], second.truth["track"]["level_mm"])
    mass = vehicle.true_sheet.bodies["car"].mass_kg / vehicle.sheet.bodies["car"].mass_kg
    for run in (first, second):
        expected = 20 * (1 + errors["gain_error"])
        assert run.channels["speed_m_s"].mean() == pytest.approx(expected, abs=errors["resolution"] / 2)
        sensors = vehicle.sheet.pressure_sensors
        load = np.mean([run.channels[name] / sensor.rest_pressure_Pa for name, sensor in sensors.items()])
        assert load == pytest.approx(1.2 * mass, rel=0.02)


def test_each_difference_changes_the_log():
    def log(*differences):
        channels = draw_vehicle("coach", 1, differences).run(0.5, 1, load_factor=1.1).channels
        return np.array(list(channels.values()))

    plain = log()
    assert draw_vehicle("coach", 1, ()).true_sheet == COACH
    assert [name for name in DIFFERENCES if np.array_equal(log(name), plain)] == []
