"""A vehicle's pass along a line, and how it is laid onto another's."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.signal import oaconvolve

from firmware_bridge.arrays import Floats
from monitor.fleet.store import DAY_S
from monitor.telemetry.messages import CELL_M, Message, TrackSection

LONGEST_M = 1_000_000.0
WINDOW_M = 200.0
"""Some tens of waves, so that chance matches are rare."""
_WINDOW_CELLS = round(WINDOW_M / CELL_M)
_STRIDE_M = 50.0
"""From one window to the next."""
_PROBES = (0.5, 0.3, 0.7, 0.1, 0.9)
"""The shares of a pass at which it is first looked for."""
_START_ERROR_M, _MOST_STRETCH = 200.0, 0.05
"""How far two vehicles may disagree: at their starts, and for each metre run."""
_CHAINAGE_SIGMAS = 4.0
_STRETCH_STEP = 0.01
_STRETCHES = np.arange(-_MOST_STRETCH, _MOST_STRETCH + _STRETCH_STEP / 2, _STRETCH_STEP)
_LEAST_CORRELATION = 0.6
_MATCH_ERROR_M = 4 * CELL_M
_MATCHED_BY = ("level_d1_mm", "alignment_d1_mm")
_LEAST_KNOWN = 0.75
_RUN_OF = 4
"""Windows in a row that must agree on the shift: the first and the last share almost no track."""
_BRIDGED_M = 1000.0
"""Between matches that are further apart, the pass may have been on another track."""


class Match(NamedTuple):
    middle_m: float
    """Of a window, by its own odometer."""
    shift_m: float
    """What to add for the reference's."""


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
    def place_unsure(self) -> bool:
        return any(section.place_unsure for section in self.sections)

    @property
    def chainage_sigma_m(self) -> float | None:
        """The largest, if its places are a map's chainage."""
        sigmas_m = [section.chainage_sigma_m for section in self.sections]
        return None if None in sigmas_m else max(filter(None, sigmas_m), default=0.0)

    @property
    def length_m(self) -> float:
        return (self.stop - self.first) * CELL_M

    @property
    def measured_m(self) -> float:
        """Without the sections that never arrived."""
        low_m, high_m = self.first * CELL_M, self.stop * CELL_M
        within_m = (min(s.from_m + s.length_m, high_m) - max(s.from_m, low_m) for s in self.sections)
        return min(sum(max(length_m, 0) for length_m in within_m), self.length_m)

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
            if subject in section.limits_mm and not section.place_unsure:
                limits[max(start, 0) : max(start + section.cells, 0)] = section.limits_mm[subject]
        return limits


