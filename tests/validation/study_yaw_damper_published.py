"""Tordela's tables 4.1 to 4.6 by his method, and his joint estimate of the stiffness from a wrong start."""

from functools import cache

import numpy as np

from monitor.rail.sheet import RailSheet
from monitor.rig.rail import RailRun, simulate_rail
from tests.support.sensed import sensed
from tests.support.yaw_damper_runs import FIVE_SENSORS, rms, run_yaw_damper, weak_pair
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import RATE_HZ, SHEET
from tests.validation.row import Row

SECONDS, SEED = 40, 900
SCORED = slice(20 * RATE_HZ, 37 * RATE_HZ)
"""After settling, and clear of the end, which `contact_moment_Nm` tapers."""
FORCES = ("y_ws1_N", "y_ws2_N", "m_ws1_Nm", "m_ws2_Nm")
# By table: sensors and health; then his errors of the fitted readings in the order of FIVE_SENSORS,
# of FORCES, and of the damping and the stiffness.
TABLES = {
    "4.1": (5, 1.0, (0.0017, 7.89e-4, 2.72e-4, 5.15e-4, 0.0013), (0.0401, 0.0702, 0.0828, 0.1377), (0.0346,)),
    "4.2": (5, 0.4, (0.0011, 0.0022, 6.39e-4, 0.001, 0.0023), (0.0425, 0.0829, 0.0838, 0.325), (0.175,)),
    "4.3": (3, 1.0, (3.45e-4, 0.0043, 2.49e-5), (0.0443, 0.184, 0.132, 0.129), (0.075,)),
    "4.4": (3, 0.4, (0.0011, 0.0099, 4.43e-5), (0.192, 0.381, 0.201, 0.189), (0.197,)),
    "4.5": (
        5,
        1.0,
        (0.0017, 7.89e-4, 2.72e-4, 5.15e-4, 0.0013),
        (0.0401, 0.0702, 0.0828, 0.1377),
        (0.0371, 0.0675),
    ),
    "4.6": (
        5,
        0.4,
        (0.0011, 0.0022, 6.37e-4, 0.001, 0.0023),
        (0.0528, 0.1067, 0.0925, 0.3674),
        (0.1945, 0.0822),
    ),
}
METHODS = {
    "as published": {"contact": "random_walk", "relaxation_rad_s": 0},
    "relaxing walks": {"contact": "random_walk"},
    "our default": {},
}


def rows():
    return with_measured_bounds("yaw_damper_published", [*table_rows(), *stiffness_rows()])


@cache
def plant(health, stiffness):
    """Typical sensors' readings; exact ones, as he had; and the truth under the monitor's column names."""
    sheet = SHEET.model_dump()
    for side in ("left", "right"):
        sheet["elements"][f"secondary_x_front_{side}"]["stiffness_N_per_m"] *= stiffness
    sheet, run = RailSheet.model_validate(sheet), RailRun(speed_kmh=250, damper_faults=weak_pair(health))
    exact, read = simulate_rail(sheet, run, SECONDS, RATE_HZ, SEED), sensed(sheet, run, SECONDS, SEED)
    truth, forces = (
        {f"fitted_{name}": exact.channels[name] for name in FIVE_SENSORS[1:]},
        exact.truth["forces"],
    )
    for ws in ("ws1", "ws2"):
        truth[f"y_{ws}_N"] = forces[f"y_{ws}_left_N"] + forces[f"y_{ws}_right_N"]
        truth[f"m_{ws}_Nm"] = contact_moment_Nm(exact.channels, ws)
    return (
        {name: read[name] for name in FIVE_SENSORS},
        {name: exact.channels[name] for name in FIVE_SENSORS},
        truth,
    )


def contact_moment_Nm(exact, ws):
    """Above about 0.5 Hz, from the wheelset's inertia and its longitudinal primary suspension."""
    from scipy.signal.windows import tukey

    spring, gyro = SHEET.elements[f"primary_x_{ws}_left"], exact["bogie1_gz"]
    boxes_apart_m = 2 * SHEET.sensors[f"{ws}_left_ax"].at_m[1]
    yaw_rad_s2 = (exact[f"{ws}_right_ax"] - exact[f"{ws}_left_ax"]) / boxes_apart_m
    wheelset, bogie = np.fft.rfft(tukey(len(gyro), 0.05) * [yaw_rad_s2, gyro])[:, 1:]
    hertz = np.fft.rfftfreq(len(gyro), 1 / RATE_HZ)[1:]
    s = 2j * np.pi * hertz
    stiffness = 2 * spring.at_m[1] ** 2 * (spring.stiffness_N_per_m + s * spring.damping_Ns_per_m)
    moment = SHEET.bodies[ws].inertia_kgm2[2] * wheelset + stiffness * (wheelset / s**2 - bogie / s)
    return np.fft.irfft(np.r_[0, moment / (1 + (0.5 / hertz) ** 8)])


def late(run, column):
    return run[column][run["time_s"] > SCORED.start / RATE_HZ]


def table_rows():
    for table, (sensors, health, reading_errors, force_errors, factor_errors) in TABLES.items():
        (read, exact, truth), source = plant(health, 1), f"Tordela, table {table}"
        signals = dict(zip((f"fitted_{name}" for name in FIVE_SENSORS[1:]), reading_errors, strict=False))
        signals |= dict(zip(FORCES, force_errors, strict=True))
        for method, settings in METHODS.items():
            case = f"table {table}, {method}"
            run = run_yaw_damper(
                exact if settings else read, sensors=sensors, stiffness=len(factor_errors) > 1, **settings
            )
            factors = ("damping" if settings else "health", health), ("stiffness", 1)
            for (column, real), paper in zip(factors, factor_errors, strict=False):
                yield Row(
                    case, f"{column}, error over its value", rms(late(run, column) / real - 1), paper, source
                )
            for column, paper in signals.items() if settings else ():
                errors, real = (run[column] - truth[column])[SCORED], truth[column][SCORED]
                yield Row(case, f"{column}, error over its range", rms(errors) / np.ptp(real), paper, source)


def stiffness_rows():
    """Each estimate starts at 1, the data sheet's value."""
    for stiffness in (0.5, 1, 2, 5):
        for method, settings in METHODS.items():
            case = f"stiffness {stiffness:g} times the sheet's, {method}"
            read, exact, _ = plant(1.0, stiffness)
            run = run_yaw_damper(exact if settings else read, stiffness=True, **settings)
            for column, real in (("stiffness", stiffness), ("damping" if settings else "health", 1)):
                yield Row(case, f"last {column}", run[column][-1], real, "the plant")
