"""One account of where the vehicle is: a Kalman filter along one line, facing one way."""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats

ALONG, SCALE, FIX_ERROR, SPEED_ERROR, FIX_ORIGIN = range(STATES := 5)
"""How far along ws1 is; true travel over the odometer's; the receiver's slow error; what a stale speed
lacks; and without a map, where the fixes' own count of distance began."""
NO_LINE = -1
UNKNOWN_M = 100.0
"""As a standard deviation, wide enough for the first fix to decide."""

FIX_ERROR_M, _FIX_ERROR_LASTS_S = 2.5, 40.0
"""A plain receiver in the open. Its error wanders, so that many fixes are little better than one."""
_FIRST_FIX_NOISE_M, _LEAST_FIX_NOISE_M, _FIX_NOISE_FIXES = 2.0, 0.7, 20
_GATE_SIGMAS, _NARROWEST_GATE_M = 4.0, 8.0
_SCALE_WANDER_A_ROOT_M = 2e-5
CREEP_M2_A_M = 2.5e-4
_TRACTION_M2_A_M_S = 0.05
"""Wheels slip, and the speed signal lags, when the speed changes."""
_ACCELERATION_M_S2, _ACCELERATION_LASTS_S = 0.5, 10.0
_ANY_SPEED_M_S = 30.0


class Motion(NamedTuple):
    """What the odometer says of one step."""

    duration_s: float
    travel_m: float
    speed_change_m_s: float
    stale: bool
    """The speed is an old one."""
    blind: bool
    """There has never been a speed."""


class Hypothesis:
    def __init__(
        self, line: int, facing: int, along_m: float, sigma_m: float, scale: float, scale_sigma: float
    ) -> None:
        self.line = line
        self.facing = facing
        """1 if the vehicle's front points the way that the line is drawn, or -1."""
        self.state = np.array([along_m, scale, 0.0, 0.0, 0.0])
        self.covariance = np.diag(np.square([sigma_m, scale_sigma, FIX_ERROR_M, 0.0, 0.0]))
        self.fixes = self.misses = 0
        """Fixes that it has explained, and those in a row that it has not."""
        self.misfit = 0.0
        """The recent mean of its fixes' squared errors, in m2."""
        self.travel_m = self.proven_m = 0.0
        """Since it began, and the most of that at a fix which it explained."""
        self._noise_m2 = _FIRST_FIX_NOISE_M**2

    @property
    def along_m(self) -> float:
        return float(self.state[ALONG])

    @property
    def sigma_m(self) -> float:
        return math.sqrt(max(self.covariance[ALONG, ALONG], 0.0))

    def predict(self, motion: Motion) -> Floats:
        """Gives the transition."""
        transition, noise = np.eye(STATES), np.zeros(STATES)
        transition[ALONG, SCALE] = self.facing * motion.travel_m
        transition[FIX_ERROR, FIX_ERROR] = kept = math.exp(-motion.duration_s / _FIX_ERROR_LASTS_S)
        transition[ALONG, SPEED_ERROR] = motion.duration_s * motion.stale
        transition[SPEED_ERROR, SPEED_ERROR] = motion.stale
        noise[ALONG] = CREEP_M2_A_M * abs(motion.travel_m) + _TRACTION_M2_A_M_S * abs(motion.speed_change_m_s)
        noise[SCALE] = _SCALE_WANDER_A_ROOT_M**2 * abs(motion.travel_m)
        noise[FIX_ERROR] = FIX_ERROR_M**2 * (1 - kept**2)
        noise[SPEED_ERROR] = motion.stale * _ACCELERATION_M_S2**2 * _ACCELERATION_LASTS_S * motion.duration_s
        if motion.blind and not self.covariance[SPEED_ERROR, SPEED_ERROR]:
            self.covariance[SPEED_ERROR, SPEED_ERROR] = _ANY_SPEED_M_S**2
        self.transform(transition, noise)
        self.travel_m += motion.travel_m
        return transition

    def transform(self, transition: Floats, noise: Floats | float = 0.0) -> None:
        self.state = transition @ self.state
        self.covariance = transition @ self.covariance @ transition.T + noise * np.eye(STATES)

    def row(self, ahead_m: float, age_s: float) -> Floats:
        """How a fix depends on the states, if it was taken so long ago and so far ahead of ws1's position."""
        return np.array([1.0, self.facing * ahead_m, 1.0, -age_s, 1.0])

    def update(self, row: Floats, along_m: float, aside_m: float) -> tuple[float, float] | None:
        """The innovation and its variance, or None for a fix that is too far out to be used."""
        spread = self.covariance @ row
        innovation_m, predicted_m2 = along_m - float(row @ self.state), float(row @ spread)
        variance_m2 = predicted_m2 + self._noise_m2
        if abs(innovation_m) > max(_GATE_SIGMAS * math.sqrt(variance_m2), _NARROWEST_GATE_M):
            return None
        self.state = self.state + spread * (innovation_m / variance_m2)
        self.covariance = self.covariance - np.outer(spread, spread) / variance_m2
        own_m2 = innovation_m**2 * self._noise_m2 / variance_m2
        self._noise_m2 += (own_m2 - self._noise_m2) / _FIX_NOISE_FIXES
        self._noise_m2 = max(self._noise_m2, _LEAST_FIX_NOISE_M**2)
        self.fixes, self.misses = self.fixes + 1, 0
        self.misfit += (own_m2 + aside_m**2 - self.misfit) / min(self.fixes, _FIX_NOISE_FIXES)
        self.proven_m = max(self.proven_m, abs(self.travel_m))
        return innovation_m, variance_m2
