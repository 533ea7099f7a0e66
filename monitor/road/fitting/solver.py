"""Finds a car's signs, and then all its unknowns at once by robust least squares with priors."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.commissioning import UnsuitableRunError
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import explain_ratio
from monitor.road.fitting.drive import LEAST_SPEED_M_S, Drive, rms
from monitor.road.fitting.model import Unknowns, relations_of, unknowns_of
from monitor.road.sheet import (
    AX,
    AY,
    LEAST_STEERING_RATIO,
    MOST_STEERING_RATIO,
    STEER,
    YAW_RATE,
    RoadSheet,
)

_LEAST_TURN_M_S2 = 0.7
_LEAST_TURNING_S = 3.0
_NEEDED = "a few minutes on a dry road, with bends to both sides at several speeds"
_MOST_OFFSET_M_S2 = 1.0
_CLEARLY_LESS = 2.0
_SAME_STEERING_RATIO = 3.0
"""Understeer can explain up to this much, so only beyond it is the sheet taken for plainly wrong."""
_LEAST_AX_CORRELATION = 0.5
_CORRELATION_TIME_S = 2.0
"""Cambers, grades and a reference's errors last about so long, so closer samples are no new evidence."""
_OUTLIER_SCATTERS = 2.0
_REWEIGHTINGS = 3
_MOST_PRIOR_SIGMAS = 8
_STATED_POSITION_M = 0.05
_IDENTIFIED_SHARE = 0.7
"""Of the prior's standard deviation."""


@dataclass(frozen=True)
class CarFit:
    start: Unknowns
    """The data sheet's."""
    car: Unknowns
    sigmas: Unknowns
    identified: frozenset[str]


def turning(drive: Drive) -> Flags:
    return drive.moving & (np.abs(drive.values[SPEED] * drive.values[YAW_RATE]) > _LEAST_TURN_M_S2)


def require_turns(drive: Drive, part: Flags, which: str = "") -> None:
    if (turning_s := (turning(drive) & part).sum() * drive.step_s) < _LEAST_TURNING_S:
        raise UnsuitableRunError(
            f"only {turning_s:.1f} s{which} are in turns of over {_LEAST_TURN_M_S2:g} m/s2 "
            f"above {LEAST_SPEED_M_S:g} m/s",
            f"{_LEAST_TURNING_S:g} s at the least, and best {_NEEDED}",
        )


def first_guess(drive: Drive, sheet: RoadSheet) -> Unknowns:
    """The sheet's unknowns, with the signs and a steering ratio that the drive agrees with."""
    require_turns(drive, drive.complete)
    car, turns = unknowns_of(sheet), turning(drive)
    speed = drive.values[SPEED][turns]
    yaw_rate = drive.values[YAW_RATE][turns] / car.yaw_rate_gain
    path_m_s2 = speed * yaw_rate
    ay_sign = _ay_sign(drive, car)
    needed_rad = (
        np.arctan(sheet.wheelbase_m * yaw_rate / speed)
        + max(car.understeer_rad, 0) * path_m_s2 / GRAVITY_M_S2
    )
    steer_ratio = _slope(drive.values[STEER][turns] / car.steering_ratio - car.steering_zero_rad, needed_rad)
    if not LEAST_STEERING_RATIO < abs(steer_ratio * car.steering_ratio) < MOST_STEERING_RATIO:
        raise UnsuitableRunError(
            f"{STEER} is {steer_ratio * car.steering_ratio:.3g} times the angle that the turns need",
            "the angle of the steering wheel or the road wheels, with its unit under [channels]",
        )
    # Of three channels that show one turn, the odd one out has the wrong sign.
    yaw_sign = -1 if ay_sign < 0 and steer_ratio < 0 else 1
    near = 1 / _SAME_STEERING_RATIO < abs(steer_ratio) < _SAME_STEERING_RATIO
    return car._replace(
        yaw_rate_gain=car.yaw_rate_gain * yaw_sign,
        ay_gain=car.ay_gain * yaw_sign * ay_sign,
        steering_ratio=car.steering_ratio
        * yaw_sign
        * (math.copysign(1, steer_ratio) if near else steer_ratio),
        ax_gain=math.copysign(car.ax_gain, _ax_sign(drive) or car.ax_gain),
    )


def fit_car(drive: Drive, sheet: RoadSheet, guess: Unknowns) -> CarFit:
    """Each relation is weighted by its own misfit, if that is more than the usual."""
    centre, prior = np.array(guess), np.array(_prior_sigmas(guess, sheet, drive.has_reference))

    def residuals(values: Floats, weights: list[Floats]) -> Floats:
        relations = relations_of(drive, Unknowns(*values), sheet)
        misfits = (of.misfit[of.holds] * weight for of, weight in zip(relations, weights, strict=True))
        return np.concatenate([*misfits, (values - centre) / prior])

    reach = _MOST_PRIOR_SIGMAS * prior
    least, most = np.clip(_bounds(guess, sheet), centre - reach, centre + reach)
    car = guess
    for _ in range(_REWEIGHTINGS):
        weights = _weights(drive, car, sheet)
        solution = least_squares(
            residuals, car, bounds=(least, most), x_scale=prior, args=(weights,), ftol=1e-4, max_nfev=20
        )
        car = Unknowns(*solution.x.tolist())
    scaled = solution.jac * prior
    shares = np.sqrt(np.diag(np.linalg.inv(scaled.T @ scaled)))
    identified = {name for name, share in zip(car._fields, shares, strict=True) if share < _IDENTIFIED_SHARE}
    if not (drive.has_reference or "rear_compliance_rad" in identified):
        # In slow turns it would only take up the model's own errors.
        car = car._replace(rear_compliance_rad=guess.rear_compliance_rad)
    return CarFit(unknowns_of(sheet), car, Unknowns(*(prior * shares).tolist()), frozenset(identified))


