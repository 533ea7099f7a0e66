"""Runs the damper bank, and keeps how each hypothesis changes the healthy filter's innovations."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.bank import FilterBank
from firmware_bridge.core.fixed_gain import SteadyStateKalmanFilter
from firmware_bridge.core.predictors import Predictors
from monitor.design.damper_bank import EXTRA_LOAD, FAULT, LOADS, SPEEDS_M_S
from monitor.estimators.straight_running import HOP_S, Hop
from monitor.estimators.windows import Windows, bridge_gaps
from monitor.sheets.rail import RailSheet

# Where the secondary suspension works. Offsets and curves lie below, and bending of the bodies above.
BAND_HZ = (0.7, 10.0)
_BAND_REACH_S = 1.0
# Innovations in that band lose nothing when thinned to this rate.
_THINNED_HZ = 50.0
_STROKE_SMOOTHING_S = 0.005
_LONGEST_GAP_S = 0.025
_SETTLING_S, _LEAST_EVIDENCE_S, _MEMORY_S = 1.5, 8.0, 20.0
# A design point is left once another is nearer by this much, in the logarithm of speed or load.
_HYSTERESIS = 0.04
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
_MOST_WIDENING, _TELLING_MISFIT = 2.0, 0.2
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
        self._bundle, self._rate_hz, self._sensors = bundle, rate_hz, len(sensors)
        dampers = sheet.dampers.values()
        self._knee, self._slope, self._lag_s = np.transpose(
            [
                (d.knee_m_per_s, d.slope_above_knee, d.damping_Ns_per_m / d.series_stiffness_N_per_m)
                for d in dampers
            ]
        )
        self._on_car = np.flatnonzero([sheet.sensors[name].body == "car" for name in sensors])
        self._load = len(dampers)
        """The load's place among the unknowns: the dampers come before it, and the sensors' gains after."""
        self._steps = np.array([*[-FAULT] * len(dampers), EXTRA_LOAD, *[_LOW_GAIN - 1] * len(self._on_car)])
        self._products = np.zeros((len(self._steps) + 1,) * 2)
        self._evidence_s = self._running_s = 0.0
        self._load_factor, self._point = 1.0, (1, 1)

        reach = round(_BAND_REACH_S * rate_hz)
        self._windows = Windows(2 + len(sensors) + len(dampers), before=reach, hop=hop, after=reach)
        self._band = _band_pass(reach, hop, rate_hz)
        self._strokes = SteadyStateKalmanFilter(**bundle["strokes"])
        self._bank = FilterBank(self._predictors(), innovations=True)

    def push(self, hop: Hop) -> Iterator[tuple[float, Fit | None]]:
        """For each hop judged, a second ago: the time now, and the fit unless it was held."""
        longest = round(_LONGEST_GAP_S * self._rate_hz)
        for channel in np.flatnonzero(np.isnan(hop.readings).any(axis=0)):
            hop.readings[:, channel] = bridge_gaps(hop.readings[:, channel], longest)
        speeds = np.full(len(hop.time_s), abs(hop.speed_m_s))
        rows = np.column_stack([hop.time_s, speeds, hop.readings, self._strokes.run(hop.readings).outputs])
        for window, _ in self._windows.push(rows):
            speed_m_s = window[:, 1].mean()
            if np.isnan(speed_m_s) or len(window) < self._band.shape[1]:
                self._pause()
                yield float(window[-1, 0]), None
            else:
                self._schedule(speed_m_s)
                yield float(window[-1, 0]), self._fit() if self._gather(window[:, 2:]) else None

    def _pause(self) -> None:
        """Passengers may change meanwhile, so the evidence so far keeps a load of its own."""
        if self._running_s:
            self._running_s = 0.0
            self._bank.reset()
            self._strokes.reset()
            column = self._products[self._load].copy()
            if column[self._load] > 0:
                self._products -= np.outer(column, column) / column[self._load]
                self._products[self._load] = self._products[:, self._load] = 0

    def _schedule(self, speed_m_s: float) -> None:
        point = (
            _nearest(SPEEDS_M_S, speed_m_s, self._point[0]),
            _nearest(LOADS, self._load_factor, self._point[1]),
        )
        if point != self._point:
            self._point = point
            self._bank.retune(self._predictors())

    def _predictors(self) -> Predictors:
        """The designed ones, then the healthy one again for each sensor on the car reading low."""
        designed = self._bundle["F"].shape[2]
        chosen = [*range(designed), *[0] * len(self._on_car)]
        f, g, c = (self._bundle[name][self._point][chosen].astype(float) for name in "FGC")
        for index, channel in enumerate(self._on_car, designed):
            g[index, :, channel] /= _LOW_GAIN
            c[index, channel] *= _LOW_GAIN
        # The pistons' speeds enter as channels that no filter predicts.
        c = np.pad(c, ((0, 0), (0, len(self._knee)), (0, 0)))
        return Predictors(f, g, c, np.tile(np.eye(c.shape[1]), (len(chosen), 1, 1)))

    def _gather(self, window: Floats) -> bool:
        readings, stroke_rates = np.hsplit(window, [self._sensors])
        inputs = self._band @ np.hstack([readings, self._blow_off(stroke_rates)])
        thinning = max(1, int(self._rate_hz / _THINNED_HZ))
        innovations = self._bank.run(inputs).innovation[::thinning]
        self._running_s += HOP_S
        known = np.flatnonzero(~np.isnan(inputs[0, : self._sensors]))
        if self._running_s <= _SETTLING_S or not known.size:
            return False
        innovations[:, np.arange(-len(self._on_car), 0), self._on_car] /= _LOW_GAIN
        root = np.linalg.cholesky(self._bundle["S"][self._point][0][np.ix_(known, known)])
        white = (innovations[..., known].swapaxes(0, 1) @ np.linalg.inv(root).T).reshape(
            len(self._products), -1
        )
        if not 0 < white[0].std() < _MOST_INNOVATION:
            self._pause()
            return False
        slopes = (white[1:] - white[0]) / self._steps[:, None]
        rows = np.vstack([slopes, white[0] + (1 - LOADS[self._point[1]]) * slopes[self._load]])
        products = rows @ rows.T
        # Each hop is scaled by the misfit of its own best fit, so that a bang cannot outweigh the rest.
        misfit = 1 / np.linalg.inv(products + _LEAST_MISFIT * products[-1, -1] * np.eye(len(rows)))[-1, -1]
        self._products += products / misfit - self._products * HOP_S / _MEMORY_S
        self._evidence_s += HOP_S
        return True

    def _blow_off(self, stroke_rates: Floats) -> Floats:
        """The speed that each piston gains through its open valve, midway to the next sample."""

        def gained(speeds: Floats) -> Floats:
            return (1 - self._slope) * (speeds - speeds.clip(-self._knee, self._knee))

        def onward(values: Floats) -> Floats:
            return (values + np.roll(values, -1, axis=0)) / 2

        for _ in range(max(1, round(2 * (_STROKE_SMOOTHING_S * self._rate_hz) ** 2))):
            stroke_rates = np.roll(onward(onward(stroke_rates)), 1, axis=0)
        bushing = self._lag_s * np.gradient(stroke_rates - gained(stroke_rates), 1 / self._rate_hz, axis=0)
        return onward(gained(stroke_rates - bushing))

    def _fit(self) -> Fit | None:
        free, free_spread, free_misfit = self._solve(_ANY_GAIN_SIGMA)
        changes, spread, misfit = self._solve(_SOUND_GAIN_SIGMA)
        widening = np.sqrt((np.diag(free_spread) / np.diag(spread))[: self._load].max())
        if widening < _MOST_WIDENING or free_misfit < (1 - _TELLING_MISFIT) * misfit:
            changes, spread, misfit = free, free_spread, free_misfit
        self._load_factor = float(np.clip(1 + changes[self._load], LOADS[0] / 2, LOADS[-1] * 2))
        if self._evidence_s < _LEAST_EVIDENCE_S:
            return None
        covariance = _MISFIT_SHARE**2 * misfit * spread[: self._load, : self._load] + _SPRING_SIGMA**2
        return Fit(1 + changes[: self._load], covariance, self._load_factor)

    def _solve(self, gain_sigma: float) -> tuple[Floats, Floats, float]:
        """The most likely changes, the inverse of their information, and the misfit that they leave."""
        information, pull, whole = self._products[:-1, :-1], self._products[-1, :-1], self._products[-1, -1]
        sigmas = np.array([*[_UNKNOWN_SIGMA] * (self._load + 1), *[gain_sigma] * len(self._on_car)])
        # Each hop's misfit was scaled to one, so this is about the misfit to expect.
        hops = _MEMORY_S / HOP_S * -np.expm1(-self._evidence_s / _MEMORY_S)
        spread = np.linalg.inv(information + np.diag(_MISFIT_SHARE**2 * hops / sigmas**2))
        changes = -spread @ pull
        return changes, spread, max(float(whole + changes @ pull), 0.0)


def _nearest(grid: Sequence[float], value: float, current: int) -> int:
    distances = np.abs(np.log(np.divide(grid, value)))
    distances[current] -= _HYSTERESIS
    return int(distances.argmin())


def _band_pass(reach: int, hop: int, rate_hz: float) -> Floats:
    """The matrix that takes a window to its middle hop in BAND_HZ, without phase shift."""
    lags = np.arange(-reach, reach + 1)
    low, high = (np.sinc(2 * hz / rate_hz * lags) * np.hamming(len(lags)) for hz in BAND_HZ)
    taps = high / high.sum() - low / low.sum()
    return np.array([np.pad(taps, (row, hop - 1 - row)) for row in range(hop)])
