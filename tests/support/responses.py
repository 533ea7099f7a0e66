"""Many linear systems in modal form under the same inputs, a fixed block at a time."""

from collections.abc import Sequence
from math import prod

import numpy as np
from firmware_bridge._core import ffi, lib

from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import check, kernels_code
from firmware_bridge.core.matrices import pointer

_LINE = 8
"""The values in a cache line, which is also the widest vector."""


def aligned_zeros(*shape: int) -> Floats:
    """An array that starts on a cache line."""
    room = np.zeros(prod(shape) + _LINE)
    return room[-room.ctypes.data // room.itemsize % _LINE :][: prod(shape)].reshape(shape)


class Responses:
    """out = C z, then z+ = F z + G u, from z = 0. F, G and C are stacks, as in modal Predictors.

    For each of the inputs in `alone`, a further copy of the first system takes only that one.
    """

    def __init__(
        self,
        F: Floats,
        G: Floats,
        C: Floats,
        *,
        samples: int,
        every: int = 1,
        alone: Sequence[int] = (),
        kernels: str | None = None,
    ) -> None:
        (count, _, inputs), outputs = G.shape, C.shape[1]
        states, width = (-(-size // _LINE) * _LINE for size in (G.shape[1], outputs))
        self._tables = [
            aligned_zeros(count, *shape) for shape in ((2, states), (inputs, states), (states, width))
        ]
        for table, given in zip(self._tables, (F, G, C), strict=True):
            table[:, : given.shape[2], : given.shape[1]] = given.mT
        takes = [*((index, 0, inputs) for index in range(count)), *((0, channel, 1) for channel in alone)]
        self._z, self._work = aligned_zeros(len(takes), states), aligned_zeros(samples + 1, states)
        self._systems = ffi.new(
            "rw_modal_system[]",
            [
                (*(pointer(table[index]) for table in self._tables), first, taken, pointer(z))
                for (index, first, taken), z in zip(takes, self._z, strict=True)
            ],
        )
        sizes = len(takes), states, inputs, width
        self._design = ffi.new(
            "rw_responses *",
            (*sizes, self._systems, samples, every, pointer(self._work), kernels_code(kernels)),
        )
        self._u, out = np.empty((samples, inputs)), aligned_zeros(len(takes), -(-samples // every), width)
        self._buffers, self._out = (pointer(self._u), pointer(out)), out[..., :outputs]

    def run(self, u: Floats) -> Floats:
        """Systems x every `every`th sample x outputs, valid until the next call. u has no gaps."""
        self._u[:] = u
        check(lib.rw_responses_run(self._design, *self._buffers))
        return self._out

    def reset(self) -> None:
        self._z[:] = 0
