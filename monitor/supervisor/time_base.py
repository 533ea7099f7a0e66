"""Brings streams of any rate onto one even grid of ticks.

The samples of all streams lie in one array, sorted by stream and then by time, so a block costs the same
few NumPy calls however many messages there are. A tick leaves only when no sample still to come can change
it, which makes the output independent of how the input was batched.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Indices, Samples
from firmware_bridge.tally import Tally
from monitor.supervisor.input_settings import LONGEST_TIMEOUT_S

REORDER_S = 0.1
"""How far a sample may lie behind the newest of its source, and still be used."""
TIMEOUT_PERIODS = 3.5
"""Bridges jitter and up to two lost samples in a row."""
LONGEST_AUTOMATIC_TIMEOUT_S = 2.0
LONGEST_FILL_S = 6 * LONGEST_TIMEOUT_S
"""After this long without any sample, the grid skips to the next one."""

_RECENT = 8
"""Intervals over which a stream's period is measured."""
_ON_GRID_S = 2e-6
"""Stamps are rounded to microseconds."""
_MOST_TICKS, _FEW_SAMPLES = 4096, 1000


class Tap(NamedTuple):
    """One signal to resample."""

    stream: int
    column: int
    timeout_s: float | None = None
    hold: bool = False


def _keys(stream: Indices, time_s: Floats) -> NDArray[np.complex128]:
    """NumPy orders complex numbers by real part, then by imaginary part."""
    return stream + 1j * time_s


