"""Captures from a cold start, with a logger's additions, or without what is asked for."""

import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError
from firmware_bridge.serial.devices.gps_time import GpsTime
from tests.support.devices import fix, imu_packet, mip, sentence, xsens
from tests.support.logs import replayed

FIXES = b"".join(fix(40_000 + second) for second in range(4))
NO_TIME = sentence("GNRMC,,V,,,,,,,,,,N") + sentence("GNVTG,,,,,,,,,N")
MADE_UP_TIME = b"".join(sentence(f"GPRMC,00001{second}.8,V,,,,,0.00,0.00,060180,,,N") for second in range(5))
VTG = sentence("GNVTG,84.4,T,,M,36.0,N,66.7,K,A")


def replay(tmp_path, content, protocol, **channels):
    sources = {"unit": {"kind": "serial", "port": "unused", "protocol": protocol}}
    entries = {name: {"signal": signal} for name, signal in channels.items()}
    return replayed(tmp_path / "run", content, sources=sources, channels=entries)


@pytest.mark.parametrize(
    "content",
    [
        NO_TIME * 500 + MADE_UP_TIME + FIXES,
        b"".join(b"NMEA," + line + b",1700000000123\n" for line in FIXES.splitlines()),
        b"".join(b'[10:00:00.1] "' + line + b'"\n' for line in FIXES.splitlines()),
        b"".join(VTG if b"RMC" in line else line for line in FIXES.splitlines(keepends=True)),
        FIXES.replace(b"$GNRMC", VTG + b"$GNRMC"),
    ],
    ids=["cold start", "a stamp after", "a stamp before", "VTG alone", "VTG and RMC"],
)
def test_nmea(tmp_path, content):
    time_s, channels, counters = replay(tmp_path, content, "nmea", speed_m_s="ground_speed")
    assert_allclose(time_s, 40_000 + np.arange(301) / 100)
    assert_allclose(channels["speed_m_s"], 18.52)
    assert counters.keys() <= {"log.frames", "log.noise_bytes", "log.too_slow"}


@pytest.mark.parametrize(
    ("protocol", "content", "cause"),
    [
        ("xsens", xsens((0x4040, bytes(12))) * 3, "xsens without acc_z; it starts with acc_hr_x"),
        ("xsens", xsens((1, bytes(9)), kind=0x32) * 3, "xsens without acc_z; it starts with no signal"),
        ("vectornav", sentence("VNYPR,1,2,3") * 3, "vectornav without acc_z"),
        ("mip", imu_packet("xsens", 0, (0, 0, 1)) * 3, 'configure a source with protocol = "xsens"'),
        ("mip", bytes(range(256)), "capture of mip, the baud rate"),
    ],
    ids=["other signal", "legacy", "other sentence", "other protocol", "noise"],
)
def test_a_capture_without_the_signal_says_so(tmp_path, protocol, content, cause):
    with pytest.raises(InputError, match=cause):
        replay(tmp_path, content, protocol, az="acc_z")


def test_a_receiver_that_never_has_a_fix(tmp_path):
    with pytest.raises(InputError, match="without any fix"):
        replay(tmp_path, MADE_UP_TIME, "nmea")


@pytest.mark.parametrize(("descriptor", "valid", "invalid"), [(0xD3, 3, 0), (0x12, 5, 2)])
@pytest.mark.parametrize("without_fix", [range(20, 40), range(20), range(60)])
def test_time_that_is_flagged_invalid_runs_on(tmp_path, descriptor, valid, invalid, without_fix):
    def packet(n):
        start_s, flags = (7, invalid) if n in without_fix else (300_000, valid)
        stamp = struct.pack(">dHH", start_s + n / 100, 2300, flags)
        return mip((descriptor, stamp), (4, struct.pack(">3f", 0, 0, n)))

    time_s, channels, _ = replay(tmp_path, b"".join(map(packet, range(60))), "mip", az="acc_z")
    assert_allclose(time_s, (7 if 0 in without_fix else 300_000) + np.arange(60) / 100)
    assert_allclose(channels["az"], 9.80665 * np.arange(60))


def test_a_clock_that_sources_share_keeps_its_valid_time():
    time = GpsTime()
    time.is_shared = True
    assert [time.steady(*stamp) for stamp in ((1, False), (500, True), (500.5, True), (4, False))] == [
        1,
        500,
        500.5,
        501,
    ]
