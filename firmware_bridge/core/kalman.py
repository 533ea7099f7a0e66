"""The Kalman filter and the extended Kalman filter."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import Estimates, Filter, kernels_code
from firmware_bridge.core.matrices import FilterError, Sizes, array_at, numbers, pointer

ModelFunction = Callable[[Floats, Floats], tuple[ArrayLike, ArrayLike] | ArrayLike]


class Options(TypedDict, total=False):
    """What the Kalman, extended, unscented and implicit filters all take."""

    x0: ArrayLike | None
    max_variance: ArrayLike
    gate_sigmas: ArrayLike | None
    gate_patience: int
    innovations: bool
    kernels: str | None


class _CovarianceFilter(Filter):
    def __init__(
        self,
        initialise: Callable[[Any, int, Any, Any], int],
        sizes: Sizes,
        Q: ArrayLike,
        R: ArrayLike,
        P0: ArrayLike,
        x0: ArrayLike | None = None,
        max_variance: ArrayLike = np.inf,
        gate_sigmas: ArrayLike | None = None,
        gate_patience: int = 0,
        innovations: bool = False,
        kernels: str | None = None,
    ) -> None:
        arrays = {
            "Q": sizes.covariance("Q", Q, "states"),
            "R": sizes.covariance("R", R, "measurements"),
            "x0": sizes.optional("x0", x0, "states"),
            "P0": sizes.covariance("P0", P0, "states"),
            "max_variance": sizes.each("max_variance", max_variance, "states"),
        }
        settings = ffi.new("rw_kalman_settings *", {name: pointer(array) for name, array in arrays.items()})
        settings.kernels = kernels_code(kernels)
        super().__init__(
            "rw_kalman",
            sizes.counts().values(),
            lambda memory, size, handle: initialise(memory, size, settings, handle),
            sizes,
            ("x", "x_variance", "outputs", "output_variance"),
            innovations,
        )
        self._set_gate(gate_sigmas, gate_patience)

    def run(self, y: ArrayLike, u: ArrayLike | None = None) -> Estimates:
        """For each row: corrects with y (NaN where missing), reports, and predicts the next with u."""
        return self._run(y=y, u=u)

    @property
    def P(self) -> Floats:
        """The covariance of `x`: a view, which may be written between blocks."""
        states = self._sizes["states"]
        return self._array_at(self._view.P, states, self._view.row_stride)[:, :states]

    @P.setter
    def P(self, value: ArrayLike) -> None:
        self.P[:] = self._sizes.covariance("P", value, "states")


class KalmanFilter(_CovarianceFilter):
    """For x+ = A x + B u + w and y = C x + D u + v, where w and v have the covariances Q and R.

    x0 and P0 are the prediction for the first sample. A covariance may be a matrix, its diagonal or one
    number. `readout` is a matrix whose products with x are returned as outputs, with their variances.
    The options are x0, max_variance, gate_sigmas, gate_patience, innovations and kernels.
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        P0: ArrayLike,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        readout: ArrayLike | None = None,
        **options: Unpack[Options],
    ) -> None:
        sizes = Sizes()
        arrays = {
            "A": sizes.array("A", A, "states", "states"),
            "C": sizes.array("C", C, "measurements", "states"),
            "B": sizes.optional("B", B, "states", "inputs"),
            "D": sizes.optional("D", D, "measurements", "inputs"),
            "readout": sizes.optional("readout", readout, "outputs", "states"),
        }
        model = ffi.new(
            "rw_linear_model *", sizes.counts() | {name: pointer(a) for name, a in arrays.items()}
        )

        def initialise(memory: Any, size: int, settings: Any, handle: Any) -> int:
            return lib.rw_kalman_init(memory, size, model, settings, handle)

        super().__init__(initialise, sizes, Q, R, P0, **options)


@dataclass(frozen=True)
class PythonModel:
    """A model for trying things out. Each function takes (x, u) and returns (value, Jacobian by x).

    For the unscented filter it may return the value alone, as a list or an array.
    """

    transition: ModelFunction
    measure: ModelFunction
    states: int
    measurements: int
    inputs: int = 0


