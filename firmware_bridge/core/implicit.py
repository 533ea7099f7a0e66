"""The augmented extended Kalman filter for implicit, stiff equations of motion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import check, kernels_code
from firmware_bridge.core.kalman import ExtendedKalmanFilter, Options, model_at, parameters_at
from firmware_bridge.core.matrices import FilterError, Sizes, array_at, pointer

_MOST_ITERATIONS = 1000


@dataclass(frozen=True)
class PythonImplicitModel:
    """Equations g(q, v, a, loads, u) = 0 for trying things out. The state is x = [q, v, loads]."""

    residual: Callable[[Floats, Floats, Floats, Floats, Floats], Sequence[ArrayLike]]
    """Takes (q, v, a, loads, u), and returns g and its Jacobians K, C, M and B by the first four."""
    measure: Callable[[Floats, Floats], Sequence[ArrayLike]]
    """Takes (x, u), and returns y and its Jacobian by x."""
    coordinates: int
    loads: int
    measurements: int
    inputs: int = 0


def _callbacks(model: PythonImplicitModel, errors: list[BaseException]) -> dict[str, Any]:
    """C cannot carry an exception, so the first is put in `errors` and all later calls refuse."""
    n, states = model.coordinates, 2 * model.coordinates + model.loads

    def call(name: str, given: list[tuple[Any, int]], wanted: list[tuple[Any, tuple[int, ...]]]) -> int:
        if errors:
            return lib.RW_BAD_ARGUMENT
        results = getattr(model, name)(*(array_at(*argument).copy() for argument in given))
        shapes = [shape for _, shape in wanted]
        arrays = [np.array(result, ndmin=1 + bool(place)) for place, result in enumerate(results)]
        if (found := [array.shape for array in arrays]) != shapes:
            raise FilterError(f"the model's {name} must return shapes {shapes}, not {found}")
        for (address, shape), array in zip(wanted, arrays, strict=True):
            array_at(address, *shape)[:] = array
        return lib.RW_OK

    def residual(_parameters: Any, at: Any, out: Any) -> int:
        given = [(at.q, n), (at.v, n), (at.a, n), (at.loads, model.loads), (at.u, model.inputs)]
        squares = [(matrix, (n, n)) for matrix in (out.K, out.C, out.M)]
        return call("residual", given, [(out.g, (n,)), *squares, (out.B, (n, model.loads))])

    def measure(_parameters: Any, x: Any, u: Any, y: Any, jacobian: Any) -> int:
        wanted = [(y, (model.measurements,)), (jacobian, (model.measurements, states))]
        return call("measure", [(x, states), (u, model.inputs)], wanted)

    refusal = (lib.RW_BAD_ARGUMENT, lambda _kind, error, _trace: errors.append(error))
    return {
        "residual": ffi.callback("rw_residual_function", residual, *refusal),
        "measure": ffi.callback("rw_model_function", measure, *refusal),
    }


class ImplicitKalmanFilter(ExtendedKalmanFilter):
    """Estimates x = [q, v, loads] for g(q, v, a, loads, u) = 0, whose mass matrix may be singular.

    `model` is a PythonImplicitModel, or the address of a C `rw_implicit_model`. The loads are a random
    walk with the covariance `Q_loads` a sample, and `Q` is that of q and v. Each backward Euler step of
    `step_s` is solved until no coordinate moves by more than `tolerance`. The other arguments are those of
    ExtendedKalmanFilter.
    """

    def __init__(
        self,
        model: PythonImplicitModel | int | Any,
        step_s: float,
        Q_loads: ArrayLike,
        R: ArrayLike,
        *,
        P0: ArrayLike,
        Q: ArrayLike = 0.0,
        tolerance: float = 1e-9,
        most_iterations: int = 8,
        parameters: ArrayLike | Any = None,
        **options: Unpack[Options],
    ) -> None:
        if not (0 < step_s < np.inf and tolerance >= 0):
            raise FilterError("step_s must be positive, and tolerance must not be negative")
        if not isinstance(most_iterations, int) or not 1 <= most_iterations <= _MOST_ITERATIONS:
            raise FilterError(f"most_iterations must be a whole number from 1 to {_MOST_ITERATIONS}")
        errors: list[BaseException] = []
        functions = None
        if isinstance(model, PythonImplicitModel):
            functions = _callbacks(model, errors)
            model = ffi.new("rw_implicit_model *", vars(model) | functions)
        struct, parameters = (
            model_at(model, "rw_implicit_model", PythonImplicitModel),
            parameters_at(parameters),
        )
        size, handle = ffi.new("size_t *"), ffi.new("rw_implicit **")
        check(lib.rw_implicit_size(struct.coordinates, struct.loads, size))
        memory = ffi.new("char[]", size[0])
        settings = ffi.new(
            "rw_implicit_settings *",
            (step_s, tolerance, most_iterations, kernels_code(options.get("kernels"))),
        )
        check(lib.rw_implicit_init(memory, size[0], struct, parameters, settings, handle))
        self._in_use_by_c = (functions, parameters, memory)
        self._stepper, self._explicit = handle[0], lib.rw_implicit_as_model(handle[0])

        moving = 2 * struct.coordinates
        sizes = Sizes(motions=moving, loads=struct.loads)
        noise = np.zeros((moving + struct.loads,) * 2)
        noise[:moving, :moving] = sizes.covariance("Q", Q, "motions")
        if struct.loads:
            noise[moving:, moving:] = sizes.covariance("Q_loads", Q_loads, "loads")
        super().__init__(self._explicit, noise, R, P0=P0, parameters=self._stepper, **options)
        self._errors = errors

    def step(self, x: ArrayLike, u: ArrayLike = ()) -> tuple[Floats, Floats]:
        """The state one step after x, and its Jacobian by x. The estimate is left as it is."""
        x, u = self._sizes.array("x", x, "states"), self._sizes.array("u", u, "inputs")
        after, jacobian = np.empty(len(x)), np.zeros((len(x), len(x)))
        status = self._explicit.transition(self._stepper, *map(pointer, (x, u, after, jacobian)))
        if self._errors:
            raise self._errors.pop()
        if status != lib.RW_OK:
            raise FilterError("the model refused the step, or K + C / step_s + M / step_s^2 is singular")
        return after, jacobian

    @property
    def unconverged(self) -> int:
        """The number of steps at which Newton's method ran out of iterations."""
        return lib.rw_implicit_unconverged(self._stepper)
