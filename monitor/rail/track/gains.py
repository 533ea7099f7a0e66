"""The track smoother at one speed, with the errors that its own model expects it to leave."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces, finish
from monitor.control.smoother import NoisyModel, SteadySmoother, error_spectra
from monitor.rail.model import RailModel
from monitor.rail.sheet import RailSheet
from monitor.rail.track.model import TrackModel, track_model

MOST_ERROR_SHARE = 0.6
"""An output is left empty where more of its variance on a usual track would be error."""

# Spectra are taken once between each two of these wavelengths. The slices are D1, D2 and D3.
_EDGES_M = np.array([1.5, 3, 4.3, 6.1, 8.7, 12.4, 17.6, 25, 42, 70, 118, 200])
_BANDS = (slice(1, 7), slice(7, 9), slice(9, 11), slice(None))
# Of the sampling rate's half: the anti-alias filter has taken what is faster.
_PASSED = 0.7
# At a slower step the model's stiff contact would ring at an alias, of which filtered sensors show nothing.
_LEAST_RATE_HZ = 200


@dataclass(frozen=True)
class Variances:
    """A row for each of D1, D2, D3 and all wavelengths, and a column an output."""

    whole: Floats
    error: Floats


@dataclass(frozen=True)
class TrackGains:
    """For the outputs of `track_model`."""

    smoother: SteadySmoother
    variances: Variances


def steps_a_sample(rate_hz: float) -> int:
    """The smoother takes slow data with this many steps for each sample."""
    return math.ceil(_LEAST_RATE_HZ / rate_hz)


def expected_variances(
    sheet: RailSheet, sensors: Sequence[str], speed_m_s: float, rate_hz: float
) -> Variances:
    """Of the vehicle as its sheet has it."""
    model = stepped_model(RailModel(sheet, speed_m_s), sensors, rate_hz)
    return finish(band_variances(model, speed_m_s, rate_hz))


def stepped_model(vehicle: RailModel, sensors: Sequence[str], rate_hz: float) -> TrackModel:
    """At the rate that the smoother steps at."""
    steps = steps_a_sample(rate_hz)
    model = track_model(vehicle, sensors, steps * rate_hz)
    return replace(model, r=steps * model.r)  # Interpolated samples tell no more than the measured ones.


def band_variances(model: NoisyModel, speed_m_s: float, rate_hz: float) -> Pieces[Variances]:
    steps = steps_a_sample(rate_hz)
    edges = 2 * np.pi * abs(speed_m_s) / (steps * rate_hz) / _EDGES_M
    angles, shares = np.sqrt(edges[1:] * edges[:-1]), -np.diff(edges)[:, None] / np.pi
    whole, error = yield from error_spectra(model, angles.clip(max=np.pi))
    error = np.where(steps * angles[:, None] > _PASSED * np.pi, whole, error)
    return Variances(*(np.array([(s * shares)[band].sum(0) for band in _BANDS]) for s in (whole, error)))
