"""What all filter classes share: memory, the block's buffers, channel settings and health."""

from collections.abc import Callable, Iterable
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike, NDArray

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.matrices import FilterError, Sizes, numbers
from firmware_bridge.suggest import unknown_name

_KERNELS = {
    name: getattr(lib, f"RW_KERNELS_{name.upper()}") for name in ("avx512", "avx2", "neon", "portable")
}
_MOST_PATIENCE = 2**32 - 1


def available_kernels() -> list[str]:
    """The vector kernels that this processor can run, best first."""
    return [name for name, code in _KERNELS.items() if lib.rw_kernels_check(code) == lib.RW_OK]


def kernels_code(name: str | None) -> int:
    if name is None:
        return lib.RW_KERNELS_BEST
    if name not in available_kernels():
        raise FilterError("on this processor " + unknown_name("kernel set", name, available_kernels()))
    return _KERNELS[name]


def check(status: int) -> None:
    if status < 0:
        raise FilterError(f"the core refused the filter with {ffi.string(ffi.cast('rw_status', status))}")


class Verdict(IntEnum):
    """What became of one measurement."""

    USED = lib.RW_USED
    MISSING = lib.RW_MISSING
    GATED = lib.RW_GATED
    DROPPED = lib.RW_DROPPED


class Estimates(NamedTuple):
    """One row a sample. What the filter does not give, or was not asked for, is an empty array."""

    x: Floats
    x_variance: Floats
    outputs: Floats
    output_variance: Floats
    innovation: Floats
    innovation_variance: Floats
    verdict: NDArray[np.uint8]


class Health(NamedTuple):
    """Counts since the filter was made. `missing` and `gated` have one for each channel."""

    samples: int
    held_inputs: int
    failed_factorisations: int
    failed_model_calls: int
    restarts: int
    missing: tuple[int, ...]
    gated: tuple[int, ...]


_NOTHING: Any = np.empty((0, 0))
_RESULT_AXES = ("states",) * 2 + ("outputs",) * 2 + ("measurements",) * 3

HOLDER: ContextVar["WeakSet[Filter] | None"] = ContextVar("holder", default=None)
"""A new filter enters itself in this set, so that whoever made it knows it, however deep it is kept."""


