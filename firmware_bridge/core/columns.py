"""The statistics of each column of a window, in one pass of the core."""

from typing import NamedTuple

import numpy as np

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats


class ColumnStatistics(NamedTuple):
    """By column. All but `missing` are over the samples that are there, and NaN if none is."""

    missing: Floats
    mean: Floats
    deviation: Floats
    lowest: Floats
    highest: Floats


def column_statistics(values: Floats) -> ColumnStatistics:
    out = np.empty((lib.RW_COLUMN_STATISTICS, values.shape[1]))
    given = ffi.from_buffer("double[]", np.ascontiguousarray(values, float))
    lib.rw_column_statistics(given, *values.shape, ffi.from_buffer("double[]", out))
    return ColumnStatistics(out[0], out[1], out[2], out[3], out[4])
