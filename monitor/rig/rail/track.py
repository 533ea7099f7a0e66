"""The track as a function of place, so that any stretch can be had in any order, in bounded memory."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.tables.table import read_columns
from monitor.rig.rail.roughness import mean_impacts_m
from monitor.rig.rail.settings import Defect, Track

SPACING_M = 0.25
KINDS = ("level", "alignment", "cross_level", "gauge")

# ERRI B176: the numerators for level, alignment and cross-level angle, and the corner wavenumbers.
_ERRI_NUMERATORS = {
    "low": (2.741619e-7, 1.440846e-7, 4.87399e-7),
    "high": (7.343623e-7, 4.164787e-7, 1.305533e-6),
}
_LONG_CORNER_RAD_M, _SHORT_CORNER_RAD_M, _CROSS_CORNER_RAD_M = 0.0206, 0.8246, 0.438
_ERRI_RAIL_SPACING_M = 1.5
_WAVELENGTHS_M = (1.2, 2.0, 200.0, 300.0)
"""The random track has its full spectrum between the middle two, and none outside the outer two."""
_SLOPE_PIVOT_M = 10.0
_TILE_NODES = 1 << 14
"""Nodes of random track that are made at once; also the length of the shaping filter."""
_TWIST_BASE_M = 3.0
_MEASURED_FADE_M = 25.0
_LARGEST_MEASURED_MM = 200.0
_NARROWEST_GAUGE_MM = 300.0
"""A gauge column above this holds the gauge itself, not its change."""

# The inverse of the filter (1, 4, 1) / 6 turns samples into the B-spline that passes through them.
_SPLINE_REACH_NODES = 16
_TO_SPLINE = np.sqrt(3) * (np.sqrt(3) - 2) ** np.abs(np.arange(-_SPLINE_REACH_NODES, _SPLINE_REACH_NODES + 1))


def erri_spectra(rad_per_m: Floats, spectrum: str) -> Floats:
    """One-sided densities of level, alignment and cross-level, in m2 per rad/m."""
    square = rad_per_m**2
    shape = 1 / ((square + _LONG_CORNER_RAD_M**2) * (square + _SHORT_CORNER_RAD_M**2))
    cross = shape * _ERRI_RAIL_SPACING_M**2 * square / (square + _CROSS_CORNER_RAD_M**2)
    return np.array(_ERRI_NUMERATORS[spectrum])[:, None] * [shape, shape, cross]


@lru_cache(maxsize=4)
def _shaping_response(spectrum: str, slope: float) -> NDArray[np.complex128]:
    """Of a filter one tile long that gives unit white noise the spectra, padded to two tiles."""
    wavelength_m = 1 / np.fft.rfftfreq(_TILE_NODES, SPACING_M)[1:]
    band = np.sin(np.pi / 2 * np.interp(wavelength_m, _WAVELENGTHS_M, [0, 1, 1, 0])) ** 2
    density = erri_spectra(2 * np.pi / wavelength_m, spectrum) * (wavelength_m / _SLOPE_PIVOT_M) ** slope
    gain = np.pad(band * np.sqrt(density * np.pi / SPACING_M), ((0, 0), (1, 0)))
    return np.fft.rfft(np.fft.fftshift(np.fft.irfft(gain), axes=1), 2 * _TILE_NODES)


@lru_cache(maxsize=4)
def _random_tile(spectrum: str, slope: float, seed: int, tile: int) -> Floats:
    noise = [
        np.random.default_rng([seed, own % 2**32, 1]).standard_normal((3, _TILE_NODES))
        for own in (tile - 1, tile)
    ]
    return np.fft.irfft(np.fft.rfft(np.hstack(noise)) * _shaping_response(spectrum, slope))[:, _TILE_NODES:]


class _Measured:
    """A user's irregularities, with the first row at place 0, fading to a perfect track beyond the ends."""

    def __init__(self, path: Path) -> None:
        from scipy.interpolate import CubicSpline

        names = [f"{kind}_mm" for kind in KINDS]
        columns = read_columns(path, {"distance_m": "m"} | dict.fromkeys(names, "mm"), optional=names)
        place_m = columns.pop("distance_m")
        if not columns:
            raise InputError(f"{path} has none of the columns {', '.join(names)}.")
        if len(place_m) < 2:
            raise InputError(f"{path} needs at least two rows of track.")
        place_m = (place_m - place_m[0]) * np.sign(place_m[-1] - place_m[0])
        if not (onward := np.diff(place_m) > 0).all():
            raise InputError(
                f"{path}: distance_m is empty, repeats or turns back in row {onward.argmin() + 2}."
            )
        self.length_m = float(place_m[-1])
        self._curves = {}
        for name, values_mm in columns.items():
            if not (known := np.isfinite(values_mm)).any():
                raise InputError(f"{path}: the column {name} is empty.")
            values_mm = np.interp(place_m, place_m[known], values_mm[known])
            if name == "gauge_mm" and np.median(values_mm) > _NARROWEST_GAUGE_MM:
                values_mm -= np.median(values_mm)
            if np.abs(values_mm).max() > _LARGEST_MEASURED_MM:
                row = np.abs(values_mm).argmax() + 1
                raise InputError(f"{path}: {name} is beyond {_LARGEST_MEASURED_MM:g} mm in row {row}.")
            self._curves[names.index(name)] = CubicSpline(place_m, values_mm / 1000)

    def at(self, place_m: Floats) -> Floats:
        inside_m = np.clip(place_m, 0, self.length_m)
        fade = smooth_step(1 - np.abs(place_m - inside_m) / _MEASURED_FADE_M)
        values = np.zeros((len(KINDS), len(place_m)))
        for row, curve in self._curves.items():
            values[row] = fade * curve(inside_m)
        return values


