"""The unknowns of a car and its sensors, and the kinematic relations that they must satisfy."""

import math
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.road.design import accelerometer_gain
from monitor.road.fitting.drive import LEAST_SPEED_M_S, REFERENCE, Drive
from monitor.road.sheet import (
    AX,
    AXLES,
    AY,
    MOST_DELAY_S,
    MOST_LEAN_DEG_PER_G,
    STEER,
    YAW_RATE,
    Axle,
    RoadSheet,
)

_SOFTENING = 0.8
"""Of the monitor's own tyre curves, with load transfer."""
_CURVE_DOUBT_RAD = 0.05
"""Of the slip angle at the grip. It falls as the cube of the force, so gentle turns weigh most."""
_SATURATING_RAD = 0.04
_STANDSTILL_M_S = 0.05
# The usual misfit of each relation.
_CAMBER_M_S2 = 0.2
_BANKING_SHARE = 0.04
_GRADE_M_S2 = 0.25
_STEERING_PLAY_RAD = 0.002
_LINKAGE_SHARE = 0.02
_REFERENCE_RAD = 0.002
_REFERENCE_M_S = 0.02
_GYRO_DRIFT_RAD_S = 0.002


class Unknowns(NamedTuple):
    """Gains are signed, and the accelerometers' include the body's lean. Delays are behind the yaw rate."""

    steering_ratio: float
    steering_zero_rad: float
    """At the road wheels."""
    steering_progression_per_rad: float
    speed_gain: float
    speed_lever_m2: float
    """The square of the distance from the rear axle to the point whose speed is measured."""
    yaw_rate_gain: float
    ay_gain: float
    ax_gain: float
    yaw_rate_offset_rad_s: float
    ay_offset_m_s2: float
    ax_offset_m_s2: float
    yaw_rate_delay_s: float
    """Behind the reference."""
    steering_delay_s: float
    speed_delay_s: float
    ay_delay_s: float
    ax_delay_s: float
    accelerometer_x_m: float
    accelerometer_y_m: float
    rear_axle_m: float
    rear_compliance_rad: float
    understeer_rad: float
    """The front axle's compliance less the rear's."""
    front_softening: float
    """The share by which the slip angle at the sheet's grip exceeds that of a straight curve. It is fitted so
    that front tyres near their limit do not pass for a larger steering ratio."""
    reference_offset_rad: float

    def compliance_rad(self, axle: Axle) -> float:
        front_rad = max(self.rear_compliance_rad + self.understeer_rad, self.rear_compliance_rad / 2)
        return front_rad if axle == "front" else self.rear_compliance_rad


class Motion(NamedTuple):
    """The signals, put right and moved to the centre of gravity."""

    speed_m_s: Floats
    steer_rad: Floats
    yaw_rate_rad_s: Floats
    ay_m_s2: Floats
    ax_m_s2: Floats
    force_shares: dict[Axle, Floats]
    """Lateral force over static load."""


class Relation(NamedTuple):
    misfit: Floats
    scatter: Floats | float
    """Its usual size on a car that is known well."""
    holds: Flags


class Relations(NamedTuple):
    lateral: Relation
    steering: Relation
    forward: Relation
    standstill: Relation
    reference: Relation


def unknowns_of(sheet: RoadSheet) -> Unknowns:
    of = sheet.calibrations()
    yaw_rate_delay_s = of[YAW_RATE].delay_s
    return Unknowns(
        steering_ratio=of[STEER].gain,
        steering_zero_rad=of[STEER].offset / of[STEER].gain,
        steering_progression_per_rad=0.0,
        speed_gain=of[SPEED].gain,
        speed_lever_m2=sheet.speed_sensor.ahead_of_rear_axle_m**2,
        yaw_rate_gain=of[YAW_RATE].gain,
        ay_gain=of[AY].gain * accelerometer_gain(sheet.roll_deg_per_g),
        ax_gain=of[AX].gain * accelerometer_gain(sheet.pitch_deg_per_g),
        yaw_rate_offset_rad_s=of[YAW_RATE].offset,
        ay_offset_m_s2=of[AY].offset,
        ax_offset_m_s2=of[AX].offset,
        yaw_rate_delay_s=yaw_rate_delay_s,
        steering_delay_s=of[STEER].delay_s - yaw_rate_delay_s,
        speed_delay_s=of[SPEED].delay_s - yaw_rate_delay_s,
        ay_delay_s=of[AY].delay_s - yaw_rate_delay_s,
        ax_delay_s=of[AX].delay_s - yaw_rate_delay_s,
        accelerometer_x_m=sheet.accelerometer_x_m or 0.0,
        accelerometer_y_m=sheet.accelerometer_y_m,
        rear_axle_m=sheet.rear_axle_m,
        rear_compliance_rad=sheet.compliance_rad("rear"),
        understeer_rad=sheet.compliance_rad("front") - sheet.compliance_rad("rear"),
        front_softening=_SOFTENING,
        reference_offset_rad=0.0,
    )


