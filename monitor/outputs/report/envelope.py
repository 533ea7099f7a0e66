"""Keeps the extremes of a run of any length in bounded memory, so that plots lose no peak."""

import numpy as np

from firmware_bridge.arrays import Floats


class Envelope:
    def __init__(self, width: int, most_bins: int) -> None:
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
        while self._folded_rows + len(rows) > self._most_bins * self._rows_a_bin:
            self._low, self._high = _binned(np.fmin, self._low, 2), _binned(np.fmax, self._high, 2)
            self._rows_a_bin *= 2
        room = -self._folded_rows % self._rows_a_bin
        self._low, self._high = (
            np.concatenate(
                [_topped_up(pick, bins, rows[:room]), _binned(pick, rows[room:], self._rows_a_bin)]
            )
            for pick, bins in ((np.fmin, self._low), (np.fmax, self._high))
        )
        self._folded_rows += len(rows)


def _topped_up(pick: np.ufunc, bins: Floats, rows: Floats) -> Floats:
    if len(rows):
        bins[-1] = pick(bins[-1], pick.reduce(rows))
    return bins


def _binned(pick: np.ufunc, rows: Floats, size: int) -> Floats:
    """The last bin may be short. Several times quicker than `reduceat`."""
    whole = len(rows) // size * size
    bins = pick.reduce(rows[:whole].reshape(-1, size, rows.shape[1]), axis=1)
    return np.vstack([bins, pick.reduce(rows[whole:])]) if whole < len(rows) else np.asarray(bins)
