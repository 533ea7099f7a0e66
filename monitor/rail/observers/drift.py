"""Parts a twice-integrated acceleration into the track's level and the integrator's drift.

Drift is smooth in time, and the level is a bounded random profile in distance. Smoothing over a window
with both models acts as a high-pass without phase shift whose cutoff follows the speed. At a stop the
level cannot change, so all that moves is drift, and the profile carries on without a step.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.streams.windows import Window, Windows

KNOT_S = 0.5
LAG_S = 20.0
"""How far the smoother looks ahead, and back."""
CUTOFF_RAD_S = 0.3
"""Of the high-pass that keeps drift out of an observer, which changes with speed. The smoother undoes it."""
UNMEASURED_DENSITY = 1e-2
"""Of a bogie's real acceleration, which is the error while it goes unmeasured; in (m/s2)^2 s."""

_HOP_KNOTS = 4
# The long waves of the ERRI B176 level spectra, between their low and high levels.
_LEVEL_RMS_M = 0.006
_LEVEL_CORRELATION_M = 50.0
# How far a standing wheel's estimate wanders from one knot to the next.
_STANDING_RMS_M = 1e-4
# Braking, curves, cant and changes of gradient all look like a changing offset. Each window weighs these
# densities of its random walk, in (m/s2)^2 / s, by their likelihood: from a quiet sensor to a vertical curve.
_OFFSET_WANDER = np.logspace(-9, -1, 17)


class Profiles(NamedTuple):
    """Consecutive samples. The last three have a row for each profile, and a value is NaN if not valid."""

    path_m: Floats
    speed_m_s: Floats
    direction: Floats
    value_m: Floats
    drift_variance_m2: Floats
    noise_density: Floats


class DriftSmoother:
    """Takes rows of path, speed, direction and validity, each high-passed profile, and each one's density."""

    def __init__(self, profiles: int, rate_hz: float) -> None:
        self._step_s, self._knot = 1 / rate_hz, max(round(KNOT_S * rate_hz), 1)
        self.hop, lag = _HOP_KNOTS * self._knot, round(LAG_S / KNOT_S) * self._knot
        self._windows = Windows(4 + 2 * profiles, before=lag, hop=self.hop, after=lag)
        self._overlap = np.empty((profiles, 0))

    def push(self, rows: Floats) -> Iterator[Profiles]:
        return map(self._smooth, self._windows.push(rows))

    def flush(self) -> Iterator[Profiles]:
        return map(self._smooth, self._windows.flush())

    def _smooth(self, window: Window) -> Profiles:
        rows, hop = window
        (path_m, speed_m_s, direction, valid), heights, density = np.split(
            rows.T, [4, 4 + len(self._overlap)]
        )
        step_s, count = self._step_s, hop.stop - hop.start
        two_hops = slice(hop.start, hop.stop + self.hop)
        results = [
            remove_drift(
                undo_high_pass(height, CUTOFF_RAD_S, step_s), path_m, noise, self._knot, step_s, two_hops
            )
            for height, noise in zip(heights, density, strict=True)
        ]
        value, variance = np.stack(results, axis=1)
        # Each window sees the drift a little differently. Fading from the last one's view leaves no step.
        if self._overlap.size:
            value[:, :count] += np.linspace(1, 0, count) * (self._overlap - value[:, :count])
        self._overlap = value[:, count:]
        value = np.where(valid[hop] > 0, value[:, :count], np.nan)
        return Profiles(
            path_m[hop], speed_m_s[hop], direction[hop], value, variance[:, :count], density[:, hop]
        )


def undo_high_pass(values: Floats, cutoff_rad_s: float, step_s: float) -> Floats:
    """Inverts a second-order Butterworth high-pass, up to a parabola in time that is taken for drift."""
    once = (np.cumsum(values) - values / 2) * step_s
    twice = (np.cumsum(once) - once / 2) * step_s
    return values + np.sqrt(2) * cutoff_rad_s * once + cutoff_rad_s**2 * twice


def remove_drift(
    height_m: Floats, path_m: Floats, noise_density: Floats, knot_samples: int, step_s: float, wanted: slice
) -> tuple[Floats, Floats]:
    """The level at the `wanted` samples, and the variance that the drift leaves in it.

    `noise_density` is that of the acceleration behind `height_m`, at each sample.
    """
    knots = np.arange(0, len(height_m), knot_samples)
    if len(knots) < 4:
        unknown = np.full_like(height_m[wanted], np.nan)
        return unknown, unknown
    knot_s = knot_samples * step_s
    first, second, third = (np.diff(np.eye(len(knots) - 3 + order), order, axis=0) for order in (1, 2, 3))
    level = _LEVEL_RMS_M**2 * np.exp(-np.abs(path_m[knots, None] - path_m[knots]) / _LEVEL_CORRELATION_M)
    between = np.maximum.reduceat(noise_density, knots)[:-1]
    bend_variance = np.maximum(between[:-1], between[1:]) * knot_s**3

    # Third differences hold nothing of the unknown height, speed and offset at the window's start.
    shared = level @ third.T
    spread = third @ shared + first * bend_variance @ first.T + _STANDING_RMS_M**2 * second @ second.T
    variances, modes = np.linalg.eigh(spread)
    seen, shared = modes.T @ (third @ height_m[knots]), shared @ modes
    trials = variances + _OFFSET_WANDER[:, None] * knot_s**5
    misfit = np.sum(seen**2 / trials + np.log(trials), axis=1) / 2
    odds = np.exp(misfit.min() - misfit)
    trust = odds @ (1 / trials) / odds.sum()

    drift = height_m[knots] - shared @ (trust * seen)
    variance = _LEVEL_RMS_M**2 - shared**2 @ trust
    at = np.arange(len(height_m))[wanted] / knot_samples
    return height_m[wanted] - _cubic(drift, at), np.interp(at, np.arange(len(knots)), variance)


def _cubic(knots: Floats, at: Floats) -> Floats:
    """Lagrange's cubic through the four nearest knots, which follows the offset's parabola exactly."""
    first = np.clip(at.astype(int) - 1, 0, len(knots) - 4)
    t = at - first
    d1, d2, d3 = (np.diff(knots, order)[first] for order in (1, 2, 3))
    return knots[first] + t * (d1 + (t - 1) / 2 * (d2 + (t - 2) / 3 * d3))
