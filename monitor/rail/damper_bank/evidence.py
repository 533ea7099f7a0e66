"""Runs the damper bank, and keeps how each hypothesis changes the healthy filter's innovations."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.records import Judgement
from monitor.framework.streams.windows import Windows, bridge_gaps
from monitor.rail.damper_bank.design import EXTRA_LOAD, FAULT, LOADS
from monitor.rail.damper_bank.filters import BankFilters
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import HOP_S, Hop

# Where the secondary suspension works. Offsets and curves lie below, and bending of the bodies above.
BAND_HZ = (0.7, 10.0)
_BAND_REACH_S = 1.0
_STROKE_SMOOTHING_S = 0.005
_LONGEST_GAP_S = 0.025
_LEAST_EVIDENCE_S, _MEMORY_S = 8.0, 20.0
# In standard deviations. Rough track gives about 1; beyond this the filters have lost the vehicle.
_MOST_INNOVATION = 10.0
# Errors come from the model, not from noise, so they do not average out. This share of the misfit is taken to
# look like any one hypothesis.
_MISFIT_SHARE = 0.06
# No hop is believed to fit better than this share of its innovations' energy.
_LEAST_MISFIT = 0.01
# Load and damping are measured against the springs, which are off their sheet by a few per cent.
_SPRING_SIGMA = 0.015
# Of the sensors on the car: the hypothesis, what calibration leaves, and what a failure may do.
_LOW_GAIN, _SOUND_GAIN_SIGMA, _ANY_GAIN_SIGMA = 0.8, 0.005, 1.0
# Gains are left free unless the sensors are so few that this widens a damper's uncertainty by more than this
# factor. Even then they are, if it removes this share of the misfit.
_MOST_WIDENING, _EXPLAINED_MISFIT_SHARE = 2.0, 0.2
# Keeps the fit defined for what no sensor sees.
_UNKNOWN_SIGMA = 3.0


class Fit(NamedTuple):
    health: Floats
    covariance: Floats
    load_factor: float


class BankEvidence:
    """To first order the innovations are linear in each fault. So the sums of their products, kept here, give
    the likelihood of any mix of the hypotheses.
    """

    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], bundle: Mapping[str, Any], rate_hz: float, hop: int
    ) -> None:
        self._filters = BankFilters(sheet, sensors, bundle, rate_hz, hop)
        self._rate_hz, self._sensors, self._gains = rate_hz, len(sensors), len(self._filters.on_car)
        dampers = sheet.dampers.values()
        self._knee, self._slope, self._lag_s = np.transpose(
            [
                (d.knee_m_per_s, d.slope_above_knee, d.damping_Ns_per_m / d.series_stiffness_N_per_m)
                for d in dampers
            ]
        )[..., None]
        self._baseline_covariance = np.diag([damper.baseline_sigma**2 for damper in dampers])
        self._load = len(dampers)
        """The load's place among the unknowns: the dampers come before it, and the sensors' gains after."""
        self._steps = np.array([1, *[-FAULT] * len(dampers), EXTRA_LOAD, *[-_LOW_GAIN] * self._gains])[
            :, None
        ]
        self._products = np.zeros((len(self._steps),) * 2)
        """Of the healthy innovations, and then of their slopes by each unknown."""
        self._evidence_s, self._load_factor, self._running = 0.0, 1.0, False

        reach = round(_BAND_REACH_S * rate_hz)
        self._windows = Windows(2 + len(sensors) + len(dampers), before=reach, hop=hop, after=reach)
        self._whole_samples = np.full(len(sensors), np.inf)
        """Since each sensor's last gap."""
        self._band = _band_pass(reach, hop, rate_hz)
        self._unfit: deque[Judgement | None] = deque(maxlen=1 + 2 * math.ceil(reach / hop))
        """Of each hop in the window."""

    def push(self, hop: Hop) -> Iterator[tuple[float, Fit | Judgement]]:
        """For each hop judged, a second ago: the time now, and the fit or why it was held."""
        self._unfit.append(hop.unfit)
        readings = self._without_gaps(hop.readings)
        speeds = np.full(len(readings), abs(hop.speed_m_s))
        rows = np.column_stack([hop.time_s, speeds, readings, self._filters.stroke_rates(readings)])
        for window, _ in self._windows.push(rows):
            if unusable := self._why_unusable(window):
                self._pause()
            yield float(window[-1, 0]), unusable or self._gather(window[:, 2:]) or self._fit()

    def _without_gaps(self, readings: Floats) -> Floats:
        """Short gaps are bridged. Longer ones are noted, and zeroed."""
        self._whole_samples += len(readings)
        for channel in np.flatnonzero(np.isnan(readings).any(axis=0)):
            bridged = bridge_gaps(readings[:, channel], round(_LONGEST_GAP_S * self._rate_hz))
            left = np.flatnonzero(np.isnan(bridged))
            if left.size:
                bridged[left], self._whole_samples[channel] = 0, len(readings) - 1 - left[-1]
            readings[:, channel] = bridged
        return readings

    def _why_unusable(self, window: Floats) -> Judgement | None:
        speed_m_s, has_gaps = window[:, 1].mean(), self._whole_samples < len(window)
        if np.isnan(speed_m_s) or len(window) < self._band.shape[1]:
            return next(filter(None, self._unfit), Judgement.TOO_SHORT)
        self._filters.follow(speed_m_s, self._load_factor, has_gaps)
        return Judgement.NO_SENSORS if (has_gaps & self._filters.used).any() else None

    def _pause(self) -> None:
        """Passengers may change meanwhile, so the evidence so far keeps a load of its own."""
        if self._running:
            self._running = False
            self._filters.reset()
            load = 1 + self._load
            column = self._products[load].copy()
            if column[load] > 0:
                self._products -= np.outer(column, column) / column[load]
                self._products[load] = self._products[:, load] = 0

    def _gather(self, window: Floats) -> Judgement | None:
        """Adds a window to the evidence, or tells why not."""
        readings, stroke_rates = window[:, : self._sensors], window[:, self._sensors :]
        self._running, settled = True, self._filters.settled
        white = self._filters.run(
            np.hstack([self._band @ readings, self._band @ self._blow_off(stroke_rates)])
        )
        if not settled:
            return Judgement.TOO_SHORT
        if not 0 < white[0] @ white[0] < _MOST_INNOVATION**2 * white.shape[1]:
            self._pause()
            return Judgement.MISFIT if white[0].any() else Judgement.NO_SENSORS
        white /= self._steps
        white[0] += (1 - self._filters.load_factor) * white[1 + self._load]
        products = white @ white.T
        # Each hop is scaled by the misfit of its own best fit, so that a bang cannot outweigh the rest.
        misfit = 1 / np.linalg.inv(products + _LEAST_MISFIT * products[0, 0] * np.eye(len(white)))[0, 0]
        self._products += products / misfit - self._products * HOP_S / _MEMORY_S
        self._evidence_s += HOP_S
        return None

    def _blow_off(self, stroke_rates: Floats) -> Floats:
        """The speed that each piston gains through its open valve, midway to the next sample."""

        def gained(speeds: Floats) -> Floats:
            return (1 - self._slope) * (speeds - speeds.clip(-self._knee, self._knee))

        # A row a damper makes each operation one long loop. Each step shortens the rows at both ends.
        speeds = stroke_rates.T.copy()
        # A piston cannot go one way for seconds. That is the strokes' filter settling after a start.
        speeds -= speeds.mean(axis=1, keepdims=True)
        passes = max(1, round(2 * (_STROKE_SMOOTHING_S * self._rate_hz) ** 2))
        for _ in range(2 * passes):
            speeds = (speeds[:, 1:] + speeds[:, :-1]) / 2
        damped = speeds - gained(speeds)
        bushing = self._lag_s * self._rate_hz / 2 * (damped[:, 2:] - damped[:, :-2])
        flows, padded = gained(speeds[:, 1:-1] - bushing), np.zeros(stroke_rates.shape[::-1])
        padded[:, passes + 1 : -passes - 2] = (flows[:, 1:] + flows[:, :-1]) / 2
        return padded.T

    def _fit(self) -> Fit | Judgement:
        free, free_spread, free_misfit = self._solve(_ANY_GAIN_SIGMA)
        changes, spread, misfit = self._solve(_SOUND_GAIN_SIGMA)
        widening = np.sqrt((np.diag(free_spread) / np.diag(spread))[: self._load].max())
        if widening < _MOST_WIDENING or free_misfit < (1 - _EXPLAINED_MISFIT_SHARE) * misfit:
            changes, spread, misfit = free, free_spread, free_misfit
        self._load_factor = float(np.clip(1 + changes[self._load], LOADS[0] / 2, LOADS[-1] * 2))
        if self._evidence_s < _LEAST_EVIDENCE_S:
            return Judgement.TOO_SHORT
        covariance = _MISFIT_SHARE**2 * misfit * spread[: self._load, : self._load] + _SPRING_SIGMA**2
        covariance += self._baseline_covariance
        return Fit(1 + changes[: self._load], covariance, self._load_factor)

    def _solve(self, gain_sigma: float) -> tuple[Floats, Floats, float]:
        """The most likely changes, the inverse of their information, and the misfit that they leave."""
        information, gradient, whole = self._products[1:, 1:], self._products[0, 1:], self._products[0, 0]
        sigmas = np.array([*[_UNKNOWN_SIGMA] * (self._load + 1), *[gain_sigma] * self._gains])
        # Each hop's misfit was scaled to one, so this is about the misfit to expect.
        hops = _MEMORY_S / HOP_S * -np.expm1(-self._evidence_s / _MEMORY_S)
        spread = np.linalg.inv(information + np.diag(_MISFIT_SHARE**2 * hops / sigmas**2))
        changes = -spread @ gradient
        return changes, spread, max(float(whole + changes @ gradient), 0.0)


def _band_pass(reach: int, hop: int, rate_hz: float) -> Floats:
    """The matrix that takes a window to its middle hop in BAND_HZ, without phase shift."""
    lags = np.arange(-reach, reach + 1)
    low, high = (np.sinc(2 * hz / rate_hz * lags) * np.hamming(len(lags)) for hz in BAND_HZ)
    taps = high / high.sum() - low / low.sum()
    return np.array([np.pad(taps, (row, hop - 1 - row)) for row in range(hop)])
