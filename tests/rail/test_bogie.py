"""The presets `bogie-imu` and `axle-boxes`, on the rig's vehicles in service."""

from functools import cache

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.config.template import commented_config
from monitor.framework.commissioning import UnsuitableRunError
from monitor.rail.bogie.commissioning import commission_bogie
from monitor.rail.bogie.sheet import IMU_CHANNELS
from tests.support.commissioned import as_block, geometry_scores
from tests.support.in_service import DIFFERENCES, draw_vehicle
from tests.support.running import run_monitor

DIP = {"kind": "level", "at_m": 300, "size_mm": -22, "length_m": 8}


@cache
def metro():
    return draw_vehicle("metro", 5, [name for name in DIFFERENCES if name != "odometer"])


@cache
def first_run():
    return only(metro().run(70, 1, speed_kmh=[[0, 60], [70, 78]]), IMU_CHANNELS)


@cache
def later_run():
    return metro().run(30, 2, speed_kmh=70, track={"defects": [DIP]})


def only(run, names):
    return {name: run.channels[name] for name in ("speed_m_s", *names)}


def commissioned(channels, **vehicle):
    return commission_bogie(load_config("bogie-imu", {"vehicle": vehicle}).vehicle, [as_block(channels)], 200)


def test_one_imu_finds_the_wheelbase_and_then_the_level_and_its_defect():
    changes = commissioned(first_run()).changes
    assert changes["vehicle"]["wheelbase_m"] == pytest.approx(2.15, abs=0.02)
    found = run_monitor(load_config("bogie-imu", changes), "track", only(later_run(), IMU_CHANNELS))
    error, within = geometry_scores(found, later_run())["level"]
    assert error < 0.12 and within > 0.9
    assert [event.distance_m for event in found.raised()] == [pytest.approx(300, abs=1)]
    assert np.isnan(found["alignment_d1_mm"]).all() and np.isnan(found["twist_mm"]).all()


def test_a_measured_wheelbase_corrects_the_speed_and_a_reversed_gyro_is_found():
    channels = first_run() | {
        "speed_m_s": 1.04 * first_run()["speed_m_s"],
        "bogie1_gy": -first_run()["bogie1_gy"],
    }
    found = commissioned(channels, wheelbase_m=2.15)
    assert found.changes["vehicle"]["speed_sensor"]["gain"] == pytest.approx(1.04, abs=0.01)
    assert found.changes["vehicle"]["gains"] == {"bogie1_gy": -1} and "bogie1_gy" in found.warnings[0]


def test_a_gyro_on_another_axis_is_refused():
    with pytest.raises(UnsuitableRunError, match="no bogie explains"):
        commissioned(first_run() | {"bogie1_gy": first_run()["bogie1_gx"]})


@pytest.mark.parametrize(
    ("preset", "names", "most"),
    [("bogie-imu", IMU_CHANNELS, 0.4), ("axle-boxes", ("ws1_left_az", "ws1_right_az"), 0.15)],
)
def test_without_commissioning_the_bounds_hold(preset, names, most):
    error, within = geometry_scores(run_monitor(preset, "track", only(later_run(), names)), later_run())[
        "level"
    ]
    assert error < most and within > 0.9


def test_the_file_holds_no_data_sheet_and_loads_again(tmp_path):
    text = commented_config(load_config("bogie-imu"))
    assert "stiffness" not in text and "mass_kg" not in text
    (tmp_path / "mine.toml").write_text(text, encoding="utf-8")
    assert load_config(tmp_path / "mine.toml").vehicle == load_config("bogie-imu").vehicle


@pytest.mark.parametrize(
    ("vehicle", "words"),
    [
        ({"wheelbase_m": 2500}, "wheelbase_m"),
        ({"gains": {"gy": -1}}, "none of"),
        ({"bodies": {}}, "whole data sheet"),
    ],
)
def test_a_wrong_key_is_named(vehicle, words):
    with pytest.raises(ConfigError, match=words):
        load_config("bogie-imu", {"vehicle": vehicle})
