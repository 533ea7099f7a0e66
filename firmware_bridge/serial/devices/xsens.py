"""Xsens MTData2, after the MT Low Level Communication Protocol Documentation."""

import math
import re
import struct
from collections.abc import Sequence

from firmware_bridge.serial.devices.device import Device, Packet, vector
from firmware_bridge.tally import Tally

_LONGEST_DATA = 2048
_EXTENDED_LENGTH = 0xFF
_MTDATA2 = 0x36
_COUNTER, _SAMPLE_TIME_FINE = 0x1020, 0x1060
_TICK_S = 1e-4
_VECTORS = {0x4020: 0, 0x8020: 1, 0x4040: 2, 0x8040: 3}


def _three_numbers(number_format: int, data: bytes) -> Sequence[float]:
    if number_format == 1:
        return [fixed / 2**20 for fixed in struct.unpack(">3i", data)]
    if number_format == 2:  # Fixed 16.32 sends the fraction first.
        parts = struct.unpack(">IhIhIh", data)
        return [whole + fraction / 2**32 for fraction, whole in zip(parts[::2], parts[1::2], strict=True)]
    return struct.unpack(">3d" if number_format else ">3f", data)


class Xsens(Device):
    groups = (
        vector("acc", "m/s2"),
        vector("gyro", "rad/s"),
        vector("acc_hr", "m/s2"),
        vector("gyro_hr", "rad/s"),
    )
    sync = re.compile(rb"\xfa")

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._counter: int | None = None

    def _end(self, data: bytes, start: int) -> int | None:
        head = data[start : start + 6]
        if head[1:2] not in (b"\xff", b""):
            return None
        if len(head) < 4 or head[3] != _EXTENDED_LENGTH:
            return start + 5 + sum(head[3:4])
        length = int.from_bytes(head[4:])
        return start + 7 + length if length <= _LONGEST_DATA else None

    def _is_intact(self, packet: bytes) -> bool:
        return sum(packet[1:]) % 256 == 0

    def _unpack(self, packet: bytes) -> Packet | None:
        if packet[2] != _MTDATA2:
            return None
        at, stamp_s, counter, groups = 6 if packet[3] == _EXTENDED_LENGTH else 4, math.nan, None, {}
        while at < len(packet) - 1:
            identifier, size = struct.unpack_from(">HB", packet, at)
            data, at = packet[at + 3 : at + 3 + size], at + 3 + size
            if (kind := identifier & 0xFFF0) in _VECTORS:
                groups[_VECTORS[kind]] = _three_numbers(identifier & 3, data)
            elif kind == _SAMPLE_TIME_FINE:
                stamp_s = struct.unpack(">I", data)[0] * _TICK_S
            elif kind == _COUNTER:
                (counter,) = struct.unpack(">H", data)
        if at != len(packet) - 1:  # A sum of bytes lets one damaged packet in 256 through.
            raise ValueError
        if counter is not None:
            if self._counter is not None and 1 < (step := (counter - self._counter) % 2**16) < 2**15:
                self._tally.add("lost_frames", step - 1, "frames were lost")
            self._counter = counter
        return Packet(stamp_s, groups)
