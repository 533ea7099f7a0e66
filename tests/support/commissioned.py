"""Commissions a drawn vehicle in memory, and scores what `track` then gives."""

import numpy as np
from scipy.interpolate import CubicSpline

from monitor.commissioning.toml_text import plain
from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.rail.commissioning.procedure import commission_sheet
from tests.support.track_runs import EDGE_M, RATE_HZ, band_pass, rms

QUANTITIES = ("level", "alignment", "cross_level")
SECTION_M = 200


def as_block(channels):
    values = np.column_stack(list(channels.values()))
    return Block(tuple(channels), np.arange(len(values)) / RATE_HZ, values)


def commission_run(preset, channels, changes=None):
    """The commissioned configuration, and the fit's result."""
    sheet = load_config(preset, changes).vehicle
    found = commission_sheet(sheet, [as_block(channels)], RATE_HZ, lambda *_: None)
    return load_config(preset, plain(found.changes)), found


def true_distances(rows, track):
    """Of each row, by matching the longitudinal level in each 200 m, as two passes are laid on each other."""
    distance_m, level_mm = rows["distance_m"], rows["level_d1_mm"]
    truth = CubicSpline(track["distance_m"], band_pass(track["level_mm"], 3, 25))
    middles_m, shifts_m = [], [0.0]
    for part in np.array_split(np.arange(len(distance_m)), max(round(distance_m[-1] / SECTION_M), 1)):
        if len(part := part[np.isfinite(level_mm[part])]) > SECTION_M:
            shift_m = shifts_m[-1]
            for steps_m in (np.arange(-5, 5, 0.2), np.arange(-0.2, 0.2, 0.01)):
                places_m = (distance_m[part] + shift_m + steps_m[:, None]).clip(0, track["distance_m"][-1])
                shift_m += steps_m[((truth(places_m) - level_mm[part]) ** 2).sum(axis=1).argmin()]
            middles_m.append(distance_m[part].mean())
            shifts_m.append(shift_m)
    return distance_m + np.interp(distance_m, middles_m, shifts_m[1:])


def geometry_scores(rows, run):
    """By quantity with any value in D1: the relative RMS error, and the share within the 95 % bounds."""
    track, scores = run.truth["track"], {}
    true_m = true_distances(rows, track)
    for quantity in QUANTITIES:
        truth = CubicSpline(track["distance_m"], band_pass(track[f"{quantity}_mm"], 3, 25))(true_m)
        error = rows[f"{quantity}_d1_mm"] - truth
        scored = np.isfinite(error) & (true_m > EDGE_M) & (true_m < true_m[-1] - EDGE_M)
        if scored.any():
            within = np.abs(error / rows[f"{quantity}_d1_sigma_mm"])[scored] < 1.96
            scores[quantity] = rms(error[scored]) / rms(truth[scored]), within.mean()
    return scores
