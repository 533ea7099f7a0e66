"""The parameters of the C core's tyre-free sideslip monitor. All but four describe cars in general."""

from monitor.framework.bundle import Bundle
from monitor.road.sheet import RoadSheet
from monitor.road.sideslip.design import accelerometer_gain, drifts, signal_limits

_MOTION_STATES = 5
# Standard deviation and correlation time in seconds of each state that drifts, in the C model's order.
_DRIFTS = {
    "slip_error_front_rad": (0.003, 1),  # Bumps, camber, roll steer and play in the steering.
    "slip_error_rear_rad": (0.002, 1),
    "bank_m_s2": (0.27, 10),
    "lean": (0.005, 20),
    "grade_m_s2": (0.15, 1000),  # On level ground: the offset of ax.
    "compliance_rad": (0.025, 2000),  # Two deviations reach from a racing car to a laden van.
    "softening_rad": (0.02, 2000),
    "coupling_rad": (0.03, 2000),
    "front_compliance_rad": (0.04, 300),
    "front_softening_rad": (0.04, 2000),
    "front_coupling_rad": (0.05, 2000),
    "ay_gain": (0.035, 5000),  # 2 degrees of roll for 1 g.
    "ax_gain": (0.025, 5000),
    "steer_gain": (0.05, 5000),
    "ay_offset_m_s2": (0.1, 1000),
    "yaw_rate_offset_rad_s": (0.01, 1000),
    "steer_offset_rad": (0.005, 1000),
    "wheel_slip_per_g": (0.03, 1000),
}
_TYPICAL_CAR = {
    "compliance_rad": 0.07,
    "softening_rad": 0.03,
    "ay_gain": accelerometer_gain(4),
    "ax_gain": accelerometer_gain(2),
    "force_walk_per_root_s": 1.0,
    "lateral_walk_m_s_per_root_s": 0.03,
    "curve_noise_rad_root_s": 0.0025,
    "hard_work_error_rad": 0.007,
    "own_slide_share": 1.5,
    "other_slide_share": 0.3,
    "slide_onset_s": 1.5,
    "likely_bank_m_s2": 0.7,
    "lasting_slide_share": 0.8,
}


def tyre_free_parameters(
    sheet: RoadSheet, rate_hz: float, least_speed_m_s: float, grade_percent: float, banking_percent: float
) -> Bundle:
    """The fields of rw_tyre_free_parameters."""
    car = {
        **sheet.model_dump(include={"mass_kg", "yaw_inertia_kgm2", "front_axle_m", "rear_axle_m"}),
        **_TYPICAL_CAR,
        "step_s": 1 / rate_hz,
        "drifts": [{}] * _MOTION_STATES + drifts(_DRIFTS, rate_hz, grade_percent, banking_percent),
    }
    return {"car": car, "limits": signal_limits(rate_hz), "least_speed_m_s": least_speed_m_s}
