"""A vehicle's pass along a line, and how it is laid onto another's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.signal import correlate

from firmware_bridge.arrays import Floats
from monitor.fleet.store import DAY_S
from monitor.telemetry.messages import CELL_M, Message, TrackSection

LONGEST_M = 1_000_000.0
WINDOW_M = 200.0
"""Some tens of waves, so that chance matches are rare, yet a stretch of 1 % moves its ends by only 1 m."""
_WINDOW = round(WINDOW_M / CELL_M)
_HOP_M = 50.0
_PROBES = 5
_START_ERROR_M, _ODOMETER_ERROR = 200.0, 0.025
"""How far two vehicles may disagree: at their starts, and for each metre run."""
_LEAST_CORRELATION = 0.6
_MATCHED_BY = ("level_d1_mm", "alignment_d1_mm")
_LEAST_KNOWN = 0.75
_RUN_OF = 4
"""Windows in a row that must agree on the shift: the first and the last share almost no track."""
_BRIDGED_M = 1000.0
"""Between matches that are further apart, the pass may have been on another track."""


@dataclass(frozen=True, eq=False)
class Pass:
    vehicle: str
    day: float
    """Since 1970."""
    until_unix_s: float
    sections: Sequence[TrackSection] = field(repr=False)
    first: int
    stop: int
    """It covers the cells from `first` up to `stop`, counted from place 0 by its own odometer."""

    @classmethod
    def of(cls, vehicle: str, messages: Sequence[Message]) -> "Pass":
        """Of a pass that is longer than any line, the newest part."""
        sections = [m.body for m in messages if isinstance(m.body, TrackSection)]
        sections = [s for s in sections if abs(s.from_m - sections[-1].from_m) < LONGEST_M]
        starts = [round(section.from_m / CELL_M) for section in sections]
        stop = max(start + section.cells for start, section in zip(starts, sections, strict=True))
        day = messages[len(messages) // 2].unix_s / DAY_S
        return cls(vehicle, day, messages[-1].unix_s, sections, min(starts), stop)

    @property
    def place_m(self) -> Floats:
        return np.arange(self.first, self.stop, dtype=np.float64) * CELL_M

    @property
    def length_m(self) -> float:
        return (self.stop - self.first) * CELL_M

    def trace(self, name: str) -> Floats:
        values = np.full(self.stop - self.first, np.nan)
        for section in self.sections:
            start = round(section.from_m / CELL_M) - self.first
            if name in section.traces and -section.cells < start < len(values):
                known = section.traces[name].values(section.cells)[max(-start, 0) : len(values) - start]
                values[max(start, 0) : start + section.cells] = known
        return values

    def limits_mm(self, subject: str) -> Floats:
        """A row a cell: alert, intervention and immediate action."""
        limits = np.full((self.stop - self.first, 3), np.nan)
        for section in self.sections:
            start = round(section.from_m / CELL_M) - self.first
            if subject in section.limits_mm:
                limits[max(start, 0) : max(start + section.cells, 0)] = section.limits_mm[subject]
        return limits


@dataclass(frozen=True, eq=False)
class Aligned:
    source: Pass
    own_m: Floats
    reference_m: Floats
    """The same places by its own odometer and by the reference's, rising. NaN parts stretches that match."""

    def trace(self, name: str, place_m: Floats) -> Floats:
        """At places of the reference."""
        return np.interp(
            self.own_place_m(place_m), self.source.place_m, self.source.trace(name), np.nan, np.nan
        )

    def own_place_m(self, place_m: Floats) -> Floats:
        return np.interp(place_m, self.reference_m, self.own_m, np.nan, np.nan)

    def rest(self) -> list[Pass]:
        """The parts that do not lie on the reference."""
        cuts = np.flatnonzero(np.isnan(self.own_m))
        edges_m = [self.own_m[0], *self.own_m[np.column_stack([cuts - 1, cuts + 1]).ravel()], self.own_m[-1]]
        edges = [self.source.first, *(round(m / CELL_M) for m in edges_m), self.source.stop]
        return [replace(self.source, first=a, stop=b) for a, b in zip(edges[::2], edges[1::2], strict=True)]


