"""What the designs of both sideslip monitors share: the signals, the sensors and the road.

The constants describe roads and automotive sensors in general, and are the same for every car.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.road.binding import SIGNALS
from monitor.road.sheet import AX, AY, STEER, YAW_RATE, RoadSheet


class Drift(NamedTuple):
    """A first-order Gauss-Markov process, in the unit of its state."""

    sigma: float
    correlation_time_s: float


class Terrain(NamedTuple):
    """RMS values, as the monitors' settings explain them."""

    grade_percent: float = 0.0
    banking_percent: float = 0.0

    @property
    def grade_m_s2(self) -> float:
        return GRAVITY_M_S2 * self.grade_percent / 100


class _SignalLimits(NamedTuple):
    most: float
    most_change_per_s: float
    least_noise: float


_SIGNAL_LIMITS = {
    SPEED: _SignalLimits(most=150, most_change_per_s=30, least_noise=0.06),
    STEER: _SignalLimits(most=1.2, most_change_per_s=2, least_noise=0.0005),
    YAW_RATE: _SignalLimits(most=4, most_change_per_s=10, least_noise=0.003),
    AY: _SignalLimits(most=50, most_change_per_s=200, least_noise=0.1),
    AX: _SignalLimits(most=50, most_change_per_s=200, least_noise=0.1),
}
_SENSOR_DRIFTS = {
    "ay_offset": Drift(0.22, 1000),
    "yaw_rate_offset": Drift(0.01, 1000),
    "steer_offset": Drift(0.015, 1000),
    "wheel_slip": Drift(0.03, 1000),
    "steer_gain": Drift(0.1, 2000),
    "steer_progression": Drift(0.15, 30),  # Short, since it differs from turn to turn.
    "steer_delay": Drift(0.04, 5000),
    "accelerometer_x": Drift(0.5, 5000),
}
_COMMISSIONED_DRIFTS = {
    "ay_offset": Drift(0.15, 1000),
    "steer_offset": Drift(0.007, 1000),
    "steer_gain": Drift(0.04, 2000),
    "steer_delay": Drift(0.02, 5000),
}
_KNOWN = Drift(0.0, math.inf)

_AX_OFFSET_M_S2 = Drift(0.15, 1000)
_CAMBER_M_S2 = Drift(0.27, 10)
_BRISK_BEND_M_S2 = 3.0
"""Banking also changes within a bend, by its share of this."""
_HILL_S = 5.0
"""The time over which a road's grade changes. A crest or a dip is a steady ramp of up to 2 % a second, and in
a bend whatever part of it the grade cannot follow is taken for growing sideslip, and so for lost grip."""

_REAR_ALIGNMENT_RAD = 0.0015
_BODY_SWAY_M_S = 0.04
_CENTRE_OF_GRAVITY_M = 0.1
_IDENTIFIED_CENTRE_OF_GRAVITY_M = 0.06


def accelerometer_gain(lean_deg_per_g: float) -> float:
    """A body that leans away from the acceleration adds some gravity to the reading."""
    return 1 + math.radians(lean_deg_per_g)


def signal_parameters(sheet: RoadSheet, rate_hz: float, least_speed_m_s: float) -> dict[str, Any]:
    """The fields that rw_sideslip_parameters and rw_tyre_free_parameters have in common."""
    calibrations = sheet.calibrations()
    return {
        "limits": [
            {"most": of.most, "most_step": of.most_change_per_s / rate_hz, "least_noise": of.least_noise}
            for of in (_SIGNAL_LIMITS[name] for name in SIGNALS)
        ],
        "least_speed_m_s": least_speed_m_s,
        "sensors": {
            "calibrations": [calibrations[name]._asdict() for name in SIGNALS],
            "accelerometer_x_m": sheet.accelerometer_x_m or 0.0,
            "accelerometer_y_m": sheet.accelerometer_y_m,
            "speed_lever_m": sheet.speed_sensor.ahead_of_rear_axle_m,
        },
        "unseen": {
            "alignment_rad": _REAR_ALIGNMENT_RAD,
            "sway_m_s": _BODY_SWAY_M_S,
            "centre_m": _IDENTIFIED_CENTRE_OF_GRAVITY_M if sheet.tyres_identified else _CENTRE_OF_GRAVITY_M,
        },
    }


def sensor_drifts(sheet: RoadSheet) -> dict[str, Drift]:
    """By the name of the state."""
    drifts = _SENSOR_DRIFTS | (_COMMISSIONED_DRIFTS if sheet.commissioned else {})
    return drifts if sheet.accelerometer_x_m is None else drifts | {"accelerometer_x": _KNOWN}


def road_drifts(terrain: Terrain, level_lean: Drift) -> dict[str, Drift]:
    """By the name of the state. `level_lean` is that of the state `lean` on level ground."""
    offset, hills_m_s2, banking = _AX_OFFSET_M_S2, terrain.grade_m_s2, terrain.banking_percent / 100
    # One state stands for the offset and the hills, with the variance and the rate of walk of their sum.
    variance = offset.sigma**2 + hills_m_s2**2
    walk = offset.sigma**2 / offset.correlation_time_s + hills_m_s2**2 / _HILL_S
    return {
        "grade": Drift(math.sqrt(variance), variance / walk),
        "bank": _CAMBER_M_S2._replace(sigma=math.hypot(_CAMBER_M_S2.sigma, _BRISK_BEND_M_S2 * banking)),
        "lean": level_lean._replace(sigma=math.hypot(level_lean.sigma, banking)),
    }


def drift_table(
    drifts: Mapping[str, Drift], states: Mapping[str, int], rate_hz: float
) -> list[dict[str, float]]:
    """An rw_drift for each of a model's `states`, empty for those that follow the equations of motion."""
    table: list[dict[str, float]] = [{} for _ in states]
    for name, drift in drifts.items():
        table[states[name]] = {
            "sigma": drift.sigma,
            "kept": math.exp(-1 / rate_hz / drift.correlation_time_s),
        }
    return table
