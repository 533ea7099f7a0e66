"""The C core's step of the damper bank. See core_c/include/ridewatch/damper_bank.h."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import pointer

_ARRAY_TYPES = {
    "damper_curves": "rw_damper[]",
    "gain_sensors": "size_t[]",
    "band_pass": "rw_damper_bank_biquad[]",
    "changes": "rw_real[]",
}


class Comparison(NamedTuple):
    """Of the hypotheses over one block, as `rw_damper_bank_run` gives it."""

    mean_square: float
    products: Floats
    indicators: Floats


class Solution(NamedTuple):
    """As `rw_damper_bank_solve` gives it."""

    changes: Floats
    spread: Floats
    misfit: float


class CoreBank:
    def __init__(self, design: Mapping[str, Any]) -> None:
        """`design` has the fields of rw_damper_bank_design, with lists for its arrays."""
        arrays = {name: ffi.new(kind, design[name]) for name, kind in _ARRAY_TYPES.items()}
        struct, size = ffi.new("rw_damper_bank_design *", {**design, **arrays}), ffi.new("size_t *")
        check(lib.rw_damper_bank_size(struct, size))
        self._memory, handle = ffi.new("char[]", size[0]), ffi.new("rw_damper_bank **")
        check(lib.rw_damper_bank_init(self._memory, size[0], struct, lib.RW_KERNELS_BEST, handle))
        self._handle, self._mean_square = handle[0], ffi.new("rw_real *")
        self._readings = np.empty((struct.samples, struct.sensors))
        self._products = np.empty((1 + len(design["changes"]),) * 2)
        self._indicators = np.empty(struct.dampers)
        self._input, self._outputs = (
            pointer(self._readings),
            (pointer(self._products), pointer(self._indicators)),
        )

    def set_strokes(self, tables: Mapping[str, Floats]) -> None:
        struct = ffi.new("rw_damper_bank_strokes *", _pointers(tables))
        check(lib.rw_damper_bank_set_strokes(self._handle, struct))

    def set_predictors(self, tables: Mapping[str, Floats], load_factor: float) -> None:
        struct = ffi.new("rw_damper_bank_predictors *", _pointers(tables) | {"load_factor": load_factor})
        check(lib.rw_damper_bank_set_predictors(self._handle, struct))

    def reset(self) -> None:
        check(lib.rw_damper_bank_reset(self._handle))

    def run(self, readings: Floats, load_factor: float) -> Comparison:
        self._readings[:] = readings
        check(
            lib.rw_damper_bank_run(self._handle, self._input, load_factor, self._mean_square, *self._outputs)
        )
        return Comparison(self._mean_square[0], self._products.copy(), self._indicators.copy())


def solve(products: Floats, prior_information: Floats) -> Solution:
    count, misfit = len(prior_information), ffi.new("rw_real *")
    changes, spread = np.empty(count), np.empty((count, count))
    check(
        lib.rw_damper_bank_solve(count, *map(pointer, (products, prior_information, changes, spread)), misfit)
    )
    return Solution(changes, spread, misfit[0])


def _pointers(tables: Mapping[str, Floats]) -> dict[str, Any]:
    return {name: pointer(table) for name, table in tables.items()}
