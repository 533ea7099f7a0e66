"""From time to distance, for every track monitor: the odometer, and the axles' estimates on one grid."""

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.sinc import LOBES, at_cells, lines_at_cells

CELL_M = 0.25
STANDSTILL_M_S = 0.1
"""Less is taken for the speed sensor's noise, and moves the odometer no further."""
LONGEST_SPEED_GAP_S = 2.0
"""Braking at 1 m/s2 while the speed is held for this long puts the place out by 2 m."""

# Faster than any train: a corrupt sample, which would throw the odometer far down the line.
IMPOSSIBLE_M_S = 170.0
# As long as the longest band, so that a fading step leaves next to nothing in the shorter ones.
_STEP_FADES_M = 200.0
# Samples further apart than this resolve no band's short end, and are not waited for.
_LONGEST_STEP_M = 2.0
# For the axles that are further on than the one being added.
_SPARE_CELLS = 128


class Odometer:
    """The path run since the first sample. It grows in reverse too, so that no two rows share a place."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._speed_m_s, self._age = 0.0, np.inf
        self._path_m, self._direction = 0.0, 1.0
        self._started = False
        self.guessed_m = 0.0
        """Path run on a stale speed. Places after it may be out by as much."""

    def advance(self, measured_m_s: Floats) -> tuple[Floats, Floats, Floats, Flags]:
        """Path, speed (never negative), direction (1 or -1) and whether the speed is fresh, by sample."""
        plausible = np.abs(measured_m_s) < IMPOSSIBLE_M_S
        held, since = _hold(measured_m_s, plausible, self._speed_m_s)
        age = np.where(np.logical_or.accumulate(plausible), since, since + self._age)
        with_last = np.abs(np.concatenate([[self._speed_m_s], held]))
        with_last[with_last < STANDSTILL_M_S] = 0
        speed, steps_m = with_last[1:], (with_last[1:] + with_last[:-1]) / (2 * self._rate_hz)
        steps_m[0] *= self._started
        path = np.cumsum(np.concatenate([[self._path_m], steps_m]))[1:]
        direction, _ = _hold(np.sign(held), speed > 0, self._direction)
        fresh = age <= LONGEST_SPEED_GAP_S * self._rate_hz
        self.guessed_m += float(steps_m[~fresh].sum())
        self._speed_m_s, self._age, self._started = held[-1], age[-1], True
        self._path_m, self._direction = path[-1], direction[-1]
        return path, speed, direction, fresh


def steady_speed(speed_m_s: Floats, rate_hz: float) -> Floats:
    """Averaged over a second without delay, to keep the sensor's noise out of scheduled gains."""
    half = round(rate_hz / 2)
    total = np.cumsum(np.pad(speed_m_s, (half + 1, half), mode="reflect"))
    return (total[2 * half + 1 :] - total[: -2 * half - 1]) / (2 * half + 1)


def _hold(values: Floats, good: Flags, earlier: float) -> tuple[Floats, Floats]:
    """The latest good value at each sample, and how many samples ago it came."""
    count = np.arange(1, len(values) + 1)
    latest = np.maximum.accumulate(np.where(good, count, 0))
    return np.concatenate([[earlier], values])[latest], (count - latest).astype(float)


class Unbroken:
    """Counts the samples since an estimator was last upset: by a bad sample, or by turning back."""

    def __init__(self) -> None:
        self._direction, self._samples = 1.0, 0

    def count(self, good: Flags, direction: Floats) -> Floats:
        good = good & (np.diff(direction, prepend=self._direction) == 0)
        index = np.arange(len(good))
        since = index - np.maximum.accumulate(np.where(good, -1 - self._samples, index))
        self._direction, self._samples = direction[-1], since[-1]
        return since.astype(float)


