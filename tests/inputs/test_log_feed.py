import gzip

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

from firmware_bridge import text
from firmware_bridge.errors import InputError, RidewatchError
from monitor.config.input_settings import InputSettings
from monitor.inputs.logs.log_feed import open_log
from tests.support.inputs import CHANNELS, WANTED, can_source, candump, expected, joined, traffic


def feed_of(tmp_path, content, rate_hz=200, **settings):
    path = tmp_path / "run"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return open_log(path, InputSettings(**settings), WANTED, rate_hz)


def test_a_table_on_the_grid_passes_through(tmp_path):
    feed = feed_of(tmp_path, "Time_s,other,AZ\n5,x,0.1\n5.005,y,\n5.01,z,0.3\n")
    time_s, values = joined(feed.blocks())
    assert feed.channels == ("az",)
    assert_allclose(time_s, [5, 5.005, 5.01])
    assert_array_equal(values[:, 0], [0.1, np.nan, 0.3])
    assert feed.progress() == 1


@pytest.mark.parametrize(
    ("content", "unit"),
    [
        ("az;ZEIT;t\n1;5;0\n2;5,005;9\n", None),
        ("Zeit [ms],az\n5000,1\n5005,2\n", None),
        ("Zeit [Millisek.],az\n5000,1\n5005,2\n", "ms"),
        ("Zeit,az\n0:00:05,1\n0:00:05.005,2\n", None),
        ("time_s,az\n5,1\n5.005,2\n", "ms"),
    ],
)
def test_the_configuration_names_the_time_column(tmp_path, content, unit):
    feed = feed_of(tmp_path, content, table={"time_column": "Zeit", "time_unit": unit})
    assert_allclose(np.column_stack(joined(feed.blocks())), [[5, 1], [5.005, 2]])


def test_a_time_column_that_is_not_found_is_explained(tmp_path):
    with pytest.raises(InputError, match=r'under \[table\], as in time_column = "Zeit"'):
        feed_of(tmp_path, "Zeit,az\n1,2\n")
    with pytest.raises(InputError, match=r"table.time_column.*did you mean 'Zeit'"):
        feed_of(tmp_path, "Zeit,az\n1,2\n", table={"time_column": "Zeiten"})


def test_entries_map_columns(tmp_path):
    channels = {"az": {"signal": ["a", "b"], "unit": "g", "sign": -1, "scale": 0.5, "offset": 1}}
    feed = feed_of(tmp_path, "time_ms,a,b,Speed m s [km/h]\n0,1,3,36\n5,0,0,72\n", channels=channels)
    assert_allclose(joined(feed.blocks())[1], [[1 - 2 * 9.80665, 10], [1, 20]])


def test_a_timeout_bridges_the_empty_cells_of_a_slow_column(tmp_path):
    table = "t,az,speed_m_s\n0,1,10\n0.005,,\n0.01,3,\n0.015,4,13\n"
    feed = feed_of(tmp_path, table, channels={"speed_m_s": {"timeout_s": 0.1}})
    assert_allclose(joined(feed.blocks())[1], [[1, 10], [np.nan, 11], [3, 12], [4, 13]])


def test_a_live_configuration_replays_our_own_table_unmapped(tmp_path):
    table = "time_s,az,gz,speed_m_s\n0,1,2,3\n"
    feed = feed_of(tmp_path, table, sources={"bus": can_source(tmp_path)}, channels=CHANNELS)
    assert_array_equal(joined(feed.blocks())[1], [[1, 2, 3]])


