import math
import struct
import zlib

import msgpack
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.serial.protocols import SYNC, FrameParser, LineParser, encode_frame
from firmware_bridge.tally import Tally
from tests.support.fuzzing import mutants

SYNC_INSIDE = struct.unpack(">d", b"\x40\x01" + SYNC * 3)[0]


def framed(payload, version=1):
    body = SYNC + bytes([version, len(payload), 0, 255 - version - len(payload)]) + payload
    return body + struct.pack("<I", zlib.crc32(body))


def test_the_documented_layout():
    payload = bytes.fromhex("93 07 cd1388 91 ca3fc00000")
    assert encode_frame(np.int64(7), 0.005, np.float32([1.5]), float32=True) == framed(payload)


@given(st.lists(st.binary(max_size=9) | st.just(SYNC), min_size=5, max_size=5), st.integers(1, 70))
def test_frames_are_found_among_noise_however_they_are_cut(noise, size):
    frames = [encode_frame(number, number, [SYNC_INSIDE]) for number in range(5)]
    frames[1] = frames[1][:9]
    data, tally = b"".join(a + b for a, b in zip(noise, frames, strict=True)), Tally("s")
    parser = FrameParser(tally)
    readings = [r for start in range(0, len(data), size) for r in parser.feed(data[start : start + size])]
    assert readings == [(number, [SYNC_INSIDE]) for number in (0, 2, 3, 4)]
    assert tally.counters()["s.lost_frames"] == 1
    assert tally.counters()["s.noise_bytes"] == 9 + sum(map(len, noise))


def test_any_flipped_bit_costs_just_that_frame():
    frame = encode_frame(0, 1.0, [2.0])
    for bit in range(8 * len(frame)):
        damaged = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        assert FrameParser(Tally("s")).feed(damaged + frame) == [(1.0, [2.0])]


def test_nil_is_missing_and_other_payloads_are_counted():
    tally = Tally("s")
    wrong = [framed(msgpack.packb(p)) for p in (3, [1, 2], [1, 2, ["x"]], ["a", 2, [1]], [1, None, [1]])]
    data = b"".join([*wrong, framed(b"\xc1"), framed(b"", 2), framed(msgpack.packb([1, 0, [None, 4]]))])
    [(_, values)] = FrameParser(tally).feed(data)
    assert math.isnan(values[0])
    assert values[1] == 4
    assert tally.counters() == {"s.corrupt_frames": 6, "s.other_versions": 1}


def test_lines_wait_for_their_end_and_an_endless_one_is_dropped():
    parser = LineParser(Tally("s"))
    assert parser.feed(b"1.5,2") == []
    assert parser.feed(b"5\r\n" + b"7" * 100_000)[0][1] == [1.5, 25]
    assert [values for _, values in parser.feed(b"7\n3\t4\n")] == [[3, 4]]


def test_a_capture_that_ends_inside_a_frame_is_counted_as_cut():
    tally = Tally("s")
    assert len(FrameParser(tally).feed((encode_frame(0, 0, [1]) * 2)[:-3], last=True)) == 1
    assert tally.counters() == {"s.cut_frames": 1}


def test_fuzzed_payloads_and_lines_give_only_numbers():
    tally = Tally("s", quiet=True)
    payloads = mutants(msgpack.packb([1, 5000, [1.5, None, 7]]), 500)
    frames = FrameParser(tally).feed(b"".join(framed(payload[:200]) for payload in payloads))
    lines = LineParser(tally).feed(b"\n".join(mutants(b"1.5, -2e3;;7\r\n", 500)))
    assert frames
    assert lines
    assert all(type(number) is float for stamp_s, values in frames + lines for number in (stamp_s, *values))
