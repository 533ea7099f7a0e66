"""Runs of the rig's rail plant seen through imperfect sensors, and scores of a level estimate."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet

RATE_HZ = 200
EDGE_M = 100
"""Left out of scores at each end, where the band-pass of the truth is itself unsettled."""


@dataclass(frozen=True)
class TrackRun:
    channels: dict
    distance_m: np.ndarray
    level_mm: np.ndarray


def track_run(preset, seconds, seed=1, **run):
    """Each sensor has its sheet's noise, an offset of five times that, and a gain error of 1 %."""
    sheet, random = rail_sheet(preset), np.random.default_rng(seed)
    plant = simulate_rail(
        sheet, RailRun.model_validate({"spring_scatter": 0.02} | run), seconds, RATE_HZ, seed
    )
    count = len(plant.time_s)
    channels = {"speed_m_s": plant.channels["speed_m_s"] + 0.02 * random.normal(size=count)}
    for name, sensor in sheet.sensors.items():
        errors = sensor.noise_rms * (5 * random.normal() + random.normal(size=count))
        channels[name] = plant.channels[name] * random.normal(1, 0.01) + errors
    return TrackRun(channels, plant.truth["track"]["distance_m"], plant.truth["track"]["level_mm"])


def band_pass(profile, shortest_m, longest_m):
    return signal.sosfiltfilt(
        signal.butter(4, [1 / longest_m, 1 / shortest_m], "band", fs=4, output="sos"), profile
    )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


class LevelScore:
    """A monitor's rows against the true level. Empty cells are not scored."""

    def __init__(self, rows, run):
        self.rows, distance_m = rows, rows["distance_m"]
        self.truth_mm = np.interp(distance_m, run.distance_m, run.level_mm)
        self.inner = (distance_m > EDGE_M) & (distance_m < distance_m[-1] - EDGE_M)
        known = np.isfinite(rows["level_mm"])
        self.scored = self.inner & known
        self.error_mm = np.interp(distance_m, distance_m[known], (rows["level_mm"] - self.truth_mm)[known])
        self.covered = known[self.inner].mean()

    def in_band(self, shortest_m=3, longest_m=70):
        """The error and the truth, at the scored cells."""
        return [
            band_pass(profile, shortest_m, longest_m)[self.scored]
            for profile in (self.error_mm, self.truth_mm)
        ]

    @property
    def relative_error(self):
        error, truth = self.in_band()
        return rms(error) / rms(truth)

    @property
    def level_within_bounds(self):
        """The share of errors inside the stated 95 % bounds."""
        return np.mean(np.abs(self.error_mm / self.rows["level_sigma_mm"])[self.scored] < 1.96)

    @property
    def d1_within_bounds(self):
        sigmas = (self.rows["level_d1_mm"] - band_pass(self.truth_mm, 3, 25)) / self.rows["level_d1_sigma_mm"]
        return np.mean(np.abs(sigmas[self.inner & np.isfinite(sigmas)]) < 1.96)
