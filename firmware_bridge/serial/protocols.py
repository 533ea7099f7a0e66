"""Serial protocols: our checksummed msgpack frame, and lines of text. docs/serial.md has the layouts."""

import math
import re
import struct
import zlib
from collections.abc import Iterable

import msgpack

from firmware_bridge.serial.devices.device import CUT_WARNING
from firmware_bridge.tally import Tally

SYNC = b"\xa5\x5a"
VERSION = 1
LONGEST_PAYLOAD = 2048
LONGEST_LINE = 4096

_HEADER = struct.Struct("<2sBHB")
_CRC_BYTES = 4
_SEQUENCES = 1 << 16
_SEPARATOR = re.compile(rb"\s*[,;]\s*|\s+")

Reading = tuple[float, list[float]]
"""The sender's stamp in seconds (NaN if it gives none), and its values."""


def _header(version: int, length: int) -> bytes:
    return _HEADER.pack(SYNC, version, length, ~(version + length + (length >> 8)) & 0xFF)


def encode_frame(sequence: int, time_s: float, values: Iterable[float], float32: bool = False) -> bytes:
    """One frame. `sequence` rises by one a frame, and NaN marks a missing value."""
    record = [int(sequence) % _SEQUENCES, round(float(time_s) * 1e6), [float(value) for value in values]]
    payload = msgpack.packb(record, use_single_float=float32)
    if len(payload) > LONGEST_PAYLOAD:
        raise ValueError(
            f"a frame holds at most {LONGEST_PAYLOAD} bytes, and these values take {len(payload)}"
        )
    body = _header(VERSION, len(payload)) + payload
    return body + zlib.crc32(body).to_bytes(_CRC_BYTES, "little")


class FrameParser:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._rest = b""
        self._sequence: int | None = None

    def feed(self, data: bytes, last: bool = False) -> list[Reading]:
        """The readings that these bytes complete. Never raises: what is damaged is counted and skipped."""
        data, readings = self._rest + data, []
        at = framed = 0
        while (start := data.find(SYNC, at)) >= 0 and start + _HEADER.size <= len(data):
            _, version, length, _ = _HEADER.unpack_from(data, start)
            end = start + _HEADER.size + length
            at = start + 1  # A false sync may hide a true one.
            if length > LONGEST_PAYLOAD or not data.startswith(_header(version, length), start):
                continue
            if end + _CRC_BYTES > len(data):
                break
            if zlib.crc32(data[start:end]) != int.from_bytes(data[end : end + _CRC_BYTES], "little"):
                self._tally.add("corrupt_frames", 1, "frames with a wrong checksum were skipped")
                continue
            at = end + _CRC_BYTES
            framed += at - start
            if version != VERSION:
                self._tally.add("other_versions", 1, f"frames of version {version} cannot be read")
            elif reading := self._unpack(data[start + _HEADER.size : end]):
                readings.append(reading)
        if start < 0:
            start = max(at, len(data) - data.endswith(SYNC[:1]))
        self._tally.add("noise_bytes", start - framed)
        self._rest = data[start:]
        self._tally.add("cut_frames", last and len(self._rest) > 1, CUT_WARNING)
        return readings

    def _unpack(self, payload: bytes) -> Reading | None:
        try:
            sequence, time_us, values = msgpack.unpackb(payload)
            reading = time_us / 1e6, [math.nan if value is None else value * 1.0 for value in values]
            step = 1 if self._sequence is None else (sequence - self._sequence) % _SEQUENCES
            self._sequence = sequence & (_SEQUENCES - 1)
        except (ValueError, TypeError, msgpack.UnpackException):
            self._tally.add("corrupt_frames", 1, "frames that are not [sequence, time, values] were skipped")
            return None
        if 1 < step < _SEQUENCES // 2:
            self._tally.add("lost_frames", step - 1, "frames were lost")
        return reading


class LineParser:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._rest = b""

    def feed(self, data: bytes, last: bool = False) -> list[Reading]:
        *lines, rest = (self._rest + data).replace(b"\r", b"\n").split(b"\n")
        self._rest = rest[: LONGEST_LINE + 1]
        self._tally.add("cut_frames", last and bool(rest), CUT_WARNING)
        readings = []
        for line in lines:
            if not line.strip() or line.startswith(b"#"):
                continue
            try:
                if len(line) > LONGEST_LINE:
                    raise ValueError
                readings.append((math.nan, [float(cell or "nan") for cell in _SEPARATOR.split(line.strip())]))
            except ValueError:
                self._tally.add(
                    "bad_lines", 1, f"lines such as {line[:40]!r} are not numbers and were skipped"
                )
        return readings
