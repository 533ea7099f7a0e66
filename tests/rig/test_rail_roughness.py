import numpy as np
import pytest
from pydantic import ValidationError

from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet
from tests.support.simulating import simulate

G = 9.81
COACH = rail_sheet("coach")
CIRCUMFERENCE_M = 2 * np.pi * COACH.contact.wheel_radius_m


def ride(seconds=1, rate_hz=2000, speed_kmh=72, track=None, **run):
    run = RailRun(speed_kmh=speed_kmh, track={"scale": 0} | (track or {}), **run)
    return simulate_rail(COACH, run, seconds, rate_hz, 1)


def tone(values, rate_hz):
    """The frequency and amplitude of the strongest one."""
    spectrum = np.abs(np.fft.rfft(values - values.mean())) * 2 / len(values)
    return spectrum.argmax() * rate_hz / len(values), spectrum.max()


@pytest.mark.parametrize("kind", ["joint", "weld", "switch"])
def test_each_axle_meets_an_impact_in_turn_and_no_speed_is_left_over(kind):
    run = ride(2, track={"impacts": [{"kind": kind, "at_m": 5}]})
    for wheelset, behind_m in (("ws1", 0), ("ws4", 21.56)):
        az = run.channels[f"{wheelset}_left_az"] - G
        assert 20 * run.time_s[np.abs(az).argmax()] == pytest.approx(5 + behind_m, abs=0.6)
        assert np.abs(az).max() > (2 if kind == "weld" else 20)
        assert abs(az.sum() / 2000) < 1e-3


def test_the_true_track_holds_repeated_joints():
    joints = {"kind": "joint", "at_m": 5, "every_m": 10, "side": "left", "size_mm": -3}
    track = ride(rate_hz=200, track={"impacts": [joints]}).truth["track"]
    assert track["cross_level_mm"].sum() * 0.25 == pytest.approx(2 * -3 * 2 / 3, rel=0.01)
    assert track["level_mm"] == pytest.approx(track["cross_level_mm"] / 2)


def test_a_flat_strikes_once_a_turn_on_its_own_wheel():
    run = ride(wheel_flats=[{"wheelset": "ws2", "side": "right", "angle_deg": 180}])
    az = run.channels["ws2_right_az"]
    strikes_m = 20 * run.time_s[1:][np.diff((az > 0.8 * az.max()).astype(int)) > 0]
    assert strikes_m == pytest.approx((np.arange(7) + 0.5) * CIRCUMFERENCE_M, abs=0.05)
    assert az.max() > 50
    assert run.channels["ws1_right_az"].std() < 0.05 * az.std()


def test_a_slow_oval_wheel_lifts_its_axle_by_its_run_out():
    run = ride(2, 200, 3.6 * CIRCUMFERENCE_M, out_of_round=[{"wheelset": "ws3", "order": 2}])
    assert tone(run.truth["truth"]["ws3_z_mm"], 200) == pytest.approx((2, 0.15), rel=0.03)


def test_sleepers_and_corrugation_shake_an_axle_as_a_mass_on_the_track_spring():
    contact, mass_kg = COACH.contact, COACH.bodies["ws1"].mass_kg / 2
    sleepers = ride(track={"sleepers": {"spacing_m": 0.8}}).channels["ws1_left_az"]
    assert tone(sleepers, 2000)[0] == 25
    s = 2j * np.pi * 250
    support = contact.track_stiffness_N_per_m + contact.track_damping_Ns_per_m * s
    expected = 2e-5 * abs(s**2 * support / (support + 8000 * s + mass_kg * s**2))
    corrugated = ride(track={"corrugation": [{}]}).channels["ws1_left_az"]
    assert tone(corrugated, 2000) == pytest.approx((250, expected), rel=0.1)


def test_vibration_folds_only_without_the_anti_alias_filter():
    filtered, folded = (
        ride(rate_hz=240, track={"corrugation": [{}]}, anti_alias=on).channels["ws1_left_az"]
        for on in (True, False)
    )
    assert tone(folded, 240)[0] == 10
    assert filtered.std() < 1e-3 * folded.std()


def test_a_scenario_clips_its_axle_boxes_at_a_joint():
    rail = {"track": {"impacts": [{"kind": "joint", "at_m": 5}]}}
    run = simulate(config="coach", seconds=1, rail=rail, sensors={"ws?_*_az": {"range": 20}})
    assert run.channels["ws1_left_az"].max() == 20


@pytest.mark.parametrize(
    ("track", "complaint"),
    [
        ({"impacts": [{"kind": "joint", "at_m": 0, "every_m": 1}]}, "at least the length"),
        ({"corrugation": [{"from_m": 5, "until_m": 0}]}, "beyond from_m"),
    ],
)
def test_impossible_roughness_is_refused(track, complaint):
    with pytest.raises(ValidationError, match=complaint):
        RailRun(track=track)
