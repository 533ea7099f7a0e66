"""track on the rig's nonlinear plant, with sensor noise, offsets and gain errors.

Errors are relative RMS errors of the monitor's own bands. The vehicles are off their sheets, every speed
reads 1 % high, and the tracks' spectra differ in slope from the one that the monitor assumes.
"""

import numpy as np

from tests.support.running import run_monitor, run_monitors
from tests.support.whole_track import (
    BANDS_M,
    THREE_SENSORS,
    band_score,
    common_errors,
    false_alarms,
    peak_memory,
    plant_run,
    weak_yaw_dampers,
)
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.row import Row

QUANTITIES = ("level", "alignment", "cross_level")
STOPPING = [[0, 70], [30, 70], [50, 0], [65, 0], [85, 65]]
TIGHT_CURVE = {"start_m": 300, "radius_m": 135, "length_m": 300, "transition_m": 40}
CANTED_CURVE = {"start_m": 600, "radius_m": 500, "length_m": 400, "cant_mm": 100}
KINKS = [
    {"kind": "alignment", "at_m": 40 * size_mm, "size_mm": size_mm, "length_m": 10}
    for size_mm in (15, 25, 35)
]
PAPERS = {
    "track_uio_vertical": ["level"],
    "track_uio_lateral": ["alignment", "cross_level"],
    "track_alignment_kf": ["alignment"],
}
AGAINST_PAPERS = ("all sensors", "a stop, rough track", "135 m curve", "500 m curve with cant")
BOTH_HUNT, WITHIN = "coach, both bogies hunt", "within the 95 % bounds"
FIRST_SEED, SPEED_GAIN, SLOPES = 21, 1.01, (-0.5, 0.0, 0.5)


def cases():
    """A name, the preset, the run and the channels that the monitor gets."""
    metro = plant_run(
        "metro",
        110,
        FIRST_SEED,
        speed_gain=SPEED_GAIN,
        speed_kmh=70,
        load_factor=1.1,
        conicity=0.11,
        creep_scale=1.2,
    )
    yield "all sensors", "metro", metro, metro.channels
    yield "one bogie's", "metro", metro, metro.only(lambda name: name.startswith(("bogie1", "ws1", "ws2")))
    yield "bogie frames'", "metro", metro, metro.only(lambda name: name.startswith("bogie"))
    yield "three sensors", "metro", metro, metro.only(lambda name: name in THREE_SENSORS)
    yield "two die at 40 s", "metro", metro, metro.without(["ws1_left_az", "bogie1_gz"], 40)
    others = {
        "reverse": ("metro", {"speed_kmh": -65, "conicity": 0.13, "creep_scale": 0.8}),
        "a stop, rough track": ("metro", {"speed_kmh": STOPPING, "track": {"spectrum": "high"}}),
        "135 m curve": ("metro", {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}),
        "500 m curve with cant": ("metro", {"speed_kmh": 75, "track": {"curves": [CANTED_CURVE]}}),
        "coach, 160 km/h": (
            "coach",
            {"speed_kmh": 160, "load_factor": 1.2, "conicity": 0.165, "creep_scale": 0.8},
        ),
        "three kinks": ("metro", {"speed_kmh": 70, "track": {"defects": KINKS}}),
        "coach, one bogie hunts": (
            "coach",
            {"speed_kmh": 240, "conicity": 0.2, "damper_faults": weak_yaw_dampers(0.2, 40, "front")},
        ),
        BOTH_HUNT: (
            "coach",
            {"speed_kmh": 250, "conicity": 0.25, "damper_faults": weak_yaw_dampers(0.2, 40, "front", "rear")},
        ),
    }
    for seed, (case, (preset, settings)) in enumerate(others.items(), FIRST_SEED + 1):
        track = {"slope": SLOPES[seed % len(SLOPES)]} | settings.pop("track", {})
        run = plant_run(preset, 110, seed, speed_gain=SPEED_GAIN, track=track, **settings)
        yield case, preset, run, run.channels


def accuracy_rows(case, found, run):
    for quantity in QUANTITIES:
        for band in BANDS_M:
            error, within, filled = band_score(found, run, quantity, band)
            words = f"{quantity} {band.upper()}"
            yield Row(case, f"{words}, share filled", filled)
            if filled:
                yield Row(case, f"{words}, error", error)
                yield Row(case, f"{words}, {WITHIN}", within)


def paper_rows(case, found, run):
    for paper, quantities in PAPERS.items():
        theirs = run_monitor("metro", paper, run.channels)
        for quantity in quantities:
            for band in BANDS_M:
                ours, error = common_errors(found, theirs, run, quantity, band)
                if not np.isnan(ours):
                    # Around stops and curves `track` is behind in a few bands, which its page lists.
                    most = error if case == "all sensors" else None
                    yield Row(case, f"{quantity} {band.upper()}, on common cells", ours, error, paper, most)


def rows():
    return with_measured_bounds("track", measured_rows())


def measured_rows():
    shares = []
    for case, preset, run, channels in cases():
        found = run_monitors(preset, ["track"], channels)
        table = list(accuracy_rows(case, found["track"], run))
        shares += [row.ours for row in table if row.quantity.endswith(WITHIN)]
        yield from table
        yield Row(case, "false track alarms", len(false_alarms(found["track"], run)), at_most=0)
        yield Row(
            case, "alarms that the sheet does not fit", len(found["track"].raised("vehicle_model")), at_most=0
        )
        if "die" not in case:
            yield Row(case, "false sensor alarms", len(found["sensors"].raised()), at_most=0)
        if case in AGAINST_PAPERS:
            yield from paper_rows(case, found["track"], run)
    yield Row("all cases", f"errors {WITHIN}", np.mean(shares), 0.95, at_least=0.92, at_most=0.99)
    minute = plant_run("metro", 60, speed_kmh=70).channels
    short, long = (peak_memory("track", minute, minutes) for minutes in (1, 60))
    yield Row("an hour over a minute", "peak memory", long / short, at_most=1.2)
