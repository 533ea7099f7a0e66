"""The steps of commissioning a rail vehicle, from its logs to the changed tables and their evidence."""

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.commissioning import (
    Commissioned,
    CommissioningJob,
    Curves,
    Figure,
    FittedValue,
    Tables,
    UnsuitableRunError,
)
from monitor.framework.records import Block
from monitor.rail.calibration import calibrated
from monitor.rail.commissioning.baselines import baseline_gaps
from monitor.rail.commissioning.findings import fitted_values, odd_dampers
from monitor.rail.commissioning.residual import Residual, Stretch
from monitor.rail.commissioning.sheet_fit import SheetFit
from monitor.rail.commissioning.speed import SpeedErrors, fit_speed
from monitor.rail.commissioning.stretches import Stretches, cut_stretches
from monitor.rail.commissioning.unknowns import with_candidates, without_idle_candidates
from monitor.rail.load.model import Suspension
from monitor.rail.sheet import RailSheet

_FIRST_STEPS, _MOST_STEPS, _MOST_LATER_STEPS = 2, 11, 4
_MOST_REVERSED = 12
_NOTABLE_BASELINE_SIGMA = 0.08
_LEAST_REDUNDANCY = 1.5
_FORCES = ("mass_kg", "inertia_kgm2", "stiffness_N_per_m", "damping_Ns_per_m", "series_stiffness_N_per_m")
_BOGIE_TRUST = 0.8
"""In setting the common scale: the bogies' masses are better known than the car body's, with its load."""
_COMMENTS = {
    "vehicle.bodies": "Only ratios show in a run, so all masses and forces are scaled to the sheet's bogies.",
    "vehicle.dampers": "Each damper as it was in this run. Its health counts from here.",
    "vehicle.sensors": "Gains and delays are undone before the monitors see a channel.",
}


def commission(job: CommissioningJob) -> Commissioned:
    sheet, rate_hz = job.config.vehicle, job.config.rate_hz
    logs = job.read_logs(["load"])
    return commission_sheet(sheet, logs, rate_hz, job.progress)


def commission_sheet(
    sheet: RailSheet, logs: Sequence[Block], rate_hz: float, progress: Callable[[str, float | None], None]
) -> Commissioned:
    cut, start = cut_stretches(sheet, logs, rate_hz), sheet.model_dump(mode="json")
    fit = _fit(sheet, cut, rate_hz, progress)
    tables = _rescaled(fit, sheet)
    for name, noise in zip(cut.channels, fit.noise.tolist(), strict=False):
        tables["sensors"][name]["noise_rms"] = noise
    for name in (name for name in sheet.pressure_sensors if name in cut.fitted[0].channels):
        tables["pressure_sensors"][name]["rest_pressure_Pa"] = float(np.nanmean(cut.fitted[0].column(name)))
    tables["commissioned"] = True
    progress("Reading the dampers and the speed", 1 - 1 / (_MOST_STEPS + _MOST_LATER_STEPS + 1))
    unsure = _set_baseline_sigmas(tables, fit, cut, rate_hz)
    values = [*_fit_speed(tables, logs, rate_hz), *fitted_values(fit, start, tables)]
    values += [
        FittedValue(
            "Sensor noise", name, sheet.sensors[name].unit, sheet.sensors[name].noise_rms, noise, np.nan
        )
        for name, noise in zip(cut.channels, fit.noise.tolist(), strict=False)
    ]
    figures, curves = _held_out(sheet, fit, cut, rate_hz)
    turned = [n for n in cut.channels if tables["sensors"][n]["gain"] * sheet.sensors[n].gain < 0]
    warnings = [
        *odd_dampers(fit, sheet),
        *(f"{name} points the other way than the sheet says; its gain is now negative." for name in turned),
        *(f"{name} is dead or has long gaps, and keeps the sheet's values." for name in cut.dead),
    ]
    return Commissioned(
        {"vehicle": _changed(start, tables)},
        values,
        figures,
        f"the last {len(cut.held) / rate_hz:.0f} s of the longest stretch of running",
        curves,
        warnings,
        [f"Health will have wide bounds, or none, for {', '.join(unsure)}."] if unsure else [],
        _COMMENTS,
    )


def _fit(
    sheet: RailSheet, cut: Stretches, rate_hz: float, progress: Callable[[str, float | None], None]
) -> SheetFit:
    stretches = [Stretch(block.take(cut.channels), rate_hz) for block in cut.fitted]
    steps = itertools.count(1)

    def on_step() -> None:
        progress(
            "Fitting the suspension and the sensors", next(steps) / (_MOST_STEPS + _MOST_LATER_STEPS + 1)
        )

    tables = with_candidates(sheet)
    for name in cut.channels:
        sensor, mean = tables["sensors"][name], cut.fitted[0].column(name).mean()
        if sensor["measures"] == "az" and mean * sensor["gain"] < -GRAVITY_M_S2 / 2:
            sensor["gain"] *= -1
    fit = SheetFit(tables, cut.channels, stretches)
    if fit.redundancy < _LEAST_REDUNDANCY:
        raise UnsuitableRunError(
            f"these {len(cut.channels)} sensors cannot check each other",
            "sensors on a bogie frame, and on its axle boxes or the car body",
        )
    for _ in range(_MOST_REVERSED):
        fit.run(_FIRST_STEPS, on_step)
        # Gravity tells which way an az points, if it is felt.
        turned = fit.reversed_channel()
        if not turned or abs(cut.fitted[0].column(turned).mean()) > GRAVITY_M_S2 / 2:
            break
        tables["sensors"][turned]["gain"] *= -1
        fit, steps = SheetFit(tables, cut.channels, stretches), itertools.count(1)
    fit.run(_MOST_STEPS - _FIRST_STEPS, on_step)
    fewer = without_idle_candidates(tables, fit.tables, sheet, fit.is_identified)
    fit = SheetFit(fewer, cut.channels, stretches, earlier=fit)
    fit.run(_MOST_LATER_STEPS, on_step)
    return fit


