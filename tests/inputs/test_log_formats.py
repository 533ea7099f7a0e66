"""Each format gives the numbers of the same traffic. python-can and asammdf write the files."""

import gzip
import sys
from contextlib import closing, suppress

import can
import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge import text
from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.logs import mdf
from firmware_bridge.serial.protocols import encode_frame
from monitor.config.input_settings import InputSettings
from monitor.inputs.logs.log_feed import open_log
from tests.support.devices import fix, imu_packet, sentence
from tests.support.fuzzing import mutants
from tests.support.inputs import CHANNELS, WANTED, can_source, candump, expected, joined, traffic

START_S = 1_700_000_000


def write(path, ticks=201, fd=False, **keys):
    with can.Logger(path, **keys) as logger:
        logger.max_container_size = 1000
        for time_s, key, data in traffic(ticks):
            data = data.ljust(12, b"\0") if fd else data
            logger(can.Message(START_S + time_s, key, is_extended_id=False, data=data, is_fd=fd, channel=0))
    return path


def read(path, wanted=WANTED, rate_hz=200, **settings):
    """Times, values, counters, and the error that ended the log."""
    blocks, fault = [], ""
    with closing(open_log(path, InputSettings(**settings), wanted, rate_hz)) as feed:
        try:
            blocks.extend(feed.blocks())
        except InputError as error:
            fault = str(error)
        return *(joined(blocks) if blocks else ([], [])), feed.counters(), fault


def read_bus(path, **keys):
    return read(path, sources={"bus": can_source(path.parent, **keys)}, channels=CHANNELS)


@pytest.mark.parametrize(
    ("suffix", "fd"),
    [
        ("asc", False),
        ("asc", True),
        ("blf", False),
        ("blf", True),
        ("trc", False),
        ("log", True),
        ("mf4", True),
    ],
)
def test_bus_logs(tmp_path, monkeypatch, suffix, fd):
    monkeypatch.setattr(text, "CHUNK_BYTES", 1500)
    monkeypatch.setattr(mdf, "RECORDS_AT_ONCE", 64)
    time_s, values, counters, fault = read_bus(write(tmp_path / f"run.{suffix}", fd=fd))
    assert_allclose(values, expected(201), atol=1e-4)
    assert (counters, fault) == ({"log.frames": 212}, "")
    assert time_s[0] == 0 or suffix in ("log", "mf4")


