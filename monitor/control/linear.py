"""A linear system whose states, inputs and outputs have names."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats


@dataclass(frozen=True)
class LinearSystem:
    """dx/dt = a x + b u and y = c x + d u, in SI units."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    a: Floats
    b: Floats
    c: Floats
    d: Floats

    def pick(self, inputs: Sequence[str], outputs: Sequence[str]) -> "LinearSystem":
        """The same states with only those inputs and outputs, in that order."""
        columns, rows = positions(self.inputs, inputs), positions(self.outputs, outputs)
        b, c, d = self.b[:, columns], self.c[rows], self.d[np.ix_(rows, columns)]
        return LinearSystem(self.states, tuple(inputs), tuple(outputs), self.a, b, c, d)

    def response(self, frequency_rad_s: Floats) -> NDArray[np.complex128]:
        """The frequency response, indexed by frequency, output and input."""
        s = 1j * np.reshape(frequency_rad_s, (-1, 1, 1))
        states = np.linalg.solve(s * np.eye(len(self.a)) - self.a, self.b)
        return np.asarray(self.c @ states + self.d, dtype=np.complex128)


def positions(names: Sequence[str], chosen: Sequence[str]) -> list[int]:
    place = {name: index for index, name in enumerate(names)}
    return [place[name] for name in chosen]
