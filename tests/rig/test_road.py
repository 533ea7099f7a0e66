"""The simulated car against closed forms."""

import numpy as np
import pytest
from pydantic import ValidationError

from firmware_bridge.errors import ConfigError
from monitor.rig.road import WHEELS, RoadRun, simulate_road
from monitor.road.sheet import RoadSheet

MASS, INERTIA, FRONT, REAR, TRACK, HEIGHT, FRONT_N, REAR_N = 1500, 2600, 1.2, 1.5, 1.55, 0.55, 9e4, 11e4
WHEELBASE, G = FRONT + REAR, 9.81
SHEET = RoadSheet(
    kind="road",
    mass_kg=MASS,
    yaw_inertia_kgm2=INERTIA,
    front_axle_m=FRONT,
    rear_axle_m=REAR,
    track_m=TRACK,
    centre_height_m=HEIGHT,
    front_tyres={"cornering_stiffness_N_per_rad": FRONT_N},
    rear_tyres={"cornering_stiffness_N_per_rad": REAR_N},
)


def drive(seconds=4, seed=0, mismatch=0, **settings):
    run = simulate_road(SHEET, RoadRun(mismatch=mismatch, **settings), seconds, 100, seed)
    return run.channels, run.truth["truth"]


@pytest.mark.parametrize("speed", [8, 30])
def test_gentle_steady_turn_follows_the_understeer_gradient(speed):
    _, truth = drive(speed_kmh=speed * 3.6, steer_deg=0.02)
    understeer = MASS / WHEELBASE * (REAR / FRONT_N - FRONT / REAR_N)
    curvature = np.radians(0.02) / (WHEELBASE + understeer * speed**2)
    sideslip = curvature * (REAR - MASS * FRONT * speed**2 / (WHEELBASE * REAR_N))
    assert truth["yaw_rate_rad_s"][-1] == pytest.approx(speed * curvature, rel=0.005)
    assert truth["sideslip_rad"][-1] == pytest.approx(sideslip, rel=0.01)


def test_weaving_follows_the_single_track_response_with_relaxation():
    speed, omega, time_s = 20, 2 * np.pi * 1.5, np.arange(0, 4, 0.005)
    steer = np.column_stack([time_s, 0.02 * np.sin(omega * time_s)]).tolist()
    channels, truth = drive(speed_kmh=speed * 3.6, steer_deg=steer, roll_deg_per_g=0.1)
    front, rear = np.array([FRONT_N, REAR_N]) / (1 + 1j * omega * 0.5 / speed)
    coupling = (FRONT * front - REAR * rear) / speed
    equations = [
        [1j * omega * MASS + (front + rear) / speed, MASS * speed + coupling],
        [coupling, 1j * omega * INERTIA + (FRONT**2 * front + REAR**2 * rear) / speed],
    ]
    phasor = np.exp(-1j * omega * truth["time_s"][200:])
    response = (truth["yaw_rate_rad_s"][200:] @ phasor) / (channels["steer_rad"][200:] @ phasor)
    assert response == pytest.approx(np.linalg.solve(equations, [front, FRONT * front])[1], rel=0.02)


def test_a_steady_turn_balances_weight_and_roll_and_tilts_the_accelerometer():
    channels, truth = drive(speed_kmh=60, steer_deg=3)
    ay, roll = truth["ay_m_s2"][-1], truth["roll_rad"][-1]
    loads = np.array([truth[f"fz_{wheel}_N"][-1] for wheel in WHEELS])
    assert loads.sum() == pytest.approx(MASS * G)
    assert np.degrees(roll) == pytest.approx(4 * ay / G, rel=1e-3)
    overturning = MASS * (ay * HEIGHT + G * 0.8 * HEIGHT * roll)
    assert loads @ [-1, 1, -1, 1] * TRACK / 2 == pytest.approx(overturning, rel=1e-3)
    assert channels["ay_m_s2"][-1] == pytest.approx(ay + G * roll, rel=1e-3)


def test_a_turn_with_sideslip_shifts_load_between_the_axles_at_constant_speed():
    _, truth = drive(speed_kmh=20, steer_deg=20)
    ax = -truth["yaw_rate_rad_s"][-1] * truth["lateral_speed_m_s"][-1]
    front_N = truth["fz_front_left_N"][-1] + truth["fz_front_right_N"][-1]
    assert ax < -0.5
    assert front_N == pytest.approx(MASS * (G * REAR - ax * HEIGHT) / WHEELBASE, rel=1e-4)


def test_sliding_tyres_give_their_own_side_s_friction():
    channels, truth = drive(
        speed_kmh=60, steer_deg=15, friction_left=0.3, friction_right=0.45, load_sensitivity=0
    )
    left, right = np.sqrt(np.square([0.3, 0.45]) - (channels["ax_m_s2"][-1] / G) ** 2)
    assert truth["fy_front_left_N"][-1] / truth["fz_front_left_N"][-1] == pytest.approx(left, rel=1e-5)
    assert truth["fy_front_right_N"][-1] / truth["fz_front_right_N"][-1] == pytest.approx(right, rel=1e-5)


def test_stops_on_a_bank_and_stands_still():
    channels, truth = drive(6, speed_kmh=[[0, 20], [2, 0]], steer_deg=10, bank_deg=3)
    assert channels["ax_m_s2"][100] == pytest.approx(-20 / 3.6 / 2, abs=0.1)
    assert truth["ay_m_s2"][-1] == pytest.approx(G * np.sin(np.radians(3)), rel=1e-3)
    assert abs(truth["yaw_rate_rad_s"][-1]) < 1e-6
    assert np.isnan(truth["sideslip_rad"][-1])


def test_the_seed_chooses_the_mismatch():
    first, again, other = (drive(1, seed, 0.1, steer_deg=2)[1]["sideslip_rad"][-1] for seed in (1, 1, 2))
    assert first == again != other


def test_a_spin_is_refused():
    with pytest.raises(ConfigError, match="The car spins at"):
        drive(8, speed_kmh=150, steer_deg=4, front_roll_share=0, load_sensitivity=0.3)


@pytest.mark.parametrize("speed", [[], [[1, 50], [1, 60]], -5])
def test_bad_profiles_are_refused(speed):
    with pytest.raises(ValidationError):
        RoadRun(speed_kmh=speed)


def test_on_a_bank_the_wheels_carry_only_the_weight_that_presses_on_it():
    truth = simulate_road(SHEET, RoadRun(speed_kmh=0, bank_deg=20), 5, 50, 0).truth["truth"]
    normal_N, lateral_N = (sum(truth[f"{force}_{wheel}_N"][-1] for wheel in WHEELS) for force in ("fz", "fy"))
    assert np.hypot(normal_N, lateral_N) == pytest.approx(SHEET.mass_kg * 9.81, rel=0.005)
    assert lateral_N / normal_N == pytest.approx(np.tan(np.radians(20)), rel=0.01)
