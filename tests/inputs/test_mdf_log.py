"""MF4 files whose channels are not stored as they are meant."""

import numpy as np
import pytest
from asammdf import MDF, Signal
from asammdf.blocks.conversion_utils import from_dict
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError
from firmware_bridge.logs import mdf
from tests.support.inputs import can_source
from tests.support.logs import replayed

TIME_S = np.arange(8) / 100
HALVED = {"a": 0.5, "b": 0}
RAW = np.array([2, 0, 65535, 4, 1000, 6, 65530, 8], "u2")
nan = np.nan


def save(path, *signals, change=lambda channels: None):
    with MDF() as file:
        file.append(list(signals), common_timebase=True)
        change({channel.name: channel for channel in file.groups[0].channels})
        return file.save(path / "run.mf4", overwrite=True)


@pytest.mark.parametrize(
    ("conversion", "limits", "expected"),
    [
        (
            {"val_0": 0, "text_0": "Standstill", "val_1": 1000, "text_1": "Sonder", "default_addr": HALVED},
            None,
            [1, 0, 32767.5, 2, nan, 3, 32765, 4],
        ),
        (
            {"val_0": 2, "text_0": "Crawl", "val_1": 1000, "text_1": "Sonder", "default_addr": HALVED},
            (0, 300),
            [1, 0, nan, 2, nan, 3, nan, 4],
        ),
        (
            {
                "lower_0": 0,
                "upper_0": 999,
                "text_0": HALVED,
                "lower_1": 65535,
                "upper_1": 65535,
                "text_1": "SNA",
            },
            None,
            [1, 0, nan, 2, nan, 3, nan, 4],
        ),
        (
            {"val_0": 2, "text_0": "Two", "val_1": 65535, "text_1": "Error"},
            None,
            [2, 0, nan, 4, 1000, 6, 65530, 8],
        ),
        (HALVED, (0, 300), [1, 0, nan, 2, 500, 3, nan, 4]),
    ],
    ids=["text among numbers", "text beyond the range", "ranges", "only texts", "extremes beyond the range"],
)
def test_codes_for_no_data_are_missing(tmp_path, conversion, limits, expected):
    def state_limits(channels):
        if limits:
            channels["az"].lower_limit, channels["az"].upper_limit = limits
            channels["az"].flags |= 1 << 4

    path = save(tmp_path, Signal(RAW, TIME_S, name="az", conversion=conversion), change=state_limits)
    assert_allclose(replayed(path).channels["az"], expected)


def test_a_separate_sign(tmp_path):
    sides = {"val_0": 0, "text_0": "left", "val_1": 1, "text_1": "right"}
    sign = Signal(np.arange(8, dtype="u1") % 2, TIME_S, name="side", conversion=sides)
    path = save(tmp_path, Signal(np.ones(8), TIME_S, name="az"), sign)
    assert_allclose(replayed(path, channels={"az": {"sign_signal": "side"}}).channels["az"], [1, -1] * 4)


@pytest.mark.parametrize(
    ("sync_type", "unit", "master"), [(3, "", "distance"), (1, "m", "distance"), (2, "", "angle")]
)
def test_a_group_without_time_is_refused(tmp_path, sync_type, unit, master):
    def relabel(channels):
        channels["time"].sync_type, channels["time"].unit = sync_type, unit

    with pytest.raises(InputError, match=f"holds az, has no time: it is sampled by {master}"):
        replayed(save(tmp_path, Signal(TIME_S, TIME_S, name="az"), change=relabel))


def test_members_of_a_frame_may_be_constant_or_converted(tmp_path, monkeypatch):
    monkeypatch.setattr(mdf, "RECORDS_AT_ONCE", 3)
    members = [
        ("BusChannel", "u1"),
        ("ID", "u4"),
        ("IDE", "u1"),
        ("DataLength", "u1"),
        ("DataBytes", "(12,)u1"),
    ]
    frames = np.zeros(8, [(f"CAN_DataFrame.{name}", kind) for name, kind in members])
    frames["CAN_DataFrame.ID"], frames["CAN_DataFrame.DataLength"] = 256, 9
    frames["CAN_DataFrame.DataBytes"][:, 10] = np.arange(8)

    def convert(channels):
        for name, constant in (("BusChannel", 2), ("IDE", 0)):
            channel = channels[f"CAN_DataFrame.{name}"]
            channel.channel_type, channel.bit_count = 6, 0
            channel.conversion = from_dict({"a": 0, "b": constant})
        channels["CAN_DataFrame.DataLength"].conversion = from_dict(
            {"raw_0": 8, "phys_0": 8, "raw_1": 9, "phys_1": 12}
        )

    path = save(tmp_path, Signal(frames, TIME_S, name="CAN_DataFrame"), change=convert)
    source = can_source(tmp_path, logged_as=2)
    source["dbc"].write_text('BO_ 256 IMU: 12 N\n SG_ az : 80|8@1+ (1,0) [0|0] "" N\n')
    assert_allclose(replayed(path, sources={"bus": source}).channels["az"], np.arange(8))
