"""Messages of the tests' own making, and passes over a track that needs no plant."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from monitor.telemetry.messages import (
    CELL_M,
    MOST_CELLS,
    AlarmChange,
    Damper,
    Health,
    Message,
    Trace,
    TrackSection,
)

NOW_S, DAY_S = 1_800_000_000.0, 86_400.0
ODD_NAME = '=1+1 <b>"x"</b> o\'k; #/$é'


def health(**dampers):
    figures = {name: Damper(health=value, sigma=0.01, limit=0.85) for name, value in dampers.items()}
    return Health(dampers=figures, figures={"load": {"mass_kg": 2e4}}, waiting=0, lost=0)


def alarm(**changes):
    keys = {
        "what": "raised",
        "who": "m",
        "note": "",
        "number": 1,
        "monitor": "m",
        "subject": "s",
        "line": "L",
    }
    keys |= {"severity": "alert", "message": "Weak.", "standing": True, "acknowledged": False}
    return AlarmChange(**keys | {"distance_m": None, "evidence": {}} | changes)


def riding(median):
    figures = {"mean_comfort": median, "worst_mean_comfort": median and median + 1}
    return health().model_copy(update={"figures": {"ride": figures}})


def rough_spot(place_m, rms_m_s2=0.9, **changes):
    evidence = {"place_m": float(place_m), "rms_m_s2": rms_m_s2, "direction": "vertical"}
    evidence |= {"latitude_deg": 57 + 1e-5 * place_m, "longitude_deg": 15.0}
    return alarm(
        monitor="ride", subject="rough_ride", distance_m=float(place_m), evidence=evidence, **changes
    )


def message(body, sequence=1, unix_s=NOW_S, series=7):
    return Message(series=series, sequence=sequence, unix_s=unix_s, body=body)


def rough_track(seed, length_m=6000):
    """Level in D1 at each cell, with 1.5 mm RMS and most of that in the long waves."""
    walk = np.cumsum(np.random.default_rng(seed).standard_normal(round(length_m / CELL_M)))
    level = sosfiltfilt(butter(4, [1 / 25, 1 / 3], "bandpass", fs=1 / CELL_M, output="sos"), walk)
    return 1.5 * level / level.std()


def with_dip(level_mm, at_m, size_mm):
    """Its peak is exactly that size."""
    bump = np.exp(-(((np.arange(len(level_mm)) * CELL_M - at_m) / 2) ** 2))
    return level_mm * (1 - bump) + size_mm * bump


def sections(level_mm, passage, odometer=1.0, start_m=0.0, span_m=(0, 3000), line="L"):
    own_m = np.arange(*span_m, CELL_M)
    noise = np.random.default_rng(passage).normal(0, 0.1, len(own_m))
    read = np.interp((own_m - start_m) / odometer, np.arange(len(level_mm)) * CELL_M, level_mm) + noise
    for at in range(0, len(own_m), MOST_CELLS):
        place_m, values = own_m[at : at + MOST_CELLS], read[at : at + MOST_CELLS]
        traces = {
            "level_d1_mm": Trace.of(values, 1, 0.05),
            "level_d1_sigma_mm": Trace.of(np.full(len(values), 0.2), 8, 0.01),
            "latitude_deg": Trace.of(57 + 1e-5 * place_m, 40, 1e-6),
            "longitude_deg": Trace.of(np.full(len(values), 15.0), 40, 1e-6),
        }
        keys = {"path_m": float(place_m[0]), "from_m": float(place_m[0]), "cells": len(values)}
        limits = {"level": [10.0, 12.0, 28.0]}
        yield TrackSection(line=line, passage=str(passage), limits_mm=limits, traces=traces, **keys)
