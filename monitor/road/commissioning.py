"""`ridewatch commission` for a car: runs the fit, and words what it found."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.framework.commissioning import Commissioned, CommissioningJob, Curves, FittedValue
from monitor.road.fitting.drive import HELD_OUT, REFERENCE, drive_of
from monitor.road.fitting.model import relations_of
from monitor.road.sheet import AX, AY, STEER, YAW_RATE, RoadSheet
from monitor.road.sideslip.trial import Trial, fit_and_try, reference_is_plausible, tyre_notes

_MONITORS = ("sideslip", "sideslip_tyre_free")
_DEG_PER_RAD = math.degrees(1)
_MS_PER_S = 1000
_NOTABLE_SHIFT_M = 0.15


class _Line(NamedTuple):
    """Of the page."""

    name: str
    unit: str = ""
    factor: float = 1.0


_SENSOR_LINES = {
    "Steering": {
        "steering_ratio": _Line("ratio"),
        "steering_zero_rad": _Line("zero, at the road wheels", "deg", _DEG_PER_RAD),
    },
    "Gains": {
        "speed_gain": _Line("speed"),
        "yaw_rate_gain": _Line("yaw rate"),
        "ay_gain": _Line("ay, with the body's roll"),
        "ax_gain": _Line("ax, with the body's pitch"),
    },
    "Offsets": {
        "yaw_rate_offset_rad_s": _Line("yaw rate", "deg/s", _DEG_PER_RAD),
        "ay_offset_m_s2": _Line("ay, with the road's mean camber", "m/s2"),
        "ax_offset_m_s2": _Line("ax, with the road's mean grade", "m/s2"),
    },
    "Delays": {
        "yaw_rate_delay_s": _Line("yaw rate, behind the reference", "ms", _MS_PER_S),
        "steering_delay_s": _Line("steering, behind the yaw rate", "ms", _MS_PER_S),
        "speed_delay_s": _Line("speed, behind the yaw rate", "ms", _MS_PER_S),
        "ay_delay_s": _Line("ay, behind the yaw rate", "ms", _MS_PER_S),
        "ax_delay_s": _Line("ax, behind the yaw rate", "ms", _MS_PER_S),
    },
    "Accelerometer": {
        "accelerometer_x_m": _Line("ahead of the centre of gravity", "m"),
        "accelerometer_y_m": _Line("left of the centre of gravity", "m"),
    },
}
_CHASSIS_LINES = {
    "Chassis": {
        "rear_axle_m": _Line("centre of gravity, ahead of the rear axle", "m"),
        "rear_compliance_rad": _Line("rear cornering compliance", "deg/g", _DEG_PER_RAD),
        "understeer_rad": _Line("understeer gradient", "deg/g", _DEG_PER_RAD),
    }
}
_NEED_A_REFERENCE = ("yaw_rate_delay_s", "rear_axle_m")
_SIGNED = {STEER: "steering_ratio", YAW_RATE: "yaw_rate_gain", AY: "ay_gain", AX: "ax_gain"}
_COMMENTS = {
    "vehicle.steering_ratio": "The channel steer_rad over the road wheels' angle.",
    "vehicle.accelerometer_x_m": "Ahead of the centre of gravity.",
    "vehicle.speed_sensor": "Each sensor reads gain x truth + offset, late by delay_s.",
}


def commission(job: CommissioningJob) -> Commissioned:
    sheet, rate_hz = job.config.vehicle, job.config.rate_hz
    monitors = [name for name in _MONITORS if name in job.config.monitors] or ["sideslip_tyre_free"]
    logs = job.read_logs(monitors, also={REFERENCE: "rad"})
    drive, warnings = drive_of(logs, rate_hz), []
    job.progress("Fitting the sensors and the tyres", None)
    if drive.has_reference and not reference_is_plausible(drive, sheet):
        drive = drive.without(REFERENCE)
        warnings.append(
            f"No car near the data sheet's has this {REFERENCE}, so it was not used: "
            "check its sign, unit and timing."
        )
    trial = fit_and_try(logs, drive, sheet, rate_hz, lambda log, changes: job.replay(log, changes, monitors))
    return Commissioned(
        trial.changes,
        list(_values(trial)),
        trial.figures,
        HELD_OUT,
        list(_curves(trial, sheet)),
        [*warnings, *_warnings(trial, job.source)],
        tyre_notes(trial),
        _COMMENTS,
    )


def _values(trial: Trial) -> Iterator[FittedValue]:
    fit, drive = trial.fit, trial.drive
    kept = {"nothing": {}, "curves alone": {}, "sensors": _SENSOR_LINES}.get(
        trial.extent, _SENSOR_LINES | _CHASSIS_LINES
    )
    for group, lines in kept.items():
        for key, line in lines.items():
            lacks_ax = key.startswith("ax_") and not drive.has_ax
            if not (lacks_ax or (key in _NEED_A_REFERENCE and not drive.has_reference)):
                start, fitted, sigma = (
                    line.factor * getattr(of, key) for of in (fit.start, fit.car, fit.sigmas)
                )
                yield FittedValue(group, line.name, line.unit, start, fitted, sigma, key in fit.identified)


def _warnings(trial: Trial, source: str) -> Iterator[str]:
    start, car = trial.fit.start, trial.fit.car
    if trial.extent == "nothing":
        yield f"No fit did better than {source} on this drive, so the file changes nothing."
        return
    if trial.extent == "curves alone":
        yield "Fitted sensors made the sideslip no better, so only the tyres are changed."
        return
    for channel, key in _SIGNED.items():
        if getattr(start, key) * getattr(car, key) < 0:
            yield f"The channel {channel} has the opposite sign to the others, which the file puts right."
    shift_m = car.rear_axle_m - start.rear_axle_m
    if trial.extent != "sensors" and abs(shift_m) > _NOTABLE_SHIFT_M:
        side = "ahead of" if shift_m > 0 else "behind"
        yield (
            f"The reference puts the centre of gravity {abs(shift_m):.2f} m {side} the data sheet's. "
            "If it was measured for another point, the sideslip is now that point's too."
        )
    if trial.alarms:
        yield "The drive still raises alarms: replay it to see them."


def _curves(trial: Trial, sheet: RoadSheet) -> Iterator[Curves]:
    drive = trial.drive
    part = drive.moving & drive.held_out
    time_s, x_label = np.arange(part.sum()) * drive.step_s, "Held-out time, end to end, s"
    old, new = (relations_of(drive, car, sheet) for car in (trial.fit.start, trial.held_out_car))
    before, after = (np.degrees(of.steering.misfit[part]) for of in (old, new))
    yield Curves("Residual of the steering angle", x_label, "Road-wheel angle, deg", time_s, before, after)
    before, after = (of.lateral.misfit[part] for of in (old, new))
    yield Curves("Residual of the lateral acceleration", x_label, "Acceleration, m/s2", time_s, before, after)
