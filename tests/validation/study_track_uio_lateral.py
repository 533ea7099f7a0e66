"""Arici's table 4.11, with track_uio_lateral on the rig's nonlinear plant, and the cover of its bounds.

Sensors have noise, offsets and gain errors, and conicity, creep and load are off the sheet. Alpha and beta
are taken at 3 to 70 m for both bogies joined; the thesis's are for its front bogie, with ideal sensors.
A twist alarm is false where the true twist, cant included, stays more than 1 mm within the limit.
"""

import numpy as np

from tests.support.running import run_monitor
from tests.support.track_runs import TrackScore, track_run
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.paper_track_runs import in_service_run, varied_runs
from tests.validation.row import Row
from tests.validation.study_track_uio_vertical import CANTED_CURVE, STOPPING, TIGHT_CURVE

TABLE = "Arici, table 4.11"
OFF_SHEET = {"load_factor": 1.15, "conicity": 0.13, "creep_scale": 0.85}


def false_alarms(result, run):
    roll_mm = run.track["cross_level_mm"] + run.track["cant_mm"]
    twist_mm, places_m = np.abs(roll_mm[12:] - roll_mm[:-12]), run.distance_m[6:-6]
    twists = [
        alarm
        for alarm in result.raised("twist")
        if twist_mm[np.abs(places_m - alarm.distance_m) < 2].max() < alarm.evidence["limit_mm"] - 1
    ]
    return len(twists) + len(result.raised("alignment"))


def rows():
    return with_measured_bounds("track_uio_lateral", measured_rows())


def measured_rows():
    for case, preset, seconds, settings, paper in (
        ("70 km/h", "metro", 90, {"speed_kmh": 70, **OFF_SHEET}, [(0.726, 0.562), (0.012, 3.3e-3)]),
        ("40 km/h", "metro", 130, {"speed_kmh": 40, **OFF_SHEET}, [(0.827, 0.631), (0.028, 9.1e-3)]),
        ("25 s stop", "metro", 130, {"speed_kmh": STOPPING}, None),
        ("rough track", "metro", 80, {"speed_kmh": 70, "track": {"spectrum": "high"}}, None),
        ("400 m curve with cant", "metro", 80, {"speed_kmh": 70, "track": {"curves": [CANTED_CURVE]}}, None),
        ("135 m curve, 35 km/h", "metro", 90, {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}, None),
        ("coach, 160 km/h", "coach", 50, {"speed_kmh": 160, "load_factor": 1.2}, None),
    ):
        yield from case_rows(case, preset, track_run(preset, seconds, seed=4, **settings), paper)
    for case, run in varied_runs():
        yield from case_rows(case, "metro", run)
    coach = in_service_run("coach", 50, 160)
    yield from case_rows("coach in service, not commissioned", "coach", coach)


def case_rows(case, preset, run, paper=None):
    result = run_monitor(preset, "track_uio_lateral", run.channels)
    for index, quantity in enumerate(("alignment", "cross_level")):
        score = TrackScore(result, run, quantity)
        if paper:
            (alpha, beta), (their_alpha, their_beta) = score.arici_indices(), paper[index]
            yield Row(case, f"{quantity}, alpha", alpha, their_alpha, TABLE, at_most=their_alpha)
            yield Row(case, f"{quantity}, beta", beta, their_beta, TABLE)
        yield Row(case, f"{quantity}, relative error in D1", score.relative(3, 25))
        share = score.within_bounds("d1")
        yield Row(case, f"{quantity}, D1 within the 95 % bounds", share, 0.95, "stated", at_least=0.85)
        yield Row(case, f"{quantity}, D2 within the 95 % bounds", score.within_bounds("d2"), 0.95, "stated")
    yield Row(case, "false alarms", false_alarms(result, run), at_most=0)
