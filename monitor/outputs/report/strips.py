"""Keeps the plotted columns of a run of any length within a budget of bytes, packed as the page reads them.

A chunk is deflated. It holds an offset and a step for each column (float64), and then, column by column, the
second differences of the values in steps (int32, zigzag), split into their four byte planes.
scripts/rows.js is the reader.
"""

import zlib
from base64 import b64encode
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.records import Column, Plot

BUDGET_BYTES = 6_000_000
"""Of one page. In base64 and beside the plotting library, that is 13 MB."""
_CHUNK_ROWS = 4096
_MISSING = -(1 << 31)
_MOST_STEPS = 2.0**29
_LOCATING_STEPS = {"place_m": 2.0**-5, "latitude_deg": 2.0**-20, "longitude_deg": 2.0**-20}
_AXIS_STEPS = {"time_s": 2.0**-14}
_FINE_STEP = 2.0**-6
# The least number of steps in a column's usual size and in its usual spread, and in an uncertainty's size.
_STEPS_IN_SIZE, _STEPS_IN_SPREAD, _STEPS_IN_SIGMA = 256, 32, 32
_SAMPLED_ROWS = 256
_TRACK_SHARE = 8
"""A defect is a few rows long, so track keeps so many times the bytes of what is plotted over time."""


class _Chunk(NamedTuple):
    packed: bytes
    halvings: int


def plotted_names(plots: Sequence[Plot]) -> set[str]:
    limits_by = (plot.limits_by[0] for plot in plots if plot.limits_by)
    return {*(name for plot in plots for name in (*plot.columns, *plot.sigmas.values())), *limits_by}


