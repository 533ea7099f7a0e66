"""wheel_forces on the rig's nonlinear coach, with sensor noise, offsets and gain errors.

Errors are relative RMS errors from 0.3 to 20 Hz. The bounds are judged on the whole force.
"""

import numpy as np

from monitor.rail.wheel_forces.alarms import TrailingMean
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ
from tests.support.whole_track import force_error, forces_within_bounds, plant_run, weak_yaw_dampers
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.row import Row

DAMPERS = ("vertical", "lateral", "yaw")
HEALTHY = {
    "160 km/h": {"speed_kmh": 160, "creep_scale": 0.8},
    "250 km/h": {"speed_kmh": 250, "conicity": 0.135},
    "rough track, 120 km/h": {"speed_kmh": 120, "track": {"spectrum": "high"}},
    "1200 m curve, 160 km/h": {
        "speed_kmh": 160,
        "track": {
            "curves": [
                {"start_m": 500, "radius_m": 1200, "length_m": 800, "transition_m": 150, "cant_mm": 120}
            ]
        },
    },
    "300 m curve, 70 km/h": {
        "speed_kmh": 70,
        "track": {"curves": [{"start_m": 200, "radius_m": -300, "length_m": 400, "cant_mm": 100}]},
    },
}
WEAK_YAW_DAMPERS = weak_yaw_dampers(0.05, 15, "front", "rear")
KINK = {"kind": "alignment", "at_m": 800, "size_mm": 30, "length_m": 12}
SHARP_KINK = KINK | {"size_mm": 35, "length_m": 10}
IMPACTS_MM = (15, -20, 25, -30, 35)
FAULTY = {
    "no yaw dampers, 250 km/h": (
        "hunting",
        {"speed_kmh": 250, "conicity": 0.3, "damper_faults": WEAK_YAW_DAMPERS},
    ),
    "a kink of 30 mm, 160 km/h": ("track_shift", {"speed_kmh": 160, "track": {"defects": [KINK]}}),
    "a kink of 35 mm, 160 km/h, empty": (
        "wheel_climb",
        {"speed_kmh": 160, "load_factor": 0.85, "track": {"defects": [SHARP_KINK]}},
    ),
}


def impact_rows(preset, speed_kmh, load_factor):
    """The largest Y/Q over 2 m at each of a row of kinks, beside the truth's."""
    kinks = [KINK | {"at_m": 200 * n, "size_mm": mm, "length_m": 10} for n, mm in enumerate(IMPACTS_MM, 1)]
    settings = {"speed_kmh": speed_kmh, "load_factor": load_factor, "track": {"defects": kinks}}
    run = plant_run(preset, 1200 / speed_kmh * 3.6, 7, **settings)
    found = run_monitor(preset, "wheel_forces", run.channels)["y_over_q"]
    y_N, q_N = (
        np.column_stack([N for name, N in run.forces.items() if name.startswith(k)]) for k in ("y_", "q_")
    )
    ratios = np.tile([-1, 1], 4) * y_N / np.maximum(q_N, 0.1 * q_N.mean())
    path_m = np.arange(len(found)) / RATE_HZ * speed_kmh / 3.6
    truth = TrailingMean(2, 8, RATE_HZ).update(path_m, ratios).max(axis=1)
    for kink in kinks:
        near = np.abs(path_m - kink["at_m"]) < 50
        case = f"{preset}, a kink of {kink['size_mm']} mm"
        yield Row(case, "peak Y/Q", found[near].max(), truth[near].max(), "the plant")


def rows():
    return with_measured_bounds("wheel_forces", measured_rows())


def measured_rows():
    yield from impact_rows("coach", 160, 0.85)
    yield from impact_rows("metro", 75, 1.0)
    for seed, (case, settings) in enumerate(HEALTHY.items()):
        run = plant_run("coach", 50, seed, **settings)
        found = run_monitor("coach", "wheel_forces", run.channels)
        straight = "curve" not in case
        sum_y = force_error(found, run, "y_ws1_left_N", "y_ws1_right_N")
        yield Row(case, "sum of Y, error", sum_y, at_most=0.4 if straight else None)
        yield Row(case, "one wheel's Y, error", force_error(found, run, "y_ws1_left_N"))
        yield Row(case, "Q, error", force_error(found, run, "q_ws1_left_N"), at_most=0.5)
        for kind in DAMPERS:
            error = force_error(found, run, f"{kind}_damper_front_left_N")
            yield Row(case, f"{kind} damper, error", error, at_most=0.1 if straight else None)
        for words, prefix in (("Y", "y_"), ("Q", "q_"), ("damper", DAMPERS)):
            share = forces_within_bounds(found, run, prefix)
            yield Row(case, f"{words} errors within the 95 % bounds", share, at_least=0.9)
        yield Row(case, "false alarms", len(found.raised()), at_most=0)
    for case, (subject, settings) in FAULTY.items():
        found = run_monitor("coach", "wheel_forces", plant_run("coach", 35, **settings).channels)
        yield Row(case, f"{subject} alarms", len(found.raised(subject)), at_least=1, at_most=1)
