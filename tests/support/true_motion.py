"""The metro at 20 m/s as Munoz's simulator shows it: true states, and sensors that do not feel gravity."""

import numpy as np
from scipy import signal
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from monitor.rail.track_alignment_kf.published import TrueRun
from monitor.rig.plant import GRAVITY_M_S2
from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet
from tests.support.track_runs import RATE_HZ, TrackRun

SPEED_M_S = 20.0
PAPERS_NOISE = {"ws1_left_ay": 0.01, "ws1_gz": 0.0005, "bogie1_ay": 0.01}


def _integral(values):
    return cumulative_trapezoid(values, dx=1 / RATE_HZ, initial=0)


def _without_drift(values):
    return signal.sosfiltfilt(signal.butter(4, 0.1, "high", fs=RATE_HZ, output="sos"), signal.detrend(values))


def true_motion_run(seconds, seed, noise=1.0, **run):
    """Its channels include the true motion, under the names that `identify` reads.

    The plant does not give the frame's shift and roll. They are integrated from exact sensors, and follow
    the two wheelsets below 0.1 Hz.
    """
    settings = RailRun.model_validate({"spring_scatter": 0.02, "speed_kmh": 3.6 * SPEED_M_S} | run)
    plant = simulate_rail(rail_sheet("metro"), settings, seconds, RATE_HZ, seed)
    exact, truth, track = plant.channels, plant.truth["truth"], plant.truth["track"]
    axles_rad = (truth["ws1_roll_rad"] + truth["ws2_roll_rad"]) / 2
    frame_rad = axles_rad + _without_drift(_integral(exact["bogie1_gx"]) - axles_rad)
    readings = {
        "ws1_left_ay": exact["ws1_left_ay"] - GRAVITY_M_S2 * truth["ws1_roll_rad"],
        "ws1_gz": exact["ws1_gz"],
        "bogie1_ay": exact["bogie1_ay"] - GRAVITY_M_S2 * frame_rad,
    }
    axles_m = (truth["ws1_y_mm"] + truth["ws2_y_mm"]) / 2e3
    channels = {
        "speed_m_s": exact["speed_m_s"],
        "ws1_y_m": truth["ws1_y_mm"] / 1e3,
        "ws1_yaw_rad": truth["ws1_yaw_rad"],
        "bogie1_y_m": axles_m + _without_drift(_integral(_integral(readings["bogie1_ay"])) - axles_m),
        "alignment_m": CubicSpline(track["distance_m"], track["alignment_mm"])(truth["distance_m"]) / 1e3,
    }
    random = np.random.default_rng(seed)
    for name, rms in PAPERS_NOISE.items():
        channels[name] = readings[name] + noise * rms * random.normal(size=len(axles_m))
    return TrackRun(channels, track["distance_m"], track["level_mm"], track)


def as_true_run(channels):
    positions = np.column_stack([channels[name] for name in ("ws1_y_m", "ws1_yaw_rad", "bogie1_y_m")])
    readings = np.column_stack([channels[name] for name in PAPERS_NOISE])
    return TrueRun(SPEED_M_S, RATE_HZ, positions, channels["alignment_m"], readings)
