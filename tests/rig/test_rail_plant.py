from itertools import islice

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.rail.sheet import RailSheet
from monitor.rig.rail import DerailmentError, RailRun, simulate_rail, stream_rail
from tests.support.rail_sheets import rail_sheet

G = 9.81
COACH = rail_sheet("coach")


def ride(seconds, sheet=COACH, seed=1, **run):
    return simulate_rail(sheet, RailRun(**run), seconds, 200, seed)


def total_N(run, force):
    return sum(values for name, values in run.truth["forces"].items() if name.startswith(f"{force}_ws"))


def mass_kg(sheet):
    return sum(body.mass_kg for body in sheet.bodies.values())


def with_motor(axes="xyz"):
    sheet = COACH.model_dump()
    sheet["bodies"]["motor"] = {"mass_kg": 400, "inertia_kgm2": (20, 20, 20), "centre_m": (9.9, 0.2, 0.5)}
    for number, at_m in enumerate([(10.2, 0.2, 0.5), (9.7, 0.5, 0.5), (9.7, -0.1, 0.5)]):
        for axis in axes:
            mount = {"at_m": at_m, "axis": axis, "stiffness_N_per_m": 5e9, "damping_Ns_per_m": 1e4}
            sheet["elements"][f"mount{number}{axis}"] = {"between": ("motor", "bogie1"), **mount}
    return RailSheet(**sheet)


def test_on_perfect_track_the_sensors_read_gravity_and_the_wheels_carry_the_load():
    run = ride(1, track={"scale": 0}, load_factor=1.2, spring_scatter=0.05)
    assert list(run.channels) == list(COACH.channel_units())
    assert run.time_s == pytest.approx(np.arange(200) / 200)
    for name in COACH.sensors:
        assert run.channels[name] == pytest.approx(G if name.endswith("az") else 0, abs=1e-3), name
    assert run.truth["forces"]["q_ws3_left_N"] == pytest.approx((mass_kg(COACH) + 6400) * G / 8, rel=1e-3)


@pytest.mark.parametrize("direction", [1, -1])
def test_an_axle_box_feels_a_bump_where_it_lies_without_delay(direction):
    bump = {"kind": "level", "at_m": 20 * direction, "size_mm": 10, "length_m": 10}
    run = ride(4, speed_kmh=36 * direction, track={"scale": 0, "defects": [bump]})
    place_m, track = run.truth["truth"]["distance_m"], run.truth["track"]
    wave = 2 * np.pi / 10
    expected = -0.005 * (10 * wave) ** 2 * np.cos(wave * (place_m - bump["at_m"]))
    inside = np.abs(place_m - bump["at_m"]) < 4
    assert run.channels["ws1_left_az"][inside] - G == pytest.approx(expected[inside], abs=0.005)
    assert np.diff(track["distance_m"]) == pytest.approx(0.25)
    level_mm = np.interp(place_m, track["distance_m"], track["level_mm"])
    assert run.truth["truth"]["ws1_z_mm"] == pytest.approx(level_mm, abs=0.15)


@pytest.mark.parametrize(("preset", "radius_m"), [("metro", 135), ("coach", -135)])
def test_a_tight_canted_curve_balances_its_forces(preset, radius_m):
    sheet, speed, side = rail_sheet(preset), 40 / 3.6, np.sign(radius_m)
    curve = {"start_m": 5, "radius_m": radius_m, "cant_mm": 75, "transition_m": 40}
    run = ride(20, sheet, speed_kmh=40, track={"scale": 0, "curves": [curve]})
    unbalanced = speed**2 / radius_m - side * G * 0.05
    assert total_N(run, "y")[-100:] == pytest.approx(mass_kg(sheet) * unbalanced, rel=0.01)
    assert run.channels["bogie1_gz"][-100:] == pytest.approx(speed / radius_m, rel=0.01)
    assert run.channels["ws1_left_ay"][-100:] == pytest.approx(unbalanced, rel=0.1)
    assert 1.02 < run.channels["car_front_ay"][-1] / unbalanced < 1.4, "the body leans outward"
    assert -side * run.truth["truth"]["ws1_y_mm"][-100:] == pytest.approx(7.3, abs=0.4), "on the outer flange"


@pytest.mark.parametrize("preset", ["metro", "coach"])
def test_it_brakes_stands_still_on_cant_and_reverses(preset):
    curve = {"start_m": -130, "radius_m": 300, "cant_mm": 90, "length_m": 300}
    speeds = [[2, 36], [12, 0], [32, 0], [42, -36]]
    run = ride(44, rail_sheet(preset), speed_kmh=speeds, track={"curves": [curve], "scale": 0.3})
    braking, standing = slice(1000, 2000), slice(5000, 6000)
    assert run.channels["car_ax"][braking].mean() == pytest.approx(-1, abs=0.05)
    assert run.channels["ws1_left_ay"][standing] == pytest.approx(-0.06 * G, abs=0.03)
    assert max(np.ptp(values[standing]) for values in run.channels.values()) < 0.005
    assert np.ptp(run.truth["truth"]["ws1_y_mm"][standing]) < 0.05
    assert run.channels["speed_m_s"][-1] == -10


