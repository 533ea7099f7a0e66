"""Where the vehicle was at a few instants of each window, from its speed, its position, or both."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from monitor.framework.chainage import locator as chainage
from monitor.framework.chainage.estimate import Estimate
from monitor.framework.line import Line
from monitor.framework.records import SPEED, Block, Channel
from monitor.framework.streams.distance import Odometer

MOVING_M_S: float = lib.RW_MOVING_M_S
_POSITION = ("latitude_deg", "longitude_deg")
_HARDEST_M_S2 = 3.0
"""A tram's emergency stop."""
_METRES_A_DEGREE = 111_195.0

NEEDS = (
    Channel(SPEED, "m/s", required=False),
    *(Channel(name, "deg", required=False) for name in _POSITION),
)


class Location(NamedTuple):
    """An rw_ride_location. NaN where it is not known."""

    time_s: float
    speed_m_s: float = math.nan
    distance_m: float = math.nan
    place_m: float = math.nan
    latitude_deg: float = math.nan
    longitude_deg: float = math.nan


class Locator:
    def __init__(self, line: Line, rate_hz: float) -> None:
        self._odometer, self._path_m, self._place_m = Odometer(rate_hz), 0.0, line.start_m
        self._facing = 1 if line.direction == "increasing" else -1
        self._rate_hz = rate_hz
        self._last_fix = np.empty((0, 3))
        self._believed_m_s, self._believed_ago_s = math.nan, 0.0
        self._on_map = chainage.Locator(line, rate_hz) if line.map else None

    def locate(self, window: Block, samples: NDArray[np.intp]) -> list[Location]:
        """Takes every window in turn, and tells where those of its samples lie."""
        time_s, fixes = window.time_s[samples], self._fixes(window)
        if SPEED in window.channels:
            read_m_s = window.column(SPEED)
        else:
            read_m_s = np.full(len(window), self._speed_from(fixes, len(window) / self._rate_hz))
        path_m, speed_m_s, direction, fresh = self._odometer.advance(read_m_s)
        place_m = self._place_m + self._facing * np.cumsum(np.diff(path_m, prepend=self._path_m) * direction)
        self._path_m, self._place_m = path_m[-1], place_m[-1]
        along, speed_m_s, fresh = np.c_[path_m, place_m][samples], speed_m_s[samples], fresh[samples]
        position = np.full((len(samples), 2), np.nan)
        if len(fixes) > 1:
            position = np.column_stack([np.interp(time_s, fixes[:, 0], degrees) for degrees in fixes.T[1:]])
        known = self._path_m or fresh.any()
        table = np.column_stack(
            [time_s, np.where(fresh, speed_m_s, np.nan), np.where(known, along, np.nan), position]
        )
        found = [Location(*row) for row in table.tolist()]
        if self._on_map:
            estimates = [self._on_map.latest, *self._on_map.follow(window)]
            return [_with_chainage(one, estimates) for one in found]
        return found

    def _fixes(self, window: Block) -> Floats:
        """Rows of time, latitude and longitude: the window's own, behind the last of the window before."""
        if not set(_POSITION) <= set(window.channels):
            return self._last_fix
        own = window.timed(_POSITION)
        degrees = np.abs(own[:, 1:])
        # A receiver without a fix often reports zeros.
        own = own[(degrees <= (90, 180)).all(axis=1) & degrees.any(axis=1)]
        earlier, self._last_fix = self._last_fix, own[-1:]
        return np.vstack([earlier, own])

    def _speed_from(self, fixes: Floats, window_s: float) -> float:
        """NaN, on which the odometer holds its speed, where a fix has jumped or has come back."""
        speed_m_s = self._speed_between(fixes, window_s)
        self._believed_ago_s += window_s
        # The window after a jump begins with the same fix, so it gets no more room.
        room_m_s = _HARDEST_M_S2 * max(self._believed_ago_s - window_s, window_s)
        if math.isnan(speed_m_s) or abs(speed_m_s - self._believed_m_s) > room_m_s:
            return math.nan
        self._believed_m_s, self._believed_ago_s = speed_m_s, 0.0
        return speed_m_s

    @staticmethod
    def _speed_between(fixes: Floats, window_s: float) -> float:
        if len(fixes) < 2:
            return math.nan
        north_deg, east_deg = fixes[-1, 1:] - fixes[0, 1:]
        east_deg = math.remainder(east_deg, 360) * math.cos(math.radians(fixes[0, 1]))
        speed_m_s = _METRES_A_DEGREE * math.hypot(north_deg, east_deg) / window_s
        return speed_m_s if speed_m_s >= MOVING_M_S else 0.0


def _with_chainage(location: Location, estimates: list[Estimate]) -> Location:
    found = min(estimates, key=lambda one: abs(one.time_s - location.time_s)).at_time(location.time_s)
    return location._replace(place_m=float(found.place_m[0]) if np.isfinite(found.sigma_m[0]) else math.nan)
