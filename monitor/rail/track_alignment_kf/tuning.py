"""Finds the equivalent suspension and the noise matrices of Munoz's filter, from spectra.

Over a long window the smoother is a linear filter without memory of its start, so its error follows from
the joint spectra of the three sensors and the alignment. Those come from the data sheet's whole vehicle,
or from a run over measured track.
"""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.control.schedule import speed_nodes
from monitor.rail.model import LATERAL, Condition, RailModel, rates
from monitor.rail.sheet import RailSheet
from monitor.rail.track_alignment_kf.model import Suspension, wheelset_model

Complexes = NDArray[np.complex128]

NOISES = (
    *("wheelset_force_N", "wheelset_moment_Nm", "frame_force_N"),
    *("wheelset_ay_m_s2", "wheelset_gz_rad_s", "frame_ay_m_s2", "shared_ay_m_s2"),
)
"""Roots of white noise densities: three for Q, three for R's diagonal, and one that both ay share."""
VALUES = (*Suspension._fields, *NOISES)
CUTOFF_RAD_S = 0.4
"""Of a second-order high-pass, run forward and back, that keeps offsets and curves out of the smoother."""
BANDS_M = ((3, 25), (25, 70), (70, 200))

# The ERRI B176 spectra over rad/m, at the geometric mean of their low and high levels.
_ALIGNMENT, _CROSS_LEVEL = 3.6e-7, 2.6e-6
_LONG_RAD_M, _MIDDLE_RAD_M, _SHORT_RAD_M = 0.0206, 0.438, 0.8246
# How far a vehicle in service is from its sheet, on wet rail too, and each sensor from its gain.
_CONDITIONS = tuple(Condition(1.1, *contact) for contact in product((0.9, 1.1), (0.6, 1.2)))
_GAIN_ERROR = 0.01
_WAVES = 40
# Of each band's relative error in the fit. D3 raises no alarm, and is mostly sensor noise.
_BAND_WEIGHTS = (1.0, 1.0, 0.3)
# A value that moves by a factor of e must gain as much as a relative error of this.
_RELUCTANCE = 0.015
_MOST_STEPS = 40
FIT_RATIO = 1.4
# Over three of D2's longest waves. More stretches than this would slow the fit and hardly sharpen it.
_STRETCH_M, _MOST_STRETCHES = 250.0, 48


class Spectra(NamedTuple):
    speed_m_s: float
    wavelength_m: Floats
    joint: Complexes
    """By wavelength, the covariance of the three sensors and the alignment that lies near it."""

    def in_bands(self, power: Floats) -> Floats:
        return np.array([power @ inside for inside in self.bands])

    @property
    def bands(self) -> list[NDArray[np.bool_]]:
        return [(self.wavelength_m >= short) & (self.wavelength_m < long) for short, long in BANDS_M]


class Tuning(NamedTuple):
    """VALUES over speed, since much of what they stand for is creep."""

    speeds_m_s: Floats
    values: Floats
    """A row for each speed."""

    def at(self, speed_m_s: float) -> Floats:
        place, nodes = np.log(speed_m_s), np.log(self.speeds_m_s)
        return np.exp([np.interp(place, nodes, column) for column in np.log(self.values).T])

    def scaled(self, factors: Floats) -> "Tuning":
        return Tuning(self.speeds_m_s, self.values * factors)


def noise_densities(values: Floats, speed_m_s: float) -> tuple[Floats, Floats]:
    """The diagonal of Q over the model's inputs, and R over its outputs.

    The alignment's random walk and its virtual measurement of zero together give it the track's spectrum.
    """
    forces, own, shared = values[4:7], values[7:10], values[10] * np.array([1, 0, 1, 0])
    walk = np.pi * _ALIGNMENT * speed_m_s
    virtual = walk / (_LONG_RAD_M * speed_m_s) ** 2
    return np.array([*forces**2, walk]), np.diag([*own**2, virtual]) + np.outer(shared, shared)


def error_power(sheet: RailSheet, values: Floats, spectra: Spectra) -> Floats:
    """The variance of the smoothed alignment's error near each wavelength."""
    speed_m_s = spectra.speed_m_s
    model = wheelset_model(sheet, Suspension(*values[:4]), speed_m_s)
    process, measurement = noise_densities(values, speed_m_s)
    frequency_rad_s = 2 * np.pi * speed_m_s / spectra.wavelength_m
    response = model.response(frequency_rad_s)
    signal = (response * process) @ response.conj().transpose(0, 2, 1)
    weights = np.linalg.solve(signal + measurement, signal[:, :, 3:])[..., 0].conj()
    weights = weights / (1 + (CUTOFF_RAD_S / frequency_rad_s[:, None]) ** 4)
    return power_of_error(weights[:, :3], spectra)


def power_of_error(response: NDArray[np.inexact], spectra: Spectra) -> Floats:
    """The same for any estimator, from its response to each sensor at each wavelength."""
    weights = np.column_stack([response, -np.ones(len(response))])
    return np.einsum("ki,kij,kj->k", weights, spectra.joint, weights.conj()).real.clip(0)


def fit(sheet: RailSheet, runs: Sequence[Spectra], start: Tuning) -> Tuning:
    """`start` with each value scaled, for the least relative error over those runs."""
    from scipy.optimize import least_squares

    totals = np.sum([run.in_bands(run.joint[:, 3, 3].real) for run in runs], axis=0)
    shares = np.square(_BAND_WEIGHTS) / np.where(totals > 0, totals, np.inf)
    parts = [(run, start.at(run.speed_m_s), shares @ np.array(run.bands)) for run in runs]

    def misfit(change: Floats) -> Floats:
        errors = (share * error_power(sheet, values * np.exp(change), run) for run, values, share in parts)
        return np.concatenate([*map(np.sqrt, errors), _RELUCTANCE * change])

    found = least_squares(misfit, np.zeros(len(VALUES)), max_nfev=_MOST_STEPS, ftol=1e-3)
    return start.scaled(np.exp(found.x))


