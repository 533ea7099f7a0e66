"""Munoz's equivalent suspension and noise matrices, from a run over track whose alignment is known."""

from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.tables.table import read_columns
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.fitting import Identified, Job
from monitor.framework.records import SPEED, Block
from monitor.framework.streams.distance import CELL_M, Odometer
from monitor.rail.calibration import calibrated
from monitor.rail.geometry.bands import D1, D2
from monitor.rail.sheet import RailSheet
from monitor.rail.track_alignment_kf.monitor import Settings, three_sensors
from monitor.rail.track_alignment_kf.published import (
    TrueRun,
    estimate_noise,
    identify_suspension,
    motion_error,
)
from monitor.rail.track_alignment_kf.tuning import VALUES, Spectra, fit, fit_to_sheet, run_spectra

_SEARCH_M = 100.0
"""How far the reference's distance may be from the log's."""
# Unrelated tracks of a kilometre reach about half of this somewhere within the search.
_LEAST_CORRELATION = 0.5
_LEAST_STRETCHES = 4
# Longer than this between two rows, and the reference misses waves of D1.
_WIDEST_STEP_M = 1.5
_TRUE_MOTION = {"ws1_y_m": "m", "ws1_yaw_rad": "rad", "bogie1_y_m": "m", "alignment_m": "m"}
# The paper's own run is this long, at one speed.
_SHORTEST_TRUE_RUN_S, _MOST_SPEED_SPREAD = 20.0, 0.02


