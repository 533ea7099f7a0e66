"""The fixed-lag smoother. core_c/include/ridewatch/smoother.h has its equations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import check, kernels_code
from firmware_bridge.core.matrices import FilterError, pointer


class SmootherGains(NamedTuple):
    """Those in Fortran's order are read in place."""

    A: Floats
    C: Floats
    K: Floats
    H: Floats
    F: Floats
    G: Floats
    L: Floats
    M: Floats


class Smoothed(NamedTuple):
    outputs: Floats
    """A row a sample; all NaN if the estimate overflowed."""
    innovation: Floats
    x: Floats
    """The prediction for the first sample after the hop."""
    adjoint: Floats
    """Where the backward pass ended, which tells how wrong the first prediction was."""


def smooth(
    gains: Sequence[SmootherGains],
    x: Floats,
    y: Floats,
    hop: int,
    at: Floats | None = None,
    kernels: str | None = None,
) -> Smoothed:
    """Smooths a hop and the lag after it from the prediction x, `at` these places among the gains."""
    samples, m = y.shape
    n, q = len(x), len(gains[0].H)
    shapes = [(n, n), (m, n), (n, m), (q, n), (n, n), (n, m), (q, n), (q, m)]
    points = [[np.asfortranarray(matrix, np.float64) for matrix in point] for point in gains]
    if any([matrix.shape for matrix in point] != shapes for point in points):
        raise FilterError(f"the gains do not fit {n} states, {m} measurements and {q} outputs")
    if at is not None and at.shape != (samples,):
        raise FilterError(f"at must have one value for each of {samples} samples")
    size, handle = ffi.new("size_t *"), ffi.new("rw_smoother **")
    check(lib.rw_smoother_size(n, m, q, size))
    memory = ffi.new("char[]", size[0])
    check(lib.rw_smoother_init(memory, size[0], n, m, q, kernels_code(kernels), handle))

    result = Smoothed(np.empty((samples, q)), np.empty((samples, m)), np.array(x, np.float64), np.empty(n))
    table = ffi.new("rw_smoother_gains[]", [[pointer(matrix.T) for matrix in point] for point in points])
    given = {"y": y} if at is None else {"y": y, "at": at}
    arrays = {name: np.ascontiguousarray(array, np.float64) for name, array in given.items()}
    fields = {name: pointer(array) for name, array in (arrays | result._asdict()).items()}
    counts = {"samples": samples, "hop": hop, "points": len(points)}
    check(lib.rw_smoother_run(handle[0], ffi.new("rw_smoother_window *", counts | fields | {"gains": table})))
    return result
