"""The C core's level estimator."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from monitor.framework.core_design import CoreDesign

_ESTIMATE = np.dtype(
    [
        (name, float, (field.type.length,) if field.type.kind == "array" else ())
        for name, field in ffi.typeof("rw_level_estimate").fields
    ]
)


class TrackLevel:
    def __init__(self, design: Mapping[str, Any]) -> None:
        """`design` holds the fields of rw_track_level_design, as an export writes them."""
        self._design = CoreDesign("rw_track_level_design", design)
        size, handle = ffi.new("size_t *"), ffi.new("rw_track_level **")
        check(lib.rw_track_level_size(self._design.pointer, size))
        self._memory = ffi.new("char[]", size[0])
        check(lib.rw_track_level_init(self._memory, size[0], self._design.pointer, handle))
        self._handle = handle[0]

    def run(self, signals: Floats) -> np.ndarray:
        """An rw_level_estimate for each row of the speed and the sensors."""
        estimates = np.empty(len(signals), _ESTIMATE)
        rows = ffi.from_buffer("double[]", np.ascontiguousarray(signals, float))
        results = ffi.from_buffer("rw_level_estimate[]", estimates)
        check(lib.rw_track_level_estimate(self._handle, len(estimates), rows, results))
        return estimates
