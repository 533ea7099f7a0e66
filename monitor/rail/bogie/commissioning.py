"""Finds a bogie's wheelbase and vertical suspension from one IMU on its frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.commissioning import (
    Commissioned,
    CommissioningJob,
    Curves,
    Figure,
    FittedValue,
    UnsuitableRunError,
)
from monitor.framework.records import Block
from monitor.rail.bogie.likelihood import CHANNELS, KNOTS, Bogie, FrameSpectra
from monitor.rail.bogie.sheet import USUAL_WHEELBASE_M, BogieSheet, Suspension
from monitor.rail.calibration import calibrated
from monitor.rail.commissioning.stretches import cut_stretches

_NEEDED = "at least 1.5 km of running above 20 km/h with few changes of speed, and better three minutes"
_LEAST_STRETCHES, _LEAST_HELD = 12, 4
_WHEELBASES_M = np.arange(1.4, 3.5, 0.05)
_SPREADS = Bogie(0.1, 0.35, 0.8, 0.4, 0.3, 0.6, 0.4, 0.3, 1.0, 1.0, 0.1)
"""Of the logarithms, but for the two lengths in `_LINEAR`."""
_LINEAR = np.isin(Bogie._fields, ("secondary_reach_m", "imu_ahead_m"))
_MOST_SPREADS = 3.5
_FIRST_ERROR = 0.2
_ROUGHNESS_SPREAD, _ROUGHNESS_BEND = 2.0, 0.3
_INDEPENDENT_SHARE = 0.3
"""Of the coefficients: windows overlap, and what the model leaves is not noise."""
_MOST_DISAGREEMENT = 0.45
_IDENTIFIED_SHARE = 0.6
_UNITS = {"hz": "Hz", "m": "m"}


class _Found(NamedTuple):
    bogie: Bogie
    sigmas: Bogie
    pitch_sign: float
    cost: float


def commission(job: CommissioningJob) -> Commissioned:
    sheet = job.config.vehicle
    if not sheet.imu_at_m:
        raise ConfigError(f"{job.source} has only axle boxes, which need no commissioning; use it as it is.")
    logs = job.read_logs(["track"])
    job.progress("Fitting the bogie's suspension", None)
    return commission_bogie(sheet, logs, job.config.rate_hz)


def commission_bogie(sheet: BogieSheet, logs: Sequence[Block], rate_hz: float) -> Commissioned:
    cut = cut_stretches(sheet, [calibrated(log, sheet, rate_hz) for log in logs], rate_hz)
    if lacking := [name for name in CHANNELS if name not in cut.channels]:
        raise UnsuitableRunError(f"{lacking[0]} gives no readings", " and ".join(CHANNELS))
    noise_rms = np.array([sheet.sensors[name].noise_rms for name in CHANNELS])
    seen, held = (FrameSpectra(runs, rate_hz, noise_rms) for runs in (cut.fitted, [cut.held]))
    if seen.stretches < _LEAST_STRETCHES or held.stretches < _LEAST_HELD:
        raise UnsuitableRunError("the vehicle covers too little track at a steady speed", _NEEDED)
    lengths = {
        "wheelbase_m": sheet.wheelbase_m or USUAL_WHEELBASE_M,
        "imu_ahead_m": (sheet.imu_at_m or [0.0])[0],
    }
    start = Bogie(
        **lengths, **sheet.suspension.model_dump(), bounce_error=_FIRST_ERROR, pitch_error=_FIRST_ERROR
    )
    found = min((_fit(seen, start, sign) for sign in (1.0, -1.0)), key=lambda found: found.cost)
    gaps = held.disagreement(start, 1.0), held.disagreement(found.bogie, found.pitch_sign)
    before, after = (float(np.sqrt(gap.sum() / power.sum())) for gap, power in gaps)
    if after > _MOST_DISAGREEMENT:
        cause = "no bogie explains both its bounce and its pitch"
        raise UnsuitableRunError(
            cause, "an IMU on the bogie frame with y to the left, in SI units, and the speed"
        )
    waves_m, which = np.unique(held.wavelengths_m, return_inverse=True)
    was, now = (np.sqrt(np.bincount(which, gap) / np.bincount(which, power)) for gap, power in gaps)
    title = "Difference between the longitudinal levels from bounce and from pitch"
    upside_down = bool(cut.fitted[0].column(CHANNELS[0]).mean() < -GRAVITY_M_S2 / 2)
    changes, warnings = _changes(sheet, found, upside_down)
    return Commissioned(
        {"vehicle": changes},
        _values(start, found),
        [Figure(title, "of the level", before, after, tolerance=0.01)],
        f"the last {len(cut.held) / rate_hz:.0f} s of the longest stretch of running",
        [Curves(title, "Wavelength, m", "Share of the level", waves_m, was, now, log_x=True)],
        warnings,
        ["One IMU does not identify the lateral suspension, so alignment and cross level stay empty in D1."],
    )


def _fit(spectra: FrameSpectra, start: Bogie, pitch_sign: float) -> _Found:
    flat = min(np.arange(-4.0, 4.5), key=lambda level: spectra.cost(start, pitch_sign, np.full(KNOTS, level)))
    # The likelihood has a valley for each wheelbase that nearly fits, so the right one is searched for.
    trials = (start._replace(wheelbase_m=length_m) for length_m in _WHEELBASES_M.tolist())
    centre = np.array(min(trials, key=lambda bogie: spectra.cost(bogie, pitch_sign, np.full(KNOTS, flat))))
    spreads, count = np.array(_SPREADS), len(start)

    def bogie_at(sigmas: Floats) -> Bogie:
        moves = sigmas[:count] * spreads
        return Bogie(*np.where(_LINEAR, centre + moves, centre * np.exp(moves)).tolist())

    def cost(point: Floats) -> float:
        sigmas, roughness = np.split(point, [count])
        prior = sigmas @ sigmas + np.mean(roughness) ** 2 / _ROUGHNESS_SPREAD**2
        prior += np.sum(np.diff(roughness, 2) ** 2) / _ROUGHNESS_BEND**2
        return _INDEPENDENT_SHARE * spectra.cost(bogie_at(sigmas), pitch_sign, roughness) + float(prior) / 2

    bounds = [(-_MOST_SPREADS, _MOST_SPREADS)] * count + [(-10, 10)] * KNOTS
    best = optimize.minimize(
        cost, np.append(np.zeros(count), [flat] * KNOTS), method="L-BFGS-B", bounds=bounds
    )
    curvature = optimize.approx_fprime(best.x, lambda x: optimize.approx_fprime(x, cost, 1e-4), 1e-3)
    variances = np.abs(np.diag(np.linalg.pinv((curvature + curvature.T) / 2)))[:count]
    return _Found(
        bogie_at(best.x), Bogie(*(np.sqrt(variances) * spreads).tolist()), pitch_sign, float(best.fun)
    )


def _changes(sheet: BogieSheet, found: _Found, upside_down: bool) -> tuple[dict[str, object], list[str]]:
    """The tables for the vehicle, and warnings."""
    bogie, (_, left_m, up_m) = found.bogie, sheet.imu_at_m or (0.0, 0.0, 0.0)
    suspension = {name: abs(getattr(bogie, name)) for name in Suspension.model_fields}
    changes: dict[str, object] = {
        "commissioned": True,
        "suspension": suspension,
        "imu_at_m": (bogie.imu_ahead_m, left_m, up_m),
    }
    if sheet.wheelbase_m:
        # It was found in the speed signal's metres, and a tape measure is better.
        changes["speed_sensor"] = {"gain": sheet.speed_sensor.gain * bogie.wheelbase_m / sheet.wheelbase_m}
    else:
        changes["wheelbase_m"] = bogie.wheelbase_m
    az, gy = CHANNELS
    turned = [az] * upside_down + [gy] * ((found.pitch_sign < 0) != upside_down)
    if turned:
        changes["gains"] = {name: -sheet.sensors[name].gain for name in turned}
    warnings = [
        f"{name} points the other way than the sheet says; its gain is now negative." for name in turned
    ]
    if gy in turned:
        warnings[-1] += " A run in reverse with an unsigned speed looks the same."
    return changes, warnings


def _values(start: Bogie, found: _Found) -> list[FittedValue]:
    values = []
    for name, linear in zip(Bogie._fields, _LINEAR, strict=True):
        if not name.endswith("_error"):
            was, now, sigma, prior = (
                getattr(record, name) for record in (start, found.bogie, found.sigmas, _SPREADS)
            )
            stem, _, ending = name.rpartition("_")
            words = (stem if ending in _UNITS else name).replace("_", " ")
            spread = sigma if linear else sigma * now
            values.append(
                FittedValue(
                    "Bogie",
                    words,
                    _UNITS.get(ending, ""),
                    was,
                    now,
                    spread,
                    sigma < _IDENTIFIED_SHARE * prior,
                )
            )
    return values
