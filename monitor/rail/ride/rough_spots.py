"""The C core's finder of the spots where the ride is rough."""

from typing import NamedTuple

from firmware_bridge.core import ffi, lib
from monitor.rail.ride.location import Location

SLICES_A_SECOND: int = lib.RW_SLICES_A_SECOND


class Slice(NamedTuple):
    """An rw_ride_slice."""

    at: Location
    lateral_m2_s4: float
    vertical_m2_s4: float


class RoughSpot(NamedTuple):
    at: Location
    direction: str
    rms_m_s2: float


class RoughSpotFinder:
    def __init__(self, limit_m_s2: float) -> None:
        self._limit_m_s2, self._spot = limit_m_s2, ffi.new("rw_rough_spot *")
        self.forget()

    def forget(self) -> None:
        """Drops the stretch under way."""
        self._finder = ffi.new("rw_spot_finder *", {"limit_m_s2": self._limit_m_s2})

    def push(self, newest: Slice) -> RoughSpot | None:
        """Gives a spot once it is over."""
        over = lib.rw_spot_finder_push(self._finder, ffi.new("rw_ride_slice *", newest), self._spot)
        return self._found() if over else None

    def flush(self) -> RoughSpot | None:
        return self._found() if lib.rw_spot_finder_flush(self._finder, self._spot) else None

    def _found(self) -> RoughSpot:
        at = Location._make(getattr(self._spot.at, name) for name in Location._fields)
        return RoughSpot(at, "lateral" if self._spot.lateral else "vertical", self._spot.rms_m_s2)
