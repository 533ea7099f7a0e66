"""What the model's errors add to the health's statistical uncertainty. study_yaw_damper.py tests the sum."""

import math
from typing import NamedTuple

import numpy as np

from monitor.rail.yaw_damper.estimator import HealthEstimator
from monitor.rail.yaw_damper.pair import ESSENTIAL_SENSORS, Pair


class _ContactError(NamedTuple):
    """Of a linear wheel-rail contact."""

    sigma: float
    hunting_sigma_s4_per_m2: float
    """Times the bogie's mean square lateral acceleration."""


_WITH_AXLE_BOXES, _WITHOUT_AXLE_BOXES = _ContactError(0.02, 0.002), _ContactError(0.03, 0.007)
_UNTESTED_SHEET_SIGMA, _MISFIT_SHEET_SIGMA = 0.04, 0.09
_MISFIT_LOG_NOISE = (4.0, 5.5)
"""Unexplained motion of the car body, over which the first of these grows into the second."""


class Uncertainty(NamedTuple):
    sigma: float
    """The standard uncertainty of the health."""
    downward_sigma: float
    """That of reading too low, for the alarm. Hunting with flange contact makes the pair read too strong."""


def health_uncertainty(estimator: HealthEstimator, pair: Pair, sheet_confirmed: bool) -> Uncertainty:
    contact = _WITH_AXLE_BOXES if estimator.sensors > ESSENTIAL_SENSORS + 1 else _WITHOUT_AXLE_BOXES
    noise = math.log(max(estimator.factor(name).value for name in ("car_noise", "car_roll_noise")))
    least = 0.0 if sheet_confirmed else _UNTESTED_SHEET_SIGMA
    sheet = float(np.interp(noise, _MISFIT_LOG_NOISE, (least, _MISFIT_SHEET_SIGMA)))
    baseline = max(pair.sheet.dampers[name].baseline_sigma for name in pair.dampers)
    downward = math.hypot(estimator.factor("health").sigma, contact.sigma, sheet, baseline)
    hunting = contact.hunting_sigma_s4_per_m2 * estimator.bogie_ay_rms_m_s2**2
    return Uncertainty(math.hypot(downward, hunting), downward)
