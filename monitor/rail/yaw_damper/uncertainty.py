"""What the model's errors add to the health's statistical uncertainty. study_yaw_damper.py tests the sum."""

import math
from typing import NamedTuple

import numpy as np

from monitor.rail.yaw_damper.estimator import HealthEstimator
from monitor.rail.yaw_damper.pair import ESSENTIAL_SENSORS, Pair


class _ModelErrors(NamedTuple):
    contact_sigma: float
    hunting_sigma_s4_per_m2: float
    """Times the bogie's mean square lateral acceleration."""
    untested_sheet_sigma: float


_WITH_AXLE_BOXES = _ModelErrors(contact_sigma=0.025, hunting_sigma_s4_per_m2=0.003, untested_sheet_sigma=0.04)
_WITHOUT_AXLE_BOXES = _ModelErrors(
    contact_sigma=0.03, hunting_sigma_s4_per_m2=0.007, untested_sheet_sigma=0.08
)
_MISFIT_SHEET_SIGMA = 0.09
_MISFIT_LOG_NOISE = (3.8, 5.3)
"""Of the unexplained readings: between these the sheet's uncertainty grows to that of a misfit."""


class Uncertainty(NamedTuple):
    sigma: float
    """The standard uncertainty of the health."""
    alarm_sigma: float
    """Without the share of hunting, whose flange contact only ever makes the pair read too strong."""
    least_excess: float
    """By which it then reads too strong."""


def health_uncertainty(estimator: HealthEstimator, pair: Pair, sheet_confirmed: bool) -> Uncertainty:
    errors = _WITH_AXLE_BOXES if estimator.sensors > ESSENTIAL_SENSORS + 1 else _WITHOUT_AXLE_BOXES
    # Where the sheet is confirmed, noise at the axle boxes comes from the wheels and does no harm.
    signs = ("car_noise", "car_roll_noise", *["axle_box_noise"] * (not sheet_confirmed))
    noise = math.log(max(estimator.factor(name).value for name in signs))
    least = 0.0 if sheet_confirmed else errors.untested_sheet_sigma
    sheet = float(np.interp(noise, _MISFIT_LOG_NOISE, (least, _MISFIT_SHEET_SIGMA)))
    baseline = max(pair.sheet.dampers[name].baseline_sigma for name in pair.dampers)
    alarm_sigma = math.hypot(estimator.factor("health").sigma, errors.contact_sigma, sheet, baseline)
    hunting = errors.hunting_sigma_s4_per_m2 * estimator.bogie_ay_rms_m_s2**2
    return Uncertainty(math.hypot(alarm_sigma, hunting), alarm_sigma, least_excess=hunting / 2)
