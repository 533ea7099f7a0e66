"""The unscented Kalman filter, with or without bounds."""

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.kalman import ModelFilter, Options, PythonModel
from firmware_bridge.core.matrices import FilterError, Sizes, numbers, pointer


def _bounds(sizes: Sizes, x0: ArrayLike | None, lower: ArrayLike, upper: ArrayLike) -> list[Floats]:
    states, bounds = sizes["states"], []
    for name, value in (("lower", lower), ("upper", upper)):
        bound = numbers(name, value)
        if bound.shape not in ((), (states,)) or np.isnan(bound).any():
            raise FilterError(f"{name} must be one number, or one for each of {states} states")
        bounds.append(np.full(states, bound))
    start = np.zeros(states) if x0 is None else sizes.array("x0", x0, "states")
    for state, (low, x, high) in enumerate(zip(bounds[0], start, bounds[1], strict=True)):
        if not low <= x <= high:
            raise FilterError(f"x0[{state}] is {x:g}, outside its bounds {low:g} to {high:g}")
    return bounds


class UnscentedKalmanFilter(ModelFilter):
    """As ExtendedKalmanFilter, but with 2 n + 1 sigma points in place of Jacobians.

    The points lie sqrt(n + kappa) standard deviations out. With `lower` or `upper`, for all states or for
    each, this is the constrained filter: no point, correction or prediction leaves the bounds.
    """

    _size_family = "rw_unscented"

    def __init__(
        self,
        model: PythonModel | int | Any,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        P0: ArrayLike,
        parameters: ArrayLike | Any = None,
        kappa: float = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        **options: Unpack[Options],
    ) -> None:
        struct, sizes = self._bind_model(model, parameters, needs_jacobians=False)
        if numbers("kappa", kappa).ndim or not -sizes["states"] < kappa < np.inf:
            raise FilterError(f"kappa must be a number above {-sizes['states']}, not {kappa}")
        bounds = _bounds(sizes, options.get("x0"), lower, upper)

        def initialise(memory: Any, size: int, settings: Any, handle: Any) -> int:
            sigma = ffi.new("rw_sigma_settings *", (kappa, *map(pointer, bounds)))
            return lib.rw_unscented_init(memory, size, struct, self._parameters, settings, sigma, handle)

        super().__init__(initialise, sizes, Q, R, P0, **options)
