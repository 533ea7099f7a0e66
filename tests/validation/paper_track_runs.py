"""Runs that the studies of the three papers' track monitors share, beyond the papers' own."""

from dataclasses import replace

import numpy as np

from tests.support.in_service import draw_vehicle
from tests.support.track_runs import RATE_HZ, TrackRun, track_run

SECONDS, SPEED_KMH, SEED = 80, 70, 5
SPEED_GAIN = 1.01


def varied_runs():
    """The metro's cases. The truth is laid out along the path that the speed signal counts."""
    plain = track_run("metro", SECONDS, seed=SEED, speed_kmh=SPEED_KMH)
    fast = plain.channels | {"speed_m_s": SPEED_GAIN * plain.channels["speed_m_s"]}
    yield "speed 1 % high", replace(plain, channels=fast, distance_m=SPEED_GAIN * plain.distance_m)
    for slope in (-0.5, 0.5):
        run = track_run("metro", SECONDS, seed=SEED, speed_kmh=SPEED_KMH, track={"slope": slope})
        yield f"spectrum's slope {slope:+g}", run
    yield "metro in service, not commissioned", in_service_run("metro", SECONDS, SPEED_KMH)


def in_service_run(preset, seconds, speed_kmh):
    """Its axle boxes have nine times the sheet's noise."""
    plant = draw_vehicle(preset, 3).run(seconds, SEED, speed_kmh=speed_kmh, load_factor=1.1)
    speed_m_s, track = plant.channels["speed_m_s"], plant.truth["track"]
    counted_m = (np.cumsum(speed_m_s) - speed_m_s[0]) / RATE_HZ
    places_m = np.interp(track["distance_m"], plant.truth["truth"]["distance_m"], counted_m)
    return TrackRun(plant.channels, places_m, track["level_mm"], track)
