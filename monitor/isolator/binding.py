"""The C core's filter for a curved surface slider."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check

_ESTIMATE_WIDTH = ffi.sizeof("rw_isolator_estimate") // ffi.sizeof("rw_real")


class IsolatorFilter:
    def __init__(self, design: Mapping[str, Any]) -> None:
        """`design` holds the fields of rw_isolator_design."""
        size, handle = ffi.new("size_t *"), ffi.new("rw_isolator **")
        check(lib.rw_isolator_size(size))
        self._memory = ffi.new("char[]", size[0])
        check(lib.rw_isolator_init(self._memory, size[0], ffi.new("rw_isolator_design *", design), handle))
        self._handle = handle[0]
        self.tally = ffi.new("rw_isolator_tally *")

    def run(self, signals: Floats) -> Floats:
        """From contiguous rows laid out as rw_isolator_sample to rows laid out as rw_isolator_estimate."""
        estimates = np.empty((len(signals), _ESTIMATE_WIDTH))
        samples = ffi.from_buffer("rw_isolator_sample[]", signals)
        results = ffi.from_buffer("rw_isolator_estimate[]", estimates)
        check(lib.rw_isolator_run(self._handle, len(samples), samples, results, self.tally))
        return estimates
