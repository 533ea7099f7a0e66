"""The constrained unscented filter on half a vehicle, tuned anew at each hop to speed, load and track."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.unscented import UnscentedKalmanFilter
from monitor.rail.straight_running import HOP_S
from monitor.rail.yaw_damper.binding import HalfVehicle
from monitor.rail.yaw_damper.design import Half, bent_pairs


class _Factor(NamedTuple):
    lower: float
    upper: float
    first_sigma: float
    wander: float
    """In one second."""


# Health is a share of the sheet's value, and the others are departures from it. `slip` wanders fast
# because creep saturates from one stretch of track to the next, and `conicity` only as wheels wear.
_FACTORS = {
    "health": _Factor(0.05, 2.0, 0.15, 0.015),
    "stiffness": _Factor(-0.95, 3.0, 0.5, 0.005),
    "conicity": _Factor(-0.7, 1.5, 0.04, 0.001),
    "slip": _Factor(-0.7, 1.0, 0.15, 0.03),
    "sway": _Factor(-0.7, 1.5, 0.15, 0.005),
}
# The motions find themselves first, so that their start does not move the factors.
_SETTLING_S = 3.0
_FIRST_VARIANCE_STEPS = 10.0
# The process noise follows the track's roughness: by this power of the innovations' excess at each hop.
_ADAPTATION, _FIRST_ADAPTATION, _ROUGHNESS_RANGE = 0.2, 0.7, (0.01, 100.0)
# For the health, which shows in slow motions, the innovations are first summed over this long.
_SLOW_S = 0.1
# A hop whose innovations have this many times their expected power, as at a flange strike, is not learned.
_OUTLIER_POWER_RATIO = 3.0
# Times the sheet's variance: axle boxes also feel what the contact model lacks.
_AXLE_BOX_NOISE = 2.0
_GATE_SIGMAS, _GATE_PATIENCE = 10.0, 2


class HalfVehicleFilter:
    def __init__(self, half: Half, bundle: Mapping[str, Any]) -> None:
        self.states: list[str] = bundle["states"]
        self.roughness = 1.0
        """The track's power over the design's."""
        self._bundle, self._factors = bundle, slice(len(half.factors))
        terms = (*half.factors, "lightness")
        self._bent = [[terms.index(name) for name in pair] for pair in bent_pairs(half)]
        damper = half.mean_damper
        self._vehicle = HalfVehicle(
            {
                "factors": len(half.factors),
                "states": len(self.states),
                "measurements": len(half.sensors),
                "damping_Ns_per_m": len(half.dampers) * damper.damping_Ns_per_m,
                "knee_m_per_s": damper.knee_m_per_s,
                "slope_above_knee": damper.slope_above_knee,
            }
        )
        sensors = [half.sheet.sensors[name] for name in half.sensors]
        self._noise = np.diag(
            [s.noise_rms**2 * (_AXLE_BOX_NOISE if s.body in half.wheelsets else 1) for s in sensors]
        )
        motion = _Factor(-np.inf, np.inf, np.inf, 0.0)
        lower, upper, first_sigma, wander = np.transpose([_FACTORS.get(name, motion) for name in self.states])
        self._wander = np.diag(wander**2 / half.rate_hz)
        self._held_covariance = np.diag(first_sigma[self._factors] ** 2)
        self._summed = 1 if half.random_walk else max(1, round(_SLOW_S * half.rate_hz))
        self._running_s = 0.0
        self._filter = UnscentedKalmanFilter(
            self._vehicle.model,
            self._wander,
            self._noise,
            P0=self._wander,
            x0=np.eye(len(self.states))[0],
            parameters=self._vehicle.parameters,
            lower=lower,
            upper=upper,
            max_variance=first_sigma**2,
            gate_sigmas=_GATE_SIGMAS,
            gate_patience=_GATE_PATIENCE,
            innovations=True,
        )

    @property
    def settled(self) -> bool:
        return self._running_s > _SETTLING_S

    def hold(self) -> None:
        """Keeps the factors over a stretch that the model does not fit."""
        if self.settled:
            self._held_covariance = self._filter.P[self._factors, self._factors].copy()
        self._running_s = 0.0

    def run(self, readings: Floats, speed_m_s: float, load: float) -> tuple[Floats, Floats]:
        """Steps one hop. Gives each sample's states and their variances."""
        tables, ukf = self._tables(speed_m_s, load), self._filter
        if not self._running_s:
            ukf.x[self._factors.stop :] = 0
            ukf.P[:] = _FIRST_VARIANCE_STEPS * tables["Q"]
        was_settled, self._running_s = self.settled, self._running_s + HOP_S
        if self.settled:
            tables["Q"] += self._wander
            if not was_settled:
                ukf.P[self._factors, self._factors] += self._held_covariance
        self._vehicle.tune(tables)
        factors, variances = ukf.x[self._factors].copy(), ukf.P.diagonal()[self._factors].copy()
        estimates = ukf.run(readings)
        excess = self._excess(estimates.innovation / np.sqrt(estimates.innovation_variance))
        adaptation = _ADAPTATION if self.settled else _FIRST_ADAPTATION
        self.roughness = float(np.clip(self.roughness * excess**adaptation, *_ROUGHNESS_RANGE))
        if excess > _OUTLIER_POWER_RATIO:
            ukf.x[self._factors] = estimates.x[:, self._factors] = factors
            gained = variances - ukf.P.diagonal()[self._factors]
            ukf.P[self._factors, self._factors] += np.diag(gained.clip(min=0))
        return estimates.x, estimates.x_variance

    def _excess(self, innovations: Floats) -> float:
        """The power of slow innovations over the expected. Fast ones are given more room than they need."""
        starts = np.arange(0, len(innovations), self._summed)
        sums = np.add.reduceat(np.nan_to_num(innovations).clip(-_GATE_SIGMAS, _GATE_SIGMAS), starts)
        return float(np.sum(sums**2) / np.count_nonzero(~np.isnan(innovations)))

    def _tables(self, speed_m_s: float, load: float) -> dict[str, Floats]:
        speeds = self._bundle["speed_m_s"]
        below = int(np.clip(np.searchsorted(speeds, speed_m_s) - 1, 0, len(speeds) - 2))
        share = (speed_m_s - speeds[below]) / (speeds[below + 1] - speeds[below])
        tables = {
            name: (1 - share) * table[below] + share * table[below + 1]
            for name, table in self._bundle["tables"].items()
        }
        count, terms = self._factors.stop, tables["terms"]
        at = np.array([1, *self._filter.x[1:count], 1 / load - 1])
        # The C model is linear in the factors, so it gets the parabolas' tangents at the estimate.
        for (first, second), bend in zip(self._bent, terms[count + 1 :], strict=True):
            terms[0] -= at[first] * at[second] * bend
            terms[first] += at[second] * bend
            terms[second] += at[first] * bend
        terms[0] += at[count] * terms[count]
        return {
            "A": terms[:count, : len(self.states)],
            "C": terms[:count, len(self.states) :],
            "piston": tables["piston"],
            "Q": self.roughness * tables["Q"],
            # On rough track the sensors' gain errors outgrow their noise.
            "R": np.sqrt(max(self.roughness, 1)) * self._noise,
        }
