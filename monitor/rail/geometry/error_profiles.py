"""Profiles that are as large as an estimate's errors, and what they add to the variance in each band.

An uncertainty needs no fine detail, so each band keeps them only at knots, as far apart as it allows.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.streams.distance import CELL_M
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.geometry.bands import Band

_KNOTS_A_SHORTEST_WAVE = 6
_LEAST_KNOTS = 3


class ErrorProfile(NamedTuple):
    """A profile which, times its factor, is in each band as large as an error near by."""

    profile_mm: Floats
    factor: Floats | float = 1.0


def stacked(by_quantity: Sequence[Sequence[ErrorProfile]], most: int, cells: int) -> Floats:
    """The profiles and then their squared factors, each by quantity, profile and cell."""
    table = np.zeros((2, len(by_quantity), most, cells))
    for profiles_mm, weights, errors in zip(table[0], table[1], by_quantity, strict=True):
        for index, error in enumerate(errors):
            profiles_mm[index], weights[index] = error.profile_mm, np.fmax(np.square(error.factor), 0)
    return table


class BandErrors:
    """Cells are counted from the first that was added. Knot k is a triangular mean around k strides."""

    def __init__(self, band: Band, quantities: int, profiles: int) -> None:
        self._stride = max(int(band.shortest_m / _KNOTS_A_SHORTEST_WAVE / CELL_M), 1)
        self._band = replace(band, cell_m=self._stride * CELL_M)
        ramp = (np.arange(self._stride) + 0.5) / self._stride
        self._ramps = np.column_stack([1 - ramp, ramp]) / self._stride
        self._knots, self._first_knot = np.empty((2, quantities, profiles, 0)), 0
        self._last_cells = np.full((2, quantities, profiles, self._stride), np.nan)

    def add(self, table: Floats) -> None:
        """The next cells, `stacked`."""
        cells = np.concatenate([self._last_cells, table], axis=-1)
        spans = cells.shape[-1] // self._stride
        self._last_cells = cells[..., (spans - 1) * self._stride :].copy()
        if spans < 2:
            return
        rows = cells.reshape(-1, cells.shape[-1])[:, : spans * self._stride]
        knots = self._means(rows)
        if (broken := np.isnan(knots).any(axis=1)).any():
            known = ~np.isnan(rows[broken])
            shares = self._means(known.astype(float))
            knots[broken] = self._means(np.where(known, rows[broken], 0)) / np.where(shares, shares, np.nan)
        self._knots = np.concatenate([self._knots, knots.reshape(*cells.shape[:-1], -1)], axis=-1)

    def forget(self, before_cell: int) -> None:
        dropped = max(before_cell // self._stride - self._first_knot, 0)
        self._knots, self._first_knot = self._knots[..., dropped:], self._first_knot + dropped

    def squares_mm2(self, cells: range) -> Floats:
        """By quantity and cell: the sum of (factor x band)^2. It reads nothing beyond these cells."""
        (profiles_mm, weights), at = self._within(cells)
        used = profiles_mm.any(axis=-1) & weights.any(axis=-1)
        if profiles_mm.shape[-1] < _LEAST_KNOTS or not used.any():
            return np.zeros((len(used), len(cells)))
        knots_mm = profiles_mm[used]
        for row in np.flatnonzero(np.isnan(knots_mm.sum(axis=1))):
            knots_mm[row] = np.nan_to_num(bridge_gaps(knots_mm[row]))
        knots_mm[:, 1:-1] -= np.diff(knots_mm, 2) / 12  # Gives back what the means took from the short waves.
        squares = self._band.convolve_rows(knots_mm) ** 2 * weights[used]
        by_quantity = np.split(squares, used.sum(axis=1).cumsum()[:-1])
        return np.array([_at_cells(own.sum(axis=0), at) for own in by_quantity])

    def step_squares_mm2(self, cells: range, quantity: int, base_m: float) -> Floats:
        """Likewise for one quantity's change over a base, which is an even number of knots."""
        knots, at = self._within(cells)
        (profiles_mm, weights), half = knots[:, quantity], round(base_m / 2 / self._band.cell_m)
        if profiles_mm.shape[-1] <= 2 * half:
            return np.zeros(len(cells))
        steps_mm = profiles_mm[:, 2 * half :] - profiles_mm[:, : -2 * half]
        return _at_cells(np.fmax(weights[:, half:-half] * steps_mm**2, 0).sum(axis=0), at - half)

    def _means(self, rows: Floats) -> Floats:
        halves = rows.reshape(len(rows), -1, self._stride) @ self._ramps
        return halves[:, 1:, 0] + halves[:, :-1, 1]

    def _within(self, cells: range) -> tuple[Floats, Floats]:
        """The knots, and each cell's place among them."""
        first = max(-(-cells.start // self._stride), self._first_knot)
        stop = max(cells.stop // self._stride, first)
        at = (np.arange(cells.start, cells.stop) + 0.5) / self._stride - first
        return self._knots[..., first - self._first_knot : stop - self._first_knot], at


def _at_cells(knots: Floats, at: Floats) -> Floats:
    return np.interp(at, np.arange(len(knots)), knots)
