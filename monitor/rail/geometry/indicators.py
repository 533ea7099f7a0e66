"""The indicators of track geometry and their uncertainties, each a function of a window of cells."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from monitor.framework.streams.distance import CELL_M
from monitor.rail.geometry.bands import BANDS, D1, D1_FROM_1_M, Band, sliding_mean
from monitor.rail.geometry.error_profiles import ErrorProfile

TWIST_BASE_M = 3.0
CHORDS_FT = (31, 62)
PROFILE_WIDTH = 2 + 2 * len(BANDS)
DESIGN_WINDOW_M = 50.0
"""Twice D1's longest wave: a bend that lasts for half of this is design, and a shorter one a defect."""

_FOOT_M = 0.3048
# By band: wavelengths that share its error evenly, for an error spread evenly over the octaves.
_WAVES_M = np.array([np.geomspace(band.shortest_m, band.longest_m, 32) for band in BANDS])
# What the median leaves of a rough straight track's curvature: a radius of 10 km.
_STRAIGHT_PER_M = 1e-4
# The usual yaw rate is taken for the gyro's offset, up to this. Over a changing speed it looks like a bend.
_GYRO_OFFSET_RAD_S = 0.005
# Several times the RMS of any band on the roughest track: an estimate less certain than this tells nothing.
USELESS_SIGMA_MM = 10.0
# The RMS error in cross-level, on the rig's plant, for each mm of a kink beyond half the flange clearance.
_CLIMB = 0.55
SHORT_WAVE_ERROR = 0.5
"""Of the waves from 1 to 3 m, for which no monitor states an uncertainty of its own."""
# A section measured over less of its length is not judged.
LEAST_SECTION_M = 100.0


class Profile(NamedTuple):
    """One quantity in consecutive cells; NaN where it is not known. A number stands for every cell."""

    value_mm: Floats
    sigma_mm: Floats | float
    """Standard uncertainty over all wavelengths. The stage raises it to that of D1 where it is less."""
    band_sigma_mm: Sequence[Floats | float]
    """Standard uncertainty in D1, D2 and D3. NaN leaves that band empty."""
    relative_error: Floats | float | tuple[Floats | float, ...] = 0.0
    """A further error in each band, as a share of the band's RMS near by. A tuple has one for each band."""
    errors: Sequence[ErrorProfile] = ()
    """Further errors, such as half the gap between two independent estimates."""

    def columns(self) -> tuple[Floats | float, ...]:
        """All but the `errors`."""
        shares = self.relative_error
        shares = shares if isinstance(shares, tuple) else (shares,) * len(BANDS)
        return (self.value_mm, self.sigma_mm, *self.band_sigma_mm, *shares)


class TabledProfile(NamedTuple):
    """`Profile.columns`, read back from a table with a row a cell."""

    value_mm: Floats
    sigma_mm: Floats
    band_sigma_mm: Floats
    relative_errors: Floats

    @classmethod
    def of(cls, table: Floats) -> "TabledProfile":
        return cls(table[:, 0], table[:, 1], table.T[2 : -len(BANDS)], table.T[-len(BANDS) :])


def in_band(
    profile: TabledProfile, band: Band, errors_mm2: Floats, curves_mm: Floats
) -> tuple[Floats, Floats]:
    """A band of a profile, and its standard uncertainty, to which error profiles and curves add."""
    relative, own_mm = profile.relative_errors[BANDS.index(band)], profile.band_sigma_mm[BANDS.index(band)]
    band_mm = band.filter(profile.value_mm)
    variance = sliding_mean(own_mm**2 + errors_mm2, band.longest_m) + curves_mm**2
    variance += relative**2 * sliding_mean(band_mm**2, band.longest_m / 2)
    known = ~np.isnan(band_mm + own_mm) & (variance < USELESS_SIGMA_MM**2)
    return np.where(known, band_mm, np.nan), np.where(known, np.sqrt(variance), np.nan)


def with_short_waves(profile: TabledProfile, d1_mm: Floats, sigma_mm: Floats) -> tuple[Floats, Floats]:
    """From D1 and its uncertainty to the band from 1 m."""
    wide_mm = D1_FROM_1_M.filter(profile.value_mm)
    short_mm2 = np.abs(sliding_mean((wide_mm - d1_mm) ** 2, D1.longest_m))
    return wide_mm + 0 * d1_mm, np.sqrt(sigma_mm**2 + SHORT_WAVE_ERROR**2 * short_mm2)


