"""track_uio_vertical on the rig's nonlinear plant, with sensor noise, offsets and gain errors.

Errors are relative RMS errors at 3 to 70 m. Arici's alpha and beta are taken in that band too, and
for both bogies joined; the thesis's are for its front bogie, with ideal sensors.
"""

import numpy as np

from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, LevelScore, track_run
from tests.support.whole_track import peak_memory
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.paper_track_runs import varied_runs
from tests.validation.row import Row

TABLE = "Arici, table 3.8"
STOPPING = [[0, 70], [30, 70], [50, 0], [75, 0], [95, 65]]
TIGHT_CURVE = {"start_m": 150, "radius_m": 135, "length_m": 400, "transition_m": 40}
CANTED_CURVE = {"start_m": 400, "radius_m": 400, "length_m": 400, "cant_mm": 100}


def score(preset, run, lost=(), from_s=30):
    channels = {name: values.copy() for name, values in run.channels.items()}
    for name in lost:
        channels[name][from_s * RATE_HZ :] = np.nan
    result = run_monitor(preset, "track_uio_vertical", channels)
    return LevelScore(result, run), result.raised("level")


def arici_rows(case, run, alpha, beta):
    our_alpha, our_beta = score("metro", run)[0].arici_indices()
    yield Row(case, "alpha", our_alpha, alpha, TABLE, at_most=alpha)
    yield Row(case, "beta", our_beta, beta, TABLE)


def accuracy_rows(case, preset, run, at_most, **faults):
    level, alarms = score(preset, run, **faults)
    yield Row(case, "relative error", level.relative_error, at_most=at_most)
    yield Row(case, "share of the run measured", level.covered, at_least=0.9)
    yield Row(case, "D1 errors within the 95 % bounds", level.d1_within_bounds, at_least=0.85)
    for band in ("d2", "d3"):
        yield Row(case, f"{band.upper()} errors within the 95 % bounds", level.within_bounds(band))
    yield Row(case, "level errors within the 95 % bounds", level.level_within_bounds, at_least=0.85)
    yield Row(case, "false alarms", len(alarms), at_most=0)


def rows():
    return with_measured_bounds("track_uio_vertical", measured_rows())


def measured_rows():
    straight = track_run("metro", 90, speed_kmh=[[0, 50], [40, 70], [90, 50]])
    yield from arici_rows("straight, 50 to 70 km/h", straight, 0.043, 4.9e-4)
    tight = track_run("metro", 80, speed_kmh=[[0, 40], [40, 30], [80, 40]], track={"curves": [TIGHT_CURVE]})
    yield from arici_rows("135 m curve, 30 to 40 km/h", tight, 0.106, 9.6e-3)

    steady = track_run("metro", 90, seed=2, speed_kmh=70, load_factor=1.2)
    yield from accuracy_rows("metro, 70 km/h, load 1.2", "metro", steady, 0.08)
    for lost in ("bogie1_az", "bogie1_gy", "car_front_az"):
        yield from accuracy_rows(f"the same, {lost} dies", "metro", steady, 0.12, lost=[lost])
    for case, preset, seconds, at_most, run in (
        ("metro, 30 km/h, load 0.8", "metro", 150, 0.2, {"speed_kmh": 30, "load_factor": 0.8}),
        ("metro, 25 s stop", "metro", 130, 0.12, {"speed_kmh": STOPPING, "load_factor": 1.15}),
        ("metro, 135 m curve", "metro", 80, 0.326, {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}),
        ("metro, canted curve", "metro", 80, 0.326, {"speed_kmh": 70, "track": {"curves": [CANTED_CURVE]}}),
        ("coach, 160 km/h, load 1.2", "coach", 60, 0.08, {"speed_kmh": 160, "load_factor": 1.2}),
    ):
        yield from accuracy_rows(case, preset, track_run(preset, seconds, seed=3, **run), at_most)
    for case, run in varied_runs():
        yield from accuracy_rows(case, "metro", run, None)
    minute = track_run("metro", 60, speed_kmh=70).channels
    short, long = (peak_memory("track_uio_vertical", minute, minutes) for minutes in (3, 15))
    yield Row("15 minutes over 3", "peak memory", long / short, at_most=1.05)
