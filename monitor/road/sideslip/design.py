"""The parameters of the C core's sideslip monitor, from a car's data sheet."""

import math
from collections.abc import Mapping
from typing import Any

from monitor.framework.bundle import Bundle
from monitor.road.binding import SIGNALS
from monitor.road.sheet import FullRoadSheet

# Standard deviation and correlation time in seconds of each state that drifts, in the C model's order.
# These describe roads, tyres and automotive sensors in general, and are the same for every car.
_DRIFTS = {
    "grip_left": (0.45, 10),  # A logarithm: snow is two or three deviations from the dry road.
    "grip_right": (0.45, 10),
    "stiffness_front": (0.17, 200),  # Load, pressure, temperature and wear.
    "stiffness_rear": (0.17, 200),
    "force_error_front": (0.08, 0.07),  # Bumps, relaxation and the body's roll motion.
    "force_error_rear": (0.08, 0.07),
    "roll_share_error": (0.05, 1000),
    "balance_of_grip": (0.03, 100),
    "bank_m_s2": (0.27, 10),
    "lean": (0.01, 120),  # On level ground: the error of the body's roll.
    "grade_m_s2": (0.15, 1000),  # On level ground: the offset of ax.
    "ay_offset_m_s2": (0.1, 1000),
    "yaw_rate_offset_rad_s": (0.01, 1000),
    "steer_offset_rad": (0.005, 1000),
    "wheel_slip_per_g": (0.03, 1000),
}
_WALKS = {
    "grip_correlation": 0.96,
    "grip_walk_per_root_s": 0.07,
    "grip_pull_per_s": 0.065,
    "grip_drop_per_root_s": 0.15,
    "lateral_walk_m_s_per_root_s": 0.01,
    "yaw_walk_rad_s_per_root_s": 0.14,
    "steering_error_root_s": 1.0,
}
_LOAD_LAG_S = 0.08  # Of a body that rolls at about 1.5 Hz.
_BRISK_BEND_M_S2 = 4  # Banking also changes within a bend, by its share of this.
# The time over which a road's grade changes. A crest or a dip is a steady ramp of up to 2 % a second, and in
# a bend whatever part of it the grade cannot follow is taken for growing sideslip, and so for lost grip.
_HILL_S = 5
_PUBLIC_ROAD_M_S2 = 0.29  # A grade of 3 %, from which the pull on the grip has its full strength.
GRAVITY_M_S2 = 9.81

# The largest size and the largest change a second that a car can show, and the least noise to assume.
_LIMITS = {
    "speed_m_s": (150, 30, 0.06),
    "steer_rad": (1.2, 2, 0.0005),
    "yaw_rate_rad_s": (4, 10, 0.003),
    "ay_m_s2": (50, 200, 0.1),
    "ax_m_s2": (50, 200, 0.1),
}


def signal_limits(rate_hz: float) -> list[dict[str, float]]:
    """An rw_signal_limits for each signal."""
    return [
        {"most": most, "most_step": most_rate / rate_hz, "least_noise": noise}
        for most, most_rate, noise in map(_LIMITS.__getitem__, SIGNALS)
    ]


def drifts(
    level: Mapping[str, tuple[float, float]], rate_hz: float, grade_percent: float, banking_percent: float
) -> list[dict[str, float]]:
    """An rw_drift for each process. `level` holds for level ground, and the hills and banks are added."""
    (offset, offset_s), hills = level["grade_m_s2"], GRAVITY_M_S2 * grade_percent / 100
    # One state stands for the offset and the hills, with the variance and the rate of walk of their sum.
    both = math.hypot(offset, hills)
    (lean, lean_s), (bank, bank_s) = level["lean"], level["bank_m_s2"]
    processes = {
        **level,
        "grade_m_s2": (both, both**2 / (offset**2 / offset_s + hills**2 / _HILL_S)),
        "bank_m_s2": (math.hypot(bank, _BRISK_BEND_M_S2 * banking_percent / 100), bank_s),
        "lean": (math.hypot(lean, banking_percent / 100), lean_s),
    }
    return [{"sigma": sigma, "kept": math.exp(-1 / rate_hz / time_s)} for sigma, time_s in processes.values()]


def double_track(
    sheet: FullRoadSheet, rate_hz: float, grade_percent: float = 0, banking_percent: float = 0
) -> dict[str, Any]:
    """The fields of rw_double_track."""
    front, rear = sheet.front_tyres, sheet.rear_tyres
    axles = (
        (front, sheet.front_axle_m, sheet.front_roll_share, 1 - sheet.rear_drive_share),
        (rear, -sheet.rear_axle_m, 1 - sheet.front_roll_share, sheet.rear_drive_share),
    )
    hills = GRAVITY_M_S2 * grade_percent / 100
    friction_m = front.peak_friction * sheet.rear_axle_m + rear.peak_friction * sheet.front_axle_m
    return {
        **sheet.model_dump(include={"mass_kg", "yaw_inertia_kgm2", "track_m", "centre_height_m"}),
        **_WALKS,
        "grip_pull_per_s": _WALKS["grip_pull_per_s"] * min(1, (hills / _PUBLIC_ROAD_M_S2) ** 2),
        "step_s": 1 / rate_hz,
        "dry_friction": friction_m / sheet.wheelbase_m,
        "axles": [
            tyres.model_dump() | {"x_m": x_m, "roll_share": roll_share, "drive_share": drive_share}
            for tyres, x_m, roll_share, drive_share in axles
        ],
        "drifts": [{}, {}, {}, *drifts(_DRIFTS, rate_hz, grade_percent, banking_percent)],
    }


def accelerometer_gain(lean_deg_per_g: float) -> float:
    """A body that leans away from the acceleration adds some gravity to the reading."""
    return 1 + math.radians(lean_deg_per_g)


def sideslip_parameters(
    sheet: FullRoadSheet, rate_hz: float, least_speed_m_s: float, grade_percent: float, banking_percent: float
) -> Bundle:
    """The fields of rw_sideslip_parameters."""
    return {
        "car": double_track(sheet, rate_hz, grade_percent, banking_percent),
        "limits": signal_limits(rate_hz),
        "ax_gain": accelerometer_gain(sheet.pitch_deg_per_g),
        "ay_gain": accelerometer_gain(sheet.roll_deg_per_g),
        "relaxation_m": sheet.relaxation_m,
        "load_lag_s": _LOAD_LAG_S,
        "least_speed_m_s": least_speed_m_s,
    }
