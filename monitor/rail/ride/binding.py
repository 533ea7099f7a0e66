"""The C core's comfort filter."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check

WINDOW_S: int = lib.RW_RIDE_WINDOW_S
WINDOWS_A_PERIOD: int = lib.RW_RIDE_WINDOWS_A_PERIOD
_ESTIMATE = np.dtype([("continuous_m_s2", float, 3), ("mean_comfort", float), ("weighted_m_s2", float, 3)])


class Weighted(NamedTuple):
    samples_m_s2: Floats
    """A row a sample: forward, left and up."""
    continuous_m_s2: Floats
    mean_comfort: float
    """Both are those of the latest whole window or period."""


def window_samples(rate_hz: float) -> int:
    return int(WINDOW_S * rate_hz + 0.5)


def memory_bytes() -> int:
    size = ffi.new("size_t *")
    check(lib.rw_ride_size(size))
    return size[0]


class RideFilter:
    def __init__(self, design: Mapping[str, Any]) -> None:
        """`design` holds the fields of rw_ride_design."""
        self._memory, handle = ffi.new("char[]", memory_bytes()), ffi.new("rw_ride **")
        check(lib.rw_ride_init(self._memory, len(self._memory), ffi.new("rw_ride_design *", design), handle))
        self._handle = handle[0]

    def run(self, readings_m_s2: Floats) -> Weighted:
        """Takes one row of the sensor's x, y and z, or more."""
        estimates = np.empty(len(readings_m_s2), _ESTIMATE)
        readings = ffi.from_buffer("double[]", np.ascontiguousarray(readings_m_s2, float))
        results = ffi.from_buffer("rw_ride_estimate[]", estimates)
        check(lib.rw_ride_run(self._handle, len(estimates), readings, results))
        last = estimates[-1]
        return Weighted(estimates["weighted_m_s2"], last["continuous_m_s2"], float(last["mean_comfort"]))

    def state(self) -> Any:
        """An rw_ride_state."""
        state = ffi.new("rw_ride_state *")
        check(lib.rw_ride_read(self._handle, state))
        return state