def fit_to_sheet(
    sheet: RailSheet, sensors: Sequence[str], slowest_m_s: float, fastest_m_s: float, rate_hz: float
) -> Tuning:
    speeds_m_s = speed_nodes(slowest_m_s, fastest_m_s, FIT_RATIO)
    values = []
    for speed_m_s in speeds_m_s:
        guess = Tuning(np.array([speed_m_s]), _first_guess(sheet, sensors, speed_m_s, rate_hz)[None])
        values.append(fit(sheet, sheet_spectra(sheet, sensors, speed_m_s, rate_hz)[:1], guess).values[0])
    return Tuning(speeds_m_s, np.array(values))


def first_suspension(sheet: RailSheet, speed_m_s: float) -> Suspension:
    """The bogie's other wheelset resists yaw by its own creep, and the frame follows the wheelset closely."""
    contact = sheet.contact
    steering = 2 * contact.f11_N * contact.conicity / contact.wheel_radius_m
    return Suspension(steering, contact.f11_N / speed_m_s, contact.f22_N, 8 * contact.f22_N / speed_m_s)


def _first_guess(sheet: RailSheet, sensors: Sequence[str], speed_m_s: float, rate_hz: float) -> Floats:
    forces = sheet.contact.f22_N * np.sqrt(speed_m_s) * np.array([2e-5, 5e-6, 1e-5])
    own = [sheet.sensors[name].noise_rms / np.sqrt(rate_hz) / 2 for name in sensors]
    return np.array([*first_suspension(sheet, speed_m_s), *forces, *own, 1e-3 * speed_m_s])


def sheet_spectra(
    sheet: RailSheet,
    sensors: Sequence[str],
    speed_m_s: float,
    rate_hz: float,
    conditions: Sequence[Condition] = _CONDITIONS,
) -> tuple[Spectra, Spectra]:
    """Of the whole linear vehicle on a usual track: with the sensors' noise, and of that noise alone."""
    edges = 2 * np.pi / np.geomspace(BANDS_M[-1][1], BANDS_M[0][0], _WAVES + 1)
    k, width = np.sqrt(edges[1:] * edges[:-1]), np.diff(edges)
    roughness = _SHORT_RAD_M**2 / (k**2 + _LONG_RAD_M**2) / (k**2 + _SHORT_RAD_M**2) * width
    power = {"alignment": _ALIGNMENT * roughness, "cross_level": _CROSS_LEVEL * roughness}
    power["cross_level"] *= k**2 / (k**2 + _MIDDLE_RAD_M**2)
    behind_m = np.array(
        [sheet.bodies["ws1"].centre_m[0] - sheet.bodies[ws].centre_m[0] for ws in sheet.wheelsets]
    )
    later = np.exp(-1j * np.outer(k, behind_m))
    drive = np.hstack([later, 1j * (k * speed_m_s)[:, None] * later])

    joint = np.zeros((_WAVES, 4, 4), np.complex128)
    for condition in conditions:
        model = RailModel(sheet, speed_m_s, condition, series_springs=False)
        system = model.system(model.select(LATERAL))
        for kind, variance in power.items():
            inputs = [f"{ws}.{kind}" for ws in sheet.wheelsets]
            response = system.pick([*inputs, *rates(inputs)], sensors).response(k * speed_m_s)
            seen = np.column_stack([np.einsum("kij,kj->ki", response, drive), [kind == "alignment"] * _WAVES])
            joint += np.einsum("k,ki,kj->kij", variance / len(conditions), seen, seen.conj())
    joint *= 1 + np.diag([_GAIN_ERROR**2] * 3 + [0])
    density = [sheet.sensors[name].noise_rms ** 2 / rate_hz for name in sensors]
    noise = (width * speed_m_s / np.pi)[:, None, None] * np.diag([*density, 0])
    whole = Spectra(speed_m_s, 2 * np.pi / k, joint + noise.astype(np.complex128))
    return whole, whole._replace(joint=noise.astype(complex))


def run_spectra(signals: Floats, path_m: Floats, speed_m_s: Floats) -> Iterator[tuple[float, Spectra]]:
    """For overlapping stretches without a NaN in sensors or alignment: where each ends, and its spectra.

    D3 is left out, since recording cars seldom give it.
    """
    waves = np.arange(np.ceil(_STRETCH_M / BANDS_M[1][1]), _STRETCH_M / BANDS_M[0][0])
    step_m = max(_STRETCH_M / 2, path_m[-1] / _MOST_STRETCHES)
    for start_m in np.arange(0, path_m[-1] - _STRETCH_M, step_m):
        part = slice(*np.searchsorted(path_m, [start_m, start_m + _STRETCH_M]))
        if np.isnan(signals[part]).any():
            continue
        along = (path_m[part] - start_m) / _STRETCH_M
        tapered = (signals[part] - signals[part].mean(axis=0)) * np.sin(np.pi * along[:, None]) ** 2
        seen = np.exp(-2j * np.pi * np.outer(waves, along)) @ tapered / len(along)
        joint = seen[:, :, None] * seen[:, None].conj()
        yield float(start_m + _STRETCH_M), Spectra(float(speed_m_s[part].mean()), _STRETCH_M / waves, joint)