@pytest.mark.parametrize("suffix", ["asc", "blf", "trc"])
def test_a_cut_anywhere_gives_the_good_part_and_is_reported(tmp_path, suffix):
    whole = write(tmp_path / f"run.{suffix}").read_bytes()
    second_last_container = whole.rindex(b"LOBJ") if suffix == "blf" else len(whole) // 2
    for size in (*range(len(whole) * 3 // 4, len(whole) - 40, 211), second_last_container):
        within_a_line = not {*whole[size - 1 : size + 1]} & {*b"\r\n"}
        if within_a_line and whole[:size].rpartition(b"\n")[2].strip():
            (tmp_path / "cut").write_bytes(whole[:size])
            _, values, _, fault = read_bus(tmp_path / "cut")
            assert "is cut short" in fault
            assert len(values) > 80
            assert_allclose(values[:, :2], expected(len(values))[:, :2], atol=1e-4)


@pytest.mark.parametrize("suffix", ["log", "trc"])
def test_a_last_line_of_full_length_needs_no_line_end(tmp_path, suffix):
    lines = write(tmp_path / f"run.{suffix}").read_bytes().splitlines()
    (tmp_path / "trimmed").write_bytes(b"\n".join(lines[:-2]))
    assert not read_bus(tmp_path / "trimmed")[3]


def test_asc_with_relative_times_in_decimal_and_other_events(tmp_path):
    lines, before_s = (
        ["date Mo Mär 4 10:00:00 2024", "base dec  timestamps relative", "0.500000 Start of measurement"],
        0,
    )
    for time_s, key, data in traffic(201, 1000):
        half_s = (time_s - before_s) / 2
        lines += [
            f"{half_s:.6f} 1 Statistic: D 0 R 0",
            f"{half_s:.6f} 1 {key} Rx d {len(data)} {' '.join(map(str, data))} Length = 1",
        ]
        before_s = time_s
    lines += [
        "0.0 1 ErrorFrame",
        "0.0 1 256 Rx r",
        "0.0 1 256 TxRq d 1 0",
        "0.0 1 256 Rx d 8 1 2",
        "End TriggerBlock",
    ]
    (tmp_path / "run").write_bytes(gzip.compress("\r\n".join(lines).encode("cp1252")))
    time_s, values, counters, fault = read_bus(tmp_path / "run")
    assert_allclose(time_s, 1.5 + np.arange(201) / 200)
    assert_allclose(values, expected(201))
    assert (counters, fault) == ({"log.frames": 212, "log.error_frames": 1, "log.bad_lines": 1}, "")


@pytest.mark.parametrize(
    ("header", "line"),
    [
        (";####", "1) {ms} {key:04X} {size} {data}"),
        (";$FILEVERSION=1.1", "1) {ms} Rx {key:04X} {size} {data}"),
        (";$FILEVERSION=1.3", "1) {ms} 2 Rx {key:04X} - {size} {data}"),
        (";$FILEVERSION=2.0\n;$COLUMNS=N,O,T,I,d,l,D", "1 {ms} FD {key:04X} Rx {size} {data}"),
        (
            ";$FILEVERSION=2.1\n;$COLUMNS=N,O,T,B,I,d,R,L,D",
            "1 {ms} FB 1 {key:04X} Rx - 9 {data} 00 00 00 00 00 00",
        ),
    ],
)
def test_trc_versions(tmp_path, header, line):
    lines = [
        line.format(ms=1000 * s, key=key, size=len(data), data=data.hex(" ")) for s, key, data in traffic(41)
    ]
    (tmp_path / "run").write_text("\n".join([header, *lines, ""]))
    assert_allclose(read_bus(tmp_path / "run")[1], expected(41))


def test_one_of_several_buses_must_be_chosen(tmp_path):
    (tmp_path / "run").write_text(candump([(0.0, 256, bytes([9] * 8))], "1") + candump(traffic(21), "2"))
    with pytest.raises(InputError, match=r"holds the buses 1, 2; give one as sources.bus.logged_as"):
        read_bus(tmp_path / "run")
    assert_allclose(read_bus(tmp_path / "run", logged_as=2)[1], expected(21))
    (tmp_path / "run").write_text(candump([(0.0, 9, bytes(8))], "1") + candump(traffic(21), "2"))
    assert_allclose(read_bus(tmp_path / "run")[1], expected(21))


def test_a_bus_off_line_is_never_data(tmp_path):
    (tmp_path / "run").write_text(candump(traffic(21)) + "(1.0) can0 20000040#0000000000000000\n")
    assert read_bus(tmp_path / "run")[2] == {"log.frames": 23, "log.error_frames": 1, "log.bus_off": 1}


def write_channels(path, *groups):
    from asammdf import MDF, Signal

    with MDF() as file:
        for name, unit, time_s, values, invalid in groups:
            file.append([Signal(values, time_s, unit, name, invalidation_bits=invalid)], common_timebase=True)
        file.save(path)
    return path


def test_mf4_channels_keep_their_own_times_and_validity(tmp_path, monkeypatch):
    monkeypatch.setattr(mdf, "RECORDS_AT_ONCE", 90)
    fast_s, slow_s = np.arange(401) / 200, np.arange(21) / 10
    stamps_s = fast_s.copy()
    stamps_s[[100, 200]] = 0.1, 5000
    path = write_channels(
        tmp_path / "run.mf4",
        ("AZ", "g", stamps_s, fast_s, np.arange(401) == 300),
        ("speed_m_s", "km/h", slow_s, 36 * slow_s, None),
    )
    time_s, values, counters, _ = read(path)
    assert_allclose(time_s, fast_s)
    assert_allclose(values[:, 0], np.where(np.arange(401) == 300, np.nan, 9.80665 * fast_s))
    assert_allclose(values[:, 1], 10 * fast_s)
    assert counters.get("log.bad_stamps", 0) + counters.get("log.backward_stamps", 0) == 2


def test_mf4_time_that_starts_again_keeps_its_channels_together(tmp_path):
    fast, slow = np.arange(2000), np.arange(0, 2000, 20)
    groups = [
        (name, "", ticks % 1000 / 200, ticks * 1.0, None) for name, ticks in (("az", fast), ("gz", slow))
    ]
    _, values, counters, _ = read(write_channels(tmp_path / "run.mf4", *groups))
    both = values[~np.isnan(values).any(axis=1)]
    assert len(both) > 1900
    assert_allclose(both[:, 0], both[:, 1], atol=1e-6)
    assert counters["log.clock_jumps"]


def test_mf4_unfinalised_cut_or_without_its_library(tmp_path, monkeypatch):
    time_s = np.arange(50) / 200
    whole = write_channels(tmp_path / "run.mf4", ("az", "", time_s, time_s, None)).read_bytes()
    counts_are_stale = (1).to_bytes(2, "little")
    (tmp_path / "open.mf4").write_bytes(b"UnFinMF " + whole[8:60] + counts_are_stale + whole[62:])
    _, values, counters, _ = read(tmp_path / "open.mf4")
    assert_allclose(values[:, 0], time_s)
    assert counters["log.unfinalised"] == 1
    (tmp_path / "cut.mf4").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="damaged or cut"):
        read(tmp_path / "cut.mf4")
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r"install ridewatch\[mf4\]"):
        read(tmp_path / "run.mf4")