class AxleJoiner:
    """Resamples the profile that each axle measured to cells of CELL_M, and joins the axles at each place.

    Axles differ by millimetres in their longest waves, so a plain mean would step wherever their weights
    change, and a step looks like a defect. So the slopes are averaged, and the height only drawn slowly
    to the mean.

    The profile is band-limited, so cells leave LOBES + 1 cells or samples late, whichever is longer. Near a
    gap, and for weights and extras, straight lines join the samples.

    A row out holds the distance, the joined profile, each axle's own, and the weighted mean of each
    extra quantity. What no axle measured is NaN.
    """

    def __init__(self, axles: int, extras: int) -> None:
        self._last: list[Floats | None] = [None] * axles
        # By quantity (weight, profile, extras), axle and cell. The first cell has been taken already.
        self._cells = np.zeros((2 + extras, axles, 1))
        self._first_cell, self._step = -1, 0.0

    def add(self, axle: int, place_m: Floats, *rows: Floats | float) -> None:
        """Consecutive samples of one axle: their weight, the profile and the extras.

        One with a NaN, or at a place already passed, is left out.
        """
        last = self._last[axle]
        earlier = 0 if last is None else last.shape[1]
        samples = np.empty((1 + len(rows), earlier + len(place_m)))
        samples[:, :earlier] = last
        for own, row in zip(samples, (place_m, *rows), strict=True):
            own[earlier:] = row
        furthest = np.maximum.accumulate(samples[0])
        if not (advancing := samples[0, 1:] > furthest[:-1]).all():
            samples = samples.compress(np.concatenate([[True], advancing]), axis=1)
        kept = max(int(samples[0].searchsorted(samples[0, -1] - 2 * _lag_m(samples[0]))) - 1, 0)
        self._last[axle] = samples[:, kept:].copy()
        first = self._reach(samples[0, 0] if last is None else last[0, -1])
        stop = self._reach(samples[0, -1])
        places_m = CELL_M * (self._first_cell + np.arange(first, stop)).astype(float)
        cells = lines_at_cells(samples[0], samples[1:], places_m)
        if (lacking := np.isnan(cells.sum(axis=0))).any():
            cells[:, lacking] = 0
        self._cells[:, axle, first:stop] = cells
        first = self._reach(samples[0, 0])
        cells_m = CELL_M * (self._first_cell + np.arange(first, stop)).astype(float)
        limited = at_cells(samples[0], samples[2], cells_m, CELL_M)
        np.copyto(self._cells[1, axle, first:stop], limited, where=~np.isnan(limited))

    def take(self, passed_m: float) -> Floats:
        """The final cells up to a place; all of them if it lies beyond an axle, as at the end of a run."""
        places = [last[0] for last in self._last if last is not None]
        if all(passed_m <= place_m[-1] for place_m in places):
            passed_m = min([passed_m, *(place_m[-1] - _lag_m(place_m) for place_m in places)])
        stop = self._reach(passed_m)
        cells, self._cells = self._cells[..., :stop], self._cells[..., stop - 1 :].copy()
        weights, profiles = cells[:2]
        mean, *extras = _mean(cells[1:], weights)
        rise = _mean(np.diff(profiles), np.minimum(weights[:, 1:], weights[:, :-1]))
        fading = np.exp(-CELL_M / _STEP_FADES_M * np.arange(1, stop))
        steps = fading * (self._step + np.cumsum(np.nan_to_num(np.diff(mean) - rise) / fading))
        distance_m = (self._first_cell + np.arange(stop)) * CELL_M
        table = np.array([distance_m, mean, *np.where(weights > 0, profiles, np.nan), *extras]).T[1:]
        table[:, 1] -= steps
        self._first_cell, self._step = self._first_cell + stop - 1, steps[-1] if stop > 1 else self._step
        return table

    def _reach(self, place_m: float) -> int:
        """Makes room for the cells up to a place, and gives the index after them."""
        stop = max(int(np.floor(place_m / CELL_M)) + 1 - self._first_cell, 1)
        if (lacking := stop - self._cells.shape[2]) > 0:
            room = np.zeros((*self._cells.shape[:2], lacking + _SPARE_CELLS))
            self._cells = np.concatenate([self._cells, room], axis=2)
        return stop


def _lag_m(place_m: Floats) -> float:
    step_m = float(place_m[-1] - place_m[-2:][0])
    return (LOBES + 1) * min(max(step_m, CELL_M), _LONGEST_STEP_M)


def _mean(values: Floats, weights: Floats) -> Floats:
    total = weights.sum(axis=0)
    return np.einsum("...ac,ac->...c", values, weights) / np.where(total > 0, total, np.nan)