def _callback(
    model: PythonModel, name: str, rows: int, needs_jacobian: bool, errors: list[BaseException]
) -> Any:
    """C cannot carry an exception, so the first is put in `errors` and all later calls refuse."""

    def call(_parameters: Any, x: Any, u: Any, value: Any, jacobian: Any) -> int:
        if errors:
            return lib.RW_BAD_ARGUMENT
        result = getattr(model, name)(array_at(x, model.states).copy(), array_at(u, model.inputs).copy())
        if not needs_jacobian and not isinstance(result, tuple):
            result = result, np.zeros((rows, model.states))
        if not isinstance(result, tuple) or len(result) != 2:
            raise FilterError(f"the model's {name} must return its value and its Jacobian")
        values, slopes = np.atleast_1d(result[0]), np.atleast_2d(result[1])
        if (values.shape, slopes.shape) != ((rows,), (rows, model.states)):
            raise FilterError(
                f"the model's {name} must return shapes {(rows,)} and {(rows, model.states)}, "
                f"not {values.shape} and {slopes.shape}"
            )
        array_at(value, rows)[:] = values
        array_at(jacobian, rows, model.states)[:] = slopes
        return lib.RW_OK

    return ffi.callback(
        "rw_model_function", call, lib.RW_BAD_ARGUMENT, lambda _kind, error, _trace: errors.append(error)
    )


def model_at(model: Any, c_type: str, python_type: type) -> Any:
    """A pointer from a cffi struct, pointer or address. It does not keep the model alive."""
    if isinstance(model, ffi.CData) and ffi.typeof(model).kind == "struct":
        model = ffi.addressof(model)
    if not isinstance(model, int | ffi.CData) or isinstance(model, bool) or not model:
        raise FilterError(f"model must be a {python_type.__name__} or the address of a C {c_type}")
    return ffi.cast(f"{c_type} *", model)


def parameters_at(parameters: ArrayLike | Any) -> Any:
    if isinstance(parameters, ffi.CData):
        return parameters
    return pointer(None if parameters is None else numbers("parameters", parameters).flatten())


class ModelFilter(_CovarianceFilter):
    """A filter on a nonlinear model, in Python or in C."""

    def _bind_model(self, model: Any, parameters: Any, needs_jacobians: bool) -> tuple[Any, Sizes]:
        self._errors: list[BaseException] = []
        if isinstance(model, PythonModel):
            self._callbacks = {
                name: _callback(model, name, rows, needs_jacobians, self._errors)
                for name, rows in (("transition", model.states), ("measure", model.measurements))
            }
            counts = {"states": model.states, "inputs": model.inputs, "measurements": model.measurements}
            model = ffi.new("rw_model *", counts | self._callbacks)
        struct = model_at(model, "rw_model", PythonModel)
        self._model, self._parameters = model, parameters_at(parameters)
        return struct, Sizes(**{axis: getattr(struct, axis) for axis in Sizes().counts()})

    def run(self, y: ArrayLike, u: ArrayLike | None = None) -> Estimates:
        """As KalmanFilter.run. An exception from a PythonModel is raised when the block has ended."""
        estimates = super().run(y, u)
        if self._errors:
            raise self._errors.pop()
        return estimates


class ExtendedKalmanFilter(ModelFilter):
    """For x+ = f(x, u) + w and y = h(x, u) + v. The other arguments are those of KalmanFilter.

    `model` is a PythonModel, or the address of a C `rw_model` as an integer or a cffi pointer.
    A C model's functions get `parameters`: a cffi pointer, or numbers, which arrive as an array of doubles.
    """

    def __init__(
        self,
        model: PythonModel | int | Any,
        Q: ArrayLike,
        R: ArrayLike,
        *,
        P0: ArrayLike,
        parameters: ArrayLike | Any = None,
        **options: Unpack[Options],
    ) -> None:
        struct, sizes = self._bind_model(model, parameters, needs_jacobians=True)

        def initialise(memory: Any, size: int, settings: Any, handle: Any) -> int:
            return lib.rw_kalman_init_extended(memory, size, struct, self._parameters, settings, handle)

        super().__init__(initialise, sizes, Q, R, P0, **options)
