"""The BMW 320i of commonroad-vehicle-models: 29 states, written by others, with combined-slip tyres."""

import numpy as np
from scipy.integrate import odeint
from vehiclemodels.init_mb import init_mb
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_mb import vehicle_dynamics_mb

from monitor.config.loading import load_config
from tests.support.driving import measured

GRAVITY_M_S2 = 9.81
STEER, VX, YAW_RATE, ROLL, PITCH, VY = 2, 3, 5, 6, 8, 10


def multibody_config():
    """Only what the model's parameter file says; every other key keeps its default."""
    p = parameters_vehicle2()

    def tyres(far_axle_m):
        load_N = p.m * GRAVITY_M_S2 * far_axle_m / (p.a + p.b)
        return {
            "cornering_stiffness_N_per_rad": -p.tire.p_ky1 * load_N,
            "peak_friction": p.tire.p_dy1,
            "shape_c": p.tire.p_cy1,
            "curvature_e": p.tire.p_ey1,
        }

    vehicle = {
        "mass_kg": p.m,
        "yaw_inertia_kgm2": p.I_z,
        "front_axle_m": p.a,
        "rear_axle_m": p.b,
        "track_m": p.T_f,
        "centre_height_m": p.h_cg,
        "rear_drive_share": 1 - p.T_se,
        "front_tyres": tyres(p.b),
        "rear_tyres": tyres(p.a),
    }
    return load_config("sedan", {"vehicle": vehicle})


def multibody_slalom(speed_m_s, steer_deg, friction, seconds=15, rate_hz=100):
    """Gives the measured channels and the true sideslip. The model's y points right: a mirrored drive."""
    p = parameters_vehicle2()
    p.tire.p_dx1 *= friction / p.tire.p_dy1
    p.tire.p_dy1 = friction
    omega_rad_s = 2 * np.pi * 0.25

    def rates(x, time_s):
        steer_rate = np.radians(steer_deg) * omega_rad_s * np.cos(omega_rad_s * (time_s - 1)) * (time_s > 1)
        return vehicle_dynamics_mb(list(x), [steer_rate, 0.5 * (speed_m_s - x[VX])], p)

    time_s = np.arange(seconds * rate_hz) / rate_hz
    states = odeint(rates, init_mb([0, 0, 0, speed_m_s, 0, 0, 0], p), time_s, rtol=1e-5, atol=1e-5, hmax=0.01)
    x, change = states.T, np.transpose([rates(*point) for point in zip(states, time_s, strict=True)])
    exact = {
        "speed_m_s": x[VX],
        "steer_rad": x[STEER],
        "yaw_rate_rad_s": x[YAW_RATE],
        "ax_m_s2": change[VX] - x[YAW_RATE] * x[VY] + GRAVITY_M_S2 * np.sin(x[PITCH]),
        "ay_m_s2": (change[VY] + x[YAW_RATE] * x[VX]) * np.cos(x[ROLL]) - GRAVITY_M_S2 * np.sin(x[ROLL]),
    }
    return measured(exact, time_s, seed=1), np.arctan2(x[VY], x[VX])
