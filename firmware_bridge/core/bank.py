"""A bank of steady-state filters that gives each one's log-likelihood."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import Filter, check, kernels_code
from firmware_bridge.core.fixed_gain import Schedule, checked_grid
from firmware_bridge.core.matrices import FilterError, Sizes, pointer
from firmware_bridge.core.predictors import Predictors


class Likelihoods(NamedTuple):
    """One row a sample. `innovation` and `verdict` are empty unless they were asked for."""

    log_likelihood: Floats
    """samples x filters"""
    innovation: Floats
    """samples x filters x measurements"""
    verdict: NDArray[np.uint8]
    """samples x measurements"""


def _design(predictors: Predictors, schedule: Schedule | None, sizes: Sizes) -> tuple[Any, list[Floats]]:
    """The C struct, and the arrays that it points into."""
    grid = checked_grid(schedule)
    modal = predictors.basis is not None
    sizes = Sizes(**sizes, pair=2, **{"grid points": len(grid)})
    axes = {
        "G": ("states", "measurements"),
        "F": ("states", "pair" if modal else "states"),
        "C": ("measurements", "states"),
        "S": ("measurements", "measurements"),
        **dict.fromkeys(("basis", "inverse_basis") if modal else (), ("states", "states")),
    }
    leading = ("grid points", "filters") if schedule else ("filters",)
    tables = {name: sizes.array(name, getattr(predictors, name), *leading, *axes[name]) for name in axes}
    try:
        np.linalg.cholesky(tables["S"])
    except np.linalg.LinAlgError:
        raise FilterError("S must be positive definite, or there is no likelihood") from None
    fields = {name: pointer(table) for name, table in tables.items()}
    fields["schedule"] = (len(grid), pointer(grid), schedule.resolution if schedule else 0)
    counts = {axis: sizes[axis] for axis in ("filters", "states", "measurements")}
    return ffi.new("rw_bank_design *", fields | counts), [grid, *tables.values()]


class FilterBank(Filter):
    """Steps all `predictors` through the same measurements, from x = 0.

    With a schedule, plain predictors are blended, and modal ones are switched to the nearest grid point.
    A measurement is gated only if it is outside the gate of every filter, and then for all of them.
    The attribute `x` holds each filter's z.
    """

    def __init__(
        self,
        predictors: Predictors,
        *,
        schedule: Schedule | None = None,
        gate_sigmas: ArrayLike | None = None,
        gate_patience: int = 0,
        innovations: bool = False,
        kernels: str | None = None,
    ) -> None:
        design, self._tables = _design(predictors, schedule, Sizes())
        counts = {axis: getattr(design, axis) for axis in ("filters", "states", "measurements")}
        code = kernels_code(kernels)
        super().__init__(
            "rw_bank",
            [design],
            lambda memory, size, handle: lib.rw_bank_init(memory, size, design, code, handle),
            Sizes(design.schedule.points, **counts),
            (),
            False,
        )
        channels = design.measurements * innovations
        self._result_widths.update(
            outputs=design.filters, innovation=design.filters * channels, verdict=channels
        )
        self._bind(1)
        self._set_gate(gate_sigmas, gate_patience)

    def run(self, y: ArrayLike, *, at: ArrayLike | None = None) -> Likelihoods:
        """Steps through the rows of y, `at` these values of the scheduling variable."""
        result = self._run(y=y, at=at)
        shape = (len(result.verdict), self._sizes["filters"], result.verdict.shape[1])
        return Likelihoods(result.outputs, result.innovation.reshape(shape), result.verdict)

    def retune(self, predictors: Predictors, schedule: Schedule | None = None) -> None:
        """Goes on with other predictors of the same sizes, in either form. Each filter's x carries over."""
        design, tables = _design(predictors, schedule, self._sizes)
        check(lib.rw_bank_retune(self._handle, design))
        self._tables = tables
        self._input_widths["at"] = int(schedule is not None)
        self._bind(self._capacity)

    @property
    def x(self) -> Floats:
        """filters x states: a view, which may be written between blocks."""
        rows = self._array_at(self._view.x, self._sizes["filters"], self._view.row_stride)
        return rows[:, : self._sizes["states"]]

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self.x[:] = self._sizes.array("x", value, "filters", "states")