def _places_m(first: int, stop: int) -> Floats:
    return np.arange(first, stop, dtype=np.float64) * SPACING_M


def smooth_step(share: Floats) -> Floats:
    share = np.clip(share, 0, 1)
    return share**2 * (3 - 2 * share)


def _defect_m(defect: Defect, place_m: Floats) -> Floats:
    peak_m = defect.size_mm / 1000
    if defect.kind == "twist":
        peak_m /= np.sin(np.pi * min(_TWIST_BASE_M / defect.length_m, 0.5))
    return peak_m * np.cos(np.pi * np.clip((place_m - defect.at_m) / defect.length_m, -0.5, 0.5)) ** 2


class TrackGeometry:
    """Node n lies at n * SPACING_M. Every method takes the nodes from `first` up to `stop`."""

    def __init__(self, track: Track, seed: int) -> None:
        self._track = track
        self._seed = seed if track.seed is None else track.seed
        self._measured = _Measured(track.file) if track.file else None

    def irregularities_m(self, first: int, stop: int) -> Floats:
        """A row for each of KINDS."""
        track, place_m = self._track, _places_m(first, stop)
        if self._measured:
            values = self._measured.at(place_m)
        else:
            values = np.zeros((len(KINDS), stop - first))
            for tile in range(first // _TILE_NODES, (stop - 1) // _TILE_NODES + 1):
                start = tile * _TILE_NODES
                low, high = max(first, start), min(stop, start + _TILE_NODES)
                random = _random_tile(track.spectrum, track.slope, self._seed, tile)
                values[:3, low - first : high - first] = random[:, low - start : high - start]
        values *= track.scale
        values[KINDS.index("gauge")] += track.gauge_change_mm / 1000
        low_m, high_m = first * SPACING_M, stop * SPACING_M
        for defect in track.defects:
            if low_m - defect.length_m < defect.at_m < high_m + defect.length_m:
                kind = "cross_level" if defect.kind == "twist" else defect.kind
                values[KINDS.index(kind)] += _defect_m(defect, place_m)
        return values

    def layout(self, first: int, stop: int) -> tuple[Floats, Floats]:
        """Curvature (left positive) and cant in metres (left rail minus right)."""
        place_m = _places_m(first, stop)
        curvature, cant_m = np.zeros((2, stop - first))
        for curve in self._track.curves:
            if curve.start_m < stop * SPACING_M and curve.end_m > first * SPACING_M:
                share = smooth_step(
                    np.minimum(place_m - curve.start_m, curve.end_m - place_m) / curve.transition_m
                )
                curvature += share / curve.radius_m
                cant_m -= share * np.sign(curve.radius_m) * curve.cant_mm / 1000
        return curvature, cant_m

    def spline(self, first: int, stop: int, rail_spacing_m: float) -> Floats:
        """Rows of `plant_node`."""
        samples = self.irregularities_m(first - _SPLINE_REACH_NODES, stop + _SPLINE_REACH_NODES)
        curvature, cant_m = self.layout(first, stop)
        bend = np.append(0.0, np.cumsum(np.cumsum(curvature[:-1]))) * SPACING_M**2
        irregular = [np.convolve(row, _TO_SPLINE, "valid") for row in samples]
        return np.column_stack([*irregular, bend, cant_m / rail_spacing_m])

    def truth(self, first: int, stop: int) -> dict[str, Floats]:
        curvature, cant_m = self.layout(first, stop)
        rows_mm = 1000 * self.irregularities_m(first, stop)
        left_mm, right_mm = 1000 * mean_impacts_m(self._track, _places_m(first, stop), SPACING_M)
        rows_mm[KINDS.index("level")] += (left_mm + right_mm) / 2
        rows_mm[KINDS.index("cross_level")] += left_mm - right_mm
        return {
            "distance_m": _places_m(first, stop),
            **{f"{kind}_mm": row for kind, row in zip(KINDS, rows_mm, strict=True)},
            "cant_mm": 1000 * cant_m,
            "curvature_per_m": curvature,
        }
