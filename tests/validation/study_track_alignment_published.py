"""Munoz's table 3 by his own method, and by our default on the same readings.

As in the paper, the sensors have white noise only and do not feel gravity, the suspension is identified on
a track with alignment alone, and Q and R come from the standard run, which is also scored. The vehicle and
track are ours, and 1.8 km long. Errors are relative RMS errors.
"""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from firmware_bridge.core import StateSpace
from monitor.config.loading import load_config
from monitor.control.discrete import sample_linear
from monitor.rail.model import Condition
from monitor.rail.track_alignment_kf.model import Suspension, wheelset_model
from monitor.rail.track_alignment_kf.published import estimate_noise, identify_suspension, motion_error
from monitor.rail.track_alignment_kf.tuning import VALUES, fit, fit_to_sheet, sheet_spectra
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, TrackScore, rms, track_run
from tests.support.true_motion import PAPERS_NOISE, SPEED_M_S, as_true_run, true_motion_run
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.row import Row
from tests.validation.study_track_alignment_kf import CURVE, NAME, RANGES_M, SLIPPERY, THREE, WORN

SECONDS, SEED = 90, 4
PAPERS_SUSPENSION = Suspension(7.95e5, 1.47e4, 4.12e6, 1.41e5)
TABLE = "Munoz, table 3"


def with_alignment_alone(track):
    with tempfile.TemporaryDirectory() as folder:
        path, columns = Path(folder, "track.csv"), ("distance_m", "alignment_mm")
        table = np.column_stack([track[name] for name in columns])
        np.savetxt(path, table, delimiter=",", header=",".join(columns), comments="")
        return true_motion_run(SECONDS, SEED, track={"file": str(path)})


def on_its_own_model(sheet, suspension, run):
    """The same track with no error in the model: the best that the method can do."""
    model, alignment_m = wheelset_model(sheet, suspension, SPEED_M_S), run.channels["alignment_m"]
    driven = sample_linear(model.a[:6, :6], model.a[:6, 6:], np.eye(6), np.zeros((6, 1)), 1 / RATE_HZ)
    alignment_m = alignment_m * np.minimum(np.arange(len(alignment_m)) / RATE_HZ, 1)
    states = np.column_stack([StateSpace(*driven).run(alignment_m[:, None]), alignment_m])
    noise = np.random.default_rng(SEED).normal(size=(len(states), 3)) * list(PAPERS_NOISE.values())
    names = ("ws1_y_m", "ws1_yaw_rad", "bogie1_y_m", "alignment_m", *PAPERS_NOISE)
    columns = np.column_stack([states[:, [0, 1, 2, 6]], states @ model.c[:3].T + noise]).T
    return replace(run, channels=run.channels | dict(zip(names, columns, strict=True)))


def published_config(values):
    table = {
        "rate_hz": RATE_HZ,
        **values.suspension._asdict(),
        "q": values.q.tolist(),
        "r": values.r.tolist(),
    }
    return load_config("metro", {"monitors": {NAME: {"method": "published", "published": table}}})


def replay(config, run):
    result = run_monitor(config, NAME, {name: run.channels[name] for name in THREE})
    return TrackScore(result, run, "alignment"), len(result.raised())


def growth_in_a_taylor_step(a, rate_hz):
    """The largest eigenvalue of F in equation 18: Euler's step, of second order for the positions."""
    f = np.eye(len(a)) + a / rate_hz
    f[:3] += a[3:6] / rate_hz**2 / 2
    return np.abs(np.linalg.eigvals(f)).max()


def tuned_for_both_rails(sheet):
    """Our default, fitted to dry rail and to halved creep with equal weight."""
    start = fit_to_sheet(sheet, THREE[1:], SPEED_M_S, 1.01 * SPEED_M_S, RATE_HZ)
    spectra, _ = sheet_spectra(sheet, THREE[1:], SPEED_M_S, RATE_HZ, [Condition(), Condition(creep=0.5)])
    values = dict(zip(VALUES, fit(sheet, [spectra], start).at(SPEED_M_S).tolist(), strict=True))
    return load_config(
        "metro", {"monitors": {NAME: {"identified": {"speed_kmh": 3.6 * SPEED_M_S, **values}}}}
    )


