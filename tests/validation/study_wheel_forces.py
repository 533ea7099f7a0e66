"""wheel_forces on the rig's nonlinear coach, with sensor noise, offsets and gain errors.

Errors are relative RMS errors from 0.3 to 20 Hz. The bounds are judged on the whole force.
"""

from tests.support.running import run_monitor
from tests.support.whole_track import force_error, forces_within_bounds, plant_run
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
WEAK_YAW_DAMPERS = [
    {"name": f"yaw_damper_{end}_{side}", "health": 0.05, "time_s": 15}
    for end in ("front", "rear")
    for side in ("left", "right")
]
KINK = {"kind": "alignment", "at_m": 800, "size_mm": 30, "length_m": 12}
SHARP_KINK = KINK | {"size_mm": 35, "length_m": 10}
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


def rows():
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