@dataclass(frozen=True, eq=False)
class Aligned:
    source: Pass
    own_m: Floats
    reference_m: Floats
    """The same places by its own odometer and by the reference's. NaN stands where the two part ways."""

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
        tries = (self._runs(other, waves, *guess) for guess in self._guesses(other, waves))
        if not (runs := next(filter(None, tries), None)):
            return None
        parts = [runs[0]]
        for run in runs[1:]:
            if _agree(parts[-1][-1], run[0]) and run[0].middle_m - parts[-1][-1].middle_m < _BRIDGED_M:
                parts[-1] += run
            else:
                parts.append(run)
        points: list[tuple[float, float]] = []
        for part in parts:
            for own_m, reference_m in (extended := self._extended(part, other)):
                if points and own_m == extended[0][0]:
                    points.append((math.nan, points[-1][1] + CELL_M / 2))
                if not points or reference_m > points[-1][1]:
                    points.append((own_m, reference_m))
        while math.isnan(points[-1][0]):
            points.pop()
        return Aligned(other, *np.array(points).T)

    def _guesses(self, other: Pass, waves: Floats) -> Iterator[tuple[Match, float]]:
        """The best match of a few windows, each with the stretch that it took: nearby first, then anywhere.

        A monitor that restarts on the way takes itself to be at the line's start. Two passes that both
        have a map's chainage are compared only where that allows.
        """
        middles_m = _middles_m(other, waves)
        probes_m = [middles_m[int(share * len(middles_m))] for share in _PROBES if len(middles_m)]
        counted_m = max(abs(section.path_m) for section in other.sections)
        doubts_m = [_START_ERROR_M + _MOST_STRETCH * counted_m, math.inf]
        if (own_m := self.source.chainage_sigma_m) is not None and other.chainage_sigma_m is not None:
            doubts_m = [_CHAINAGE_SIGMAS * math.hypot(own_m, other.chainage_sigma_m) + _STRIDE_M]
        for doubt_m in doubts_m:
            for middle_m in probes_m:
                fits = [
                    (*self._fit(other, waves, Match(middle_m, 0.0), rate, doubt_m), rate)
                    for rate in _STRETCHES
                ]
                score, shift_m, rate = max(fits)
                if score >= _LEAST_CORRELATION:
                    yield Match(middle_m, shift_m), rate

    def _runs(self, other: Pass, waves: Floats, guess: Match, rate: float) -> list[list[Match]]:
        """Matches in a row that agree. Each window is sought where the last sure one says it should be."""
        runs: list[list[Match]] = []
        for middle_m in _middles_m(other, waves):
            ahead_m = middle_m - guess.middle_m
            doubt_m = _STRIDE_M + _STRETCH_STEP * abs(ahead_m)
            expected = Match(middle_m, guess.shift_m + rate * ahead_m)
            score, shift_m = self._fit(other, waves, expected, rate, doubt_m)
            if score >= _LEAST_CORRELATION:
                match, last = Match(middle_m, shift_m), runs[-1][-1] if runs else None
                if not (last and _agree(last, match) and middle_m - last.middle_m <= WINDOW_M):
                    runs.append([])
                runs[-1].append(match)
                guess = match if len(runs[-1]) >= _RUN_OF else guess
        return [run for run in runs if len(run) >= _RUN_OF]

    def _fit(
        self, other: Pass, waves: Floats, near: Match, rate: float, doubt_m: float
    ) -> tuple[float, float]:
        """The best correlation of one window, stretched by `rate`, and its shift."""
        middle = near.middle_m / CELL_M
        cells = np.clip(
            middle - other.first + (np.arange(_WINDOW_CELLS) - _WINDOW_CELLS / 2) / (1 + rate),
            0,
            waves.shape[1] - 2,
        )
        whole, part = cells.astype(int), cells % 1
        window = waves[:, whole] * (1 - part) + waves[:, whole + 1] * part
        unshifted = middle - _WINDOW_CELLS / 2 - self.source.first
        span = unshifted + (near.shift_m + np.array([-doubt_m, doubt_m + WINDOW_M])) / CELL_M
        low, high = span.clip(0, self._waves.shape[1]).astype(int)
        searched = self._waves[:, low:high]
        shared = ((window != 0).mean(axis=1) > _LEAST_KNOWN) & searched.any(axis=1)
        if high - low < _WINDOW_CELLS + 2 or not shared.any():
            return 0.0, 0.0
        window, searched = window[shared], searched[shared]
        energy = np.cumsum(np.pad((searched**2).sum(axis=0), (1, 0)))
        own = (window**2).sum()
        # The floor keeps a sliver of the reference beside a gap from passing for a whole window.
        there = np.maximum(energy[_WINDOW_CELLS:] - energy[:-_WINDOW_CELLS], own / 2)
        score = oaconvolve(searched, window[:, ::-1], "valid", axes=1).sum(axis=0) / np.sqrt(own * there)
        best = int(score.argmax())
        if not 0 < best < len(score) - 1:
            return 0.0, 0.0
        before, peak, after = score[best - 1 : best + 2]
        between = (before - after) / (2 * (before - 2 * peak + after))
        return peak, (low + best + between - unshifted) * CELL_M

    def _extended(self, part: list[Match], other: Pass) -> list[tuple[float, float]]:
        """Own and reference places, carried on past the outer windows' middles as far as both passes go."""
        own_m, shift_m = np.array(part).T
        rate, (low_m, high_m) = np.polyfit(own_m, shift_m, 1)[0], self.source.place_m[[0, -1]]
        back_m = min(WINDOW_M, own_m[0] - other.first * CELL_M, own_m[0] + shift_m[0] - low_m)
        on_m = min(WINDOW_M, other.stop * CELL_M - own_m[-1], high_m - own_m[-1] - shift_m[-1])
        shift_m = np.array([shift_m[0] - rate * back_m, *shift_m, shift_m[-1] + rate * on_m])
        own_m = np.array([own_m[0] - back_m, *own_m, own_m[-1] + on_m])
        return list(zip(own_m, own_m + shift_m, strict=True))


def _middles_m(source: Pass, waves: Floats) -> Floats:
    """Of the windows that were measured."""
    starts = np.arange(0, waves.shape[1] - _WINDOW_CELLS + 1, round(_STRIDE_M / CELL_M))
    known = np.cumsum(np.append(0, waves.any(axis=0)))
    measured = known[starts + _WINDOW_CELLS] - known[starts] > _LEAST_KNOWN * _WINDOW_CELLS
    return (source.first + starts[measured] + _WINDOW_CELLS / 2) * CELL_M


def _agree(first: Match, second: Match) -> bool:
    stretch_m = (_MOST_STRETCH + _STRETCH_STEP) * (second.middle_m - first.middle_m)
    return abs(second.shift_m - first.shift_m) <= _MATCH_ERROR_M + stretch_m


def _waves(source: Pass) -> Floats:
    """Slopes, which vary faster than heights, squeezed so that two like defects alone make no match."""
    slopes = np.array([np.gradient(np.append(source.trace(name), np.nan))[:-1] for name in _MATCHED_BY])
    for row in slopes:
        moving = np.abs(row[np.abs(row) > 0])
        row /= 3 * np.median(moving) if len(moving) else 1
    return np.nan_to_num(np.tanh(slopes + 1e-9))
