"""CAN logs that are read only with care, and what is said when their frames are of no use."""

import can
import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError, RidewatchError
from tests.support.fuzzing import mutants
from tests.support.inputs import can_source
from tests.support.logs import replayed

ASC = "date Mon Jan 1 00:00:00 2024\nbase hex timestamps absolute\n"
AZ = np.arange(30) / 100


def lines(pattern):
    return "".join(pattern.format(s=n / 100, n=n) + "\n" for n in range(30))


def az(tmp_path, content, name="run", **keys):
    return replayed(tmp_path / name, content, sources={"bus": can_source(tmp_path, **keys)}).channels.get(
        "az", []
    )


LOGS = {
    "names in ASC": ASC + lines("{s:.6f} 1 FACE Rx d 2 {n:02X} 00  Length = 1 BitCount = 2 ID = 256"),
    "screen": lines(" ({s:.6f})  can0  100   [2]  {n:02X} 00   '..'"),
    "screen with dates": lines(" (2024-02-01 10:00:0{s:.6f})  can0  RX B -  100  [02]  {n:02X} 00"),
    "short last frame in candump": lines("({s:.6f}) can0 7FF#0000000000000000\n({s:.6f}) can0 100#{n:02X}00")[
        :-1
    ],
    "short last frame in ASC": ASC
    + lines("{s:.6f} 1 7FF Rx d 3 00 00 00\n{s:.6f} 1 100 Rx d 2 {n:02X} 00")[:-1],
    "short last frame in TRC": ";$FILEVERSION=1.1\n"
    + lines("1) {n}0 Rx 07FF 3 00 00 00\n1) {n}0 Rx 0100 2 {n:02X} 00")[:-1],
}


@pytest.mark.parametrize("form", LOGS)
def test_text_logs(tmp_path, form):
    assert_allclose(az(tmp_path, LOGS[form]), AZ)


def write_with_python_can(path):
    messages = [can.Message(n / 100, 256, is_extended_id=False, data=[n, 0]) for n in range(30)]
    with can.Logger(path) as logger:
        logger.GET_MESSAGE_TIMEOUT = 0.01
        for message in (*messages, can.Message(0.3, 256, is_error_frame=True, data=[9, 9])):
            logger(message)
    return path.read_bytes()


@pytest.mark.parametrize("suffix", ["csv", "db"])
def test_what_python_can_writes(tmp_path, suffix):
    assert_allclose(az(tmp_path, write_with_python_can(tmp_path / f"log.{suffix}")), AZ)


def test_a_damaged_line_of_python_can_s_csv_costs_only_itself(tmp_path):
    rows = write_with_python_can(tmp_path / "log.csv").decode().splitlines(keepends=True)
    assert_allclose(az(tmp_path, "".join([*rows[:9], "0.1,oops\n", "\n", "?\n", *rows[9:]])), AZ)


def test_an_adapter_s_channel_number_is_not_the_log_s(tmp_path):
    log = ASC + lines("{s:.6f} 1 100 Rx d 2 FF 00\n{s:.6f} 2 100 Rx d 2 {n:02X} 00")
    with pytest.raises(InputError, match=r"logged_as\. Adapters count their channels from 0"):
        az(tmp_path, log, interface="kvaser", channel=1)
    assert_allclose(az(tmp_path, log, interface="kvaser", channel=1, logged_as=2), AZ)
    assert_allclose(az(tmp_path, log, channel=2), AZ)
    assert_allclose(az(tmp_path, log.replace(" 1 100", " 1 7FF"), interface="kvaser", channel=1), AZ)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (lines("(0.010000) can0 100#0100\n(0.009900) can0 100#0100"), "look like differences"),
        (lines("({s}) can0 100#01"), "30 of 30 frames in use dropped: they are too short"),
        (ASC + lines("{s:.6f} 1 IMU Rx d 2 01 00"), "30 of 30 lines dropped"),
        (lines("({s}) can0 7FF#00\n({s}) can1 100#0100"), "IMU is on the bus can1, .*logged_as"),
        (lines("({s}) can0 00000100#0100"), "0x100 comes with 29 bits"),
    ],
    ids=["differences", "short", "names alone", "other bus", "extended"],
)
def test_a_log_that_is_mostly_dropped_fails_with_the_cause(tmp_path, log, cause):
    with pytest.raises(InputError, match=cause):
        az(tmp_path, log)


@pytest.mark.parametrize(("j1939", "cause"), [(True, "from the sender 0x0B"), (None, "set j1939 = true")])
def test_a_pgn_from_another_sender_is_pointed_out(tmp_path, j1939, cause):
    source = can_source(tmp_path, j1939=j1939)
    source["dbc"].write_text(f'BO_ {0x98F00900} VDC: 8 N\n SG_ az : 0|8@1+ (1,0) [0|0] "" N\n')
    with pytest.raises(InputError, match=cause):
        replayed(tmp_path / "run", lines("({s}) can0 18F0090B#01"), sources={"bus": source})


@pytest.mark.parametrize("form", ["names in ASC", "screen with dates", "csv", "db"])
def test_a_fuzzed_log_gives_numbers_or_one_sentence(tmp_path, form):
    good = LOGS[form].encode() if form in LOGS else write_with_python_can(tmp_path / f"log.{form}")
    read_through = 0
    for data in mutants(good, 25):
        try:
            read_through += not np.isinf(az(tmp_path, data)).any()
        except RidewatchError as error:
            assert str(error).isprintable()
    assert read_through
