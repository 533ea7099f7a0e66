"""Brings streams of any rate onto one even grid of ticks, band-limited. The work is done in resample.h.

A tick leaves only when no sample still to come can change it, which makes the output independent of how the
input was batched.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.sinc import SINC_TABLE
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.config.input_settings import LONGEST_TIMEOUT_S

REORDER_S = 0.1
"""How far a sample may lie behind the newest of its source, and still be used."""
LONGEST_FILL_S = 6 * LONGEST_TIMEOUT_S
"""After this long without any sample, the grid skips to the next one."""

_ON_GRID_S = 2e-6
_MOST_TICKS, _FIRST_ROWS = 4096, 128


class Tap(NamedTuple):
    """One signal to resample."""

    stream: int
    column: int
    timeout_s: float | None = None
    hold: bool = False
    gradual: bool = False
    """A straight line between its samples serves, unless it is faster than the grid."""
    integrated: bool = False
    """A made-up sample would become a defect, so only a timeout of its own bridges its gaps."""
    sparse: bool = False
    """It may be slower than its stream: where it is NaN or merely repeated, it has no sample."""


class TimeBase:
    def __init__(self, taps: Sequence[Tap], streams: int, rate_hz: float, tally: Tally) -> None:
        self._rate_hz, self._tally, self._outputs = rate_hz, tally, len(taps)
        groups = [
            (stream, [i for i, tap in enumerate(taps) if tap.stream == stream and not tap.sparse])
            for stream in range(streams)
        ] + [(tap.stream, [i]) for i, tap in enumerate(taps) if tap.sparse]
        self._lanes = ffi.new("rw_lane[]", len(groups))
        self._taps = [ffi.new("rw_tap[]", [_in_c(taps[i], i) for i in members]) for _, members in groups]
        self._lane_of = {tap: index for index, (_, members) in enumerate(groups) for tap in members}
        self._rows: dict[int, tuple[Any, Any]] = {}
        for index, (lane, (stream, members)) in enumerate(zip(self._lanes, groups, strict=True)):
            lane.stream, lane.width, lane.taps = stream, len(members), self._taps[index]
            if index >= streams:
                lane.sparse, lane.next = True, self._lanes[stream].next
                self._lanes[stream].next = self._lanes + index
        self._enlarge_full_lanes()
        self._complete_s = np.empty(streams)
        self._complete, self._sinc = (ffi.from_buffer("double[]", a) for a in (self._complete_s, SINC_TABLE))
        self._sums = ffi.new("double[]", len(taps))
        self._grid = grid = ffi.new("rw_resampler *", (self._lanes, len(groups), len(taps)))
        grid.sinc, grid.sums, grid.rate_hz = self._sinc, self._sums, rate_hz
        grid.longest_silence_s = LONGEST_FILL_S
        grid.origin_s, grid.oldest_s, grid.newest_s = math.nan, math.inf, -math.inf

    @property
    def capacity(self) -> int:
        """The samples that it has room for."""
        return sum(lane.capacity for lane in self._lanes)

    def rate_hz(self, tap: int) -> float:
        """At which that signal has come lately; NaN before that shows."""
        lane = self._lanes[self._lane_of[tap]]
        period_s = lane.rows[lane.timed - 1].period_s if lane.timed else 0.0
        return 1 / period_s if period_s > 0 else math.nan

    def push(self, samples: Samples) -> None:
        grid, (count, width) = self._grid, samples.values.shape
        stream = ffi.from_buffer("intptr_t[]", np.ascontiguousarray(samples.stream, np.intp))
        time_s = ffi.from_buffer("double[]", np.ascontiguousarray(samples.time_s, float))
        values = ffi.from_buffer("double[]", np.ascontiguousarray(samples.values, float))
        done = 0
        while done < count:
            rest = stream + done, time_s + done, values + done * width
            if (done := done + lib.rw_resampler_push(grid, *rest, width, count - done)) < count:
                self._enlarge_full_lanes()
        if grid.gaps or grid.repeated or grid.backward:
            self._tally.add("repeated_stamps", grid.repeated, "samples that repeat a time were dropped")
            self._tally.add("backward_stamps", grid.backward, "samples that go back in time were dropped")
            self._tally.add("gaps", grid.gaps)
            grid.gaps = grid.repeated = grid.backward = 0

    def pull(self, complete_s: Floats | float, eager: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Times and tapped values of the ticks that are final.

        `complete_s` tells, for each stream or for all, the time before which no further sample will come.
        With `eager`, signals that hold their value are not waited for.
        """
        grid = self._grid
        self._complete_s[:] = complete_s
        if math.isnan(grid.origin_s):
            if not self._complete_s.min(initial=math.inf) > grid.oldest_s:
                return
            grid.origin_s = grid.oldest_s
        stop = math.floor((grid.newest_s + _ON_GRID_S - grid.origin_s) * self._rate_hz) + 1
        while (first := grid.next_tick) < stop:
            values = np.empty((min(stop - first, _MOST_TICKS), self._outputs))
            out = ffi.from_buffer("double[]", values)
            if count := lib.rw_resampler_pull(grid, self._complete, eager, out, len(values)):
                yield grid.origin_s + np.arange(first, first + count) / self._rate_hz, values[:count]
            if count < len(values):
                if not grid.resume_s < (math.inf if eager else self._complete_s.min()):
                    return
                self._tally.add("long_gaps", 1, f"nothing was sampled until {grid.resume_s:.3f} s")
                resume = math.ceil((grid.resume_s - _ON_GRID_S - grid.origin_s) * self._rate_hz)
                grid.next_tick = max(resume, grid.next_tick + 1)

    def _enlarge_full_lanes(self) -> None:
        for index, lane in enumerate(self._lanes):
            if lane.filled == lane.capacity:
                lane.capacity = max(2 * lane.capacity, _FIRST_ROWS)
                rows = ffi.new("rw_lane_row[]", lane.capacity)
                values = ffi.new("double[]", lane.capacity * lane.width)
                for new, old in zip((rows, values), self._rows.get(index, ()), strict=False):
                    ffi.memmove(new, old, ffi.sizeof(old))
                lane.rows, lane.values = self._rows[index] = rows, values


def _in_c(tap: Tap, output: int) -> tuple[int, int, float, bool, bool, bool]:
    return tap.column, output, tap.timeout_s or 0.0, tap.hold, tap.gradual, tap.integrated
