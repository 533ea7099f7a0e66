"""The frequency weightings of EN 12299, and filters that follow them at any rate."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib

LOWEST_HZ, HIGHEST_HZ = 0.4, 100.0
_FITTED_SHARE = 0.42
"""Of the rate."""
_POINTS = 400


class Factor(NamedTuple):
    """Polynomials in j f, with f in Hz and the highest power first."""

    numerator: tuple[float, ...]
    denominator: tuple[float, float, float]


def _resonance(corner_hz: float, q: float) -> tuple[float, float, float]:
    return 1 / corner_hz**2, 1 / (corner_hz * q), 1.0


_BAND = (
    Factor((1 / LOWEST_HZ**2, 0.0, 0.0), _resonance(LOWEST_HZ, 0.5**0.5)),
    Factor((1.0,), _resonance(HIGHEST_HZ, 0.5**0.5)),
)
WD = (*_BAND, Factor((1 / 2, 1.0), _resonance(2, 0.63)))
"""Horizontal."""
WB = (
    *_BAND,
    Factor((1 / 16, 1.0), _resonance(16, 0.63)),
    Factor(tuple(0.4 * term for term in _resonance(2.5, 0.8)), _resonance(4, 0.8)),
)
"""Vertical. It is not the Wb of ISO 2631."""

Weighting = tuple[Factor, ...]


def gain(weighting: Weighting, frequency_hz: Floats) -> Floats:
    return _gain(weighting, 1j * frequency_hz)


def share_below(weighting: Weighting, frequency_hz: float) -> float:
    """Of the weighted RMS, where vibration is equally strong at all frequencies."""
    band_hz = np.linspace(0, HIGHEST_HZ, _POINTS)
    power = gain(weighting, band_hz) ** 2
    return float(np.sqrt(power[band_hz <= frequency_hz].sum() / power.sum()))


def discretised(weighting: Weighting, rate_hz: float) -> dict[str, Any]:
    """The fields of rw_ride_weighting.

    The bilinear transform would lose a quarter of Wb at 50 Hz on a grid of 200 Hz. So poles and zeros are
    matched, and a short FIR filter is fitted to the gain that remains.
    """
    sections = [
        Factor(_matched(factor.numerator, rate_hz), _matched(factor.denominator, rate_hz))
        for factor in weighting
    ]
    frequency_hz = np.linspace(0, min(_FITTED_SHARE * rate_hz, 2 * HIGHEST_HZ), _POINTS)[1:]
    angle = 2 * np.pi * frequency_hz / rate_hz
    ratio = _gain(tuple(sections), np.expm1(1j * angle)) / gain(weighting, frequency_hz)
    cosines = np.cos(np.outer(angle, np.arange(lib.RW_RIDE_TAPS // 2 + 1)))
    # The cut-off keeps the taps small at high rates, where the cosines are all alike.
    centre, *sides = np.linalg.lstsq(ratio[:, None] * cosines, np.ones(len(angle)), rcond=1e-3)[0].tolist()
    halves = [side / 2 for side in sides]
    sections += [Factor((1.0, 0.0, 0.0), (1.0, 0.0, 0.0))] * (lib.RW_RIDE_SECTIONS - len(sections))
    return {
        "sections": [{"b": list(b), "a": list(a[1:])} for b, a in sections],
        "taps": [*halves[::-1], centre, *halves],
    }


def _matched(polynomial: tuple[float, ...], rate_hz: float) -> tuple[float, float, float]:
    """Monic in z - 1. A root at infinity goes to z = 0."""
    roots = np.expm1(2 * np.pi * np.roots(polynomial) / rate_hz)
    _, linear, constant = np.poly([*roots, *[-1.0] * (2 - len(roots))]).real.tolist()
    return 1.0, linear, constant


def _gain(factors: Weighting, at: Any) -> Floats:
    return np.abs(np.prod([np.polyval(b, at) / np.polyval(a, at) for b, a in factors], axis=0))