def sensor_keys(car: Unknowns) -> dict[str, Any]:
    """The keys of the data sheet that describe the sensors. Without ax, the caller drops its two."""

    def delay_s(behind_yaw_rate_s: float) -> float:
        return float(np.clip(car.yaw_rate_delay_s + behind_yaw_rate_s, -MOST_DELAY_S, MOST_DELAY_S))

    def accelerometer(gain: float, offset: float, behind_s: float) -> tuple[float, dict[str, float]]:
        """As much of the gain as can be is put down to the body's lean."""
        lean_deg_per_g = float(np.clip(math.degrees(abs(gain) - 1), 0, MOST_LEAN_DEG_PER_G))
        own_gain = gain / accelerometer_gain(lean_deg_per_g)
        return lean_deg_per_g, {"gain": own_gain, "offset": offset, "delay_s": delay_s(behind_s)}

    roll_deg_per_g, ay_sensor = accelerometer(car.ay_gain, car.ay_offset_m_s2, car.ay_delay_s)
    pitch_deg_per_g, ax_sensor = accelerometer(car.ax_gain, car.ax_offset_m_s2, car.ax_delay_s)
    return {
        "steering_ratio": abs(car.steering_ratio),
        "accelerometer_x_m": car.accelerometer_x_m,
        "accelerometer_y_m": car.accelerometer_y_m,
        "roll_deg_per_g": roll_deg_per_g,
        "pitch_deg_per_g": pitch_deg_per_g,
        "speed_sensor": {
            "gain": car.speed_gain,
            "delay_s": delay_s(car.speed_delay_s),
            "ahead_of_rear_axle_m": round(math.sqrt(max(car.speed_lever_m2, 0)), 2),
        },
        "steering_sensor": {
            "gain": math.copysign(1, car.steering_ratio),
            "offset": car.steering_zero_rad * car.steering_ratio,
            "delay_s": delay_s(car.steering_delay_s),
        },
        "yaw_rate_sensor": {
            "gain": car.yaw_rate_gain,
            "offset": car.yaw_rate_offset_rad_s,
            "delay_s": delay_s(0),
        },
        "ay_sensor": ay_sensor,
        "ax_sensor": ax_sensor,
    }


def chassis_keys(car: Unknowns, sheet: RoadSheet) -> dict[str, Any]:
    """The keys for the centre of gravity and the tyres' stiffness."""
    axles = {"front_axle_m": sheet.wheelbase_m - car.rear_axle_m, "rear_axle_m": car.rear_axle_m}
    load_N = sheet.model_copy(update=axles).axle_load_N
    tyres = {
        f"{axle}_tyres": {"cornering_stiffness_N_per_rad": load_N(axle) / car.compliance_rad(axle)}
        for axle in AXLES
    }
    return {**axles, **tyres}


