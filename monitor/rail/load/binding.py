"""Passes the fit's tables to the core, in the forms that balance.h declares."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import array_at
from monitor.rail.load.model import Spectra

_DIRECTION_DIGITS = 12


class Tables:
    """Keeps alive all that it has handed to the core."""

    def __init__(self) -> None:
        self._kept: list[Any] = []

    def array(self, values: ArrayLike, c_type: str = "double", dtype: DTypeLike = float) -> Any:
        self._kept.append(ffi.from_buffer(f"{c_type}[]", np.array(values, dtype, order="C")))
        return self._kept[-1]

    def indices(self, values: ArrayLike) -> Any:
        return self.array(values, "uint32_t", np.uint32)

    def spectra(self, values: Spectra) -> Any:
        """From a row for each line."""
        parts = np.zeros((values.shape[1], 2, lib.RW_BALANCE_LINES))
        parts[:, 0, : len(values)], parts[:, 1, : len(values)] = values.real.T, values.imag.T
        return self.array(parts, "rw_spectrum")

    def sparse(self, matrix: Floats) -> dict[str, Any]:
        rows, columns = np.nonzero(matrix)
        return {
            "rows": len(matrix),
            "starts": self.indices(np.searchsorted(rows, np.arange(len(matrix) + 1))),
            "columns": self.indices(columns),
            "values": self.array(matrix[rows, columns]),
        }

    def instance(self, kind: str, fields: dict[str, Any]) -> Any:
        """An `rw_KIND` of the model with these fields, in memory of its own."""
        model = ffi.new(f"rw_{kind.removesuffix('_filter')}_model *", fields)
        size, made = getattr(lib, f"rw_{kind}_size")(model), ffi.new(f"rw_{kind} **")
        memory = self.array(np.empty(size, np.uint8), "char", np.uint8)
        check(getattr(lib, f"rw_{kind}_init")(made, memory, size, model))
        return made[0]


class Effects:
    """Sorts effects so that those along one direction follow each other, for the core to project it once."""

    def __init__(self, directions: Floats) -> None:
        """Takes a row for each effect."""
        leading = directions[np.arange(len(directions)), (directions != 0).argmax(axis=1)]
        self.factors = np.where(leading == 0, 1, leading)
        """Of each effect's direction over the one that it shares."""
        units = directions / self.factors[:, None]
        known: dict[bytes, int] = {}
        rounded = units.round(_DIRECTION_DIGITS) + 0.0  # No negative zero.
        firsts = np.array([known.setdefault(row.tobytes(), index) for index, row in enumerate(rounded)])
        # A direction meets all effects after it, so those with the most effects go first.
        self.order = np.lexsort((firsts, -np.bincount(firsts)[firsts]))
        starts = np.diff(firsts[self.order], prepend=-1) != 0
        self._shared, self._numbers = units[self.order[starts]], np.cumsum(starts) - 1

    def fields(self, tables: Tables) -> dict[str, Any]:
        return {
            "count": len(self.order),
            "directions": tables.sparse(self._shared),
            "direction": tables.indices(self._numbers),
        }


def matrix_at(address: Any, rows: int, columns: int, stride: int) -> Floats:
    """A view of the core's padded rows, which it does not keep alive."""
    flat = array_at(address, max((rows - 1) * stride + columns, 0))
    return np.ndarray((rows, columns), float, flat, strides=(stride * flat.itemsize, flat.itemsize))


def doubles(values: Floats) -> Any:
    return ffi.from_buffer("double[]", np.ascontiguousarray(values, float))
