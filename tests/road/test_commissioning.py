import pytest

from firmware_bridge.errors import InputError, RidewatchError
from monitor.commissioning import identification
from monitor.commissioning.vehicle import commission, plain
from monitor.config.loading import load_config
from monitor.road.sideslip import trial
from tests.support.driving import SEDAN, drive, error_deg
from tests.support.misfitted_car import INSTALLATION, town_drive
from tests.support.running import run_monitor, write_log


def logged(folder, run, reference=None, **factors):
    channels = {name: values * factors.get(name, 1) for name, values in run.channels.items()}
    if reference:
        channels["sideslip_rad"] = reference * run.truth["truth"]["sideslip_rad"]
    return write_log(folder / "log.csv", run.time_s, channels)


def sheet_of(found):
    assert found.accepted
    return load_config("sedan", plain(found.changes)).vehicle


@pytest.mark.parametrize("reference", [None, 1])
def test_it_finds_the_installation_and_holds_on_another_drive(tmp_path, reference):
    found = commission("sedan", [logged(tmp_path, town_drive(2), reference)])
    sheet = sheet_of(found)
    assert sheet.steering_ratio == pytest.approx(INSTALLATION["steering_ratio"], abs=0.03)
    assert sheet.accelerometer_x_m == pytest.approx(INSTALLATION["accelerometer_x_m"], abs=0.25)
    assert sheet.steering_sensor.offset == pytest.approx(0.01, abs=0.002)
    assert sheet.steering_sensor.delay_s - sheet.yaw_rate_sensor.delay_s == pytest.approx(0.08, abs=0.03)
    assert sheet.ay_sensor.offset == pytest.approx(0.6, abs=0.15)
    assert not found.warnings
    other, configs = town_drive(1), (SEDAN, load_config("sedan", plain(found.changes)))
    before, after = (error_deg(run_monitor(c, "sideslip_tyre_free", other.channels), other) for c in configs)
    assert after < (0.7 if reference else 1.1) * before


@pytest.mark.parametrize("channel", ["steer_rad", "yaw_rate_rad_s", "ay_m_s2", "ax_m_s2"])
def test_it_finds_a_wrong_sign_and_the_steering_wheels_ratio(tmp_path, channel):
    factors = {"steer_rad": 14} | {channel: -14 if channel == "steer_rad" else -1}
    found = commission("sedan", [logged(tmp_path, town_drive(2), **factors)])
    sheet = sheet_of(found)
    assert [name for name, of in sheet.calibrations().items() if of.gain < 0] == [channel]
    assert sheet.steering_ratio == pytest.approx(14 * INSTALLATION["steering_ratio"], rel=0.03)
    assert channel in found.warnings[0]


def test_a_reference_in_degrees_is_left_out_and_named(tmp_path):
    found = commission("sedan", [logged(tmp_path, town_drive(2), reference=57.3)])
    assert "sideslip_rad, so it was not used" in found.warnings[0]
    assert sheet_of(found).rear_axle_m == SEDAN.vehicle.rear_axle_m


def test_a_straight_road_and_a_wrong_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"only 0.0 s are in turns.*bends to both sides"):
        commission("sedan", [logged(tmp_path, drive(5))])
    with pytest.raises(InputError, match="km/h taken for m/s"):
        commission("sedan", [logged(tmp_path, town_drive(2), speed_m_s=3.6)])


def test_a_fit_that_does_harm_is_never_offered(tmp_path, monkeypatch):
    harmful = {"vehicle": {"front_axle_m": 0.7, "rear_axle_m": 1.96}}
    monkeypatch.setattr(trial, "_options", lambda *_: {"chassis": harmful})
    log = logged(tmp_path, town_drive(2), reference=1)
    found = commission("sedan", [log])
    assert (found.changes, found.accepted) == ({}, True)
    assert "changes nothing" in found.warnings[0]
    with pytest.raises(RidewatchError, match="no fit does better than sedan"):
        identification.identify("sedan", None, log, None)