class TimeBase:
    def __init__(self, taps: Sequence[Tap], streams: int, width: int, rate_hz: float, tally: Tally) -> None:
        self._rate_hz, self._period_s, self._tally = rate_hz, 1 / rate_hz, tally
        self._streams = np.arange(streams)
        self._tap_stream = np.array([tap.stream for tap in taps], dtype=np.intp)
        self._tap_column = np.array([tap.column for tap in taps], dtype=np.intp)
        self._tap_timeout_s = np.array([tap.timeout_s or 0.0 for tap in taps])
        self._tap_holds = np.array([tap.hold for tap in taps], dtype=bool)
        self._origin_s: float | None = None
        self._next_tick = self._kept = 0
        self._newest_s = -math.inf
        # Every stream starts with a NaN in the far past, so that each tick has a sample before it.
        self._keys = _keys(self._streams, np.full(streams, -1e300))
        self._values = np.full((streams, width), np.nan)
        self._index()

    def push(self, samples: Samples) -> None:
        if not len(samples.time_s):
            return
        known = len(self._keys)
        keys = np.concatenate((self._keys, _keys(samples.stream, samples.time_s)))
        order = keys.real.argsort(kind="stable")
        ordered = keys[order]
        if np.count_nonzero(ordered[1:] <= ordered[:-1]):
            order = order[self._advancing(ordered)]
            ordered = keys[order]
        values = np.empty((len(keys), self._values.shape[1]))
        values[:known], width = self._values, samples.values.shape[1]
        values[known:, :width], values[known:, width:] = samples.values, np.nan
        self._keys, self._values = ordered, values.take(order, axis=0)
        self._index()
        self._newest_s = max(self._time_s[self._last].tolist())
        after_gap = (self._time_s[1:] - self._time_s[:-1] > self._timeout_s[:-1]) & (order[1:] >= known)
        self._tally.add("gaps", np.count_nonzero(after_gap & self._is_sample[:-1]))

    def pull(self, complete_s: Floats | float, eager: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Times and tapped values of the ticks that are final.

        `complete_s` tells, for each stream or for all, the time before which no further sample will come.
        With `eager`, signals that hold their value are not waited for.
        """
        if self._origin_s is None:
            first_s = self._time_s[self._is_sample].min(initial=math.inf)
            if not np.min(complete_s, initial=math.inf) > first_s:
                return
            self._origin_s = float(first_s)
        final_s = self._final_s(complete_s, eager)
        end_s = min(final_s.min(initial=math.inf), self._newest_s) + _ON_GRID_S
        stop = math.floor((end_s - self._origin_s) * self._rate_hz) + 1
        while self._next_tick < stop:
            ticks = np.arange(self._next_tick, min(stop, self._next_tick + _MOST_TICKS))
            time_s = self._origin_s + ticks / self._rate_hz
            left = self._at_or_before(time_s + _ON_GRID_S)
            count, resume_s = self._until_silence(time_s, left)
            if not count:
                if resume_s > end_s:
                    break
                self._tally.add("long_gaps", 1, f"nothing was sampled until {resume_s:.3f} s")
                resume = math.ceil((resume_s - _ON_GRID_S - self._origin_s) * self._rate_hz)
                self._next_tick = max(resume, self._next_tick + 1)
                continue
            values = self._resample(time_s[:count], left[:count], final_s)
            if not len(values):
                break
            self._next_tick += len(values)
            yield time_s[: len(values)], values
        self._forget_before(self._origin_s + (self._next_tick - 2) / self._rate_hz)

    def _index(self) -> None:
        stream = self._stream = self._keys.real.astype(np.intp)
        time_s = self._time_s = self._keys.imag.copy()
        self._is_sample = time_s > -1e299
        self._first = stream.searchsorted(self._streams)
        self._last = stream.searchsorted(self._streams, "right") - 1
        rows = np.arange(len(stream))
        oldest = (self._first + ~self._is_sample[self._first])[stream]
        intervals = np.minimum(rows - oldest, _RECENT)
        span_s = time_s - time_s[rows - np.maximum(intervals, 0)]
        period_s = np.where(intervals > 0, span_s / np.maximum(intervals, 1), np.inf)
        timeout_s = TIMEOUT_PERIODS * np.maximum(period_s, self._period_s)
        self._timeout_s = np.minimum(timeout_s, LONGEST_AUTOMATIC_TIMEOUT_S)

    def _advancing(self, keys: NDArray[np.complex128]) -> Flags:
        newest = np.maximum.accumulate(keys)[:-1]
        repeated, backward = np.count_nonzero(keys[1:] == newest), np.count_nonzero(keys[1:] < newest)
        self._tally.add("repeated_stamps", repeated, "samples that repeat a time were dropped")
        self._tally.add("backward_stamps", backward, "samples that go back in time were dropped")
        return np.concatenate(([True], keys[1:] > newest))

    def _timeouts_s(self, rows: Indices) -> Floats:
        """For a row of each tap."""
        return np.where(self._tap_timeout_s > 0, self._tap_timeout_s, self._timeout_s[rows])

    def _final_s(self, complete_s: Floats | float, eager: bool) -> Floats:
        """For each tap, the time up to which its value is settled."""
        last = self._last[self._tap_stream]
        last_s = self._time_s[last]
        settled_s = (
            complete_s[self._tap_stream] if isinstance(complete_s, np.ndarray) else complete_s
        ) - 3 * _ON_GRID_S
        timed_out = settled_s > last_s + self._timeouts_s(last)
        final_s = np.where(timed_out | self._tap_holds, np.maximum(settled_s, last_s), last_s)
        return np.where(self._tap_holds, np.inf, final_s) if eager else final_s

    def _at_or_before(self, time_s: Floats) -> Indices:
        """Rows of the samples, a row a time and a column a stream."""
        return self._keys.searchsorted(_keys(self._streams, time_s[:, None]), "right") - 1

    def _until_silence(self, time_s: Floats, left: Indices) -> tuple[int, float]:
        """How many ticks come before a long silence of all streams, and when a present one ends."""
        if time_s[-1] - self._time_s[left[0, 0]] <= LONGEST_FILL_S:
            return len(time_s), math.inf
        silent = time_s - self._time_s[left].max(axis=1) > LONGEST_FILL_S
        if not silent[0]:
            return int(silent.argmax()) or len(time_s), math.inf
        return 0, float(self._time_s[self._time_s > time_s[0]].min(initial=math.inf))

    def _resample(self, time_s: Floats, left: Indices, final_s: Floats) -> Floats:
        """Stops short of a tick whose averaging window is still open."""
        if not np.count_nonzero(time_s[:, None] - self._time_s[left] > _ON_GRID_S):
            values = self._values[left.take(self._tap_stream, axis=1), self._tap_column]
        else:
            values = self._interpolate(time_s, left[:, self._tap_stream])
        # Three samples within one period: the stream is at least twice as fast as the grid.
        third = np.maximum(left - 2, self._first)
        fast = (time_s[:, None] - self._time_s[third] <= self._period_s + _ON_GRID_S) & (left - third == 2)
        if not np.count_nonzero(fast):
            return values
        fast = fast[:, self._tap_stream] & ~self._tap_holds
        still_open = (fast & (time_s[:, None] + self._period_s / 2 + _ON_GRID_S > final_s)).any(axis=1)
        means = self._window_means(time_s)
        values = np.where(fast & ~np.isnan(means), means, values)
        return values[: still_open.argmax()] if still_open.any() else values

    def _interpolate(self, time_s: Floats, left: Indices) -> Floats:
        right = np.minimum(left + 1, self._last[self._tap_stream])
        left_s, timeout_s = self._time_s[left], self._timeouts_s(left)
        age_s, gap_s = time_s[:, None] - left_s, self._time_s[right] - left_s
        before, after = self._values[left, self._tap_column], self._values[right, self._tap_column]
        bridged_s = np.where((gap_s > 0) & (gap_s <= timeout_s + _ON_GRID_S), gap_s, np.nan)
        between = before + age_s / bridged_s * (after - before)
        stays = age_s <= np.where(self._tap_holds, timeout_s, _ON_GRID_S)
        return np.where(stays, before, np.where(self._tap_holds, np.nan, between))

    def _window_means(self, time_s: Floats) -> Floats:
        """The mean of the line through the samples, over one period centred on each tick."""
        ticks = self._next_tick + np.arange(len(time_s) + 1)
        edges_s = (self._origin_s or 0.0) + (ticks - 0.5) / self._rate_hz
        left = self._at_or_before(edges_s + _ON_GRID_S)
        tapped = left[:, self._tap_stream]
        age_s = np.minimum(edges_s[:, None] - self._time_s[tapped], LONGEST_FILL_S)
        partial = age_s * (self._values[tapped, self._tap_column] + self._interpolate(edges_s, tapped)) / 2
        areas = np.zeros_like(self._values)
        steps_s = np.clip(np.diff(self._time_s), 0, LONGEST_FILL_S)
        areas[:-1] = steps_s[:, None] * (self._values[:-1] + self._values[1:]) / 2
        sums = np.add.reduceat(areas, left.T.ravel()).reshape(*left.T.shape, -1)
        whole = np.where(tapped[1:] > tapped[:-1], sums[self._tap_stream, :-1, self._tap_column].T, 0.0)
        return (whole + partial[1:] - partial[:-1]) / np.diff(edges_s)[:, None]

    def _forget_before(self, time_s: float) -> None:
        if len(self._keys) < 2 * self._kept:  # Seldom enough to cost nothing in a live block.
            return
        needed = self._at_or_before(np.array([time_s]))[0] - _RECENT
        keep = np.arange(len(self._keys)) >= needed[self._stream]
        self._keys, self._values = self._keys[keep], self._values[keep]
        self._kept = min(len(self._keys), _FEW_SAMPLES)
        self._index()