def motion_of(drive: Drive, car: Unknowns, sheet: RoadSheet) -> Motion:
    def read(channel: str, delay_s: float, gain: float, offset: float = 0.0) -> Floats:
        return (drive.advanced(channel, car.yaw_rate_delay_s + delay_s) - offset) / gain

    yaw_rate = read(YAW_RATE, 0, car.yaw_rate_gain, car.yaw_rate_offset_rad_s)
    yaw_acceleration = drive.rate(yaw_rate)
    speed_squared = read(SPEED, car.speed_delay_s, car.speed_gain) ** 2 - car.speed_lever_m2 * yaw_rate**2
    speed = np.sqrt(np.maximum(speed_squared, (LEAST_SPEED_M_S / 2) ** 2))
    steer = read(STEER, car.steering_delay_s, car.steering_ratio) - car.steering_zero_rad
    steer *= 1 + car.steering_progression_per_rad * np.abs(steer)
    # The monitors' own stand-in for the tyres' relaxation, which must not be fitted as a delay as well.
    lag_s = np.minimum(sheet.relaxation_m / speed, speed * car.rear_compliance_rad / GRAVITY_M_S2)
    steer -= lag_s * drive.rate(steer)
    x_m, y_m = car.accelerometer_x_m, car.accelerometer_y_m
    ay = (
        read(AY, car.ay_delay_s, car.ay_gain, car.ay_offset_m_s2) - x_m * yaw_acceleration + y_m * yaw_rate**2
    )
    ax = (
        read(AX, car.ax_delay_s, car.ax_gain, car.ax_offset_m_s2) + x_m * yaw_rate**2 + y_m * yaw_acceleration
    )
    # The balance of lateral force and yaw moment gives each axle's force with no tyre model.
    moment_m2_s2 = sheet.yaw_inertia_kgm2 / sheet.mass_kg * yaw_acceleration
    front_m_s2 = (ay + moment_m2_s2 / car.rear_axle_m) / np.cos(np.clip(steer, -1, 1))
    rear_m_s2 = ay - moment_m2_s2 / (sheet.wheelbase_m - car.rear_axle_m)
    shares: dict[Axle, Floats] = {"front": front_m_s2 / GRAVITY_M_S2, "rear": rear_m_s2 / GRAVITY_M_S2}
    return Motion(speed, steer, yaw_rate, ay, np.where(drive.known[AX], ax, 0), shares)


def relations_of(drive: Drive, car: Unknowns, sheet: RoadSheet) -> Relations:
    """ay = v r + vy',  ax = v' - r vy,  steer = front slip + atan((vy + a r) / v),  vy = b r - v rear slip"""
    motion = motion_of(drive, car, sheet)
    speed, yaw_rate, moving = motion.speed_m_s, motion.yaw_rate_rad_s, drive.moving
    slip_rad, doubt_rad = {}, {}
    for axle, share in motion.force_shares.items():
        tyres = sheet.tyres(axle)
        used = np.clip(share / (tyres.peak_friction if tyres else 1), -1, 1)
        softening = car.front_softening if axle == "front" else _SOFTENING
        slip_rad[axle] = car.compliance_rad(axle) * share * (1 + softening * used**2)
        doubt_rad[axle] = _CURVE_DOUBT_RAD * used**3
    # Front tyres that have passed an unknown peak show it by the steering, and not by their force.
    understeer_rad = motion.steer_rad - np.arctan(sheet.wheelbase_m * yaw_rate / speed)
    doubt_rad["front"] = np.hypot(doubt_rad["front"], understeer_rad**2 / _SATURATING_RAD)
    lateral_m_s = car.rear_axle_m * yaw_rate - speed * slip_rad["rear"]
    front_path_rad = np.arctan(sheet.wheelbase_m * yaw_rate / speed - slip_rad["rear"])
    standing = drive.complete & (np.abs(drive.values[SPEED]) < _STANDSTILL_M_S)
    return Relations(
        lateral=Relation(
            motion.ay_m_s2 - speed * yaw_rate - drive.rate(lateral_m_s),
            np.hypot(
                _CAMBER_M_S2 + _BANKING_SHARE * np.abs(motion.ay_m_s2), speed * drive.rate(doubt_rad["rear"])
            ),
            moving,
        ),
        steering=Relation(
            motion.steer_rad - slip_rad["front"] - front_path_rad,
            np.hypot(_STEERING_PLAY_RAD + _LINKAGE_SHARE * np.abs(front_path_rad), doubt_rad["front"]),
            moving,
        ),
        forward=Relation(
            motion.ax_m_s2 - drive.rate(speed) + yaw_rate * lateral_m_s, _GRADE_M_S2, moving & drive.known[AX]
        ),
        standstill=Relation(yaw_rate, _GYRO_DRIFT_RAD_S, standing),
        reference=Relation(
            drive.values[REFERENCE] - car.reference_offset_rad - np.arctan(lateral_m_s / speed),
            np.hypot(np.hypot(_REFERENCE_RAD, _REFERENCE_M_S / speed), doubt_rad["rear"]),
            moving & drive.known[REFERENCE],
        ),
    )
