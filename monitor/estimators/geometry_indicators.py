"""The indicators of track geometry and their uncertainties, each a function of a window of cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from monitor.estimators.bands import BANDS, Band, convolve, sliding_mean
from monitor.estimators.distance import CELL_M

TWIST_BASE_M = 3.0
CHORDS_FT = (31, 62)
DESIGN_WINDOW_M = 50.0
"""Twice D1's longest wave: a bend that lasts for half of this is design, and a shorter one a defect."""

_FOOT_M = 0.3048
# What the median leaves of a rough straight track's curvature: a radius of 10 km.
_STRAIGHT_PER_M = 1e-4
# A section measured over less of its length is not judged.
_LEAST_SECTION_M = 100.0


class Profile(NamedTuple):
    """One quantity in consecutive cells; NaN where it is not known. A number stands for every cell."""

    value_mm: Floats
    sigma_mm: Floats | float
    """Standard uncertainty over all wavelengths. The stage raises it to that of D1 where it is less."""
    band_sigma_mm: Sequence[Floats | float]
    """Standard uncertainty in D1, D2 and D3. NaN leaves that band empty."""
    relative_error: Floats | float = 0.0
    """A further error in each band, as a share of the band's RMS near by."""
    like_error_mm: Floats | float = 0.0
    """A profile as large as a further error, such as half the gap between two independent estimates."""

    def table(self) -> Floats:
        fields = (self.value_mm, self.sigma_mm, self.relative_error, self.like_error_mm, *self.band_sigma_mm)
        return np.column_stack(np.broadcast_arrays(*fields))


PROFILE_WIDTH = 4 + len(BANDS)


def in_band(table: Floats, band: Band, design_mm: Floats | float = 0.0) -> tuple[Floats, Floats]:
    """A band of a `Profile.table`, and its standard uncertainty."""
    value_mm, _, relative, like_error_mm, *band_sigma_mm = table.T
    band_mm, own_mm = band.filter(value_mm), band_sigma_mm[BANDS.index(band)]
    variance = sliding_mean(own_mm**2, band.longest_m) + design_mm**2
    variance += relative**2 * sliding_mean(band_mm**2, band.longest_m / 2)
    if np.nan_to_num(like_error_mm).any():
        variance += sliding_mean(convolve(like_error_mm, band.taps) ** 2, band.longest_m)
    known = ~np.isnan(band_mm + own_mm + variance)
    return np.where(known, band_mm, np.nan), np.where(known, np.sqrt(variance), np.nan)


def design_curvature(curvature_per_m: Floats) -> Floats:
    """A running median, which keeps steps and ramps as they are and drops the irregularities."""
    stride, half = round(1 / CELL_M), round(DESIGN_WINDOW_M / 2)
    each_metre = np.nan_to_num(sliding_mean(curvature_per_m, 1.0))[::stride]
    median = np.median(sliding_window_view(np.pad(each_metre, half, mode="edge"), 2 * half + 1), axis=1)
    median -= median.clip(-_STRAIGHT_PER_M, _STRAIGHT_PER_M)
    return np.interp(np.arange(len(curvature_per_m)) / stride, np.arange(len(median)), median)


def design_in_band(design_per_m: Floats, band: Band) -> Floats:
    """The RMS in mm that the ends of curves leave in a band of alignment."""
    return 1e3 * np.sqrt(sliding_mean(convolve(design_per_m, band.curvature_taps) ** 2, band.longest_m))


def twist(cross_level_mm: Floats) -> Floats:
    """Cross-level half a base ahead less that half a base behind."""
    return _shifted(cross_level_mm, TWIST_BASE_M / 2) - _shifted(cross_level_mm, -TWIST_BASE_M / 2)


def twist_sigma(band_sigma_mm: Sequence[Floats]) -> Floats:
    return _through([2 * np.sin(np.pi * TWIST_BASE_M / _waves_m(band)) for band in BANDS], band_sigma_mm)


def chord_offset(profile_mm: Floats, chord_ft: float) -> Floats:
    """From the middle of a chord to the rail."""
    half_m = chord_ft * _FOOT_M / 2
    return profile_mm - (_shifted(profile_mm, half_m) + _shifted(profile_mm, -half_m)) / 2


def chord_sigma(band_sigma_mm: Sequence[Floats], chord_ft: float) -> Floats:
    gains = [1 - np.cos(np.pi * chord_ft * _FOOT_M / _waves_m(band)) for band in BANDS]
    return _through(gains, band_sigma_mm)


def section_deviation(d1_mm: Floats, sigma_mm: Floats) -> tuple[float, float]:
    """Of one section, with the RMS of the profile's uncertainty, which bounds that of the deviation."""
    known = ~np.isnan(d1_mm)
    if known.sum() * CELL_M < _LEAST_SECTION_M:
        return np.nan, np.nan
    return float(d1_mm[known].std()), float(np.sqrt(np.mean(sigma_mm[known] ** 2)))


def _shifted(profile: Floats, ahead_m: float) -> Floats:
    cells = np.arange(len(profile))
    return np.interp(cells + ahead_m / CELL_M, cells, profile, left=np.nan, right=np.nan)


def _waves_m(band: Band) -> Floats:
    """Wavelengths that share a band's error evenly, for an error spread evenly over the octaves."""
    return np.geomspace(band.shortest_m, band.longest_m, 32)


def _through(gains: Sequence[Floats], band_sigma_mm: Sequence[Floats]) -> Floats:
    """The bands' errors after a filter. D1 must be known; a longer band that is not adds nothing."""
    shortest, *longer = (np.mean(g**2) * sigma**2 for g, sigma in zip(gains, band_sigma_mm, strict=True))
    return np.sqrt(shortest + np.nansum(longer, axis=0))
