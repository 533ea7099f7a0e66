"""Fits the whole curve of tyres that worked hard in a drive with measured sideslip."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from firmware_bridge.arrays import Flags, Floats
from monitor.road.binding import axle_forces_N
from monitor.road.design import accelerometer_gain
from monitor.road.fitting.model import Motion
from monitor.road.sheet import AXLES, Axle, FullRoadSheet
from monitor.road.sideslip.design import double_track

_LEAST_SLIP_RAD = 0.05
"""A peak fitted to less slip would be a guess, and a low guess makes a dry road look slippery."""
_LEAST_FORCE_SHARE = 0.5
"""Of the load."""
_HARD_WORK_SHARE = 0.6
"""Of the fitted peak."""
_PEAK_QUANTILE = 0.99
# Errors that change about once a second: of the force as a share of the axle load, and of the reference.
_FORCE_SCATTER = 0.025
_SLIP_SCATTER_RAD = 0.004


class _Curve(NamedTuple):
    log_stiffness_factor: float
    log_peak_factor: float
    curvature_e: float
    slip_offset_rad: float


_PRIOR_SIGMAS = np.array(_Curve(0.5, 0.3, 0.5, 0.02))
_LEAST = _Curve(-math.log(4), -math.log(4), -3, -math.inf)
_MOST = _Curve(math.log(4), math.log(4), 0.9, math.inf)
"""Toward a curvature of 1 the curve never reaches its peak, which then means nothing."""


def fit_tyre_curve(
    sheet: FullRoadSheet, axle: Axle, motion: Motion, sideslip_rad: Floats, part: Flags, step_s: float
) -> dict[str, float] | None:
    """The keys of the axle's tyres, from `part` of the samples. None if they never worked hard."""
    load_N, at = sheet.axle_load_N(axle), AXLES.index(axle)
    force_N = load_N * motion.force_shares[axle][part]
    lever_m, steer_rad = (
        (sheet.front_axle_m, motion.steer_rad) if axle == "front" else (-sheet.rear_axle_m, 0)
    )
    slip_rad = steer_rad - np.arctan(
        np.tan(sideslip_rad) + lever_m * motion.yaw_rate_rad_s / motion.speed_m_s
    )
    if not part.any() or np.quantile(np.abs(slip_rad[part]), _PEAK_QUANTILE) < _LEAST_SLIP_RAD:
        return None
    largest_share = float(np.quantile(np.abs(force_N), _PEAK_QUANTILE)) / load_N
    if largest_share < _LEAST_FORCE_SHARE:
        return None
    read_ay = motion.ay_m_s2 * accelerometer_gain(sheet.roll_deg_per_g)
    read_ax = motion.ax_m_s2 * accelerometer_gain(sheet.pitch_deg_per_g)
    signals = np.column_stack([motion.speed_m_s, motion.steer_rad, motion.yaw_rate_rad_s, read_ay, read_ax])[
        part
    ]
    car = double_track(sheet, 1 / step_s)
    given = car["axles"][at].copy()
    prior = _Curve(0, 0, float(np.clip(given["curvature_e"], _LEAST.curvature_e, _MOST.curvature_e)), 0)

    def keys(curve: _Curve) -> dict[str, float]:
        stiffness = given["cornering_stiffness_N_per_rad"] * math.exp(curve.log_stiffness_factor)
        return {
            "cornering_stiffness_N_per_rad": stiffness,
            "peak_friction": given["peak_friction"] * math.exp(curve.log_peak_factor),
            "curvature_e": float(curve.curvature_e),
        }

    def residuals(values: Floats) -> Floats:
        """Total least squares. Taking the slip angle as exact would flatten the curve's steep part."""
        curve = _Curve(*values)
        car["axles"][at] = given | keys(curve)
        less_N, model_N, more_N = (
            axle_forces_N(car, signals, sideslip_rad[part] + curve.slip_offset_rad + nudge_rad)[:, at]
            for nudge_rad in (-_SLIP_SCATTER_RAD, 0, _SLIP_SCATTER_RAD)
        )
        scatter_N = np.hypot(load_N * _FORCE_SCATTER, (more_N - less_N) / 2)
        return np.concatenate(
            [(model_N - force_N) / scatter_N * math.sqrt(step_s), (values - prior) / _PRIOR_SIGMAS]
        )

    # A sharp curve with a low peak and a round one with a high peak can both be local minima.
    starts = (prior._replace(curvature_e=bound.curvature_e) for bound in (_LEAST, _MOST))
    solutions = (
        least_squares(residuals, start, bounds=(_LEAST, _MOST), x_scale=_PRIOR_SIGMAS, loss="soft_l1")
        for start in starts
    )
    tyres = keys(_Curve(*min(solutions, key=lambda solution: solution.cost).x))
    return tyres if largest_share > _HARD_WORK_SHARE * tyres["peak_friction"] else None