class Strips:
    def __init__(self, columns: Sequence[Column], plots: Sequence[Plot]) -> None:
        """Keeps the axis, what the plots show, and what tells the location."""
        wanted, axis = plotted_names(plots) | _LOCATING_STEPS.keys(), columns[0].name
        self._kept = [index for index, column in enumerate(columns) if column.name in wanted or not index]
        self.names = [columns[index].name for index in self._kept]
        fixed = {plot.limits_by[0]: _FINE_STEP for plot in plots if plot.limits_by}
        fixed |= _LOCATING_STEPS | {axis: _AXIS_STEPS.get(axis, _FINE_STEP)}
        self._fixed_steps = np.array([fixed.get(name, np.nan) for name in self.names])
        self._only_bounds = ~np.isin(self.names, [name for plot in plots for name in plot.columns])
        self._share = 1 if axis == "time_s" else _TRACK_SHARE
        self._chunks: list[_Chunk] = []
        self._open, self._filled = np.empty((_CHUNK_ROWS, len(self.names))), 0
        self._known = np.zeros(len(self.names), dtype=bool)
        self.packed_bytes = 0

    def append(self, rows: Floats) -> None:
        while len(rows):
            part, rows = rows[: _CHUNK_ROWS - self._filled], rows[_CHUNK_ROWS - self._filled :]
            self._open[self._filled : self._filled + len(part)] = part[:, self._kept]
            self._filled += len(part)
            if self._filled == _CHUNK_ROWS:
                self._known |= np.isfinite(self._open).any(axis=0)
                self._chunks.append(_Chunk(self._pack(self._open), 0))
                self._filled, self.packed_bytes = 0, self.packed_bytes + len(self._chunks[-1].packed)

    def knows(self, name: str) -> bool:
        """Whether any row has a value in that column."""
        if name not in self.names:
            return False
        index = self.names.index(name)
        return bool(self._known[index] or np.isfinite(self._open[: self._filled, index]).any())

    @property
    def thinning(self) -> int:
        """Of the oldest part, one row is kept in so many."""
        return 2 ** self._chunks[0].halvings if self._chunks else 1

    @property
    def weight(self) -> float:
        return self.packed_bytes / self._share

    def thin(self) -> bool:
        """Makes one chunk of the oldest two of the finest, if there are two alike."""
        pairs = [
            (a.halvings, i) for i, (a, b) in enumerate(pairwise(self._chunks)) if a.halvings == b.halvings
        ]
        if not pairs:
            return False
        halvings, first = min(pairs)
        two = [chunk.packed for chunk in self._chunks[first : first + 2]]
        one = self._pack(_halved(np.vstack([unpack(packed, len(self.names)) for packed in two])))
        self._chunks[first : first + 2] = [_Chunk(one, halvings + 1)]
        self.packed_bytes += len(one) - sum(map(len, two))
        return True

    def in_base64(self) -> Iterator[str]:
        for chunk in self._chunks:
            yield b64encode(chunk.packed).decode()
        if self._filled:
            yield b64encode(self._pack(self._open[: self._filled])).decode()

    def _pack(self, rows: Floats) -> bytes:
        values = np.where(np.isfinite(rows), rows, np.nan).T.copy()
        low, high = (np.nan_to_num(pick.reduce(values, axis=1)) for pick in (np.fmin, np.fmax))
        steps = np.where(np.isnan(self._fixed_steps), self._fitting_steps(values), self._fixed_steps)
        steps = np.fmax(steps, np.fmax(high / _MOST_STEPS - low / _MOST_STEPS, np.finfo(np.float32).tiny))
        # Powers of two, so that a value is rounded again only when its step grows.
        steps = 2.0 ** np.floor(np.log2(steps))
        offsets = np.round(low / steps) * steps
        counts = np.round((values - offsets[:, None]) / steps[:, None])
        whole = np.where(np.isnan(counts), _MISSING, counts).astype("<i4")
        change = np.diff(whole, n=2, prepend=np.zeros((len(whole), 2), "<i4"))
        zigzag = ((change << 1) ^ (change >> 31)).astype("<i4")
        planes = zigzag.view(np.uint8).reshape(len(whole), -1, 4).transpose(0, 2, 1)
        packer = zlib.compressobj(strategy=zlib.Z_RLE, memLevel=6)
        return (
            packer.compress(np.append(offsets, steps).astype("<f8").tobytes() + planes.tobytes())
            + packer.flush()
        )

    def _fitting_steps(self, values: Floats) -> Floats:
        """By the quartiles, so that one wild value does not coarsen its neighbours."""
        sampled = np.sort(values[:, :: max(values.shape[1] // _SAMPLED_ROWS, 1)], axis=1)
        known = np.count_nonzero(~np.isnan(sampled), axis=1)
        lower, upper = np.take_along_axis(sampled, np.outer(known, (1, 3)) // 4, axis=1).T
        size, peak = np.fmax(np.abs(lower), np.abs(upper)), np.fmax.reduce(np.abs(values), axis=1)
        size = np.where(size > 0, size, peak)
        by_spread = np.where(upper > lower, (upper - lower) / _STEPS_IN_SPREAD, size / _STEPS_IN_SIZE**2)
        return np.where(self._only_bounds, size / _STEPS_IN_SIGMA, np.fmin(size / _STEPS_IN_SIZE, by_spread))


def unpack(packed: bytes, width: int) -> Floats:
    opened = zlib.decompress(packed)
    head = np.frombuffer(opened, "<f8", 2 * width)
    planes = np.frombuffer(opened, np.uint8, offset=head.nbytes).reshape(width, 4, -1)
    zigzag = planes.transpose(0, 2, 1).copy().view("<u4")[..., 0]
    change = (zigzag >> 1) ^ -(zigzag & 1)
    whole = change.cumsum(axis=1, dtype=np.uint32).cumsum(axis=1, dtype=np.uint32).view(np.int32).T
    return np.where(whole == _MISSING, np.nan, head[:width] + whole * head[width:])


def keep_within(strips: Sequence[Strips], budget_bytes: int = BUDGET_BYTES) -> None:
    """Thins whichever takes most for its share."""
    while sum(one.packed_bytes for one in strips) > budget_bytes:
        if not any(one.thin() for one in sorted(strips, key=lambda one: -one.weight)):
            return


def _halved(rows: Floats) -> Floats:
    """Of each four rows, each column's two extremes in the order that they came. So no peak is lost."""
    fours = rows.reshape(-1, 4, rows.shape[1])
    low, high = np.fmin.reduce(fours, axis=1), np.fmax.reduce(fours, axis=1)
    rising = (fours == low[:, None]).argmax(axis=1) <= (fours == high[:, None]).argmax(axis=1)
    halved = np.empty((len(rows) // 2, rows.shape[1]))
    halved[::2], halved[1::2] = np.where(rising, low, high), np.where(rising, high, low)
    return halved
