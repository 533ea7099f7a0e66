"""Keeps the latest stretch of a curve in bounded memory, for a panel of one column against another."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Floats


class Trace:
    def __init__(self, positions: Sequence[int], most_rows: int = 16384) -> None:
        self._positions = list(positions)
        self._rows: deque[list[float]] = deque(maxlen=most_rows)
        self._in_gap = True

    def append(self, rows: Floats) -> None:
        """Of a gap only the first row is kept: it breaks the line, and a long rest pushes nothing out."""
        chosen = rows[:, self._positions]
        gaps = np.append(self._in_gap, np.isnan(chosen).any(axis=1))
        self._rows.extend(chosen[~(gaps[1:] & gaps[:-1])].tolist())
        self._in_gap = gaps[-1]

    def rows(self) -> Floats:
        return np.reshape(self._rows, (-1, len(self._positions)))
