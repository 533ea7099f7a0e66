"""Filters with designed gains. With a Schedule, any matrix may have a first axis over its grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import Estimates, Filter, kernels_code
from firmware_bridge.core.matrices import FilterError, Sizes, numbers, pointer
from firmware_bridge.core.riccati import steady_state

_AXES = {
    **dict.fromkeys(("A", "F"), ("states", "states")),
    **dict.fromkeys(("B", "TB"), ("states", "inputs")),
    **dict.fromkeys(("K", "H"), ("states", "measurements")),
    "C": ("measurements", "states"),
    "D": ("measurements", "inputs"),
    "innovation_variance": ("measurements",),
    **dict.fromkeys(("x", "x_previous"), ("outputs", "states")),
    **dict.fromkeys(("u", "u_previous"), ("outputs", "inputs")),
    "y": ("outputs", "measurements"),
}


@dataclass(frozen=True)
class Schedule:
    """The rising grid on which matrices are given. They are blended linearly, and held beyond its ends.

    A new blend is made when the scheduling value has moved by more than `resolution` since the last.
    """

    grid: ArrayLike
    resolution: float = 0.0


@dataclass(frozen=True)
class Readout:
    """Linear outputs: the sum of each matrix given times the vector of its name."""

    x: ArrayLike | None = None
    u: ArrayLike | None = None
    y: ArrayLike | None = None
    x_previous: ArrayLike | None = None
    u_previous: ArrayLike | None = None

    @classmethod
    def unknown_input(cls, A: ArrayLike, E: ArrayLike, B: ArrayLike | None = None) -> "Readout":
        """d of x+ = A x + B u + E d, one sample late: that is when it first shows in the state."""
        stacks = [len(array) for array in map(np.asarray, (A, E, B)) if array.ndim == 3]
        sizes = Sizes(max(stacks, default=0))
        transition = sizes.array("A", A, "states", "states")
        inverse = np.linalg.pinv(sizes.array("E", E, "states", "unknown inputs"))
        if np.any(np.linalg.matrix_rank(inverse) < sizes["unknown inputs"]):
            raise FilterError("the columns of E depend on each other, so its inputs cannot be told apart")
        known = None if B is None else -inverse @ sizes.array("B", B, "states", "inputs")
        return cls(x=inverse, x_previous=-inverse @ transition, u_previous=known)


def checked_grid(schedule: Schedule | None) -> Floats:
    if schedule is None:
        return np.empty(0)
    grid = numbers("the grid", schedule.grid).copy()
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all() or (np.diff(grid) <= 0).any():
        raise FilterError("the schedule's grid must be a list of finite numbers that rise strictly")
    if not schedule.resolution >= 0:
        raise FilterError(f"the schedule's resolution must be zero or more, not {schedule.resolution}")
    return grid


class _FixedGainFilter(Filter):
    def __init__(
        self,
        form: int,
        matrices: dict[str, ArrayLike | None],
        readout: Readout | ArrayLike | None,
        schedule: Schedule | None,
        innovations: bool,
        kernels: str | None,
    ) -> None:
        grid = checked_grid(schedule)
        sizes = Sizes(len(grid))
        self._tables = [grid]  # C reads these in place

        def tables(given: dict[str, Any], label: str) -> dict[str, Any]:
            arrays = {n: sizes.array(label + n, v, *_AXES[n]) for n, v in given.items() if v is not None}
            self._tables += arrays.values()
            return {name: (pointer(array), array.ndim > len(_AXES[name])) for name, array in arrays.items()}

        fields = tables(matrices, "")
        fields["readout"] = tables(
            vars(readout) if isinstance(readout, Readout) else {"x": readout}, "readout."
        )
        fields["schedule"] = (len(grid), pointer(grid), schedule.resolution if schedule else 0)
        design = ffi.new("rw_design *", {"form": form, **fields, **sizes.counts()})
        code = kernels_code(kernels)
        super().__init__(
            "rw_fixed_gain",
            [design],
            lambda memory, size, handle: lib.rw_fixed_gain_init(memory, size, design, code, handle),
            sizes,
            ["x" if readout is None else "outputs"],
            innovations,
        )


class SteadyStateKalmanFilter(_FixedGainFilter):
    """x += K (y - C x - D u), then x+ = A x + B u, from x = 0.

    Give Q and R, and the gain `K`, the `innovation_variance` and the corrected estimate's covariance `P`
    are solved for. Or give K, and to gate also the innovation variance of each channel.
    With a `readout` (a Readout, or just its matrix for x), blocks return its outputs instead of x.
    """

    def __init__(
        self,
        A: ArrayLike,
        C: ArrayLike,
        Q: ArrayLike | None = None,
        R: ArrayLike | None = None,
        *,
        K: ArrayLike | None = None,
        innovation_variance: ArrayLike | None = None,
        B: ArrayLike | None = None,
        D: ArrayLike | None = None,
        readout: Readout | ArrayLike | None = None,
        schedule: Schedule | None = None,
        gate_sigmas: ArrayLike | None = None,
        gate_patience: int = 0,
        innovations: bool = False,
        kernels: str | None = None,
    ) -> None:
        self.P: Floats | None = None
        if Q is not None and R is not None and K is None and innovation_variance is None:
            K, S, self.P = steady_state(A, C, Q, R, checked_grid(schedule))
            innovation_variance = np.diagonal(S, axis1=-2, axis2=-1).copy()
        elif K is None or Q is not None or R is not None:
            raise FilterError("a steady-state filter needs either Q and R, or the gain K")
        if gate_sigmas is not None and innovation_variance is None:
            raise FilterError("gate_sigmas needs innovation_variance beside the gain K")
        self.K, self.innovation_variance = numbers("K", K), innovation_variance
        matrices = {"A": A, "C": C, "K": K, "B": B, "D": D, "innovation_variance": innovation_variance}
        super().__init__(lib.RW_STEADY_STATE, matrices, readout, schedule, innovations, kernels)
        self._set_gate(gate_sigmas, gate_patience)

    def run(self, y: ArrayLike, u: ArrayLike | None = None, *, at: ArrayLike | None = None) -> Estimates:
        """Steps through the rows of y and u, `at` these values of the scheduling variable.

        A missing or gated channel gets a zero innovation, and the other channels keep their gains.
        """
        return self._run(y=y, u=u, at=at)


class UnknownInputObserver(_FixedGainFilter):
    """x = z + H y, then z+ = F z + TB u + K y, from z = 0. The attribute `x` holds z.

    With a `readout`, such as Readout.unknown_input, blocks return its outputs instead of x.
    """

    def __init__(
        self,
        F: ArrayLike,
        K: ArrayLike,
        H: ArrayLike,
        *,
        TB: ArrayLike | None = None,
        readout: Readout | ArrayLike | None = None,
        schedule: Schedule | None = None,
        kernels: str | None = None,
    ) -> None:
        matrices = {"F": F, "K": K, "H": H, "TB": TB}
        super().__init__(lib.RW_UNKNOWN_INPUT, matrices, readout, schedule, False, kernels)

    def run(self, y: ArrayLike, u: ArrayLike | None = None, *, at: ArrayLike | None = None) -> Estimates:
        """Steps through the rows of y and u, `at` these values of the scheduling variable.

        A missing channel holds its last value.
        """
        return self._run(y=y, u=u, at=at)


class StateSpace(_FixedGainFilter):
    """y = C x + D u, then x+ = A x + B u, from x = 0."""

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        schedule: Schedule | None = None,
        kernels: str | None = None,
    ) -> None:
        sizes = Sizes(len(checked_grid(schedule)))
        matrices: dict[str, Any] = {n: sizes.array(n, v, *_AXES[n]) for n, v in (("A", A), ("B", B))}
        readout = Readout(sizes.array("C", C, *_AXES["x"]), sizes.optional("D", D, *_AXES["u"]))
        super().__init__(lib.RW_STEADY_STATE, matrices, readout, schedule, False, kernels)

    def run(self, u: ArrayLike, *, at: ArrayLike | None = None) -> Floats:
        """y for each row of u, `at` these values of the scheduling variable. NaN holds the last input."""
        return self._run(u=u, at=at).outputs
