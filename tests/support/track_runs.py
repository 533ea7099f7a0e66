"""Runs of the rig's rail plant seen through imperfect sensors, and scores of an estimated profile."""

from dataclasses import dataclass, field

import numpy as np
from scipy import signal

from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet

RATE_HZ = 200
BANDS_M = {"d1": (3, 25), "d2": (25, 70), "d3": (70, 200)}
EDGE_M = 100
"""Left out of scores at each end, where the band-pass of the truth is itself unsettled."""


@dataclass(frozen=True)
class TrackRun:
    channels: dict
    distance_m: np.ndarray
    level_mm: np.ndarray
    track: dict = field(default_factory=dict)
    """All of the plant's truth along the track."""


def track_run(preset, seconds, seed=1, sensor_errors=1.0, **run):
    """Each sensor has its sheet's noise, an offset of five times that, and a gain error of 1 %."""
    sheet, random = rail_sheet(preset), np.random.default_rng(seed)
    plant = simulate_rail(
        sheet, RailRun.model_validate({"spring_scatter": 0.02} | run), seconds, RATE_HZ, seed
    )
    count = len(plant.time_s)
    channels = {"speed_m_s": plant.channels["speed_m_s"] + 0.02 * random.normal(size=count)}
    for name, sensor in sheet.sensors.items():
        errors = sensor_errors * sensor.noise_rms * (5 * random.normal() + random.normal(size=count))
        channels[name] = plant.channels[name] * random.normal(1, 0.01 * sensor_errors) + errors
    track = plant.truth["track"]
    return TrackRun(channels, track["distance_m"], track["level_mm"], track)


def band_pass(profile, shortest_m, longest_m):
    return signal.sosfiltfilt(
        signal.butter(4, [1 / longest_m, 1 / shortest_m], "band", fs=4, output="sos"), profile
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


class TrackScore:
    """One quantity of a monitor's rows against the truth. Empty cells are not scored."""

    def __init__(self, rows, run, quantity="level"):
        self.rows, self.quantity, distance_m = rows, quantity, rows["distance_m"]
        column = f"{quantity}_mm"
        self.truth_mm = np.interp(distance_m, run.distance_m, run.track.get(column, run.level_mm))
        self.inner = (distance_m > EDGE_M) & (distance_m < distance_m[-1] - EDGE_M)
        known = np.isfinite(rows[column])
        self.scored = self.inner & known
        self.error_mm = np.interp(distance_m, distance_m[known], (rows[column] - self.truth_mm)[known])
        self.covered = known[self.inner].mean()

    def in_band(self, shortest_m=3, longest_m=70):
        """The error and the truth, at the scored cells."""
        return [
            band_pass(profile, shortest_m, longest_m)[self.scored]
            for profile in (self.error_mm, self.truth_mm)
        ]

    def relative(self, shortest_m, longest_m):
        error, truth = self.in_band(shortest_m, longest_m)
        return rms(error) / rms(truth)

    def within_bounds(self, band=None):
        """The share of errors inside the stated 95 % bounds, in `d1`, `d2`, `d3` or over all wavelengths."""
        stem = f"{self.quantity}_{band}" if band else self.quantity
        truth_mm = band_pass(self.truth_mm, *BANDS_M[band]) if band else self.truth_mm
        sigmas = (self.rows[f"{stem}_mm"] - truth_mm) / self.rows[f"{stem}_sigma_mm"]
        return np.mean(np.abs(sigmas[self.inner & np.isfinite(sigmas)]) < 1.96)

    def arici_indices(self):
        """Alpha and beta (equations 3.25 and 3.26) at 3 to 70 m."""
        error, truth = self.in_band()
        real, found = np.abs(np.fft.rfft(truth)), np.abs(np.fft.rfft(truth + error))
        return error @ error / (truth @ truth), np.sum((real - found) ** 2) / np.sum(real**2)


class LevelScore(TrackScore):
    @property
    def relative_error(self):
        return self.relative(3, 70)

    @property
    def level_within_bounds(self):
        return self.within_bounds()

    @property
    def d1_within_bounds(self):
        return self.within_bounds("d1")