@pytest.mark.parametrize(("encoding", "chunk_bytes"), [("utf-8", 1 << 19), ("cp1252", 300)])
def test_candump_through_a_dbc(tmp_path, monkeypatch, encoding, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    odd = "(0.5) vcan1 20000100#0000000000000000\n(0.5) vcan1 100#01\n(0.5) vcan1 100#R\nrubbish\n"
    odd += "(0.5) vcan1 00000100#1111111111111111\n"
    frames = list(traffic(201))
    log = candump(frames[:100], "vcan1") + odd + candump(frames[100:], "vcan1")
    feed = feed_of(tmp_path, log, sources={"bus": can_source(tmp_path, encoding)}, channels=CHANNELS)
    assert_allclose(joined(feed.blocks())[1], expected(201))
    assert feed.counters() == {
        "log.frames": 215,
        "log.error_frames": 1,
        "log.short_frames": 1,
        "log.bad_lines": 1,
    }


def test_frames_of_another_bus_are_ignored(tmp_path):
    log = candump([(0.0, 256, bytes([9] * 8))], "can1") + candump(traffic(21))
    feed = feed_of(tmp_path, log, sources={"bus": can_source(tmp_path)}, channels=CHANNELS)
    assert_allclose(joined(feed.blocks())[1], expected(21))


TABLE = "time_s,az,gz\n" + "".join(f"{tick / 200},{tick},{tick**0.5:.4f}\n" for tick in range(3000))


@pytest.mark.parametrize(
    ("content", "least_rows", "cause"),
    [
        (TABLE[:-10], 2999, "cut short in the middle of line 3001"),
        (TABLE[:-3], 2999, "cut short in the middle of line 3001"),
        (gzip.compress(TABLE.encode())[:-4000], 2000, "gzip stream ends early"),
        (TABLE + "15,oops,1\n", 3000, "line 3002: 'oops' in column az is not a number"),
        (candump(traffic(101))[:-3], 101, "cut short in the middle of line 107"),
    ],
    ids=["cells", "digits", "gzip", "word", "candump"],
)
def test_a_damaged_log_gives_its_good_part_first(tmp_path, content, least_rows, cause):
    feed, blocks = feed_of(tmp_path, content, sources={"bus": can_source(tmp_path)}), []
    with pytest.raises(InputError, match=cause):
        blocks.extend(feed.blocks())
    assert len(joined(blocks)[0]) >= least_rows


@pytest.mark.parametrize(
    ("content", "channels", "cause"),
    [
        ("", {}, "is empty"),
        ("time_s,az\n", {}, "no header of column names with rows"),
        (bytes(range(256)), {}, "binary file, not text"),
        ("x,az\n1,2\n", {}, "no time column"),
        ("t,az,AZ\n1,2,3\n", {}, "2 columns named 'az'"),
        ("t,az\ns,furlong\n1,2\n", {}, "no unit 'furlong'.*set channels.az.unit"),
        (
            "t,az\n1,2\n",
            {"az": {"unit": "deg"}},
            "channels.az.unit: the unit 'deg' cannot be converted to m/s2",
        ),
        ("t,accel\n1,2\n", {"az": {"signal": "acel"}}, "did you mean 'accel'"),
        ("(1.0) can0 100#00\n", {}, "configure a CAN source"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, channels, cause):
    with pytest.raises(RidewatchError, match=cause):
        feed_of(tmp_path, content, channels=channels)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="gone cannot be read: no such file"):
        open_log(tmp_path / "gone", InputSettings(), WANTED, 200)


def test_a_signal_of_two_messages_must_be_named_in_full(tmp_path):
    with pytest.raises(RidewatchError, match=r"could be IMU\.TICK in bus or WHEELS\.TICK"):
        feed_of(
            tmp_path,
            candump(traffic(1)),
            sources={"bus": can_source(tmp_path)},
            channels={"az": {"signal": "tick"}},
        )


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channels": {"az": {"unit": "km/hh"}}}, "did you mean 'km/h'"),
        ({"channels": {"az": {"source": "bus"}}}, "no source 'bus'"),
        ({"sources": {"bus": {"kind": "can"}}}, "needs the key dbc"),
        ({"sources": {"bus": {"kind": "can", "dbc": "a", "baud": 9600}}}, "has no key baud"),
        ({"sources": {"bus": {"kind": "can", "dbc": "a", "time": "signal"}}}, "go together"),
    ],
)
def test_settings_are_checked(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        InputSettings(**settings)


def test_a_log_that_is_too_slow_is_pointed_out(tmp_path, caplog):
    feed = feed_of(tmp_path, "t,az\n" + "".join(f"{row / 20},1\n" for row in range(30)))
    assert_array_equal(joined(feed.blocks())[1], 1.0)
    assert "have 20 Hz, but the monitors run at 200 Hz" in caplog.text


def test_a_log_without_any_wanted_channel_still_gives_its_time(tmp_path):
    assert joined(feed_of(tmp_path, "t,x\n0,1\n0.004,2\n0.01,3\n").blocks())[1].shape == (3, 0)
