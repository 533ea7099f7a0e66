"""The parameters of the C core's tyre-free sideslip monitor. A car is typical until it is commissioned."""

from monitor.framework.bundle import Bundle
from monitor.road.binding import SINGLE_TRACK_STATES
from monitor.road.design import (
    Drift,
    Terrain,
    accelerometer_gain,
    drift_table,
    road_drifts,
    sensor_drifts,
    signal_parameters,
)
from monitor.road.sheet import (
    TYPICAL_COMPLIANCE_RAD,
    TYPICAL_PITCH_DEG_PER_G,
    TYPICAL_ROLL_DEG_PER_G,
    RoadSheet,
)

# single_track.h explains each of these.
_CAR_DRIFTS = {
    "slip_error_front": Drift(0.003, 1),  # Bumps, camber, roll steer and play in the steering.
    "slip_error_rear": Drift(0.002, 1),
    "compliance": Drift(0.035, 2000),  # From a racing car to a laden van.
    "softening": Drift(0.025, 2000),
    "coupling": Drift(0.03, 2000),
    "front_compliance": Drift(0.04, 300),
    "front_softening": Drift(0.04, 2000),
    "front_coupling": Drift(0.05, 2000),
    "ay_gain": Drift(0.035, 5000),  # 2 degrees of roll for 1 g.
    "ax_gain": Drift(0.025, 5000),
}
_IDENTIFIED_DRIFTS = {"compliance": Drift(0.008, 2000), "softening": Drift(0.012, 2000)}
_LEVEL_LEAN = Drift(0.005, 20)
_SOFTENING_PER_COMPLIANCE = 0.5
_NOISES = {
    "force_walk_per_root_s": 0.75,
    "lateral_walk_m_s_per_root_s": 0.08,
    "curve_noise_rad_root_s": 0.003,
    "hard_work_error_rad": 0.0065,
    "own_slide_share": 1.5,
    "other_slide_share": 0.3,
    "slide_onset_s": 1.7,
    "likely_bank_m_s2": 0.7,
    "lasting_slide_share": 0.85,
    "steering_doubt_share": 0.15,
    "steering_doubt_s": 0.1,
    "yawing_error_m_root_s": 0.2,
}
_COMMISSIONED_NOISES = {"curve_noise_rad_root_s": 0.005}
"""Calibrated sensors can be trusted further, against the curves."""
_STIFFNESS_SPEED_M_S = 12.0


def tyre_free_parameters(
    sheet: RoadSheet, rate_hz: float, least_speed_m_s: float, terrain: Terrain
) -> Bundle:
    """The fields of rw_tyre_free_parameters."""
    fitted = sheet.commissioned
    drifts = _CAR_DRIFTS | (_IDENTIFIED_DRIFTS if sheet.tyres_identified else {})
    drifts |= sensor_drifts(sheet) | road_drifts(terrain, _LEVEL_LEAN)
    compliance_rad = sheet.compliance_rad("rear") if fitted else TYPICAL_COMPLIANCE_RAD
    car = {
        **sheet.model_dump(include={"mass_kg", "yaw_inertia_kgm2", "front_axle_m", "rear_axle_m"}),
        **_NOISES,
        **(_COMMISSIONED_NOISES if fitted else {}),
        "compliance_rad": compliance_rad,
        "softening_rad": _SOFTENING_PER_COMPLIANCE * compliance_rad,
        "ay_gain": accelerometer_gain(sheet.roll_deg_per_g if fitted else TYPICAL_ROLL_DEG_PER_G),
        "ax_gain": accelerometer_gain(sheet.pitch_deg_per_g if fitted else TYPICAL_PITCH_DEG_PER_G),
        "step_s": 1 / rate_hz,
        "drifts": drift_table(drifts, SINGLE_TRACK_STATES, rate_hz),
    }
    return {
        "car": car,
        "stiffness_speed_m_s": _STIFFNESS_SPEED_M_S,
        **signal_parameters(sheet, rate_hz, least_speed_m_s),
    }
