"""Recursive maximum likelihood of the dampers' health, from the cross-spectra of the sensors."""

from collections import deque
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from monitor.framework.bundle import Bundle
from monitor.framework.records import Judgement
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.straight_running import HOP_S, Hop
from monitor.rail.yaw_damper.binding import Score, SpectralFit
from monitor.rail.yaw_damper.lateral_model import REFERENCE_SPEED_M_S, lateral_model
from monitor.rail.yaw_damper.pair import BOGIE_AY, ESSENTIAL_SENSORS, GYRO, Pair
from monitor.rail.yaw_damper.parameters import KNOWN, PRIORS

# An update takes two Hann windows of this many hops, which overlap by half.
_WINDOW_HOPS = 5
_HELD_HOPS = 8
_BAND_HZ = (1.1, 22.0)
_HIGHEST_SHARE_OF_RATE = 0.35
_HUNTING_M_S2 = 1.0
"""Above this RMS lateral acceleration of the bogie, three sensors go without the bins at the yaw rate's peak.
Near a limit cycle no linear model predicts its height, and without the axle boxes it misleads the fit."""
_LONGEST_GAP_S = 0.02
_INDEPENDENT_SHARE = 0.5
"""Of the Fourier coefficients, since neighbouring bins and windows are correlated."""
_DEGREES_OF_FREEDOM = 6.0
_INCOHERENT_SHARE = 1e-4
# A longer Gauss-Newton step is cut short, and the next hop takes another.
_LONGEST_STEP_SIGMAS, _LONGEST_STEP, _LONGEST_HEALTH_STEP = 1.5, 2.0, 0.25
_MOST_STEPS = 10
_FARTHEST_SIGMAS = 5.0
# A sudden fault shows as steps of the health that add up in one direction: a two-sided CUSUM test, in sigmas.
_DRIFT_ALLOWED, _CHANGE_FOUND = 1.0, 4.0
_CHANGE_SIGMA = 0.3
_SATURATION_WANDER = 0.02
"""In hunting, longitudinal and lateral creep saturate apart. Their ratio wanders by this much an update,
times the bogie's mean square lateral acceleration in m2/s4."""


class Factor(NamedTuple):
    """On the data sheet's value. The uncertainty is statistical only."""

    value: float
    sigma: float


def design_estimator(pair: Pair, stiffness: bool) -> Bundle:
    fitted = [name for name in PRIORS if stiffness or name != "stiffness"]
    samples = _WINDOW_HOPS * round(HOP_S * pair.rate_hz)
    hertz = np.fft.rfftfreq(samples, 1 / pair.rate_hz).astype(float)
    highest_hz = min(_BAND_HZ[1], _HIGHEST_SHARE_OF_RATE * pair.rate_hz)
    first, end = np.searchsorted(hertz, [_BAND_HZ[0], highest_hz])
    shared = {
        "fitted": len(fitted),
        "degrees_of_freedom": _DEGREES_OF_FREEDOM,
        "incoherent_share": _INCOHERENT_SHARE,
    }
    models = [
        lateral_model(pair, (*fitted, *KNOWN), hertz[first - 1 : end + 1], direction) | shared
        for direction in (1, -1)
    ]
    return {"fitted": fitted, "samples": samples, "bins": [first, end], "models": models}


