"""Position and speed from the RMC, GGA, GLL and VTG sentences of NMEA 0183, whoever the talker."""

import math
import re
from typing import NamedTuple

from firmware_bridge.serial.devices.device import (
    Device,
    Packet,
    sentence_end,
    sentence_fields,
    sentence_is_intact,
)
from firmware_bridge.tally import Tally


class _Fields(NamedTuple):
    """Where a sentence has each; the position takes four fields."""

    time: int
    position: int
    status: int
    mode: int | None


_FIXES = {"RMC": _Fields(1, 3, 2, 12), "GGA": _Fields(1, 2, 6, None), "GLL": _Fields(5, 1, 6, 7)}
_RMC_KNOTS, _VTG_KNOTS, _VTG_MODE = 7, 5, 9
_POSITION, _SPEED = range(2)
"""The places of the groups."""
_MEASURED_QUALITIES = ("1", "2", "3", "4", "5", "9")
"""NovAtel's receivers give 9 for a fix with SBAS corrections."""
_UNMEASURED_MODES = frozenset("NEMS")
"""No fix, estimated, manual and simulated."""


def _degrees(text: str, side: str, sides: str, largest: float) -> float:
    whole, minutes = divmod(float(text), 100)
    if not (minutes < 60 and 0 <= whole + minutes / 60 <= largest):
        raise ValueError
    return (whole + minutes / 60) * (1, -1)[tuple(sides).index(side)]


def _has_fix(at: _Fields, fields: list[str]) -> bool:
    if at.mode is None:
        return fields[at.status] in _MEASURED_QUALITIES
    return fields[at.status] == "A" and _UNMEASURED_MODES.isdisjoint(fields[at.mode : at.mode + 1])


class Nmea(Device):
    groups = ({"latitude_deg": "deg", "longitude_deg": "deg"}, {"ground_speed": "knot"})
    sync = re.compile(rb"\$")
    slow = True

    def __init__(self, tally: Tally) -> None:
        super().__init__(tally)
        self._position_s = self._speed_s = math.nan
        self._has_fix = self._sends_rmc = False

    def _end(self, data: bytes, start: int) -> int | None:
        return sentence_end(data, start)

    def _is_intact(self, packet: bytes) -> bool:
        return sentence_is_intact(packet)

    def _unpack(self, packet: bytes) -> Packet | None:
        fields = sentence_fields(packet)
        if fields[0].startswith("P"):  # A maker's own sentence, such as Garmin's PGRMC.
            return None
        if (kind := fields[0][2:]) == "VTG":
            return self._unpack_vtg(fields)
        self._sends_rmc |= kind == "RMC"
        if not (at := _FIXES.get(kind)) or not (clock := fields[at.time]):
            return None
        stamp_s = 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + float(clock[4:])
        position, speed = [math.nan, math.nan], math.nan
        self._has_fix = _has_fix(at, fields)
        if self._has_fix:
            latitude, north, longitude, east = fields[at.position : at.position + 4]
            position = [_degrees(latitude, north, "NS", 90), _degrees(longitude, east, "EW", 180)]
            speed = float(fields[_RMC_KNOTS] or "nan") if kind == "RMC" else speed
        # Several sentences tell each fix.
        groups = {} if stamp_s == self._position_s else {_POSITION: position}
        self._position_s = stamp_s
        if kind == "RMC" and stamp_s != self._speed_s:
            self._speed_s, groups[_SPEED] = stamp_s, [speed]
        return Packet(stamp_s, groups)

    def _unpack_vtg(self, fields: list[str]) -> Packet | None:
        """It has no time, so it takes that of the last position, and serves only where RMC is not sent."""
        if self._sends_rmc or math.isnan(self._position_s) or self._position_s == self._speed_s:
            return None
        if fields[_VTG_KNOTS + 1] not in ("N", ""):
            raise ValueError
        is_measured = self._has_fix and _UNMEASURED_MODES.isdisjoint(fields[_VTG_MODE:])
        self._speed_s = self._position_s
        return Packet(
            self._speed_s, {_SPEED: [float(fields[_VTG_KNOTS] or "nan") if is_measured else math.nan]}
        )