def _slope(read: Floats, expected: Floats) -> float:
    return float(read @ expected / (expected @ expected))


def _ay_sign(drive: Drive, car: Unknowns) -> int:
    """Against the yaw rate. In a gentle bend an offset can give ay any ratio to it, and either sign."""
    speed, yaw_rate, ay = (drive.values[name][drive.moving] for name in (SPEED, YAW_RATE, AY))
    path_m_s2, read_m_s2 = speed * yaw_rate / car.yaw_rate_gain, (ay - car.ay_offset_m_s2) / car.ay_gain

    def misfit_m_s2(sign: int) -> float:
        difference = read_m_s2 - sign * path_m_s2
        return rms(difference - np.clip(difference.mean(), -_MOST_OFFSET_M_S2, _MOST_OFFSET_M_S2))

    sign = -1 if _CLEARLY_LESS * misfit_m_s2(-1) < misfit_m_s2(1) else 1
    if misfit_m_s2(sign) > max(rms(path_m_s2) / _CLEARLY_LESS, _LEAST_TURN_M_S2):
        ratio = _slope(read_m_s2, path_m_s2)
        inverse = 1 / (abs(ratio) or math.inf)
        causes = (
            explain_ratio(abs(ratio), "m/s2")
            + explain_ratio(inverse, "m/s")
            + explain_ratio(inverse, "rad/s")
        )
        raise UnsuitableRunError(
            f"{AY} is {ratio:.2g} times {SPEED} x {YAW_RATE}{causes}", "each channel's unit under [channels]"
        )
    return sign


def _ax_sign(drive: Drive) -> float:
    """0 if the speed hardly changes."""
    part = drive.moving & drive.known[AX]
    ax, gaining = drive.values[AX][part], drive.rate(drive.values[SPEED])[part]
    if not part.any() or gaining.std() < _LEAST_TURN_M_S2 / 4 or not ax.std():
        return 0.0
    correlation = float(np.corrcoef(ax, gaining)[0, 1])
    return math.copysign(1, correlation) if abs(correlation) > _LEAST_AX_CORRELATION else 0.0


def _weights(drive: Drive, car: Unknowns, sheet: RoadSheet) -> list[Floats]:
    weights = []
    for relation in relations_of(drive, car, sheet):
        scatter = np.broadcast_to(relation.scatter, relation.misfit.shape)[relation.holds]
        sizes = np.abs(relation.misfit[relation.holds]) / scatter
        # The median size of a normal variable is 0.67 of its standard deviation.
        excess = max(float(np.median(sizes)) / 0.67, 1) if len(sizes) else 1
        robust = np.hypot(1, sizes / excess / _OUTLIER_SCATTERS)
        weights.append(math.sqrt(drive.step_s / _CORRELATION_TIME_S) / (scatter * excess * robust))
    return weights


def _prior_sigmas(guess: Unknowns, sheet: RoadSheet, has_reference: bool) -> Unknowns:
    """How far cars lie from what their owners know. Only a reference shows the centre of gravity."""
    return Unknowns(
        steering_ratio=0.15 * abs(guess.steering_ratio),
        steering_zero_rad=0.02,
        steering_progression_per_rad=0.03,
        speed_gain=0.02,
        speed_lever_m2=2.0,
        yaw_rate_gain=0.015,
        ay_gain=0.08,
        ax_gain=0.025,
        yaw_rate_offset_rad_s=0.01,
        ay_offset_m_s2=0.5,
        ax_offset_m_s2=0.5,
        yaw_rate_delay_s=0.04 if has_reference else 1e-4,
        steering_delay_s=0.05,
        speed_delay_s=0.05,
        ay_delay_s=0.025,
        ax_delay_s=0.025,
        accelerometer_x_m=1.0 if sheet.accelerometer_x_m is None else _STATED_POSITION_M,
        accelerometer_y_m=_STATED_POSITION_M if sheet.accelerometer_y_m else 0.2,
        rear_axle_m=0.15 if has_reference else 1e-4,
        rear_compliance_rad=(0.4 if has_reference or not sheet.rear_tyres else 0.2)
        * guess.rear_compliance_rad,
        understeer_rad=0.03,
        front_softening=2.0,
        reference_offset_rad=0.005,
    )


def _bounds(guess: Unknowns, sheet: RoadSheet) -> tuple[Unknowns, Unknowns]:
    """What a data sheet can hold, and a car can have."""
    least, most = (Unknowns(*[sign * math.inf] * len(guess)) for sign in (-1, 1))
    sizes = (
        max(abs(guess.steering_ratio) / 2, LEAST_STEERING_RATIO),
        min(abs(guess.steering_ratio) * 2, MOST_STEERING_RATIO),
    )
    least_ratio, most_ratio = sorted(math.copysign(size, guess.steering_ratio) for size in sizes)
    return (
        least._replace(
            steering_ratio=least_ratio,
            speed_lever_m2=0.0,
            front_softening=0.0,
            rear_axle_m=min(0.2 * sheet.wheelbase_m, 0.9 * guess.rear_axle_m),
            rear_compliance_rad=guess.rear_compliance_rad / 3,
        ),
        most._replace(
            steering_ratio=most_ratio, rear_axle_m=max(0.8 * sheet.wheelbase_m, 1.1 * guess.rear_axle_m)
        ),
    )