class Filter:
    """A filter of the C core. Use each from one thread at a time."""

    _size_family = ""
    """The prefix of the C function for its size, if that is not the family's."""

    def __init__(
        self,
        family: str,
        size_arguments: Iterable[Any],
        initialise: Callable[[Any, int, Any], int],
        sizes: Sizes,
        results: Iterable[str],
        innovations: bool,
    ) -> None:
        """`family` prefixes the C functions; `initialise` takes memory, its size and a handle to set."""
        size, handle, self._view = ffi.new("size_t *"), ffi.new(f"{family} **"), ffi.new("rw_view *")
        check(getattr(lib, f"{self._size_family or family}_size")(*size_arguments, size))
        self._memory = np.empty(size[0], np.uint8)
        self._address = ffi.from_buffer(self._memory)
        check(initialise(self._address, size[0], handle))
        self._handle = handle[0]
        check(getattr(lib, f"{family}_view")(self._handle, self._view))
        self._run_in_c, self._reset_in_c = getattr(lib, f"{family}_run"), getattr(lib, f"{family}_reset")

        self._sizes = sizes
        self._channels = [self._view.channels[i] for i in range(sizes["measurements"])]
        self._input_widths = {"y": sizes["measurements"], "u": sizes["inputs"], "at": min(sizes.points, 1)}
        wanted = {*results, *(("innovation", "innovation_variance", "verdict") if innovations else ())}
        self._result_widths = {
            name: sizes[axis] * (name in wanted)
            for name, axis in zip(Estimates._fields, _RESULT_AXES, strict=True)
        }
        self._block = ffi.new("rw_block *")
        self._bind(1)
        if (held := HOLDER.get()) is not None:
            held.add(self)

    def _bind(self, capacity: int) -> None:
        """Binding an array costs more than a small filter's step, so it is done only for a longer block."""

        def bound(name: str, width: int) -> Any:
            if not width:
                return None
            dtype, c_type = (np.uint8, "uint8_t[]") if name == "verdict" else (np.float64, "rw_real[]")
            buffer = np.empty((capacity, width), dtype)
            setattr(self._block, name, ffi.from_buffer(c_type, buffer))
            return buffer

        self._inputs = {name: bound(name, width) for name, width in self._input_widths.items()}
        self._results = [bound(name, width) for name, width in self._result_widths.items()]
        self._capacity = capacity

    def _run(self, **given: ArrayLike | None) -> Estimates:
        """The first of `given` sets the number of samples."""
        samples = -1
        for name, value in given.items():
            width = self._input_widths[name]
            if value is None:
                if width:
                    raise FilterError(f"this filter needs {name}, with {width} values a sample")
                continue
            rows = numbers(name, value)
            if width == 1 and rows.ndim < 2:
                rows = rows.reshape(-1, 1) if rows.ndim or samples < 0 else np.full((samples, 1), rows)
            if rows.ndim != 2 or rows.shape[1] != width or samples not in (-1, len(rows)):
                shape = f"({'samples' if samples < 0 else samples}, {width})"
                raise FilterError(
                    f"{name} must have shape {shape}, not {np.shape(value)}"
                    if width
                    else f"this filter takes no {name}"
                )
            samples = len(rows)
            if samples > self._capacity:
                self._bind(samples)
            if width:
                self._inputs[name][:samples] = rows
        self._block.samples = samples
        check(self._run_in_c(self._handle, self._block))
        return Estimates._make(
            [_NOTHING if rows is None else rows[:samples].copy() for rows in self._results]
        )

    def _array_at(self, address: Any, *shape: int) -> Floats:
        """A view that keeps the filter's memory alive."""
        offset = ffi.cast("char *", address) - ffi.cast("char *", self._address)
        return np.ndarray(shape, np.float64, self._memory, offset)

    def _set_gate(self, sigmas: ArrayLike | None, patience: int) -> None:
        if not isinstance(patience, int | np.integer) or not 0 <= patience <= _MOST_PATIENCE:
            raise FilterError(f"gate_patience must be a number of samples, not {patience!r}")
        if sigmas is not None:
            limits = self._sizes.each("gate_sigmas", sigmas, "measurements")
            for channel, limit in zip(self._channels, limits, strict=True):
                channel.gate_sigmas, channel.gate_patience = limit, patience

    def reset(self) -> None:
        """Goes back to the start. Masks and counts stay."""
        check(self._reset_in_c(self._handle))

    @property
    def x(self) -> Floats:
        """The prediction for the next sample: a view, which may be written between blocks."""
        return self._array_at(self._view.x, self._sizes["states"])

    @x.setter
    def x(self, value: ArrayLike) -> None:
        self.x[:] = Sizes(**self._sizes).array("x", value, "states")

    @property
    def masked(self) -> Flags:
        """Which channels count as missing whatever they hold. Assign all of them at once."""
        flags = np.array([channel.masked for channel in self._channels], bool)
        flags.flags.writeable = False
        return flags

    @masked.setter
    def masked(self, value: ArrayLike) -> None:
        flags = Sizes(**self._sizes).array("masked", value, "measurements")
        for channel, flag in zip(self._channels, flags, strict=True):
            channel.masked = bool(flag)

    @property
    def health(self) -> Health:
        counts = self._view.health
        return Health(
            counts.samples,
            counts.held_inputs,
            counts.failed_factorisations,
            counts.failed_model_calls,
            counts.restarts,
            tuple(channel.missing for channel in self._channels),
            tuple(channel.gated for channel in self._channels),
        )

    @property
    def kernels(self) -> str:
        """The vector kernels in use."""
        return next(name for name, code in _KERNELS.items() if code == self._view.kernels)
