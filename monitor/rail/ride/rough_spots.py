"""Finds where the ride is rough, from the RMS of the weighted acceleration over the latest second."""

import math
from collections import deque
from typing import NamedTuple

from monitor.rail.ride.location import MOVING_M_S, Location

SLICES_A_SECOND = 4
_CALM_SHARE = 0.75
"""Of the limit."""
# A spot ends after so long and so far a calm, by when the other bogie has passed it too; or after a stop.
_CALM_S, _CALM_M, _STOPPED_S = 2.0, 30.0, 15.0
_LONGEST_WAIT_S = 30.0
_WORSE = 1.5
"""A stretch that goes on after it was told is told again only where it gets so much rougher."""


class Slice(NamedTuple):
    at: Location
    lateral_m2_s4: float
    vertical_m2_s4: float
    """Mean squares; 0 where they are not known."""


class RoughSpot(NamedTuple):
    at: Location
    direction: str
    rms_m_s2: float


class RoughSpotFinder:
    def __init__(self, limit_m_s2: float) -> None:
        self._limit_m_s2 = limit_m_s2
        self._second: deque[Slice] = deque(maxlen=SLICES_A_SECOND)
        self.forget()

    def forget(self) -> None:
        """Drops the stretch under way."""
        self._second.clear()
        self._untold: RoughSpot | None = None
        self._last_rough: Location | None = None
        self._since_s = self._told_m_s2 = 0.0

    def push(self, newest: Slice) -> RoughSpot | None:
        """Gives a spot once it is over."""
        self._second.append(newest)
        now, spot = newest.at, self._of_this_second()
        if spot.rms_m_s2 > _CALM_SHARE * self._limit_m_s2 and not spot.at.speed_m_s < MOVING_M_S:
            self._last_rough = now
            to_beat_m_s2 = self._untold.rms_m_s2 if self._untold else _WORSE * self._told_m_s2
            if spot.rms_m_s2 > max(to_beat_m_s2, self._limit_m_s2):
                self._since_s = self._since_s if self._untold else now.time_s
                self._untold = spot
        elif self._last_rough and _is_over(self._last_rough, now):
            found = self.flush()
            self._last_rough, self._told_m_s2 = None, 0.0
            return found
        return self.flush() if now.time_s - self._since_s >= _LONGEST_WAIT_S else None

    def flush(self) -> RoughSpot | None:
        spot, self._untold = self._untold, None
        if spot:
            self._told_m_s2 = spot.rms_m_s2
        return spot

    def _of_this_second(self) -> RoughSpot:
        places, lateral, vertical = zip(*self._second, strict=True)
        direction, squares = ("lateral", lateral) if sum(lateral) > sum(vertical) else ("vertical", vertical)
        rms_m_s2 = math.sqrt(sum(squares) / SLICES_A_SECOND)
        return RoughSpot(places[squares.index(max(squares))], direction, rms_m_s2)


def _is_over(last_rough: Location, now: Location) -> bool:
    calm_s, near = now.time_s - last_rough.time_s, now.distance_m - last_rough.distance_m < _CALM_M
    return calm_s >= (_STOPPED_S if near else _CALM_S)
