"""MicroStrain MIP, after the data definitions of its SDK."""

import math
import re
import struct
from itertools import accumulate

from firmware_bridge.serial.devices.device import Device, Packet, vector

_SENSOR_DATA = 0x80
_VECTORS = {0x04: 0, 0x05: 1}
_REFERENCE_TIME = 0xD5
_GPS_TIMES = {0x12: 0b1100, 0xD3: 0b01}
"""By descriptor: the flags of which one is set when the time of week is valid."""


class MicroStrain(Device):
    groups = (vector("acc", "g"), vector("gyro", "rad/s"))
    sync = re.compile(rb"\x75")

    def _end(self, data: bytes, start: int) -> int | None:
        if data[start + 1 : start + 2] not in (b"\x65", b""):
            return None
        return start + 6 + sum(data[start + 3 : start + 4])

    def _is_intact(self, packet: bytes) -> bool:
        body = packet[:-2]
        return (sum(body) % 256, sum(accumulate(body)) % 256) == (packet[-2], packet[-1])

    def _unpack(self, packet: bytes) -> Packet | None:
        if packet[2] != _SENSOR_DATA:
            return None
        at, since_start_s, of_week_s, is_valid, groups = 4, None, math.nan, False, {}
        while at < len(packet) - 2:
            length, descriptor = packet[at], packet[at + 1]
            data, at = packet[at + 2 : at + length], at + length
            if length < 2 or at > len(packet) - 2:
                raise ValueError
            if descriptor in _VECTORS:
                groups[_VECTORS[descriptor]] = struct.unpack(">3f", data)
            elif descriptor == _REFERENCE_TIME:
                since_start_s = struct.unpack(">Q", data)[0] / 1e9
            elif descriptor in _GPS_TIMES:
                of_week_s, flags = struct.unpack(">d2xH", data)
                is_valid = bool(flags & _GPS_TIMES[descriptor])
        # GPS time steps when the first fix comes; the time since the start never does.
        return Packet(
            self.gps_time.steady(of_week_s, is_valid) if since_start_s is None else since_start_s, groups
        )
