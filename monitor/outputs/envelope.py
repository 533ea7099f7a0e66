"""Keeps the extremes of a run of any length in bounded memory, so that plots lose no peak."""

import numpy as np

from firmware_bridge.arrays import Floats


class Envelope:
    def __init__(self, width: int, most_bins: int = 2048) -> None:
        self._most_bins = most_bins
        self._rows_a_bin = 1
        self._low = self._high = np.empty((0, width))
        self._folded_rows = 0
        self._waiting: list[Floats] = []
        self._waiting_rows = 0

    def append(self, rows: Floats) -> None:
        self._waiting.append(rows.copy())
        self._waiting_rows += len(rows)
        if self._waiting_rows >= self._most_bins:
            self._fold()

    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and the highest values, a row a bin. NaN where a whole bin had no estimate."""
        self._fold()
        return self._low, self._high

    def _fold(self) -> None:
        if not self._waiting_rows:
            return
        rows = np.concatenate(self._waiting)
        self._waiting, self._waiting_rows = [], 0
        old_bins, new_rows = np.arange(len(self._low)), np.arange(len(rows))
        first_rows = np.concatenate([old_bins * self._rows_a_bin, self._folded_rows + new_rows])
        self._folded_rows += len(rows)
        while self._folded_rows > self._most_bins * self._rows_a_bin:
            self._rows_a_bin *= 2
        starts = np.flatnonzero(first_rows % self._rows_a_bin == 0)
        self._low = np.fmin.reduceat(np.concatenate([self._low, rows]), starts)
        self._high = np.fmax.reduceat(np.concatenate([self._high, rows]), starts)
