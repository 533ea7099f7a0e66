"""The short waves between wheel and rail, too short for the track's nodes: impacts and vibration.

Each is the path that it would give the centre of a rigid, massless wheel.
"""

import math

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.sheet import RailSheet
from monitor.rig.rail.settings import Corrugation, Impact, RailRun, Side, Track, WheelFlat

_SIDES: dict[Side, slice] = {"left": slice(0, 1), "right": slice(1, 2), "both": slice(0, 2)}
_CORRUGATION_FADE_WAVES = 5
_POINTS_A_CELL = 25


def _cusp(off_centre: Floats) -> Floats:
    """Two parabolas that meet at an angle, 1 high; `off_centre` is a share of the whole length."""
    return np.maximum(1 - 2 * np.abs(off_centre), 0) ** 2


def _raised_cosine(off_centre: Floats) -> Floats:
    shape = np.zeros_like(off_centre)
    inside = np.abs(off_centre) < 0.5
    shape[inside] = np.cos(np.pi * off_centre[inside]) ** 2
    return shape


def _from_nearest_m(distance_m: Floats, period_m: float) -> Floats:
    return distance_m - period_m * np.round(distance_m / period_m)


def _impacts_m(impacts: tuple[Impact, ...], place_m: Floats) -> Floats:
    """Adds a first axis for the left and the right rail."""
    rise_m = np.zeros((2, *place_m.shape))
    low_m, high_m = place_m.min(initial=math.inf), place_m.max(initial=-math.inf)
    for impact in impacts:
        size_m, length_m, side = impact.dimensions()
        if impact.every_m:
            beyond_m = _from_nearest_m(place_m - impact.at_m, impact.every_m)
        elif low_m - length_m < impact.at_m < high_m + length_m:
            beyond_m = place_m - impact.at_m
        else:
            continue
        shape = _raised_cosine if impact.kind == "weld" else _cusp
        rise_m[_SIDES[side]] += size_m * shape(beyond_m / length_m)
    return rise_m


def mean_impacts_m(track: Track, place_m: Floats, cell_m: float) -> Floats:
    """Of the left and the right rail, over a cell around each place: their share in the track's geometry."""
    if not track.impacts:
        return np.zeros((2, len(place_m)))
    within_m = ((np.arange(_POINTS_A_CELL) + 0.5) / _POINTS_A_CELL - 0.5) * cell_m
    return _impacts_m(track.impacts, place_m[:, None] + within_m).mean(axis=-1)


def _corrugation_m(patch: Corrugation, place_m: Floats) -> Floats:
    start_m = -math.inf if patch.from_m is None else patch.from_m
    end_m = math.inf if patch.until_m is None else patch.until_m
    inside_m = np.minimum(place_m - start_m, end_m - place_m)
    fade = np.clip(inside_m / (_CORRUGATION_FADE_WAVES * patch.wavelength_m), 0, 1)
    return patch.amplitude_mm / 1000 * fade * np.sin(2 * np.pi / patch.wavelength_m * place_m)


class Roughness:
    def __init__(self, sheet: RailSheet, run: RailRun) -> None:
        self._run, self._wheelsets = run, sheet.wheelsets
        self._radius_m = sheet.contact.wheel_radius_m
        self._circumference_m = 2 * math.pi * self._radius_m
        x_m = np.array([sheet.bodies[name].centre_m[0] for name in sheet.wheelsets])
        self._ahead_m = x_m - x_m[0]
        track = run.track
        self.shortest_m = min(
            [
                math.inf,
                *(impact.dimensions()[1] for impact in track.impacts),
                *(patch.wavelength_m for patch in track.corrugation),
                *([track.sleepers.spacing_m] if track.sleepers else []),
                *(flat.length_mm / 1000 for flat in run.wheel_flats),
                *(self._circumference_m / wheel.order for wheel in run.out_of_round),
            ]
        )
        """The shortest wave or dip, which the integration must resolve; infinite if all is smooth."""

    def rise_m(self, place_m: Floats) -> Floats:
        """By the first wheelset's place, then wheelset, then left and right wheel."""
        track, wheels_m = self._run.track, self._ahead_m[:, None] + place_m
        rise_m = _impacts_m(track.impacts, wheels_m)
        for patch in track.corrugation:
            rise_m[_SIDES[patch.side]] += _corrugation_m(patch, wheels_m)
        if sleepers := track.sleepers:
            rise_m += sleepers.amplitude_mm / 1000 * np.cos(2 * np.pi / sleepers.spacing_m * wheels_m)
        for flat in self._run.wheel_flats:
            rise_m[_SIDES[flat.side], self._wheelsets.index(flat.wheelset)] -= self._drop_m(flat, place_m)
        for wheel in self._run.out_of_round:
            angle = wheel.order * (place_m / self._radius_m - math.radians(wheel.angle_deg))
            radius_change_m = wheel.amplitude_mm / 1000 * np.cos(angle)
            rise_m[_SIDES[wheel.side], self._wheelsets.index(wheel.wheelset)] += radius_change_m
        return rise_m.T

    def _drop_m(self, flat: WheelFlat, place_m: Floats) -> Floats:
        """The wheel pivots on one end of the flat and then on the other."""
        length_m, first_m = flat.length_mm / 1000, self._radius_m * math.radians(flat.angle_deg)
        beyond_m = _from_nearest_m(place_m - first_m, self._circumference_m)
        return length_m**2 / (8 * self._radius_m) * _cusp(beyond_m / length_m)
