"""Cuts a stream into overlapping windows at fixed hops, however the stream arrives."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from firmware_bridge.core.sinc import LOBES, windowed_sinc

Window = tuple[Floats, slice]
"""Rows, valid until the next window is taken, and which of them are this window's own hop."""


class Windows:
    """Each hop comes with up to `before` older rows and `after` newer ones; fewer at the stream's ends.

    No window is given until `warm_up` rows are in. Up to `most_hops` that one push completes share a window,
    which saves work, but makes the windows depend on the pushes. `by_column` keeps each column contiguous.
    """

    def __init__(
        self,
        width: int,
        *,
        before: int,
        hop: int,
        after: int,
        warm_up: int = 0,
        most_hops: int = 1,
        by_column: bool = False,
    ) -> None:
        self._before, self._hop, self._after, self._warm_up = before, hop, after, warm_up
        self._spare = (most_hops - 1) * hop
        length = max(before + hop + after, warm_up) + self._spare
        self._flat, self._row_step = np.empty(length * width), 1 if by_column else width
        self._rows = self._flat.reshape((length, width), order="F" if by_column else "C")
        self._filled = self._start = 0

    @property
    def lacking(self) -> int:
        """Rows until the next window."""
        return max(self._start + self._hop + self._after, self._warm_up) - self._filled

    def push(self, rows: Floats) -> Iterator[Window]:
        while len(rows):
            room = self.lacking + self._spare
            taken, rows = rows[:room], rows[room:]
            self._rows[self._filled : self._filled + len(taken)] = taken
            self._filled += len(taken)
            while self.lacking <= 0:
                self._warm_up = 0
                yield from self._advance()

    def flush(self) -> Iterator[Window]:
        while self._start < self._filled:
            yield from self._advance()

    def _advance(self) -> Iterator[Window]:
        more = min(max(-self.lacking, 0), self._spare) // self._hop
        stop = min(self._start + (1 + more) * self._hop, self._filled)
        yield self._rows[: self._filled], slice(self._start, stop)
        if dropped := max(stop - self._before, 0):
            # In one dimension NumPy moves the rows in place, without a copy.
            self._flat[: -dropped * self._row_step] = self._flat[dropped * self._row_step :]
        self._filled, self._start = self._filled - dropped, stop - dropped


def bridge_gaps(values: Floats, longest: float = np.inf) -> Floats:
    """Fills each run of up to `longest` NaNs with a straight line, or at an end with the nearest value."""
    missing = np.isnan(values)
    if np.count_nonzero(missing) in (0, len(values)):
        return values
    known, holes = np.flatnonzero(~missing), np.flatnonzero(missing)
    if longest < len(holes):
        bounds = np.concatenate([[-1], known, [len(values)]])
        holes = holes[np.diff(bounds)[np.searchsorted(known, holes)] - 1 <= longest]
    bridged = values.copy()
    bridged[holes] = np.interp(holes, known, values[known])
    return bridged


def interpolated(values: Floats, factor: int) -> Floats:
    """`factor` rows for each, band-limited, of which the first is its own. A gap stays as wide as it was."""
    if factor == 1:
        return values
    whole = np.nan_to_num(np.column_stack([bridge_gaps(column) for column in values.T]))
    whole = np.pad(whole, ((LOBES - 1, LOBES), (0, 0)), mode="reflect", reflect_type="odd")
    apart = np.arange(1 - LOBES, LOBES + 1)[:, None] - np.arange(factor) / factor
    taps = windowed_sinc(apart)
    fine = sliding_window_view(whole, 2 * LOBES, axis=0) @ (taps / taps.sum(axis=0))
    return np.where(np.isnan(values)[..., None], np.nan, fine).swapaxes(1, 2).reshape(-1, values.shape[1])
