"""Fits a car, and tries the result in its monitors. Only as much of it is kept as does no harm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.commissioning import Figure, Replayed, Tables
from monitor.framework.records import SPEED, Block
from monitor.road.fitting.drive import LEAST_SPEED_M_S, REFERENCE, Drive, held_out_samples, rms
from monitor.road.fitting.model import Relations, Unknowns, chassis_keys, motion_of, relations_of, sensor_keys
from monitor.road.fitting.solver import CarFit, first_guess, fit_car
from monitor.road.sheet import AXLES, RoadSheet
from monitor.road.sideslip.tyre_curves import fit_tyre_curve

Replay = Callable[[Block, Tables], Replayed]
Extent = Literal["curves", "chassis", "sensors", "curves alone", "nothing"]
"""How much of a fit is kept. Of the first three, each includes those after it."""
_PARTIAL: tuple[Extent, ...] = ("sensors", "curves alone")

_CHANCE_SHARE = 0.1
"""Of a misfit on the held-out part, which is short."""
_MOST_UNEXPLAINED_SHARE = 0.5
_NOISY_REFERENCE_RAD = 0.012
_KNOWN_POSITION_M = 0.6
"""With more doubt than this, the monitors had better go on learning the accelerometer's position."""


class Outcome(NamedTuple):
    """Of the monitors under one configuration."""

    errors_deg: Mapping[str, Floats]
    """By monitor: its sideslip less the reference, NaN where there is none. Empty without a reference."""
    alarms: int


@dataclass(frozen=True)
class Trial:
    changes: Tables
    extent: Extent
    fit: CarFit
    figures: Sequence[Figure]
    """Of a fit that did not see the held-out part."""
    drive: Drive
    held_out_car: Unknowns
    alarms: int


def reference_is_plausible(drive: Drive, sheet: RoadSheet) -> bool:
    """Whether any car near the sheet's could have the measured sideslip."""
    car = fit_car(drive, sheet, first_guess(drive, sheet)).car
    relation = relations_of(drive, car, sheet).reference
    size_rad = rms(drive.values[REFERENCE][relation.holds])
    return rms(relation.misfit[relation.holds]) < max(
        _MOST_UNEXPLAINED_SHARE * size_rad, _NOISY_REFERENCE_RAD
    )


def fit_and_try(
    logs: Sequence[Block], drive: Drive, sheet: RoadSheet, rate_hz: float, replay: Replay
) -> Trial:
    """`drive` is that of the `logs`, perhaps without their reference."""
    guess, training = first_guess(drive, sheet), drive.only(~drive.held_out)
    held_out = np.concatenate([held_out_samples(log, rate_hz) for log in logs])
    trial_fit, whole_fit = fit_car(training, sheet, guess), fit_car(drive, sheet, guess)

    def outcome(changes: Tables) -> Outcome:
        return _outcome(logs, [replay(log, changes) for log in logs], drive.has_reference)

    def figures(after: Outcome, extent: Extent, fit: CarFit, on_held_out: bool) -> list[Figure]:
        car = fit.start if extent in ("curves alone", "nothing") else fit.car
        part = drive.only(drive.held_out) if on_held_out else drive
        return [
            *_sideslip_figures(before, after, held_out if on_held_out else np.ones_like(held_out)),
            *_kinematic_figures(part, sheet, fit.start, car),
            Figure("Alarms on the whole drive", "", before.alarms, after.alarms),
        ]

    before = outcome({})
    tried, whole = _options(training, sheet, trial_fit), _options(drive, sheet, whole_fit)
    outcomes = {extent: outcome(changes) for extent, changes in tried.items()}

    def rank(extent: Extent) -> float:
        """A part of the fit must beat the whole by more than chance."""
        total_deg = sum(rms(errors[held_out]) for errors in outcomes[extent].errors_deg.values())
        return total_deg * (1 + _CHANCE_SHARE * (extent in _PARTIAL))

    for extent in sorted(outcomes, key=rank):
        after = outcomes[extent]
        unseen = figures(after, extent, trial_fit, on_held_out=True)
        if extent not in whole or _any_worse(unseen):
            continue
        if not _any_worse(figures(outcome(whole[extent]), extent, whole_fit, on_held_out=False)):
            return Trial(whole[extent], extent, whole_fit, unseen, drive, trial_fit.car, after.alarms)
    unchanged = figures(before, "nothing", trial_fit, on_held_out=True)
    return Trial({}, "nothing", whole_fit, unchanged, drive, whole_fit.start, before.alarms)


def tyre_notes(trial: Trial) -> list[str]:
    if trial.extent in ("sensors", "nothing"):
        return ["The tyres are left as they were: fitted ones made the sideslip no better."]
    if not trial.drive.has_reference:
        return [
            f"Without a measured {REFERENCE}, the drive shows the understeer well, the rear tyres' "
            "stiffness only in fast bends, and neither their peak nor the centre of gravity."
        ]
    return [
        f"The {axle} tyres' whole curve was fitted."
        if "curvature_e" in trial.changes["vehicle"].get(f"{axle}_tyres", {})
        else f"The {axle} tyres never worked hard enough to show their own peak."
        for axle in AXLES
    ]


