"""The speed signal's gain and delay, from the axles' spacing. It needs no reference."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.records import SPEED, Block
from monitor.rail.axle_echo import HOP_S, SENSOR_DELAY_SIGMA_S, WINDOW_S, AxlePairs, Echo
from monitor.rail.sheet import RailSheet

_LEAST_ECHOES = 4
_GAIN_PRIOR_SIGMA, _DELAY_PRIOR_SIGMA_S = 0.1, 0.2
_TOLD_DELAY_SIGMA_S = 0.05
_LEAST_ECHO_SIGMA = 5e-5
_SPACING_SIGMA_M = 0.001
_USUAL_STEP_M_S = 1 / KMH_PER_M_S
"""Taken for a speed that never changes, and so does not show its step."""
_FLICKER_STEPS = 1.5
"""The range of a reading that only flickers between two steps."""
_OUTLIER_SIGMAS, _PASSES = 3.0, 4


class SpeedErrors(NamedTuple):
    """The values for `[vehicle.speed_sensor]`, with standard uncertainties."""

    gain: float
    gain_sigma: float
    delay_s: float
    delay_sigma_s: float
    delay_told: bool
    """Only a change of speed tells it. Otherwise `delay_s` is the sheet's."""
    spacing_m: float
    """Between the sensors that were used."""


def fit_speed(
    logs: Sequence[Block],
    sheet: RailSheet,
    rate_hz: float,
    sensor_delay_sigma_s: float = SENSOR_DELAY_SIGMA_S,
) -> SpeedErrors | None:
    """Takes logs that are `calibrated` by this sheet, whose speed gain and delay the result includes.

    None if no two vertical sensors follow each other, or they show too few echoes.
    """
    echoes: list[Echo] = []
    spacings_m: list[float] = []
    for log in logs:
        pairs = AxlePairs(sheet, log.channels, rate_hz)
        echoes += (found := _echoes(log, pairs, rate_hz))
        spacings_m += [pairs.spacing_m] * len(found)
    if len(echoes) < _LEAST_ECHOES:
        return None
    scale, sigma, speed, acceleration, speed_range, direction = np.array(echoes).T
    # A late speed reads low while the vehicle speeds up. A late rear sensor makes the spacing look longer.
    slopes = np.column_stack([np.ones(len(speed)), -acceleration / speed, direction * speed / spacings_m])
    prior = np.diag(np.array([_GAIN_PRIOR_SIGMA, _DELAY_PRIOR_SIGMA_S, sensor_delay_sigma_s]) ** -2.0)
    rounding = _rounding_covariance(speed, speed_range, _speed_step_m_s(logs))
    (gain_error, late_s, _), covariance = _robust_fit(
        scale - 1, slopes, sigma**2 + _LEAST_ECHO_SIGMA**2, rounding, prior
    )
    gain_sigma, delay_sigma_s, _ = np.sqrt(np.diag(covariance)).tolist()
    known, told = sheet.speed_sensor, delay_sigma_s < _TOLD_DELAY_SIGMA_S
    return SpeedErrors(
        known.gain * (1 + float(gain_error)),
        float(np.hypot(gain_sigma, _SPACING_SIGMA_M / min(spacings_m))),
        max(known.delay_s + float(late_s), 0.0) if told else known.delay_s,
        delay_sigma_s,
        told,
        min(spacings_m),
    )


def _echoes(log: Block, pairs: AxlePairs, rate_hz: float) -> list[Echo]:
    if not pairs.channels:
        return []
    values, size = log.take(pairs.channels), round(WINDOW_S * rate_hz)
    starts = range(0, len(log) - size + 1, round(HOP_S * rate_hz))
    unbroken = (s for s in starts if np.ptp(log.time_s[s : s + size]) * rate_hz < size)
    return [echo for start in unbroken if (echo := pairs.echo(values[start : start + size]))]


def _speed_step_m_s(logs: Sequence[Block]) -> float:
    changes = np.abs(np.concatenate([np.diff(log.column(SPEED)) for log in logs if SPEED in log.channels]))
    changes = changes[changes > 1e-6]
    return float(np.percentile(changes, 75)) if len(changes) else _USUAL_STEP_M_S


def _rounding_covariance(speed: Floats, speed_range: Floats, step_m_s: float) -> Floats:
    """A speed in steps errs alike in all windows at one steady speed, so those do not average out."""
    steps_passed = np.maximum(speed_range / step_m_s - _FLICKER_STEPS, 0)
    sigma = step_m_s / np.sqrt(12) / speed / np.hypot(1, 2 * steps_passed)
    return np.outer(sigma, sigma) * np.exp(-((2 * (speed[:, None] - speed) / step_m_s) ** 2))


def _robust_fit(
    observed: Floats, slopes: Floats, variances: Floats, shared: Floats, prior: Floats
) -> tuple[Floats, Floats]:
    """Generalised least squares that gives less weight to outliers, such as a wheel's slide."""
    widened = variances
    for _ in range(_PASSES):
        weights = np.linalg.inv(np.diag(widened) + shared)
        covariance = np.linalg.inv(slopes.T @ weights @ slopes + prior)
        fitted = covariance @ slopes.T @ weights @ observed
        left = observed - slopes @ fitted
        widened = np.maximum(variances, (left / _OUTLIER_SIGMAS) ** 2 - np.diag(shared))
    misfit = left @ weights @ left / (len(left) - 1)
    return fitted, covariance * max(float(misfit), 1.0)