class HealthEstimator:
    def __init__(self, pair: Pair, bundle: Mapping[str, Any]) -> None:
        self.lacks: Judgement | None = Judgement.TOO_SHORT
        """Why the estimate does not rest on the latest seconds of running, if it does not."""
        self.bogie_ay_rms_m_s2 = 0.0
        self.sensors = 0
        """How many the latest update used."""
        self._pair, self._fitted = pair, bundle["fitted"]
        self._forward, self._reverse = map(SpectralFit, bundle["models"])
        self._sigmas, self._correlation_time_s = np.transpose([PRIORS[name] for name in self._fitted])
        self._longest_steps = np.minimum(_LONGEST_STEP_SIGMAS * self._sigmas, _LONGEST_STEP)
        self._farthest = _FARTHEST_SIGMAS * self._sigmas
        self._farthest[self._fitted.index("longitudinal_creep")] = 1
        self._longest_steps[0] = _LONGEST_HEALTH_STEP
        self._mean, self._covariance = np.zeros(len(self._fitted)), np.diag(self._sigmas**2)
        self._trial = self._mean
        """Where the model is linearised."""
        self._hops: deque[Hop] = deque(maxlen=_HELD_HOPS)
        self._hops_unused = self._steps = 0
        self._sums = np.zeros(2)
        """The CUSUM of rises, and that of falls."""
        samples, self._bins = bundle["samples"], slice(*bundle["bins"])
        window = np.hanning(samples + 1)[:-1]
        self._window = window * np.sqrt(2 / pair.rate_hz / np.sum(window**2))
        self._rad_s = 2 * np.pi * np.fft.rfftfreq(samples, 1 / pair.rate_hz)[self._bins]
        damper = pair.mean_damper
        self._blow_off_rad_s = damper.knee_m_per_s / abs(
            damper.at_m[1] - pair.sheet.bodies[pair.bogie].centre_m[1]
        )
        self._slope_above = damper.slope_above_knee

    def factor(self, name: str) -> Factor:
        index = self._fitted.index(name)
        value = float(np.exp(self._mean[index]))
        return Factor(value, value * float(np.sqrt(self._covariance[index, index])))

    def hold(self) -> None:
        """For a hop that cannot be used."""
        self._hops.clear()
        self._hops_unused += 1
        self.lacks = Judgement.TOO_SHORT

    def push(self, hop: Hop, load: float) -> None:
        self._hops.append(hop)
        self._hops_unused += 1
        if len(self._hops) < _HELD_HOPS or not (self._steps or self._hops_unused >= _WINDOW_HOPS):
            return
        self._predict(self._hops_unused * HOP_S)
        self._hops_unused = 0
        if score := self._score(load):
            self._correct(score)
        else:
            self.lacks = Judgement.NO_SENSORS

    def _predict(self, elapsed_s: float) -> None:
        kept = np.exp(-elapsed_s / self._correlation_time_s)
        self._covariance = np.outer(kept, kept) * self._covariance + np.diag((1 - kept**2) * self._sigmas**2)
        if not self._steps:
            index = self._fitted.index("longitudinal_creep")
            self._covariance[index, index] += (_SATURATION_WANDER * self.bogie_ay_rms_m_s2**2) ** 2
        kept[0] = 1  # a weak pair does not recover by itself
        self._mean = kept * self._mean
        if not self._steps:
            self._trial = self._mean

    def _score(self, load: float) -> Score | None:
        samples = len(self._window)
        readings = np.concatenate([hop.readings for hop in self._hops])[-samples - samples // 2 :].T
        if np.isnan(readings).any():
            readings = np.array([bridge_gaps(row, _LONGEST_GAP_S * self._pair.rate_hz) for row in readings])
        present = ~np.isnan(readings).any(axis=1)
        if not present[:ESSENTIAL_SENSORS].all():
            return None
        self.sensors, self.bogie_ay_rms_m_s2 = int(present.sum()), float(readings[BOGIE_AY].std())
        signals = np.zeros((lib.RW_SPECTRAL_SENSORS + 1, readings.shape[1]))
        signals[: len(readings)] = readings
        equivalent, signals[-1] = self._linearised(readings[GYRO])
        windows = np.stack([signals[:, :samples], signals[:, -samples:]])
        spectra = np.fft.rfft(windows * self._window)[..., self._bins].transpose(2, 0, 1)
        blow_off_yaw = spectra[..., -1] / (1j * self._rad_s[:, None])
        if self.sensors == ESSENTIAL_SENSORS and self.bogie_ay_rms_m_s2 > _HUNTING_M_S2:
            peak = int(np.argmax(np.sum(np.abs(spectra[..., GYRO]) ** 2, axis=1)))
            spectra[max(peak - 1, 0) : peak + 2] = np.nan
        speed_m_s = sum(hop.speed_m_s for hop in self._hops) / len(self._hops)
        known = [1, *np.log([abs(speed_m_s) / REFERENCE_SPEED_M_S, load, equivalent])]
        fit = self._forward if speed_m_s > 0 else self._reverse
        return fit.score(
            np.concatenate([self._trial, known]), spectra[..., :-1], blow_off_yaw, present.tolist()
        )

    def _linearised(self, yaw_rate_rad_s: Floats) -> tuple[float, Floats]:
        """The force curve's equivalent slope, and the yaw rate that would give the rest of the force."""
        below = yaw_rate_rad_s.clip(-self._blow_off_rad_s, self._blow_off_rad_s)
        curve = below + self._slope_above * (yaw_rate_rad_s - below)
        power = yaw_rate_rad_s @ yaw_rate_rad_s
        slope = float(curve @ yaw_rate_rad_s / power) if power else 1.0
        return slope, curve / slope - yaw_rate_rad_s

    def _correct(self, score: Score) -> None:
        """One step of an iterated Kalman update."""
        gradient, information = _INDEPENDENT_SHARE * score.gradient, _INDEPENDENT_SHARE * score.information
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
        self._mean, self._covariance, self._steps = self._trial, (covariance + covariance.T) / 2, 0
        self.lacks = None
        self._sums = np.maximum(self._sums + np.array([surprise, -surprise]) - _DRIFT_ALLOWED, 0)
        if self._sums.max() > _CHANGE_FOUND:
            self._covariance[0, 0] += _CHANGE_SIGMA**2
            self._sums[:] = 0
