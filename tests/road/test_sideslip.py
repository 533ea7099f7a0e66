from functools import cache

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from tests.support.driving import (
    PLACED,
    bend_with_ice,
    copied,
    country_road,
    drive,
    dry_slalom,
    error_deg,
    slalom,
    without_sensor_checks,
)
from tests.support.running import run_monitor

WHEELS = ("front_left", "front_right", "rear_left", "rear_right")


def watch(channels, config="sedan", **options):
    return run_monitor(config, "sideslip", channels, **options)


def test_sideslip_and_tyre_forces_follow_a_richer_car_within_their_uncertainty():
    run = dry_slalom()
    result, truth = watch(run.channels, PLACED), run.truth["truth"]
    assert error_deg(result, run) < 0.15 * np.degrees(truth["sideslip_rad"].std())
    pairs = {f"fy_{wheel}_N": f"fy_{wheel}_sigma_N" for wheel in WHEELS} | {
        "sideslip_rad": "sideslip_sigma_rad"
    }
    for name, sigma in pairs.items():
        errors = np.abs(result[name] - truth[name])[1:]
        assert errors.mean() < 0.05 * np.ptp(truth[name])
        assert np.mean(errors < 2 * result[sigma][1:]) > 0.9
    assert not result.alarms


def test_a_slippery_stretch_raises_one_alarm_that_clears():
    result = watch(bend_with_ice().channels)
    raised, cleared = result.alarms
    assert (raised.event, raised.subject, cleared.event) == ("raised", "friction", "cleared")
    assert 4.5 < raised.time_s < 6
    sigmas = [value for name, value in raised.evidence.items() if name.endswith("_sigma")]
    assert sigmas and all(f"± {2 * sigma:.2f} on" in raised.message for sigma in sigmas)
    assert cleared.time_s > 13
    assert result["friction_right"][790] == pytest.approx(0.45, abs=0.05)


def test_friction_is_known_only_for_loaded_tyres_and_only_for_a_while():
    result = watch(bend_with_ice().channels)
    known = np.isfinite(result["friction_right"])
    assert known[500:800].all()
    assert not known[:100].any()
    assert not known[1300:].any()
    assert np.isnan(result["friction_left"]).all()
    assert np.array_equal(known, np.isfinite(result["friction_right_sigma"]))


def test_a_mirrored_drive_swaps_the_sides():
    channels = bend_with_ice().channels
    mirrored = channels | {name: -channels[name] for name in ("steer_rad", "yaw_rate_rad_s", "ay_m_s2")}
    left, right = watch(channels), watch(mirrored)
    np.testing.assert_allclose(right["sideslip_rad"], -left["sideslip_rad"], atol=1e-8)
    np.testing.assert_allclose(right["friction_left"], left["friction_right"], atol=1e-6)


def test_gentle_driving_on_ice_claims_nothing_about_friction():
    run = drive(12, speed_kmh=50, steer_deg=slalom(0.5, 12), friction_left=0.3, friction_right=0.3)
    assert watch(run.channels).summary["lowest_friction"] is None


def test_a_long_banked_bend_is_not_taken_for_a_slide():
    run = drive(25, speed_kmh=80, steer_deg=[[1, 0], [4, 1.5]], bank_deg=[[1, 0], [4, -4]], load_factor=1.15)
    result = watch(run.channels)
    assert not result.alarms
    assert error_deg(result, run) < 0.4


def test_a_long_hard_bend_on_a_hill_is_not_taken_for_a_slide():
    run = country_road(seed=28)
    result = watch(run.channels)
    assert not result.alarms
    assert error_deg(result, run) < 0.45


@cache
def long_bend():
    return drive(16, speed_kmh=45, steer_deg=[[1, 0], [4, 5]], load_factor=1.15)


@pytest.mark.parametrize("change", [-0.18, 0.12, 0.18])
def test_a_crest_or_a_dip_within_a_bend_is_not_taken_for_a_slide(change):
    channels = copied(long_bend())
    channels["ax_m_s2"] += 9.81 * np.interp(long_bend().time_s, [1, 11], [-change / 2, change / 2])
    result = watch(channels)
    assert not result.alarms
    assert error_deg(result, long_bend()) < 0.8


@pytest.mark.parametrize(
    ("name", "size"),
    [("steer_rad", 0.15), ("speed_m_s", -15), ("yaw_rate_rad_s", 1), ("ay_m_s2", 30), ("ax_m_s2", np.inf)],
)
@without_sensor_checks
def test_spikes_are_left_out_and_counted(name, size):
    channels = copied(dry_slalom())
    channels[name][[400, 800, 801]] += size
    result = watch(channels)
    assert result.summary["spikes_left_out"] == 3
    clean = watch(dry_slalom().channels)
    np.testing.assert_allclose(result["sideslip_rad"], clean["sideslip_rad"], atol=np.radians(0.05))


@pytest.mark.parametrize("name", ["yaw_rate_rad_s", "ay_m_s2", "ax_m_s2"])
def test_it_goes_on_without_one_inertial_sensor(name):
    channels = copied(dry_slalom())
    channels[name][500:] = np.nan
    result = watch(channels)
    assert np.isfinite(result["sideslip_rad"][1:]).all()
    assert error_deg(result, dry_slalom()) < 0.35
    assert not result.alarms


@pytest.mark.parametrize("name", ["speed_m_s", "steer_rad"])
def test_a_long_gap_in_an_input_is_empty_and_recovered_from(name):
    channels = copied(dry_slalom())
    channels[name][500:700] = np.nan
    result = watch(channels)
    assert np.isnan(result["sideslip_rad"][525:700]).all()
    assert np.isfinite(result["sideslip_rad"][705:]).all()
    after, unbroken = slice(1000, None), watch(dry_slalom().channels)
    assert error_deg(result, dry_slalom(), after) < 1.2 * error_deg(unbroken, dry_slalom(), after)
    assert not result.alarms


def test_locking_wheels_do_not_upset_the_sideslip():
    channels = copied(dry_slalom())
    channels["speed_m_s"][680:730] *= 0.8
    result = watch(channels)
    assert error_deg(result, dry_slalom(), slice(680, 800)) < 0.25
    assert not result.alarms


def test_strong_vibration_needs_no_configuration():
    channels = copied(dry_slalom())
    channels["ay_m_s2"] += np.random.default_rng(1).normal(0, 1.5, 1500)
    assert error_deg(watch(channels, PLACED), dry_slalom()) < 0.25


def test_ax_is_optional_and_the_steering_angle_is_not():
    channels = copied(dry_slalom())
    del channels["ax_m_s2"]
    assert error_deg(watch(channels), dry_slalom()) < 1.2 * error_deg(
        watch(dry_slalom().channels), dry_slalom()
    )
    del channels["steer_rad"]
    with pytest.raises(InputError, match="no channel steer_rad"):
        watch(channels)
