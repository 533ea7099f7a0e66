"""VectorNav's binary and ASCII outputs, after its user manuals and programming library."""

import math
import re
import struct
from binascii import crc_hqx
from functools import lru_cache

from firmware_bridge.serial.devices.device import (
    Device,
    Packet,
    sentence_end,
    sentence_fields,
    sentence_is_intact,
    vector,
)
from firmware_bridge.tally import Tally

_BINARY = 0xFA
_COMMON, _TIME, _IMU = range(3)
_GNSS_BYTES = (8, 8, 2, 1, 1, 24, 24, 12, 12, 12, 4, 4, 2, 28)
_FIELD_BYTES = (
    (8, 8, 8, 12, 16, 12, 24, 12, 12, 24, 20, 28, 2, 4, 8),
    (8, 8, 8, 2, 8, 8, 8, 4, 4, 1),
    (2, 12, 12, 12, 4, 4, 16, 12, 12, 12, 12, 2, 40),
    _GNSS_BYTES,
    (2, 12, 16, 36, 12, 12, 12, 12, 12, 12, 28, 24, 12, 4),
    (2, 24, 24, 12, 12, 12, 12, 12, 12, 4, 4, 68, 64),
    _GNSS_BYTES,
    (),
)
"""By group and by bit of its mask. The lists of satellites have no fixed size, and are not read."""

# Group, bit and offset in the field, best first. Uncompensated values come first: the compensated ones
# have the device's own estimate of the bias taken off, and that follows slow motion too.
_ACCELERATIONS = ((_IMU, 2, 0), (_COMMON, 9, 0), (_IMU, 9, 0), (_COMMON, 8, 0))
_RATES = ((_IMU, 3, 0), (_COMMON, 9, 12), (_IMU, 10, 0), (_COMMON, 5, 0))
_TIMES = ((_COMMON, 0, 0), (_TIME, 0, 0), (_COMMON, 1, 0), (_TIME, 1, 0))
_LEAST_GPS_TIME_S = 5e8
"""Since 1980. Without a fix, the field counts from power-up."""

_SENTENCES = {
    "VNACC": {0: 1},
    "VNGYR": {1: 1},
    "VNMAR": {0: 4, 1: 7},
    "VNIMU": {0: 4, 1: 7},
    "VNYMR": {0: 7, 1: 10},
    "VNQMR": {0: 8, 1: 11},
}
"""The field at which each vector starts."""


@lru_cache(maxsize=64)
def _layout(header: bytes) -> tuple[int, tuple[int | None, ...]] | None:
    """From the bytes after the sync: the packet's size, and where acceleration, rate and time lie."""
    groups = [group for group in range(8) if header[0] >> group & 1]
    at, places = 1 + len(header), {}
    for group, mask in zip(groups, struct.unpack(f"<x{len(groups)}H", header), strict=True):
        if not mask or mask >> len(_FIELD_BYTES[group]):
            return None
        for bit, size in enumerate(_FIELD_BYTES[group]):
            if mask >> bit & 1:
                places[group, bit], at = at, at + size
    best = (
        next((places[group, bit] + offset for group, bit, offset in choices if (group, bit) in places), None)
        for choices in (_ACCELERATIONS, _RATES, _TIMES)
    )
    return (at + 2, tuple(best)) if groups else None


def _header_end(data: bytes, start: int) -> int:
    return start + 2 + 2 * sum(data[start + 1 : start + 2]).bit_count()


class VectorNav(Device):
    groups = (vector("acc", "m/s2"), vector("gyro", "rad/s"))
    sync = re.compile(rb"[\xfa$]")
    has_untimed_outputs = True

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._in_binary: set[int] = set()
        """The vectors that binary packets have given since their last sentence."""

    def _end(self, data: bytes, start: int) -> int | None:
        if data[start] != _BINARY:
            return sentence_end(data, start) if b"$VN".startswith(data[start : start + 3]) else None
        if (end := _header_end(data, start)) > len(data):
            return end
        layout = _layout(data[start + 1 : end])
        return start + layout[0] if layout else None

    def _is_intact(self, packet: bytes) -> bool:
        return crc_hqx(packet[1:], 0) == 0 if packet[0] == _BINARY else sentence_is_intact(packet)

    def _unpack(self, packet: bytes) -> Packet:
        if packet[0] != _BINARY:
            return self._unpack_sentence(sentence_fields(packet))
        layout = _layout(packet[1 : _header_end(packet, 0)])
        assert layout
        *vectors, time = layout[1]
        groups = {own: struct.unpack_from("<3f", packet, at) for own, at in enumerate(vectors) if at}
        self._in_binary.update(groups)
        stamp_s = struct.unpack_from("<Q", packet, time)[0] / 1e9 if time else math.nan
        return Packet(self.gps_time.steady(stamp_s, stamp_s > _LEAST_GPS_TIME_S), groups)

    def _unpack_sentence(self, fields: list[str]) -> Packet:
        """A device goes on with its sentences when binary output is added. They must not mix into it."""
        starts = _SENTENCES.get(fields[0], {})
        new = [own for own in starts if own not in self._in_binary]
        self._in_binary.difference_update(starts)
        return Packet(math.nan, {own: [float(fields[starts[own] + n]) for n in range(3)] for own in new})