def test_mf4_damage_late_in_a_window_costs_only_the_records_from_there(tmp_path, monkeypatch):
    from asammdf import MDF

    def fails_at_record_45(file, *chosen, select=MDF.select, **keys):
        if keys["record_offset"] + keys["record_count"] > 45:
            raise ValueError
        return select(file, *chosen, **keys)

    time_s = np.arange(50) / 200
    path = write_channels(tmp_path / "run.mf4", ("az", "", time_s, time_s, None))
    monkeypatch.setattr(MDF, "select", fails_at_record_45)
    _, values, _, fault = read(path)
    assert_allclose(values[:, 0], time_s[:45])
    assert "damaged or cut" in fault


def device(protocol, **keys):
    return {"kind": "serial", "port": "unused", "protocol": protocol, **keys}


@pytest.mark.parametrize("protocol", ["xsens", "vectornav", "mip"])
def test_a_capture_replays_in_device_time_and_vehicle_axes(tmp_path, protocol):
    stamps_s = 429_496 + np.arange(400) / 200  # Across the wrap of Xsens's counter.
    packets = (imu_packet(protocol, s, (1, 2, tick), (0, 0, 0.5)) for tick, s in enumerate(stamps_s))
    (tmp_path / "run.bin").write_bytes(b"".join(packets)[:-3])
    time_s, values, counters, _ = read(
        tmp_path / "run.bin",
        sources={"imu": device(protocol), "gps": device("nmea")},
        channels={"az": {"signal": "acc_z"}, "gz": {"signal": "gyro_z"}},
        mountings={"body": {"source": "imu", "axes": "FRD"}},
    )
    assert_allclose(time_s, stamps_s[:-1], rtol=0, atol=1e-6)
    assert_allclose(values, np.column_stack((-np.arange(399), np.full(399, -0.5))), rtol=1e-6)
    assert counters["log.cut_frames"] == 1


def test_nmea_feeds_the_position_channels_across_midnight(tmp_path):
    (tmp_path / "run.nmea").write_bytes(b"".join(fix(86_398 + second, 6 * second) for second in range(5)))
    wanted = {"latitude_deg": "deg", "longitude_deg": "deg", "speed_m_s": "m/s"}
    channels = {"speed_m_s": {"signal": "ground_speed"}}
    time_s, values, *_ = read(
        tmp_path / "run.nmea", wanted, 10, sources={"gps": device("nmea")}, channels=channels
    )
    assert_allclose(time_s, 86_398 + np.arange(41) / 10)
    assert_allclose(values, [(48 + tick // 10 / 10, -11 - 31 / 60, 18.52) for tick in range(41)])


def test_a_capture_needs_a_source_and_without_time_a_rate(tmp_path):
    (path := tmp_path / "run.txt").write_bytes(b"".join(sentence(f"VNACC,{n},0,0") for n in range(5)))
    with pytest.raises(InputError, match='protocol = "vectornav"'):
        read(path)
    with pytest.raises(InputError, match="could be from front or rear"):
        read(path, sources={"front": device("vectornav"), "rear": device("vectornav")})
    assert "set sources.imu.rate_hz" in read(path, {"acc_x": "m/s2"}, sources={"imu": device("vectornav")})[3]
    values = read(path, {"acc_x": "m/s2"}, sources={"imu": device("vectornav", rate_hz=100)})[1]
    assert_allclose(values[:, 0], np.arange(9) / 2)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["asc", "blf", "packed.blf", "trc", "log", "csv", "frames", "xsens"])
def test_a_fuzzed_log_gives_numbers_or_one_sentence(tmp_path, kind):
    path, sources, channels = tmp_path / f"run.{kind}", {"bus": can_source(tmp_path)}, CHANNELS
    if kind == "csv":
        path.write_text("time_s;az\ns;g\n" + "".join(f"0,{tick:02};{tick},5\n" for tick in range(20)))
    elif kind == "frames":
        sources, channels = {"imu": device(kind, signals=["az"])}, {}
        path.write_bytes(b"".join(encode_frame(tick, tick / 200, [1]) for tick in range(20)))
    elif kind == "xsens":
        sources, channels = {"imu": device(kind)}, {"az": {"signal": "acc_z"}}
        path.write_bytes(b"".join(imu_packet(kind, tick / 200, (1, 2, 3)) for tick in range(20)))
    else:
        write(path, 20, **({"compression_level": 0} if kind == "blf" else {}))
    read_through = 0
    for data in mutants(path.read_bytes(), 40):
        path.write_bytes(data)
        with suppress(RidewatchError):
            time_s, values, _, fault = read(path, rate_hz=10, sources=sources, channels=channels)
            assert (np.diff(time_s) > 0).all()
            assert not np.isinf(values).any()
            assert "\n" not in fault
            read_through += 1
    assert read_through
