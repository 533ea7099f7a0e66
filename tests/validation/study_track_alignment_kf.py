"""Munoz's table 3 and resonance cases, on the rig's nonlinear metro at 20 m/s.

The paper has another vehicle and track, 400 m of it, and ideal sensors with white noise. Ours also have
offsets and gain errors. The filter always has the sheet's values. Errors are relative RMS errors.
"""

import tempfile
from pathlib import Path

import numpy as np

from tests.support.running import run_monitor
from tests.support.track_runs import BANDS_M, TrackScore, rms, track_run
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.paper_track_runs import varied_runs
from tests.validation.row import Row

NAME = "track_alignment_kf"
THREE = ("speed_m_s", "ws1_left_ay", "ws1_gz", "bogie1_ay")
RANGES_M = {"3 to 200 m": (3, 200)} | {band.upper(): ends for band, ends in BANDS_M.items()}
# The paper lowers the filter's conicity by 10 %, which is the same as raising the plant's.
WORN, SLIPPERY = {"conicity": 0.12 / 0.9}, {"creep_scale": 0.5}
RESONANT_M = 15.66
CURVE = {"start_m": 400, "radius_m": 400, "length_m": 400, "cant_mm": 100}


def scored(seconds=90, speed_kmh=72, **run):
    return score_of(track_run("metro", seconds, seed=4, speed_kmh=speed_kmh, **run))


def score_of(run):
    result = run_monitor("metro", NAME, {name: run.channels[name] for name in THREE})
    return TrackScore(result, run, "alignment"), run, result


def on_track(columns):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "track.csv")
        np.savetxt(
            path, np.column_stack([*columns.values()]), delimiter=",", header=",".join(columns), comments=""
        )
        return scored(track={"file": str(path)})[0]


def rows():
    return with_measured_bounds("track_alignment_kf", measured_rows())


def measured_rows():
    standard, run, _ = scored()
    track = {name: run.track[name] for name in ("distance_m", "level_mm", "alignment_mm", "cross_level_mm")}
    flat = on_track({name: track[name] for name in ("distance_m", "alignment_mm")})
    for case, score, paper in (
        ("standard", standard, (0.25, 0.48, 0.26, 0.15)),
        ("without sensor noise", scored(sensor_errors=0)[0], (0.24, 0.48, 0.26, 0.12)),
        ("no vertical irregularity", flat, (0.24, 0.40, 0.26, 0.16)),
        ("conicity 10 % off", scored(**WORN)[0], (0.27, 0.51, 0.29, 0.16)),
        ("Kalker's coefficients halved", scored(**SLIPPERY)[0], (0.27, 0.51, 0.29, 0.16)),
        ("all together", scored(**WORN, **SLIPPERY)[0], (0.32, 0.68, 0.32, 0.18)),
    ):
        for (band, ends), theirs in zip(RANGES_M.items(), paper, strict=True):
            # The paper's D3 rests on two to five waves, and on sensors that do not feel gravity.
            # With halved creep we are behind the paper in D1, as the monitor's page says.
            at_most = theirs if band == "D2" or (band == "D1" and "halved" not in case) else None
            yield Row(case, f"error, {band}", score.relative(*ends), theirs, "Munoz, table 3", at_most)
        yield Row(case, "D1 errors within the 95 % bounds", score.within_bounds("d1"), 0.95, "stated")

    wave_mm = np.sin(2 * np.pi * track["distance_m"] / RESONANT_M)
    alone = on_track(track | {"alignment_mm": wave_mm})
    yield Row(
        "resonant wave of 1 mm", "error, 3 to 200 m", alone.relative(3, 200), 0.29, "Munoz, section 5.5"
    )
    yield Row("resonant wave of 1 mm", "error, D1", alone.relative(3, 25))
    yield Row(
        "resonant wave of 1 mm", "error in mm", rms(alone.in_band(3, 200)[0]), 0.21, "Munoz, section 5.5"
    )
    both = on_track(track | {"alignment_mm": track["alignment_mm"] + wave_mm})
    yield Row("resonant wave on the standard track", "error, 3 to 200 m", both.relative(3, 200), at_most=0.32)

    for case, changes in (
        ("40 km/h, load 0.8", {"speed_kmh": 40, "load_factor": 0.8}),
        ("rough track, 50 to 80 km/h", {"speed_kmh": [[0, 50], [40, 80]], "track": {"spectrum": "high"}}),
        ("400 m curve with cant", {"track": {"curves": [CURVE]}}),
    ):
        yield from case_rows(case, *scored(**changes))
    for case, run in varied_runs():
        yield from case_rows(case, *score_of(run))


def case_rows(case, score, _run, result):
    yield Row(case, "error, D1", score.relative(3, 25))
    for band in ("d1", "d2"):
        share = score.within_bounds(band)
        yield Row(
            case,
            f"{band.upper()} errors within the 95 % bounds",
            share,
            0.95,
            "stated",
            at_least=0.85,
        )
    yield Row(case, "false alarms", len(result.raised("alignment")), at_most=0)
