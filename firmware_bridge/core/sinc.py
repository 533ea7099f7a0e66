"""The one low-pass filter behind every change of rate."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats

LOBES: int = lib.RW_SINC_LOBES
_KAISER_BETA = 8.0
_STEPS = np.arange(LOBES * lib.RW_SINC_STEPS + 2) / lib.RW_SINC_STEPS

SINC_TABLE = np.where(
    _STEPS < LOBES,
    np.sinc(_STEPS) * np.i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (_STEPS / LOBES) ** 2, 0))),
    0.0,
) / np.i0(_KAISER_BETA)


def windowed_sinc(periods: Floats) -> Floats:
    """Within 0.02 % of 1 up to a third of the rate whose `periods` these are, and of 0 from two thirds."""
    return np.interp(np.abs(periods), _STEPS, SINC_TABLE)


def at_cells(place_m: Floats, values: Floats, cells_m: Floats, cell_m: float) -> Floats:
    """Samples at rising places, band-limited to cells. NaN within LOBES cells or samples of a gap or end."""
    out = np.empty(len(cells_m))
    table, places, samples, cells, result = map(_doubles, (SINC_TABLE, place_m, values, cells_m, out))
    lib.rw_resample_to_cells(table, places, samples, len(place_m), cells, cell_m, result, len(out))
    return out


def lines_at_cells(place_m: Floats, rows: ArrayLike, cells_m: Floats) -> Floats:
    """As `np.interp` on each row, with one search for them all. The cells must rise."""
    rows = np.asarray(rows)
    out = np.empty((len(rows), len(cells_m)))
    places, samples, cells, result = map(_doubles, (place_m, rows, cells_m, out))
    lib.rw_resample_lines(places, samples, len(rows), len(place_m), cells, result, len(cells_m))
    return out


def _doubles(array: ArrayLike) -> Any:
    return ffi.from_buffer("double[]", np.ascontiguousarray(array, float))