def default_rows(sheet, standard, stable_hz):
    """Why the default is behind the paper. At a higher rate the same noise a sample has less density."""
    for case, rate_hz, at_most in (("the least stable rate", stable_hz, 0.19), ("1 kHz", 1000, 0.125)):
        score, _ = replay("metro", true_motion_run(SECONDS, SEED, noise=np.sqrt(RATE_HZ / rate_hz)))
        yield Row(
            f"noise density of {case}, default", "error, D3", score.relative(70, 200), 0.15, TABLE, at_most
        )
    config, slippery = tuned_for_both_rails(sheet), true_motion_run(SECONDS, SEED, **SLIPPERY)
    for case, run, theirs, at_most in (
        ("standard", standard, 0.48, 0.44),
        ("Kalker's coefficients halved", slippery, 0.51, 0.62),
    ):
        score, _ = replay(config, run)
        yield Row(f"{case}, tuned for both", "error, D1", score.relative(3, 25), theirs, TABLE, at_most)


def rows():
    return with_measured_bounds("track_alignment_published", measured_rows())


def measured_rows():
    sheet, standard = rail_sheet("metro"), true_motion_run(SECONDS, SEED)
    flat = with_alignment_alone(standard.track)
    truth = as_true_run(flat.channels)
    suspension = identify_suspension(sheet, truth)
    missed = motion_error(sheet, suspension, truth)
    for column, name in enumerate(("shift", "yaw")):
        error = rms(missed[:, column]) / rms(truth.positions[:, column])
        yield Row("identification (8)", f"error of the wheelset's {name}", error)
    stiffer = suspension.ky_N_per_m / PAPERS_SUSPENSION.ky_N_per_m
    yield Row("identification (8)", "lateral stiffness over the paper's", stiffer, at_least=10)
    a = wheelset_model(sheet, PAPERS_SUSPENSION, SPEED_M_S).a
    yield Row(
        "the paper's step (18) at 200 Hz",
        "growth in one step",
        growth_in_a_taylor_step(a, RATE_HZ),
        at_least=1,
    )
    stable_hz = next(hz for hz in range(RATE_HZ, 2000, 10) if growth_in_a_taylor_step(a, hz) < 1 + 1e-9)
    yield Row("the paper's step (18)", "least stable rate in Hz", stable_hz, at_least=300)
    yield from default_rows(sheet, standard, stable_hz)
    run = as_true_run(standard.channels)
    ratio = np.sqrt(estimate_noise(sheet, PAPERS_SUSPENSION, run).r[0, 0]) / rms(run.readings[:, 0])
    yield Row("R (31) with the paper's suspension", "wheelset's ay: noise over signal", ratio, at_least=1)

    own = on_its_own_model(sheet, suspension, standard)
    score, _ = replay(published_config(estimate_noise(sheet, suspension, as_true_run(own.channels))), own)
    for band, ends in RANGES_M.items():
        yield Row("the simplified model as the plant, as published", f"error, {band}", score.relative(*ends))

    published = published_config(estimate_noise(sheet, suspension, run))
    causal = load_config("metro", {"monitors": {NAME: {"method": "filter"}}})
    for case, run, paper in (
        ("standard", standard, (0.25, 0.48, 0.26, 0.15)),
        ("without sensor noise", true_motion_run(SECONDS, SEED, noise=0), (0.24, 0.48, 0.26, 0.12)),
        ("no vertical irregularity", flat, (0.24, 0.40, 0.26, 0.16)),
        ("conicity 10 % off", true_motion_run(SECONDS, SEED, **WORN), (0.27, 0.51, 0.29, 0.16)),
        (
            "Kalker's coefficients halved",
            true_motion_run(SECONDS, SEED, **SLIPPERY),
            (0.27, 0.51, 0.29, 0.16),
        ),
        ("all together", true_motion_run(SECONDS, SEED, **WORN, **SLIPPERY), (0.32, 0.68, 0.32, 0.18)),
    ):
        for method, config in (("as published", published), ("filter", causal), ("default", "metro")):
            score, _ = replay(config, run)
            for (band, ends), theirs in zip(RANGES_M.items(), paper, strict=True):
                yield Row(f"{case}, {method}", f"error, {band}", score.relative(*ends), theirs, TABLE)

    for case, run in (
        ("another track", true_motion_run(SECONDS, SEED + 1)),
        ("real sensors", track_run("metro", SECONDS, seed=SEED, speed_kmh=72)),
        ("real sensors, 40 km/h", track_run("metro", SECONDS, seed=SEED, speed_kmh=40)),
        (
            "real sensors, 400 m curve",
            track_run("metro", SECONDS, SEED, speed_kmh=72, track={"curves": [CURVE]}),
        ),
    ):
        for method, config in (("as published", published), ("filter", causal)):
            (score, alarms), label = replay(config, run), f"{case}, {method}"
            yield Row(label, "error, D1", score.relative(3, 25))
            yield Row(label, "D1 errors within the 95 % bounds", score.within_bounds("d1"), 0.95, "stated")
            yield Row(label, "false alarms", alarms, at_most=0)
