"""The parameters of the C core's sideslip monitor, from a car's data sheet."""

from typing import Any

from monitor.framework.bundle import Bundle
from monitor.road.binding import DOUBLE_TRACK_STATES
from monitor.road.design import (
    Drift,
    Terrain,
    accelerometer_gain,
    drift_table,
    road_drifts,
    sensor_drifts,
    signal_parameters,
)
from monitor.road.sheet import FullRoadSheet

# These describe tyres in general, and are the same for every car. double_track.h explains each.
_GRIP = Drift(0.45, 10)  # A logarithm: snow is two or three deviations from the dry road.
_TYRE_DRIFTS = {
    "grip_left": _GRIP,
    "grip_right": _GRIP,
    "stiffness_front": Drift(0.17, 200),  # Load, pressure, temperature and wear.
    "stiffness_rear": Drift(0.17, 200),
    "force_error_front": Drift(0.1, 0.07),  # Bumps, relaxation and the body's roll motion.
    "force_error_rear": Drift(0.067, 0.07),
    "roll_share_error": Drift(0.05, 1000),
    "grip_balance": Drift(0.03, 100),
}
_IDENTIFIED_DRIFTS = {"stiffness_front": Drift(0.13, 200), "stiffness_rear": Drift(0.1, 200)}
_BODY_ROLL_ERROR = Drift(0.01, 120)
_WALKS = {
    "grip_correlation": 0.96,
    "grip_walk_per_root_s": 0.1,
    "grip_drop_per_root_s": 0.17,
    "lateral_walk_m_s_per_root_s": 0.01,
    "yaw_walk_rad_s_per_root_s": 0.15,
    "steering_error_root_s": 0.7,
}
_YAWING_ERROR_M_ROOT_S = 0.28
_YAWING_ERROR_IF_MEASURED_M_ROOT_S = 0.05
"""A position of the accelerometer that was measured is surer than one that was learned or fitted."""
_GRIP_PULL_PER_S = 0.055
_PUBLIC_ROAD_M_S2 = 0.29
"""A grade of 3 %, from which the pull on the grip has its full strength."""
_LOAD_LAG_S = 0.08
"""Of a body that rolls at about 1.5 Hz."""
_STIFFNESS_SPEED_M_S = 20.0
_LEVEL_GROUND = Terrain()


def double_track(sheet: FullRoadSheet, rate_hz: float, terrain: Terrain = _LEVEL_GROUND) -> dict[str, Any]:
    """The fields of rw_double_track."""
    front, rear = sheet.front_tyres, sheet.rear_tyres
    axles = (
        (front, sheet.front_axle_m, sheet.front_roll_share, 1 - sheet.rear_drive_share),
        (rear, -sheet.rear_axle_m, 1 - sheet.front_roll_share, sheet.rear_drive_share),
    )
    friction_m = front.peak_friction * sheet.rear_axle_m + rear.peak_friction * sheet.front_axle_m
    measured = sheet.accelerometer_x_m is not None and not sheet.commissioned
    drifts = _TYRE_DRIFTS | (_IDENTIFIED_DRIFTS if sheet.tyres_identified else {})
    drifts |= sensor_drifts(sheet) | road_drifts(terrain, _BODY_ROLL_ERROR)
    return {
        **sheet.model_dump(include={"mass_kg", "yaw_inertia_kgm2", "track_m", "centre_height_m"}),
        **_WALKS,
        "grip_pull_per_s": _GRIP_PULL_PER_S * min(1, (terrain.grade_m_s2 / _PUBLIC_ROAD_M_S2) ** 2),
        "yawing_error_m_root_s": _YAWING_ERROR_IF_MEASURED_M_ROOT_S if measured else _YAWING_ERROR_M_ROOT_S,
        "step_s": 1 / rate_hz,
        "dry_friction": friction_m / sheet.wheelbase_m,
        "axles": [
            tyres.model_dump() | {"x_m": x_m, "roll_share": roll_share, "drive_share": drive_share}
            for tyres, x_m, roll_share, drive_share in axles
        ],
        "drifts": drift_table(drifts, DOUBLE_TRACK_STATES, rate_hz),
    }


def sideslip_parameters(
    sheet: FullRoadSheet, rate_hz: float, least_speed_m_s: float, terrain: Terrain
) -> Bundle:
    """The fields of rw_sideslip_parameters."""
    return {
        "car": double_track(sheet, rate_hz, terrain),
        "ax_gain": accelerometer_gain(sheet.pitch_deg_per_g),
        "ay_gain": accelerometer_gain(sheet.roll_deg_per_g),
        "relaxation_m": sheet.relaxation_m,
        "load_lag_s": _LOAD_LAG_S,
        "stiffness_speed_m_s": _STIFFNESS_SPEED_M_S,
        **signal_parameters(sheet, rate_hz, least_speed_m_s),
    }
