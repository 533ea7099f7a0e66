"""Recursive maximum likelihood of the dampers' health, from the cross-spectra of the sensors."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from monitor.framework.bundle import Bundle
from monitor.framework.records import Judgement
from monitor.rail.straight_running import HOP_S, Hop
from monitor.rail.yaw_damper.binding import Score, SpectralFit
from monitor.rail.yaw_damper.lateral_model import REFERENCE_SPEED_M_S, lateral_model
from monitor.rail.yaw_damper.pair import Pair
from monitor.rail.yaw_damper.parameters import KNOWN, PRIORS
from monitor.rail.yaw_damper.spectra import WINDOW_HOPS, Analyser, Excerpt

_INDEPENDENT_SHARE = 0.5
"""Of the Fourier coefficients, since neighbouring bins and windows are correlated."""
_DEGREES_OF_FREEDOM = 6.0
_INCOHERENT_SHARE = 1e-4
_TOLD_LOAD_SIGMA = 0.02
# A longer Gauss-Newton step is cut short, and the next hop takes another.
_LONGEST_STEP_SIGMAS, _LONGEST_STEP, _LONGEST_HEALTH_STEP = 1.5, 2.0, 0.25
_MOST_STEPS = 10
_FARTHEST_SIGMAS = 5.0
# A sudden fault shows as steps of the health that add up in one direction: a two-sided CUSUM test, in sigmas.
_DRIFT_ALLOWED, _CHANGE_FOUND = 1.0, 4.0
_CHANGE_SIGMA = 0.3
_SATURATION_WANDER, _SATURATION_M2_S4 = 0.03, 2.0
"""In hunting, longitudinal and lateral creep saturate apart. At each update their ratio wanders by the first
number times the excess of the bogie's mean square lateral acceleration over the second."""


class Factor(NamedTuple):
    """On the data sheet's value. The uncertainty is statistical only."""

    value: float
    sigma: float


def design_estimator(pair: Pair, stiffness: bool) -> Bundle:
    fitted = [name for name in PRIORS if stiffness or name != "stiffness"]
    shared = {
        "fitted": len(fitted),
        "degrees_of_freedom": _DEGREES_OF_FREEDOM,
        "incoherent_share": _INCOHERENT_SHARE,
    }
    models = [
        lateral_model(pair, (*fitted, *KNOWN), Analyser(pair).nodes_hz, direction) | shared
        for direction in (1, -1)
    ]
    return {"fitted": fitted, "models": models}


