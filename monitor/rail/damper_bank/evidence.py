"""Runs the damper bank, and keeps how each hypothesis changes the sound vehicle's innovations."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.records import Judgement
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.damper_bank.binding import Comparison, solve
from monitor.rail.damper_bank.design import LOADS
from monitor.rail.damper_bank.filters import SETTLING_BLOCKS, BankFilters
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import HOP_S, Hop

_LONGEST_GAP_S = 0.025
# A curve is noticed late, so a block counts only once so many more have passed without a hold.
_LOOK_AHEAD_BLOCKS = 2
_LEAST_EVIDENCE_S, _MEMORY_S = 8.0, 20.0
_TEST_PERIOD_S = 100.0
"""Of Jesussek's indicator (4.51)."""
# In standard deviations. Rough track gives about 1; beyond this the filters have lost the vehicle.
_MOST_INNOVATION = 10.0
# Errors come from the model, not from noise, so they do not average out. This share of the misfit is taken to
# look like any one hypothesis.
_MISFIT_SHARE = 0.06
# Load and damping are measured against the springs, which are off their sheet by a few per cent.
_SPRING_SIGMA = 0.015
# Of the gains of the sensors on the car: what calibration leaves, and what a failure may do.
_SOUND_GAIN_SIGMA, _ANY_GAIN_SIGMA = 0.005, 1.0
# Gains are left free unless the sensors are so few that this widens a damper's uncertainty by more than this
# factor. Even then they are, if it removes this share of the misfit.
_MOST_WIDENING, _EXPLAINED_MISFIT_SHARE = 2.0, 0.2
# Keeps the fit defined for what no sensor sees.
_UNKNOWN_SIGMA = 3.0


class Fit(NamedTuple):
    health: Floats
    covariance: Floats
    load_factor: float
    fault_indicators: Floats


class BankEvidence:
    """To first order the innovations are linear in each fault. So the sums of their products, kept here, give
    the likelihood of any mix of the hypotheses.
    """

    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], bundle: Mapping[str, Any], rate_hz: float
    ) -> None:
        self._filters = BankFilters(sheet, sensors, bundle, rate_hz)
        self._longest_gap = round(_LONGEST_GAP_S * rate_hz)
        self._blocks_since_gap = np.full(len(sensors), np.inf)
        dampers, gains = sheet.dampers.values(), bundle["step"]["gains"]
        self._least_covariance = np.diag([damper.baseline_sigma**2 for damper in dampers]) + _SPRING_SIGMA**2
        self._load = len(dampers)
        """The load's index among the unknowns: the dampers come before it, and the sensors' gains after."""
        self._priors = [
            (_MISFIT_SHARE / np.array([*[_UNKNOWN_SIGMA] * (self._load + 1), *[gain_sigma] * gains])) ** 2
            for gain_sigma in (_ANY_GAIN_SIGMA, _SOUND_GAIN_SIGMA)
        ]
        self._products = np.zeros((len(dampers) + gains + 2,) * 2)
        """Of the sound vehicle's innovations, and then of their slopes by each unknown."""
        self._waiting: deque[Comparison] = deque()
        self._indicators = np.zeros((round(_TEST_PERIOD_S / HOP_S), len(dampers)))
        self._indicator_blocks = 0
        self._evidence_s, self._load_factor, self._running = 0.0, 1.0, False

    def push(self, block: Hop) -> Fit | Judgement:
        """The fit, or why the evidence is held."""
        readings, gaps = self._without_gaps(block.readings)
        held = block.unfit
        if not held:
            spoilt = self._blocks_since_gap <= SETTLING_BLOCKS
            self._filters.follow(abs(block.speed_m_s), self._load_factor, spoilt)
            lacking = np.count_nonzero(gaps & self._filters.used)
            held = Judgement.NO_SENSORS if lacking else self._compare(readings)
        if held:
            self._pause()
            return held
        if len(self._waiting) <= _LOOK_AHEAD_BLOCKS:
            return Judgement.TOO_SHORT
        return self._fit(self._waiting.popleft())

    def _without_gaps(self, readings: Floats) -> tuple[Floats, Flags]:
        """Short gaps are bridged. Longer ones are zeroed, and flagged by sensor."""
        self._blocks_since_gap += 1
        missing = np.isnan(readings)
        if np.count_nonzero(missing):
            readings = readings.copy()
            for channel in np.flatnonzero(missing.any(axis=0)):
                readings[:, channel] = bridge_gaps(readings[:, channel], self._longest_gap)
            missing = np.isnan(readings)
            readings[missing], self._blocks_since_gap[missing.any(axis=0)] = 0, 0
        return readings, self._blocks_since_gap == 0

    def _compare(self, readings: Floats) -> Judgement | None:
        """Steps the filters, and tells if they cannot go on."""
        self._running = True
        if comparison := self._filters.run(readings, self._load_factor):
            if not 0 < comparison.mean_square < _MOST_INNOVATION**2:
                return Judgement.MISFIT if comparison.mean_square else Judgement.NO_SENSORS
            self._waiting.append(comparison)
        return None

    def _pause(self) -> None:
        """Passengers may change meanwhile, so the evidence so far keeps a load of its own."""
        if self._running:
            self._running = False
            self._filters.reset()
            self._waiting.clear()
            load = 1 + self._load
            column = self._products[load].copy()
            if column[load] > 0:
                self._products -= np.outer(column, column) / column[load]
                self._products[load] = self._products[:, load] = 0

    def _fit(self, comparison: Comparison) -> Fit | Judgement:
        self._products *= 1 - HOP_S / _MEMORY_S
        self._products += comparison.products
        self._evidence_s += HOP_S
        # Each block's misfit was scaled to one, so this is about the misfit to expect.
        blocks, dampers = _MEMORY_S / HOP_S * -math.expm1(-self._evidence_s / _MEMORY_S), slice(self._load)
        free, best = (solve(self._products, blocks * prior) for prior in self._priors)
        widening = math.sqrt((free.spread.diagonal() / best.spread.diagonal())[dampers].max())
        if widening < _MOST_WIDENING or free.misfit < (1 - _EXPLAINED_MISFIT_SHARE) * best.misfit:
            best = free
        self._load_factor = min(max(1 + float(best.changes[self._load]), LOADS[0] / 2), LOADS[-1] * 2)
        if self._evidence_s < _LEAST_EVIDENCE_S:
            return Judgement.TOO_SHORT
        covariance = _MISFIT_SHARE**2 * best.misfit * best.spread[dampers, dampers] + self._least_covariance
        return Fit(
            1 + best.changes[dampers], covariance, self._load_factor, self._mean(comparison.indicators)
        )

    def _mean(self, indicators: Floats) -> Floats:
        """Over the test period, of these and the earlier ones."""
        self._indicators[self._indicator_blocks % len(self._indicators)] = indicators
        self._indicator_blocks += 1
        return self._indicators.sum(axis=0) / min(self._indicator_blocks, len(self._indicators))