def design_curvature(yaw_rate: Floats, speed_m_s: Floats) -> Floats:
    """A running median, which keeps steps and ramps as they are and drops the irregularities."""
    known = yaw_rate[~np.isnan(yaw_rate)]
    usual = np.partition(known, len(known) // 2)[len(known) // 2] if len(known) else 0.0
    offset = min(max(usual, -_GYRO_OFFSET_RAD_S), _GYRO_OFFSET_RAD_S)
    curvature_per_m = (yaw_rate - offset) / np.where(speed_m_s == 0, np.nan, speed_m_s)
    stride, half = round(1 / CELL_M), round(DESIGN_WINDOW_M / 2)
    each_metre = sliding_mean(curvature_per_m, 1.0)[::stride]
    each_metre[np.isnan(each_metre)] = 0
    median = np.sort(sliding_window_view(np.pad(each_metre, half, mode="edge"), 2 * half + 1))[:, half]
    median -= median.clip(-_STRAIGHT_PER_M, _STRAIGHT_PER_M)
    return np.interp(np.arange(len(curvature_per_m)) / stride, np.arange(len(median)), median)


def design_in_band(design_per_m: Floats, band: Band) -> Floats:
    """The RMS in mm that the ends of curves leave in a band of alignment."""
    return 1e3 * np.sqrt(sliding_mean(band.convolve(design_per_m, of_curvature=True) ** 2, band.longest_m))


def curving_error(design_per_m: Floats, band: Band, at_1_km_mm: float) -> Floats:
    """It grows only with the root of the curvature, since flanges limit how far the wheelsets shift."""
    if not at_1_km_mm:
        return np.zeros(len(design_per_m))
    return at_1_km_mm * np.sqrt(1e3 * sliding_mean(np.abs(design_per_m), band.longest_m))


def climbing_error(alignment_d1_mm: Floats, clearance_mm: float) -> Floats:
    """At a kink the wheels ride up their flanges, and the wheelset's roll is no longer the track's."""
    beyond_mm = np.fmax(np.abs(alignment_d1_mm) - clearance_mm / 2, 0)
    if not beyond_mm.any():
        return beyond_mm
    half = round(BANDS[0].longest_m / 2 / CELL_M)
    return _CLIMB * sliding_window_view(np.pad(beyond_mm, half), 2 * half + 1).max(axis=1)


def twist(cross_level_mm: Floats) -> Floats:
    """Cross-level half a base ahead less that half a base behind."""
    half, twist_mm = round(TWIST_BASE_M / 2 / CELL_M), np.full_like(cross_level_mm, np.nan)
    twist_mm[half:-half] = cross_level_mm[2 * half :] - cross_level_mm[: -2 * half]
    return twist_mm


def twist_sigma(band_sigma_mm: Sequence[Floats], errors_mm2: Floats) -> Floats:
    """The bands' errors may gather at one place or in the shortest waves, which error profiles then show."""
    spread_mm = _through(2 * np.sin(np.pi * TWIST_BASE_M / _WAVES_M), band_sigma_mm)
    squares = errors_mm2 + 0 * spread_mm
    return np.maximum(spread_mm, np.sqrt(np.abs(sliding_mean(squares, TWIST_BASE_M))))


def chord_offset(profile_mm: Floats, chord_ft: float) -> Floats:
    """From the middle of a chord to the rail."""
    half_m = chord_ft * _FOOT_M / 2
    return profile_mm - (_shifted(profile_mm, half_m) + _shifted(profile_mm, -half_m)) / 2


def chord_sigma(band_sigma_mm: Sequence[Floats], chord_ft: float) -> Floats:
    return _through(1 - np.cos(np.pi * chord_ft * _FOOT_M / _WAVES_M), band_sigma_mm)


def section_deviation(d1_mm: Floats, sigma_mm: Floats) -> tuple[float, float]:
    """Of one section, with the RMS of the profile's uncertainty, which bounds that of the deviation."""
    known = ~np.isnan(d1_mm)
    if known.sum() * CELL_M < LEAST_SECTION_M:
        return np.nan, np.nan
    return float(d1_mm[known].std()), float(np.sqrt(np.mean(sigma_mm[known] ** 2)))


def _shifted(profile: Floats, ahead_m: float) -> Floats:
    cells = np.arange(len(profile))
    return np.interp(cells + ahead_m / CELL_M, cells, profile, left=np.nan, right=np.nan)


def _through(gains: Floats, band_sigma_mm: Sequence[Floats]) -> Floats:
    """The bands' errors after a filter. D1 must be known; a longer band that is not adds nothing."""
    variances = (gains**2).mean(axis=1)[:, None] * np.square(band_sigma_mm)
    return np.sqrt(variances[0] + np.fmax(variances[1:], 0).sum(axis=0))