class HealthEstimator:
    def __init__(self, pair: Pair, bundle: Mapping[str, Any]) -> None:
        self.lacks: str | None = Judgement.TOO_SHORT
        """Why the estimate does not rest on the latest seconds of running, if it does not."""
        self.bogie_ay_rms_m_s2 = 0.0
        self.sensors = 0
        """How many the latest update used."""
        self._analyser, self._fitted = Analyser(pair), bundle["fitted"]
        self._forward, self._reverse = map(SpectralFit, bundle["models"])
        self._sigmas, self._correlation_time_s, widest = np.transpose([PRIORS[name] for name in self._fitted])
        widest = np.maximum(widest, self._sigmas)
        self._farthest = _FARTHEST_SIGMAS * widest
        self._longest_steps = np.minimum(_LONGEST_STEP_SIGMAS * widest, _LONGEST_STEP)
        self._longest_steps[0] = _LONGEST_HEALTH_STEP
        self._mean, self._covariance = np.zeros(len(self._fitted)), np.diag(self._sigmas**2)
        self._updated = self._mean, self._sigmas**2
        self._trial = self._mean
        """Where the model is linearised."""
        self._hops_unused = self._steps = 0
        self._sums = np.zeros(2)
        """The CUSUM of rises, and that of falls."""

    def factor(self, name: str) -> Factor:
        """As of the latest finished update."""
        mean, variance = (values[self._fitted.index(name)] for values in self._updated)
        return Factor(math.exp(mean), math.exp(mean) * math.sqrt(variance))

    def hold(self) -> None:
        """For a hop that cannot be used."""
        self._analyser.hops.clear()
        self._hops_unused += 1
        self.lacks = Judgement.TOO_SHORT

    def push(self, hop: Hop, load: float | None) -> None:
        """`load` is the car body's mass over the sheet's, if another monitor knows it."""
        self._analyser.hops.append(hop)
        self._hops_unused += 1
        if not self._analyser.filled or not (self._steps or self._hops_unused >= WINDOW_HOPS):
            return
        self._predict(self._hops_unused * HOP_S)
        self._hops_unused = 0
        excerpt = self._analyser.excerpt()
        if isinstance(excerpt, str):
            self.lacks = excerpt
        elif score := self._score(excerpt):
            self.sensors, self.bogie_ay_rms_m_s2 = sum(excerpt.present), excerpt.bogie_ay_rms_m_s2
            self._correct(score, load)
        else:
            self.lacks = Judgement.NO_ESTIMATE

    def _predict(self, elapsed_s: float) -> None:
        kept = np.exp(-elapsed_s / self._correlation_time_s)
        self._covariance = np.outer(kept, kept) * self._covariance + np.diag((1 - kept**2) * self._sigmas**2)
        if not self._steps:
            index = self._fitted.index("longitudinal_creep")
            excess_m2_s4 = max(self.bogie_ay_rms_m_s2**2 - _SATURATION_M2_S4, 0)
            self._covariance[index, index] += (_SATURATION_WANDER * excess_m2_s4) ** 2
        kept[0] = 1  # a weak pair does not recover by itself
        self._mean = kept * self._mean
        if not self._steps:
            self._trial = self._mean

    def _score(self, excerpt: Excerpt) -> Score | None:
        known = [
            1,
            math.log(abs(excerpt.speed_m_s) / REFERENCE_SPEED_M_S),
            math.log(excerpt.equivalent_damping),
        ]
        fit = self._forward if excerpt.speed_m_s > 0 else self._reverse
        parameters = np.concatenate([self._trial, known])
        return fit.score(parameters, excerpt.readings, excerpt.blow_off_yaw, excerpt.present)

    def _correct(self, score: Score, load: float | None) -> None:
        """One step of an iterated Kalman update."""
        gradient, information = _INDEPENDENT_SHARE * score.gradient, _INDEPENDENT_SHARE * score.information
        if load:
            index = self._fitted.index("load")
            gradient[index] += (np.log(load) - self._trial[index]) / _TOLD_LOAD_SIGMA**2
            information[index, index] += 1 / _TOLD_LOAD_SIGMA**2
        covariance = np.linalg.inv(np.linalg.inv(self._covariance) + information)
        target = self._mean + covariance @ (gradient + information @ (self._trial - self._mean))
        step = target.clip(-self._farthest, self._farthest) - self._trial
        too_long = float(np.max(np.abs(step) / self._longest_steps))
        self._trial = self._trial + step / max(too_long, 1)
        self._steps += 1
        if too_long > 1 and self._steps < _MOST_STEPS:
            return
        learned = self._covariance[0, 0] - covariance[0, 0]
        surprise = (self._trial[0] - self._mean[0]) / np.sqrt(max(learned, np.finfo(float).eps))
        self._sums = np.maximum(self._sums + np.array([surprise, -surprise]) - _DRIFT_ALLOWED, 0)
        if self._sums.max() > _CHANGE_FOUND and self._steps < _MOST_STEPS:
            self._covariance[0, 0] += _CHANGE_SIGMA**2
            self._sums[:] = 0
            return
        self._mean, self._covariance, self._steps = self._trial, (covariance + covariance.T) / 2, 0
        self._updated, self.lacks = (self._mean, self._covariance.diagonal().copy()), None