def _options(drive: Drive, sheet: RoadSheet, fit: CarFit) -> dict[Extent, Tables]:
    """What could be kept."""
    sensors = {"commissioned": True, **sensor_keys(fit.car)}
    if not drive.has_ax:
        del sensors["ax_sensor"], sensors["pitch_deg_per_g"]
    if fit.sigmas.accelerometer_x_m > _KNOWN_POSITION_M:
        del sensors["accelerometer_x_m"]
    chassis = sensors | chassis_keys(fit.car, sheet) | {"tyres_identified": drive.has_reference}
    options: dict[Extent, dict[str, Any]] = {"chassis": chassis, "sensors": sensors}
    if not drive.has_reference:
        del options["sensors"], chassis["front_axle_m"], chassis["rear_axle_m"]
    else:
        if curves := _curves(drive, sheet, fit.car, chassis):
            options["curves"] = chassis | curves
        if curves := _curves(drive, sheet, fit.start, {}):
            options["curves alone"] = curves
    return {extent: {"vehicle": keys} for extent, keys in options.items()}


def _curves(drive: Drive, sheet: RoadSheet, car: Unknowns, chassis: Mapping[str, Any]) -> dict[str, Any]:
    if not (sheet.track_m and sheet.centre_height_m and sheet.front_tyres and sheet.rear_tyres):
        return {}
    numbers = {key: value for key, value in chassis.items() if not isinstance(value, dict)}
    fitted = sheet.model_copy(update=numbers).in_full("sideslip")
    motion, part = motion_of(drive, car, sheet), drive.moving & drive.known[REFERENCE]
    curves = {
        axle: fit_tyre_curve(fitted, axle, motion, drive.values[REFERENCE], part, drive.step_s)
        for axle in AXLES
    }
    front, rear = curves["front"], curves["rear"]
    if front and not rear:
        # An understeering car never shows its rear tyres' peak, but they are on the same road.
        share = front["peak_friction"] / sheet.front_tyres.peak_friction
        curves["rear"] = chassis.get("rear_tyres", {}) | {
            "peak_friction": share * sheet.rear_tyres.peak_friction
        }
    return {f"{axle}_tyres": curve for axle, curve in curves.items() if curve}


def _outcome(logs: Sequence[Block], replays: Sequence[Replayed], has_reference: bool) -> Outcome:
    def errors_deg(log: Block, estimate_rad: Floats) -> Floats:
        """No estimate counts as an estimate of zero, so that going silent is no gain."""
        reference_rad = log.column(REFERENCE) if REFERENCE in log.channels else np.nan
        errors = np.degrees(np.nan_to_num(estimate_rad) - reference_rad)
        return np.where(log.column(SPEED) > LEAST_SPEED_M_S, errors, np.nan)

    monitors = [
        name for name, columns in replays[0].columns.items() if has_reference and REFERENCE in columns
    ]
    errors = {
        name: np.concatenate(
            [errors_deg(log, of.columns[name][REFERENCE]) for log, of in zip(logs, replays, strict=True)]
        )
        for name in monitors
    }
    return Outcome(errors, sum(alarm.event == "raised" for of in replays for alarm in of.alarms))


def _any_worse(figures: Sequence[Figure]) -> bool:
    return any(figure.decides and figure.worse for figure in figures)


def _figure(name: str, unit: str, before: Floats, after: Floats, decides: bool) -> Figure:
    return Figure(name, unit, rms(before), rms(after), decides, tolerance=_CHANCE_SHARE * rms(before))


def _sideslip_figures(before: Outcome, after: Outcome, part: Flags) -> list[Figure]:
    return [
        _figure(f"RMS error of {name}", "deg", errors[part], after.errors_deg[name][part], decides=True)
        for name, errors in before.errors_deg.items()
    ]


def _kinematic_figures(drive: Drive, sheet: RoadSheet, start: Unknowns, car: Unknowns) -> list[Figure]:
    """Without a reference, the two relations decide together, each in units of its usual misfit."""
    old, new = relations_of(drive, start, sheet), relations_of(drive, car, sheet)
    part = drive.moving

    def steering_deg(of: Relations) -> Floats:
        return np.degrees(of.steering.misfit[part])

    def both(of: Relations) -> Floats:
        shares = (of.steering.misfit / new.steering.scatter, of.lateral.misfit / new.lateral.scatter)
        return np.concatenate([share[part] for share in shares])

    return [
        _figure("Steering against the yaw rate", "deg", steering_deg(old), steering_deg(new), decides=False),
        _figure(
            "ay against the yaw rate",
            "m/s2",
            old.lateral.misfit[part],
            new.lateral.misfit[part],
            decides=False,
        ),
        _figure("Both residuals, normalised", "", both(old), both(new), decides=not drive.has_reference),
    ]
