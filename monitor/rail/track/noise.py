"""Learns from the innovations how noisy each sensor is, and how far each equation of the model is out.

The smoother is then designed for those levels. So it leans on what the run bears out, its own variances are
those of this vehicle, and with a poor model it tends to the plain integration of the axle boxes.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Indices
from monitor.control.noise_levels import (
    PASSED_SHARE,
    InnovationSpectra,
    Spectra,
    innovation_responses,
    noise_ceilings,
)
from monitor.control.pieces import Pieces
from monitor.rail.model import SHIFTS, TRACK_INPUTS, TURNS, point_motion
from monitor.rail.sheet import RailSheet
from monitor.rail.track.model import TrackModel

# Spectra are taken on stretches of this length, and averaged between these bins: waves of 70 to 3 m.
STRETCH_M = 128.0
_BAND_EDGES = np.array([2, 3, 5, 7, 10, 14, 20, 29, 43])
_STRIDES_A_STRETCH = 3
# Under a Hann window, at that overlap.
_INDEPENDENT_SHARE = 0.6
_LEAST_STRETCHES = 2
# A stretch counts as no stronger than this many times the median one, so that a defect sets no level.
_MOST_OVER_MEDIAN = 2.0
# An equation this far out tells nothing, and a larger factor only costs the design its digits.
_MOST_VARIANCE = 1e4
_MEMORY_M = 2000.0
_SETTLED_HOPS = 3
# In log-likelihood for each channel and observation, and in all. A smaller gain is not worth new designs.
_WORTH_A_DESIGN, _SIGNIFICANT = 0.1, 50.0


class Innovations(NamedTuple):
    measured: Floats
    innovation: Floats
    usable: Flags
    step_m: float
    """About how far apart the usable samples lie."""


class NoiseLearner:
    def __init__(self, sheet: RailSheet) -> None:
        self._sheet = sheet
        self.levels: dict[str, float] = {}
        """Factors on the variances of the model's noises, by name, as a mean over the last kilometres."""
        self.learned_m = 0.0
        self._hops_to_wait = 0

    def is_due(self) -> bool:
        """Asked once a hop. Levels that have settled are fitted more seldom."""
        self._hops_to_wait = max(self._hops_to_wait - 1, 0)
        return not self._hops_to_wait

    def update(
        self, model: TrackModel, designed: Mapping[str, float], gain: Floats, run: Innovations
    ) -> Pieces[bool]:
        """`gain` made the innovations. Tells whether `levels` are now much likelier than those `designed`."""
        y, innovation, usable, step_m = run
        length = round(STRETCH_M / step_m)
        starts = np.arange(0, len(y) - length + 1, max(length // _STRIDES_A_STRETCH, 1))
        starts = starts[[usable[start : start + length].all() for start in starts]]
        edges = _BAND_EDGES[PASSED_SHARE * length / 2 >= _BAND_EDGES]
        if len(starts) < _LEAST_STRETCHES or len(edges) < 2:
            return False
        angles = np.pi * (edges[1:] + edges[:-1] - 1) / length
        responses = yield from innovation_responses(model, gain, angles)
        # In units of each channel's own spread, or the covariances would span too many decades.
        scale = 1 / np.linalg.norm(responses, axis=(0, 2))
        bins = _spectra(innovation, starts, length, edges[-1]) * scale
        power = (np.abs(bins[:, edges[0] :]) ** 2).sum(axis=(1, 2))
        bins *= np.sqrt(np.minimum(_MOST_OVER_MEDIAN * np.median(power) / power.clip(1e-300), 1))[
            :, None, None
        ]
        bands = [part.reshape(-1, len(scale)) for part in np.split(bins, edges, axis=1)[1:-1]]
        spectra = InnovationSpectra(
            responses * scale[:, None],
            np.array([band.T @ band.conj() / len(band) for band in bands]),
            _INDEPENDENT_SHARE * np.array([len(band) for band in bands]),
        )
        yield
        fixed = _like_track(self._sheet, model.noises[-len(scale) :])
        most = np.array([1.0 if name in fixed else _MOST_VARIANCE for name in model.noises])
        most[-len(scale) :] = np.maximum(noise_ceilings(y[usable]) / np.diag(model.r), 1)
        in_use = np.array([designed.get(name, 1.0) for name in model.noises])
        fitted = yield from spectra.fit(in_use, most)
        free = {
            name: level
            for name, level in zip(model.noises, fitted.tolist(), strict=True)
            if name not in fixed
        }
        self._remember(free, len(starts) * STRETCH_M / _STRIDES_A_STRETCH)
        means = np.array([self.levels.get(name, 1.0) for name in model.noises])
        gained = spectra.cost(in_use) - spectra.cost(means)
        changed = gained > max(_WORTH_A_DESIGN * len(scale), _SIGNIFICANT / spectra.observations.sum())
        self._hops_to_wait = _SETTLED_HOPS * (not changed and self.learned_m > _MEMORY_M / 2)
        return changed

    def _remember(self, fitted: Mapping[str, float], length_m: float) -> None:
        self.learned_m = min(self.learned_m + length_m, max(_MEMORY_M, length_m))
        for name, level in fitted.items():
            mean = self.levels.get(name, level)
            self.levels[name] = mean + (level - mean) * length_m / self.learned_m


def track_roughness(levels: Mapping[str, float]) -> float:
    """The power of the longitudinal level over that of the model's track."""
    return float(np.median([level for name, level in levels.items() if name.endswith(".level_slope")] or 1.0))


def _spectra(values: Floats, starts: Indices, length: int, bins: int) -> Spectra:
    """By stretch, bin and channel, scaled so that white noise keeps its variance."""
    window = np.hanning(length + 2)[1:-1]
    turns = np.exp(-2j * np.pi * np.arange(length) / length)
    waves = turns[np.outer(np.arange(bins), np.arange(length)) % length]
    waves *= window / np.linalg.norm(window)
    parts = np.vstack([waves.real, waves.imag])
    sums = np.array([parts @ values[start : start + length] for start in starts])
    return np.asarray(sums[:, :bins] + 1j * sums[:, bins:])


def check_each_other(sheet: RailSheet, sensors: Sequence[str]) -> bool:
    """Whether a spring lies between any two. Otherwise only a spectrum's shape tells noise from the track."""
    bodies = {sheet.sensors[name].body for name in sensors}
    return len(bodies) > 1 and not bodies.issubset(sheet.wheelsets)


def _like_track(sheet: RailSheet, sensors: Sequence[str]) -> set[str]:
    """The noises that these sensors cannot tell from the track, so that more of them would hide it."""
    felt = set()
    for sensor in (sheet.sensors[name] for name in sensors):
        kind, axis = sensor.measures
        shares = point_motion(sheet, sensor.body, sensor.at_m, axis)
        turn = {f"{sensor.body}.{TURNS[SHIFTS.index(axis)]}"}
        felt |= turn if kind == "g" else {name for name, share in shares.items() if share}
    bodies = {name.split(".")[0] for name in felt}
    if not check_each_other(sheet, sensors):
        felt = set()
    felt -= {f"{wheelset}.{motion}" for wheelset in sheet.wheelsets for motion in ("z", "roll")}
    unfelt = {f"{body}.{motion}" for body in sheet.bodies for motion in SHIFTS + TURNS} - felt
    for index, wheelset in enumerate(sheet.wheelsets):
        if bodies.isdisjoint({wheelset, f"bogie{index // 2 + 1}"}):
            unfelt |= {f"{wheelset}.creep_error", *(f"{wheelset}.{name}_slope" for name in TRACK_INPUTS)}
    return unfelt | {name for name, damper in sheet.dampers.items() if not bodies.issuperset(damper.between)}
