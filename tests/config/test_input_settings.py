"""Mountings, and the limits on what a configuration may ask for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from firmware_bridge.can.dbc import LARGEST_DBC_CHARACTERS
from firmware_bridge.errors import RidewatchError
from firmware_bridge.text import LONGEST_LINE
from monitor.config.input_settings import InputSettings
from monitor.inputs.live.live_feed import live_channels
from monitor.inputs.logs.log_feed import open_log
from tests.support.inputs import DBC, can_source, joined

AXES = dict.fromkeys(("ax", "ay", "az"), "m/s2")
SERIAL = {"kind": "serial", "port": "unused", "signals": ["ay"]}


def turned(tmp_path, row, wanted=AXES, header="ax,ay,az", **settings):
    (tmp_path / "run.csv").write_text(
        f"t,{header}\n" + "".join(f"{t},{','.join(map(str, row))}\n" for t in (0, 0.1))
    )
    return joined(open_log(tmp_path / "run.csv", InputSettings(**settings), wanted, 10).blocks())[1][0]


def test_angles_undo_the_turn_of_a_sensor(tmp_path):
    true = np.array([1.0, -2, 9.8])
    measured = Rotation.from_euler("ZYX", [40, -10, 5], degrees=True).inv().apply(true) * [1, -1, -1]
    mounting = {"axes": "frd", "yaw_deg": 40, "pitch_deg": -10, "roll_deg": 5}
    assert_allclose(turned(tmp_path, measured, mountings={"imu": mounting}), true)


@pytest.mark.parametrize("mounting", [{"axes": "LBU"}, {"yaw_deg": 90}])
def test_a_dead_axis_costs_only_the_channel_that_needs_it(tmp_path, mounting):
    assert_allclose(turned(tmp_path, [1, "", 3], mountings={"imu": mounting}), [np.nan, 1, 3])


def test_a_live_mounting_turns_raw_columns_but_not_finished_channels(tmp_path):
    settings = {
        "sources": {"imu": {"kind": "serial", "port": "unused", "protocol": "xsens"}},
        "mountings": {"imu": {"source": "imu", "axes": "FRD"}},
        "channels": {"az": {"signal": "acc_z"}},
    }
    assert_allclose(turned(tmp_path, [1, 2, 3], **settings), [1, 2, 3])
    assert_allclose(turned(tmp_path, [1, 2, 3], header="acc_x,acc_y,acc_z", **settings), [-3])


@pytest.mark.parametrize(
    ("mounting", "cause"),
    [
        ({"axes": "FRU"}, "left-handed"),
        ({"axes": "FBU"}, "one each of"),
        ({"source": "imu"}, "no source 'imu'"),
        ({"vectors": [["", "ay", "az"]], "yaw_deg": 10}, "needs an axis that its mounting lacks"),
        ({"vectors": [["ax", "ay", "az"], ["", "", "az"]]}, "already part of a vector"),
    ],
)
def test_an_impossible_mounting_is_refused(tmp_path, mounting, cause):
    with pytest.raises((ValueError, RidewatchError), match=cause):
        turned(tmp_path, [1, 2, 3], mountings={"imu": mounting})


@pytest.mark.parametrize(
    ("limit", "settings"),
    [
        (16, lambda count: {"sources": {f"s{n}": SERIAL for n in range(count)}}),
        (512, lambda count: {"channels": {f"c{n}": {} for n in range(count)}}),
        (16, lambda count: {"channels": {"ay": {"signal": ["a"] * count}}}),
        (256, lambda count: {"sources": {"imu": SERIAL | {"signals": [f"s{n}" for n in range(count)]}}}),
        (12_000_000, lambda count: {"sources": {"imu": SERIAL | {"baud": count}}}),
    ],
)
def test_the_stated_limits_of_a_configuration(limit, settings):
    InputSettings(**settings(limit))
    with pytest.raises(ValueError, match=str(limit)):
        InputSettings(**settings(limit + 1))


def test_the_stated_limits_of_files(tmp_path):
    inputs = InputSettings(sources={"bus": can_source(tmp_path)})
    (tmp_path / "net.dbc").write_text(DBC.replace("IMU: 8", "IMU: 65"), "utf-8")
    with pytest.raises(RidewatchError, match="IMU has 65 bytes"):
        live_channels(inputs, AXES)
    (tmp_path / "net.dbc").write_text("\n" * (LARGEST_DBC_CHARACTERS + 1))
    with pytest.raises(RidewatchError, match="over 8,000,000 characters"):
        live_channels(inputs, AXES)
    (tmp_path / "run.csv").write_text("1" * 2 * LONGEST_LINE)
    with pytest.raises(RidewatchError, match="a line of over"):
        open_log(tmp_path / "run.csv", InputSettings(), AXES, 10)
