"""Position and speed from the RMC, GGA and GLL sentences of NMEA 0183, whoever the talker."""

import math
import re

from firmware_bridge.serial.devices.device import (
    Device,
    Packet,
    sentence_end,
    sentence_fields,
    sentence_is_intact,
)
from firmware_bridge.tally import Tally

_TIME_AND_POSITION = {"RMC": (1, 3), "GGA": (1, 2), "GLL": (5, 1)}
"""The fields at which they start."""
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")
"""NovAtel's receivers give 9 for a fix with SBAS corrections."""
_UNMEASURED_MODES = frozenset("NEMS")
"""No fix, estimated, manual and simulated."""


def _degrees(text: str, side: str, sides: str, largest: float) -> float:
    whole, minutes = divmod(float(text), 100)
    if not (minutes < 60 and 0 <= whole + minutes / 60 <= largest):
        raise ValueError
    return (whole + minutes / 60) * (1, -1)[tuple(sides).index(side)]


def _has_fix(kind: str, fields: list[str]) -> bool:
    if kind == "GGA":
        return fields[6] in _MEASURED_QUALITIES
    status, mode = (fields[2], fields[12:13]) if kind == "RMC" else (fields[6], fields[7:8])
    return status == "A" and _UNMEASURED_MODES.isdisjoint(mode)


class Nmea(Device):
    groups = ({"latitude_deg": "deg", "longitude_deg": "deg"}, {"ground_speed": "knot"})
    sync = re.compile(rb"\$")
    slow = True

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._position_s = math.nan

    def _end(self, data: bytes, start: int) -> int | None:
        return sentence_end(data, start)

    def _is_intact(self, packet: bytes) -> bool:
        return sentence_is_intact(packet)

    def _unpack(self, packet: bytes) -> Packet | None:
        fields = sentence_fields(packet)
        if (kind := fields[0][2:]) not in _TIME_AND_POSITION or fields[0].startswith("P"):
            return None  # P marks a maker's own sentence, such as Garmin's PGRMC.
        time, at = _TIME_AND_POSITION[kind]
        if not (clock := fields[time]):
            return None
        stamp_s = 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:])
        position, speed = [math.nan, math.nan], math.nan
        if _has_fix(kind, fields):
            north, east = fields[at : at + 2], fields[at + 2 : at + 4]
            position = [_degrees(north[0], north[1], "NS", 90), _degrees(east[0], east[1], "EW", 180)]
            speed = float(fields[7] or "nan") if kind == "RMC" else speed
        # Several sentences tell each fix.
        groups = {} if stamp_s == self._position_s else {0: position}
        self._position_s = stamp_s
        return Packet(stamp_s, groups | {1: [speed]} if kind == "RMC" else groups)
