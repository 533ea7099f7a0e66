"""Checks a user's matrices against each other, and passes arrays to and from C."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.errors import RidewatchError

# In a correlation matrix: far above the rounding of a computed covariance, far below a mistake.
_COVARIANCE_TOLERANCE = 1e-6


class FilterError(RidewatchError, ValueError):
    """A filter was given a matrix, samples or a setting that it cannot use."""


def numbers(name: str, value: ArrayLike) -> Floats:
    try:
        array = np.asarray(value)
        if array.dtype.kind != "c":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        pass
    raise FilterError(f"{name} must be a rectangular array of real numbers")


class Sizes(dict[str, int]):
    """The numbers of states, inputs, measurements and outputs, each fixed by the first matrix to show it."""

    def __init__(self, points: int = 0, **known: int) -> None:
        super().__init__(known)
        self.points = points

    def __missing__(self, axis: str) -> int:
        return 0

    def array(self, name: str, value: ArrayLike, *axes: str) -> Floats:
        """A private, finite copy with these axes, after one for the schedule's points if it has that."""
        array = np.array(numbers(name, value), order="C", ndmin=len(axes))
        shape = array.shape
        if self.points and array.ndim == len(axes) + 1:
            if len(array) != self.points:
                raise FilterError(f"{name} is given at {len(array)} points, but the grid has {self.points}")
            shape = shape[1:]
        if len(shape) != len(axes):
            raise FilterError(f"{name} must be {' x '.join(axes)}, but its shape is {array.shape}")
        expected = tuple(self.setdefault(axis, size) for axis, size in zip(axes, shape, strict=True))
        if shape != expected:
            raise FilterError(f"{name} must be {' x '.join(axes)}, here {expected}, but its shape is {shape}")
        for axis in ("states", "measurements"):
            if axis in axes and not self[axis]:
                raise FilterError(f"{name} has no {axis}")
        if max(shape) > lib.RW_MAX_DIMENSION:
            raise FilterError(f"{name} has shape {shape}, but the limit is {lib.RW_MAX_DIMENSION} each way")
        if not np.isfinite(array).all():
            place = np.argwhere(~np.isfinite(array))[0].tolist()
            raise FilterError(f"{name}{place} is not finite")
        return array

    def optional(self, name: str, value: ArrayLike | None, *axes: str) -> Floats | None:
        return None if value is None else self.array(name, value, *axes)

    def covariance(self, name: str, value: ArrayLike, axis: str) -> Floats:
        """From a matrix, its diagonal, or one variance for all."""
        given = numbers(name, value)
        if given.ndim < 2:
            given = np.diag(given if given.ndim else np.full(self[axis] or 1, given))
        matrix = self.array(name, given, axis, axis)
        deviation = np.sqrt(np.abs(np.diagonal(matrix, axis1=-2, axis2=-1)))
        deviation[deviation == 0] = 1
        correlation = matrix / deviation[..., None] / deviation[..., None, :]
        if np.abs(correlation - correlation.mT).max(initial=0) > _COVARIANCE_TOLERANCE:
            raise FilterError(f"{name} is a covariance, so it must be symmetric")
        if np.linalg.eigvalsh(correlation).min(initial=0) < -_COVARIANCE_TOLERANCE:
            raise FilterError(f"{name} is a covariance, so it must be positive semidefinite")
        return np.ascontiguousarray((matrix + matrix.mT) / 2)

    def each(self, name: str, value: ArrayLike, axis: str) -> Floats:
        """Positive limits, from one for all or one each. Infinity is no limit."""
        limits = numbers(name, value)
        if limits.shape not in ((), (self[axis],)) or not (limits > 0).all():
            raise FilterError(f"{name} must be one positive number, or one for each of {self[axis]} {axis}")
        return np.full(self[axis], limits)

    def counts(self) -> dict[str, int]:
        return {axis: self[axis] for axis in ("states", "inputs", "measurements", "outputs")}


def pointer(array: Floats | None) -> Any:
    """The array must outlive every use of a C struct that this is stored in."""
    return ffi.NULL if array is None else ffi.from_buffer("rw_real[]", array)


def array_at(address: Any, *shape: int) -> Floats:
    """A view of C memory, which it does not keep alive."""
    return np.ndarray(shape, np.float64, ffi.buffer(address, 8 * int(np.prod(shape))))
