import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.rig.road import RoadRun, simulate_road
from tests.support.driving import (
    SEDAN,
    copied,
    country_road,
    drive,
    dry_slalom,
    error_deg,
    slalom,
    slide,
)
from tests.support.running import run_monitor

BARE_SHEET = """
rate_hz = 100
[monitors.sideslip_tyre_free]
[vehicle]
kind = "road"
mass_kg = 2217
yaw_inertia_kgm2 = 3231
front_axle_m = 1.397
rear_axle_m = 1.263
"""
REAR_LOAD_N = 2217 * 9.81 * 1.397 / 2.66


def watch(channels, config=SEDAN, **options):
    return run_monitor(config, "sideslip_tyre_free", channels, **options)


def steady(seconds, **levels):
    """Constant readings under strong vibration."""
    noise = {"speed_m_s": 0.03, "steer_rad": 3e-4, "yaw_rate_rad_s": 3e-3, "ay_m_s2": 0.4, "ax_m_s2": 0.3}
    random = np.random.default_rng(1)
    return {name: random.normal(levels.get(name, 0), size, 100 * seconds) for name, size in noise.items()}


def test_sideslip_and_axle_forces_follow_a_richer_car_within_their_uncertainty():
    run = dry_slalom()
    result, truth = watch(run.channels), run.truth["truth"]
    pairs = [("sideslip_rad", "sideslip_sigma_rad", truth["sideslip_rad"], 0.08)]
    for axle in ("front", "rear"):
        force_N = truth[f"fy_{axle}_left_N"] + truth[f"fy_{axle}_right_N"]
        pairs.append((f"fy_{axle}_N", f"fy_{axle}_sigma_N", force_N, 0.02))
    for name, sigma, true, share_of_range in pairs:
        errors = np.abs(result[name] - true)[1:]
        assert errors.mean() < share_of_range * np.ptp(true)
        assert np.mean(errors < 2 * result[sigma][1:]) > 0.9
    assert not result.alarms


def test_four_numbers_are_all_that_it_reads_and_others_say_what_they_lack(tmp_path):
    (tmp_path / "car.toml").write_text(BARE_SHEET)
    bare, channels = load_config(tmp_path / "car.toml"), dry_slalom().channels
    other = load_config("sedan", {"vehicle": {"roll_deg_per_g": 9, "relaxation_m": 2}})
    np.testing.assert_equal(watch(channels, bare).columns, watch(channels, other).columns)
    with pytest.raises(ConfigError, match=r"no vehicle.track_m, .*vehicle.rear_tyres, which sideslip needs"):
        run_monitor(bare, "sideslip", channels)
    with pytest.raises(ConfigError, match="which the simulated car needs"):
        simulate_road(bare.vehicle, RoadRun(), 1, 100, seed=1)


@pytest.mark.parametrize("stiffness_N_per_rad", [110e3, 280e3])
def test_it_learns_soft_and_stiff_tyres(stiffness_N_per_rad):
    tyres = {"cornering_stiffness_N_per_rad": stiffness_N_per_rad}
    sheet = load_config("sedan", {"vehicle": {"front_tyres": tyres, "rear_tyres": tyres}}).vehicle
    run = drive(30, sheet=sheet, speed_kmh=70, steer_deg=slalom(1.5, 30), mismatch=0)
    result = watch(run.channels)
    assert result["rear_compliance_rad"][-1] == pytest.approx(REAR_LOAD_N / stiffness_N_per_rad, rel=0.2)
    assert error_deg(result, run, slice(2000, None)) < 0.25


def test_a_long_straight_with_sensor_offsets_neither_drifts_nor_teaches():
    result = watch(steady(300, speed_m_s=30, steer_rad=0.003, yaw_rate_rad_s=0.007, ay_m_s2=0.3))
    assert np.degrees(np.abs(result["sideslip_rad"][1000:]).max()) < 0.4
    assert result["rear_compliance_rad"][-1] == pytest.approx(result["rear_compliance_rad"][1], rel=0.1)
    assert result.summary["most_friction_used"] < 0.05


def test_vibration_in_an_endless_bend_does_not_pass_for_rigid_tyres():
    channels = steady(300, speed_m_s=20, steer_rad=0.028, yaw_rate_rad_s=0.2, ay_m_s2=4.28, ax_m_s2=0.06)
    sideslip_deg = np.degrees(watch(channels)["sideslip_rad"])
    assert sideslip_deg[-2000:].mean() == pytest.approx(sideslip_deg[1000:3000].mean(), abs=0.15)


def test_hills_and_banks_are_not_taken_for_a_slide():
    run = country_road(seed=28)
    result = watch(run.channels)
    assert not result.alarms
    assert error_deg(result, run) < 0.45


def test_a_slide_is_followed_and_raises_one_alarm_that_clears():
    result, truth = watch(slide().channels), slide().truth["truth"]
    rear_rad = np.arctan((truth["lateral_speed_m_s"] - 1.263 * truth["yaw_rate_rad_s"]) / (70 / 3.6))
    sliding_s = slide().time_s[np.abs(rear_rad) > np.radians(6)]
    raised, cleared = result.alarms
    assert (raised.event, raised.subject, cleared.event) == ("raised", "slide", "cleared")
    assert raised.evidence["rear_sideslip_deg"] == pytest.approx(
        np.degrees(rear_rad[round(100 * raised.time_s)]), abs=1
    )
    assert "to the left" in raised.message
    assert f"± {2 * raised.evidence['rear_sideslip_sigma_deg']:.1f}°" in raised.message
    assert raised.time_s in sliding_s
    assert raised.time_s < slide().time_s[np.abs(rear_rad).argmax()] < sliding_s[-1] < cleared.time_s
    assert error_deg(result, slide()) < 0.15 * np.degrees(truth["sideslip_rad"].std())


def test_friction_is_a_lower_bound_that_is_close_in_a_slide_and_then_forgotten():
    bound = watch(slide().channels)["friction_at_least"]
    assert 0.4 < np.nanmax(bound) <= 0.5
    assert bound[-1] < 0.1


def test_a_tight_turn_at_a_crawl_has_much_sideslip_and_no_slide():
    run = drive(8, speed_kmh=12, steer_deg=[[1, 0], [3, 30]])
    result = watch(run.channels)
    assert np.degrees(result["sideslip_rad"][-1]) > 14
    assert error_deg(result, run) < 0.4
    assert not result.alarms


@pytest.mark.parametrize("name", ["speed_m_s", "steer_rad", "yaw_rate_rad_s", "ay_m_s2"])
def test_a_long_gap_is_empty_and_recovered_from(name):
    channels = copied(dry_slalom())
    channels[name][500:700] = np.nan
    result = watch(channels)
    assert np.isnan(result["sideslip_rad"][525:700]).all()
    assert np.isfinite(result["sideslip_rad"][705:]).all()
    assert error_deg(result, dry_slalom(), slice(1000, None)) < 0.45
    assert not result.alarms


def test_ax_is_optional():
    channels = copied(dry_slalom())
    del channels["ax_m_s2"]
    assert error_deg(watch(channels), dry_slalom()) < 0.45
