"""A car whose sensors are not as its data sheet says, and a drive through town in it."""

from functools import cache

import numpy as np

from monitor.config.loading import load_config
from tests.support.driving import SEDAN, drive

INSTALLATION = {
    "steering_ratio": 1.12,
    "accelerometer_x_m": -1.4,
    "steering_sensor": {"offset": 0.01, "delay_s": 0.08},
    "yaw_rate_sensor": {"offset": 0.008},
    "ay_sensor": {"offset": 0.6},
    "ax_sensor": {"offset": -0.3},
}
MISFITTED = load_config("sedan", {"vehicle": INSTALLATION})


@cache
def town_drive(seed, seconds=60):
    """Tight, slow corners and faster bends on a dry road, as the sensors of MISFITTED read them."""
    random = np.random.default_rng(seed)
    start_s, side, speed_kmh, steer_deg = 0.0, 1, [[0, 30]], [[0, 0]]
    while start_s < seconds:
        corner_kmh = random.uniform(12, 25) if len(steer_deg) % 3 else random.uniform(45, 65)
        curvature_per_m = random.uniform(2, 4.5) / (corner_kmh / 3.6) ** 2
        angle_deg = side * min(np.degrees(np.arctan(curvature_per_m * SEDAN.vehicle.wheelbase_m)), 30)
        exit_s = start_s + random.uniform(5.5, 7.5)
        speed_kmh += [[start_s + 3.5, corner_kmh], [exit_s + 0.5, corner_kmh], [exit_s + 3.5, 38]]
        steer_deg += [[start_s + 3, 0], [start_s + 4.5, angle_deg], [exit_s, angle_deg], [exit_s + 1.5, 0]]
        start_s, side = exit_s + 3.6, -side
    return drive(seconds, seed, MISFITTED.vehicle, speed_kmh=speed_kmh, steer_deg=steer_deg, mismatch=0)


def steady_formula_rad(sheet, channels):
    """The baseline: sideslip in a steady turn on linear tyres."""
    geometry = sheet.rear_axle_m * channels["yaw_rate_rad_s"] / np.maximum(channels["speed_m_s"], 1)
    return np.arctan(geometry - sheet.compliance_rad("rear") * channels["ay_m_s2"] / 9.81)