def test_dampers_follow_their_faults():
    name = "vertical_damper_front_left"
    faults = [
        {"name": name, "health": 0, "time_s": 8},
        {"name": name, "health": 0.5, "time_s": 2, "ramp_s": 2},
    ]
    healthy, faulty = ride(10, speed_kmh=120), ride(10, speed_kmh=120, damper_faults=faults)
    assert faulty.truth["truth"][f"{name}_health"][[0, 600, 1000, 1600]] == pytest.approx([1, 0.75, 0.5, 0])
    before, after = (run.truth["forces"][f"{name}_N"] for run in (healthy, faulty))
    assert after[:380] == pytest.approx(before[:380])
    assert 0.45 < after[800:1580].std() / before[800:1580].std() < 0.7
    assert not after[1620:].any()


def test_a_yaw_damper_follows_its_curve_and_series_spring():
    run = ride(10, speed_kmh=160, track={"spectrum": "high", "scale": 1.5}, sheet=_with_car_gyro())
    left, right = (run.truth["forces"][f"yaw_damper_front_{side}_N"] for side in ("left", "right"))

    def stroke_m_s(force_N):
        beyond_N = force_N - np.clip(force_N, -7000, 7000)
        return (force_N + 3 * beyond_N) / 175e3 + np.gradient(force_N, 0.005) / 30e6

    expected = -2 * 1.41 * (run.channels["car_gz"] - run.channels["bogie1_gz"])
    assert np.abs(left).max() > 8000
    assert (stroke_m_s(left) - stroke_m_s(right) - expected).std() < 0.03 * expected.std()


def _with_car_gyro():
    sheet = COACH.model_dump()
    sheet["sensors"]["car_gz"] = {"body": "car", "at_m": (0, 0, 1), "measures": "gz", "noise_rms": 1}
    return RailSheet(**sheet)


def test_a_stiffly_mounted_motor_rides_along_and_loads_its_bogie():
    run, plain = ride(10, with_motor(), speed_kmh=120), ride(10, speed_kmh=120)
    assert (total_N(run, "q") - total_N(plain, "q")).mean() == pytest.approx(400 * G, rel=0.01)
    assert run.channels["bogie1_az"].std() == pytest.approx(plain.channels["bogie1_az"].std(), rel=0.2)
    assert run.truth["forces"]["q_ws1_left_N"].mean() > plain.truth["forces"]["q_ws1_left_N"].mean() + 1200


def test_a_finer_step_changes_little():
    coarse, fine = (ride(5, speed_kmh=160, step_s=step_s).channels for step_s in (1e-3, 2.5e-4))
    for name in COACH.sensors:
        assert (coarse[name] - fine[name]).std() < 0.02 * fine[name].std(), name


def test_an_endless_run_comes_in_pieces_that_join():
    pieces = list(islice(stream_rail(COACH, RailRun(), 1e9, 200, 1), 3))
    whole = ride(12.3)
    for name in ("ws1_left_ay", "car_front_az"):
        joined = np.concatenate([piece.channels[name] for piece in pieces])
        assert joined[:2460] == pytest.approx(whole.channels[name], abs=1e-9)
    assert np.diff(np.concatenate([piece.truth["track"]["distance_m"] for piece in pieces])) == pytest.approx(
        0.25
    )


def test_the_seed_draws_track_and_springs():
    def car(seed, **run):
        return ride(1, seed=seed, **run).channels["car_front_az"]

    assert not np.allclose(car(1), car(2))
    assert np.array_equal(car(1, track={"seed": 7}), car(2, track={"seed": 7}))
    assert not np.allclose(*(car(seed, track={"seed": 7}, spring_scatter=0.05) for seed in (1, 2)))


def test_held_spin_ties_the_vehicle_to_the_track_lengthwise():
    free, held = (ride(10, speed_kmh=160, held_spin=held).channels for held in (False, True))
    assert held["car_ax"].std() > 1.4 * free["car_ax"].std()
    assert held["car_front_az"].std() == pytest.approx(free["car_front_az"].std(), rel=0.05)


def test_what_cannot_be_run_gets_one_sentence():
    with pytest.raises(DerailmentError, match=r"ws\d derailed at \d\.\d\d s, at \d+\.\d m and 160 km/h"):
        ride(10, speed_kmh=160, track={"curves": [{"start_m": 50, "radius_m": 135}]})
    with pytest.raises(DerailmentError, match="lost adhesion"):
        ride(10, speed_kmh=[[1, 100], [9, 0]], friction=0.1)
    with pytest.raises(ConfigError, match="did you mean 'yaw_damper_front_left'"):
        ride(1, damper_faults=[{"name": "yaw_damper_front_lft", "health": 0.5}])
    with pytest.raises(ConfigError, match="no springs carry the weight of the body motor"):
        ride(1, with_motor("xy"))
    with pytest.raises(ConfigError, match="need a conicity from"):
        ride(1, conicity=0.9)
    with pytest.raises(ConfigError, match="too long to hold at once"):
        ride(1e6)
    with pytest.raises(ConfigError, match="cannot be sampled"):
        ride(0)