def _set_baseline_sigmas(tables: Tables, fit: SheetFit, cut: Stretches, rate_hz: float) -> list[str]:
    """For the dampers that are poorly known, whose names it gives."""
    sheet = RailSheet.model_validate(tables)
    readings = calibrated(cut.held, sheet, rate_hz).take(cut.channels)
    gaps, unsure = baseline_gaps(sheet, cut.channels, readings, rate_hz), []
    sigmas = {
        u.part: s
        for u, s in zip(fit.unknowns, np.sqrt(np.diag(fit.covariance)), strict=False)
        if u.effect == "damping"
    }
    for (name, damper), gap in zip(tables["dampers"].items(), gaps, strict=True):
        sigma = float(np.hypot(sigmas[name], gap))
        damper["baseline_sigma"] = round(sigma, 2) if sigma > _NOTABLE_BASELINE_SIGMA else 0.0
        unsure += [name] * (sigma > _NOTABLE_BASELINE_SIGMA)
    return unsure


def _fit_speed(tables: Tables, logs: Sequence[Block], rate_hz: float) -> list[FittedValue]:
    sheet = RailSheet.model_validate(tables)
    was = sheet.speed_sensor
    found = fit_speed([calibrated(log, sheet, rate_hz) for log in logs], sheet, rate_hz)
    if found is None:
        found = SpeedErrors(was.gain, np.nan, was.delay_s, np.nan, False, np.nan)
    tables["speed_sensor"] = {"gain": found.gain, "delay_s": found.delay_s}
    return [
        FittedValue("Speed signal", "gain", "", was.gain, found.gain, found.gain_sigma, found.gain_sigma > 0),
        FittedValue(
            "Speed signal", "delay", "s", was.delay_s, found.delay_s, found.delay_sigma_s, found.delay_told
        ),
    ]


def _rescaled(fit: SheetFit, sheet: RailSheet) -> Tables:
    tables = copy.deepcopy(fit.tables)
    if not fit.is_identified(("bodies", "bogie1", "mass_kg")):
        return tables
    ratios = [tables["bodies"][name]["mass_kg"] / sheet.bodies[name].mass_kg for name in ("bogie1", "bogie2")]
    scale = float(np.mean(ratios)) ** -_BOGIE_TRUST
    sprung = [body for name, body in tables["bodies"].items() if name not in sheet.wheelsets]
    for part in (*sprung, *tables["elements"].values(), *tables["dampers"].values()):
        part.update({key: np.multiply(scale, part[key]).tolist() for key in _FORCES if key in part})
    for bar in tables["anti_roll_bars"].values():
        bar.update({key: scale * size for key, size in bar.items() if key != "between"})
    return tables


def _held_out(
    sheet: RailSheet, fit: SheetFit, cut: Stretches, rate_hz: float
) -> tuple[list[Figure], list[Curves]]:
    """Both sheets under the same noises, so that neither can excuse itself by a wider one."""
    stretch, channels = Stretch(cut.held.take(cut.channels), rate_hz), len(cut.channels)
    fitted = Suspension(RailSheet.model_validate(fit.tables), cut.channels)
    noises = dict(zip(fitted.coordinates, fit.noise[channels:], strict=False))

    def misfit(model: Suspension) -> Residual:
        equations = [noises.get(name, fit.noise[-1]) for name in model.coordinates[: model.equations]]
        return Residual(model, stretch, 1.0, np.concatenate([fit.noise[:channels], equations]))

    def over_noise(residual: Residual, **over: Any) -> Floats:
        return np.asarray(np.sqrt(residual.powers.sum(**over) / residual.freedoms.sum(**over).clip(1e-9)))

    both = misfit(Suspension(sheet, cut.channels)), misfit(fitted)
    before, after = (float(over_noise(residual)) for residual in both)
    hertz = np.array([stretch.s[band].imag.mean() for band in stretch.bands]) / (2 * np.pi)
    was, now = (over_noise(residual, axis=1) for residual in both)
    title = "Residual of the equations of motion"
    return (
        [Figure(title, "times the noise", before, after, tolerance=0.02 * before)],
        [Curves(title, "Frequency, Hz", "Times the noise", hertz, was, now, log_x=True, log_y=True)],
    )


def _changed(before: Tables, after: Tables) -> Tables:
    def differing() -> Iterator[tuple[str, Any]]:
        for key, value in after.items():
            if isinstance(value, dict) and isinstance(before.get(key), dict):
                if inner := _changed(before[key], value):
                    yield key, inner
            elif value != before.get(key):
                yield key, value

    return dict(differing())