class Reference:
    """The pass whose places count. Others are found on it by the correlation of their short waves."""

    def __init__(self, source: Pass) -> None:
        self.source = source
        self._waves = _waves(source)
        ends_m = source.place_m[[0, -1]]
        self.itself = Aligned(source, ends_m, ends_m)

    def align(self, other: Pass) -> Aligned | None:
        waves = _waves(other)
        for shift_m in self._likely_shifts(other, waves):
            if runs := [run for run in self._runs(other, waves, shift_m) if len(run) >= _RUN_OF]:
                break
        else:
            return None
        stretches = [runs[0]]
        for run in runs[1:]:
            if _agree(stretches[-1][-1], run[0]) and run[0][0] - stretches[-1][-1][0] < _BRIDGED_M:
                stretches[-1] += run
            else:
                stretches.append(run)
        points: list[tuple[float, float]] = []
        for stretch in stretches:
            for own_m, reference_m in (extended := self._extended(stretch, other)):
                if points and own_m == extended[0][0]:
                    points.append((math.nan, points[-1][1] + CELL_M / 2))
                if not points or reference_m > points[-1][1]:
                    points.append((own_m, reference_m))
        while math.isnan(points[-1][0]):
            points.pop()
        return Aligned(other, *np.array(points).T)

    def _likely_shifts(self, other: Pass, waves: Floats) -> Iterator[float]:
        """Zero at first. But a monitor that restarts on the way takes itself to be at the line's start."""
        yield 0.0
        for start in np.linspace(0, waves.shape[1] - _WINDOW, _PROBES + 2)[1:-1].astype(int):
            found = self._best_start(waves[:, start : start + _WINDOW], 0, self._waves.shape[1])
            if found is not None:
                yield (self.source.first + found - other.first - start) * CELL_M

    def _runs(self, other: Pass, waves: Floats, first_shift_m: float) -> list[list[tuple[float, float]]]:
        """Each match is a window's middle by its own odometer, and what to add for the reference's."""
        counted_m = sum(max(abs(s.path_m) for s in one.sections) for one in (other, self.source)) / 2
        runs: list[list[tuple[float, float]]] = []
        for start in range(0, waves.shape[1] - _WINDOW + 1, round(_HOP_M / CELL_M)):
            middle_m = (other.first + start + _WINDOW / 2) * CELL_M
            shift_m, doubt_m = first_shift_m, _START_ERROR_M + _ODOMETER_ERROR * min(counted_m, LONGEST_M)
            if sure := next((run[-1] for run in reversed(runs) if len(run) >= _RUN_OF), None):
                shift_m, doubt_m = sure[1], _HOP_M + _ODOMETER_ERROR * (middle_m - sure[0])
            on_reference = other.first + start - self.source.first
            low, high = (on_reference + round((shift_m + x) / CELL_M) for x in (-doubt_m, doubt_m))
            found = self._best_start(waves[:, start : start + _WINDOW], max(low, 0), max(high + _WINDOW, 0))
            if found is not None:
                match = middle_m, (found - on_reference) * CELL_M
                if not (runs and _agree(runs[-1][-1], match) and middle_m - runs[-1][-1][0] <= WINDOW_M):
                    runs.append([])
                runs[-1].append(match)
        return runs

    def _best_start(self, window: Floats, low: int, high: int) -> float | None:
        """Where on the reference, between two cells, the window fits best."""
        searched, size = self._waves[:, low:high], window.shape[1]
        shared = ((window != 0).mean(axis=1) > _LEAST_KNOWN) & searched.any(axis=1)
        if searched.shape[1] < size + 2 or not shared.any():
            return None
        window, searched = window[shared], searched[shared]
        energy = np.cumsum(np.pad((searched**2).sum(axis=0), (1, 0)))
        own = (window**2).sum()
        # The floor keeps a sliver of the reference beside a gap from passing for a whole window.
        there = np.maximum(energy[size:] - energy[:-size], own / 2)
        score = sum(correlate(a, b, "valid", "fft") for a, b in zip(searched, window, strict=True))
        score /= np.sqrt(own * there)
        best = int(score.argmax())
        if score[best] < _LEAST_CORRELATION or not 0 < best < len(score) - 1:
            return None
        before, peak, after = score[best - 1 : best + 2]
        return low + best + (before - after) / (2 * (before - 2 * peak + after))

    def _extended(self, stretch: list[tuple[float, float]], other: Pass) -> list[tuple[float, float]]:
        """Own and reference places, carried on past the outer windows' middles as far as both passes go."""
        own_m, shift_m = np.array(stretch).T
        rate, (low_m, high_m) = np.polyfit(own_m, shift_m, 1)[0], self.source.place_m[[0, -1]]
        back_m = min(WINDOW_M, own_m[0] - other.first * CELL_M, own_m[0] + shift_m[0] - low_m)
        on_m = min(WINDOW_M, other.stop * CELL_M - own_m[-1], high_m - own_m[-1] - shift_m[-1])
        shift_m = np.array([shift_m[0] - rate * back_m, *shift_m, shift_m[-1] + rate * on_m])
        own_m = np.array([own_m[0] - back_m, *own_m, own_m[-1] + on_m])
        return list(zip(own_m, own_m + shift_m, strict=True))


def _agree(first: tuple[float, float], second: tuple[float, float]) -> bool:
    return abs(second[1] - first[1]) <= 4 * CELL_M + _ODOMETER_ERROR * (second[0] - first[0])


def _waves(source: Pass) -> Floats:
    """Slopes, which vary faster than heights, squeezed so that two like defects alone make no match."""
    slopes = np.array([np.gradient(np.append(source.trace(name), np.nan))[:-1] for name in _MATCHED_BY])
    for row in slopes:
        moving = np.abs(row[np.abs(row) > 0])
        row /= 3 * np.median(moving) if len(moving) else 1
    return np.nan_to_num(np.tanh(slopes + 1e-9))