def identify(job: Job) -> Identified:
    sheet, settings = job.config.vehicle, job.config.monitors.get(job.monitor) or Settings()
    assert isinstance(sheet, RailSheet)
    assert isinstance(settings, Settings)
    if settings.method == "published":
        return _identify_as_published(job, sheet)
    if job.reference is None:
        raise InputError(
            "Name a table of distance_m and alignment_mm, as from a recording car, with --reference."
        )
    log, speeds = job.read_log(also={}), settings.speeds_on(job.config.line)
    sensors, before = three_sensors(sheet, log.channels), job.replay(log, {})
    reference_mm, shift_m = _matched_reference(job.reference, before["distance_m"], before["alignment_d1_mm"])
    readings = calibrated(log, sheet, job.config.rate_hz)
    path_m, speed_m_s, direction, _ = Odometer(job.config.rate_hz).advance(readings.column(SPEED))
    usable = speeds.holds(speed_m_s * direction)
    alignment_m = np.where(usable, np.interp(path_m, before["distance_m"], reference_mm) / 1e3, np.nan)
    signals = np.column_stack([readings.take(sensors), alignment_m])
    start = fit_to_sheet(sheet, sensors, *speeds.ends_m_s, job.config.rate_hz)

    def fitted(runs: list[Spectra]) -> dict[str, Any]:
        speed_m_s = float(np.median([run.speed_m_s for run in runs]))
        values = dict(zip(VALUES, fit(sheet, runs, start).at(speed_m_s).tolist(), strict=True))
        return {"monitors": {job.monitor: {"identified": {"speed_kmh": KMH_PER_M_S * speed_m_s, **values}}}}

    stretches = list(run_spectra(signals, path_m, speed_m_s))
    if len(stretches) < _LEAST_STRETCHES:
        raise InputError(
            f"{job.log} and {job.reference} share too little track: a fit needs 700 m or more, run forward "
            f"{speeds.in_words} with all three sensors."
        )
    changes = fitted([run for _, run in stretches])
    report = [
        f"The reference's distance exceeds the log's by {shift_m:+.2f} m.",
        f"Relative error on the whole log: {_change(job, log, changes, before, reference_mm, 0)}.",
    ]
    kept = stretches[: len(stretches) * 2 // 3]
    if len(kept) >= _LEAST_STRETCHES:
        change = _change(job, log, fitted([run for _, run in kept]), before, reference_mm, kept[-1][0])
        report.append(f"Beyond {kept[-1][0]:.0f} m, held out from a fit to the rest: {change}.")
    return Identified(changes, report)


def _identify_as_published(job: Job, sheet: RailSheet) -> Identified:
    if job.reference is not None:
        raise InputError("The published method reads the true motion from the log; leave out --reference.")
    log, rate_hz = job.read_log(also=_TRUE_MOTION), job.config.rate_hz
    if lacking := [name for name in _TRUE_MOTION if name not in log.channels]:
        raise InputError(
            f"{job.log} lacks {', '.join(lacking)}: the published method needs a simulator's true motion."
        )
    log, sensors = calibrated(log, sheet, rate_hz), three_sensors(sheet, log.channels)
    whole = np.flatnonzero(~np.isnan(log.take((SPEED, *sensors, *_TRUE_MOTION))).any(axis=1))
    longest = max(np.split(whole, np.flatnonzero(np.diff(whole) > 1) + 1), key=len)
    speed_m_s, truth = log.column(SPEED)[longest], log.take(tuple(_TRUE_MOTION))[longest]
    if (
        len(longest) < _SHORTEST_TRUE_RUN_S * rate_hz
        or speed_m_s.std() >= _MOST_SPEED_SPREAD * speed_m_s.mean()
    ):
        raise InputError(
            f"{job.log}: the published method needs {_SHORTEST_TRUE_RUN_S:g} s or more without a gap, "
            "forward at one speed."
        )
    run = TrueRun(float(speed_m_s.mean()), rate_hz, truth[:, :3], truth[:, 3], log.take(sensors)[longest])
    suspension, q, r = estimate_noise(sheet, identify_suspension(sheet, run), run)
    shift_m, yaw_rad = np.sqrt(np.mean(motion_error(sheet, suspension, run) ** 2, axis=0))
    values = {"rate_hz": rate_hz, **suspension._asdict(), "q": q.tolist(), "r": r.tolist()}
    return Identified(
        {"monitors": {job.monitor: {"published": values}}},
        [
            f"At {KMH_PER_M_S * run.speed_m_s:.0f} km/h the model misses the wheelset's shift by "
            f"{1e3 * shift_m:.2f} mm RMS, and its yaw by {1e3 * yaw_rad:.3f} mrad."
        ],
    )


def _matched_reference(path: Path, distance_m: Floats, estimate_mm: Floats) -> tuple[Floats, float]:
    """The reference in the monitor's cells, slid to where its D1 agrees best, and by how much."""
    table = read_columns(path, {"distance_m": "m", "alignment_mm": "mm"})
    places_m, values_mm = (column[~np.isnan(sum(table.values()))] for column in table.values())
    if len(places_m) < 2 or (np.diff(places_m) <= 0).any():
        raise InputError(f"{path}: distance_m must rise from row to row, over two rows or more.")
    reach = round(_SEARCH_M / CELL_M)
    cells_m = np.arange(-reach, len(distance_m) + reach) * CELL_M
    steps_m = np.diff(places_m, prepend=-np.inf, append=np.inf)[np.searchsorted(places_m, cells_m)]
    wide_mm = np.where(steps_m <= _WIDEST_STEP_M, np.interp(cells_m, places_m, values_mm), np.nan)
    theirs, ours = D1.filter(wide_mm), estimate_mm
    sums = [
        np.correlate(np.nan_to_num(a), np.nan_to_num(b))
        for a, b in ((theirs, ours), (theirs**2, 0 * ours + 1), (0 * theirs + 1, ours**2))
    ]
    correlation = sums[0] / np.where(sums[1] * sums[2] > 0, np.sqrt(sums[1] * sums[2]), np.inf)
    best = int(correlation.argmax())
    if correlation[best] < _LEAST_CORRELATION:
        raise InputError(
            f"{path} does not match the log's track within {_SEARCH_M:g} m (best correlation "
            f"{correlation[best]:.2f}); distance_m must count from the log's first sample, in the direction "
            "of travel, and alignment_mm be positive to the left."
        )
    return wide_mm[best : best + len(distance_m)], (best - reach) * CELL_M


def _change(
    job: Job,
    log: Block,
    changes: dict[str, Any],
    before: dict[str, Floats],
    reference_mm: Floats,
    from_m: float,
) -> str:
    after, phrases = job.replay(log, changes), []
    for band in (D1, D2):
        truth_mm = band.filter(reference_mm)
        errors = np.array([rows[f"alignment_{band.name.lower()}_mm"] - truth_mm for rows in (before, after)])
        scored = ~np.isnan(errors).any(axis=0) & (before["distance_m"] >= from_m)
        if size := np.linalg.norm(truth_mm[scored]):
            old, new = np.linalg.norm(errors[:, scored], axis=1) / size
            phrases.append(f"{band.name} {old:.2f} before, {new:.2f} after")
    return "; ".join(phrases) or "not known"
