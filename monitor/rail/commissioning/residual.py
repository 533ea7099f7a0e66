"""What no motion of the vehicle explains in a stretch of a run, and how that changes with the sheet.

The equations are those of `load`. A whole stretch is transformed at once, so leakage is negligible. At each
frequency the motion is fitted to the readings and the equations; weights are shared by narrow bands.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.control.noise_levels import noise_ceilings
from monitor.rail.load.model import RANK_TOLERANCE, Spectra, Suspension, blown_off_forces

LOWEST_HZ, HIGHEST_HZ = 0.6, 15.0
_STROKE_TOP_HZ = 50.0
_BAND_SHARE, _WIDEST_BAND_HZ = 0.04, 0.3
_TAPER_S = 5.0
_REFINEMENTS = 3
_CURVE_STEP = 0.01


class Stretch:
    """Unbroken readings at one load, as spectra in which white noise keeps its variance."""

    def __init__(self, readings: Floats, rate_hz: float) -> None:
        self.samples, self.rate_hz = len(readings), rate_hz
        self.most_noise = np.sqrt(noise_ceilings(readings - readings.mean(axis=0)))
        from_end_s = (np.minimum(np.arange(self.samples), np.arange(self.samples)[::-1]) + 0.5) / rate_hz
        taper = np.sin(np.pi / 2 * np.minimum(from_end_s / _TAPER_S, 1)) ** 2
        self.scale = float(np.linalg.norm(taper))
        spectra = np.fft.rfft((readings - readings.mean(axis=0)) * taper[:, None], axis=0) / self.scale
        hertz = np.fft.rfftfreq(self.samples, 1 / rate_hz)
        edges_hz = [LOWEST_HZ]
        while edges_hz[-1] < min(HIGHEST_HZ, rate_hz / 5):
            edges_hz.append(edges_hz[-1] + min(_BAND_SHARE * edges_hz[-1], _WIDEST_BAND_HZ))
        edges = np.unique(hertz.searchsorted(edges_hz))
        self.first, stop = int(edges[0]), int(hertz.searchsorted(min(_STROKE_TOP_HZ, rate_hz / 3)))
        self.bands = [slice(low - self.first, high - self.first) for low, high in pairwise(edges)]
        self.s, self.fast_s = np.split(2j * np.pi * hertz[self.first : stop], [edges[-1] - self.first])
        self.spectra, self.fast_spectra = np.split(spectra[self.first : stop], [len(self.s)])

    def in_time(self, spectra: Spectra) -> Floats:
        """From the first frequency on, along the last axis."""
        padding = [(0, 0)] * (spectra.ndim - 1) + [(self.first, 0)]
        return np.fft.irfft(np.pad(spectra, padding) * self.scale, self.samples)


@dataclass(frozen=True)
class Slopes:
    """Of the unexplained rows over some unknowns."""

    directions: Floats
    """By row and unknown, for those whose slope is this times a signal."""
    signals: Spectra
    """By frequency and unknown."""
    others: Spectra
    """By frequency, row and unknown, for the rest."""


class Residual:
    """Rows are the channels and then the equations. `noise` has each one's standard deviation."""

    def __init__(self, model: Suspension, stretch: Stretch, load: float, noise: Floats) -> None:
        self.model, self.stretch, self.load = model, stretch, load
        sensors = [model.sheet.sensors[name] for name in model.channels]
        gains, delays_s = np.array([(sensor.gain, sensor.delay_s) for sensor in sensors]).T
        self.readings, fast = (
            spectra * np.exp(s[:, None] * delays_s) / gains
            for spectra, s in ((stretch.spectra, stretch.s), (stretch.fast_spectra, stretch.fast_s))
        )
        self.weights = np.concatenate([np.abs(gains), np.ones(model.equations)]) / noise
        # Traction and braking push the whole vehicle with a force that nothing measures.
        self._surge = np.concatenate([np.zeros(len(gains)), model.surge])
        self.impedances = model.impedances(stretch.s, load**model.load_exponents)
        self._solve_bands()

        rigid = np.linalg.pinv(model.sensed[0] + model.sensed[1], RANK_TOLERANCE)
        fast = np.where(model.sensed[1].any(axis=1), fast * stretch.fast_s[:, None], fast)
        self._fast_strokes = fast @ (model.levers[: len(model.curves)] @ rigid).T
        self.motion = np.zeros((len(stretch.s), len(model.coordinates)), complex)
        self.blow_off = np.zeros((len(stretch.s), len(model.curves)), complex)
        for _ in range(_REFINEMENTS):
            unexplained = self.unexplained(model, self.impedances)
            for band, inverse in zip(stretch.bands, self._inverses, strict=True):
                self.motion[band] += unexplained[band] @ inverse.T
            self.blow_off = self._blown_off(model.curves)
        weighted = self.unexplained(model, self.impedances) * self.weights
        self.whitened = np.vstack(
            [weighted[b] @ p.T for b, p in zip(stretch.bands, self.projectors, strict=True)]
        )
        """By frequency and row, in units of each row's noise."""
        self.powers = np.array([np.sum(np.abs(self.whitened[band]) ** 2, axis=0) for band in stretch.bands])
        """By band and row."""
        counts = np.array([band.stop - band.start for band in stretch.bands])
        self.freedoms = counts[:, None] * np.diagonal(self.projectors, axis1=1, axis2=2).real.clip(0)
        """What `powers` would be if the noises alone made them."""

    def unexplained(self, model: Suspension, impedances: Spectra) -> Spectra:
        """By the motion that was found, under this model or one close to it."""
        forces = impedances * (self.motion @ model.levers.T)
        forces[:, : len(model.curves)] += self.blow_off
        return np.hstack([self.readings - self.read(model), -forces @ model.pushes.T])

    def read(self, model: Suspension) -> Spectra:
        accelerations, rates, angles = self.motion @ model.sensed.mT
        s = self.stretch.s[:, None]
        return np.asarray(accelerations + (rates + angles / s) / s)

    def curve_slopes(self, field: str) -> Spectra:
        """Of each damper's force over the logarithm of a field of DAMPER_CURVE."""
        count, curves = len(self.model.curves), self.model.curves.copy()
        curves[field] *= 1 + _CURVE_STEP
        linear = self.impedances[:, :count] * (self.motion @ self.model.levers[:count].T)
        piston_share = 1 / (1 + self.stretch.s[:, None] * self.model.lags_s[:count])
        share = {"damping": piston_share, "series_stiffness": 1 - piston_share}.get(field, 0)
        return np.asarray(linear * share + (self._blown_off(curves) - self.blow_off) / _CURVE_STEP)

    def normal_equations(self, slopes: Slopes, band_weights: Floats) -> tuple[Floats, Floats]:
        """Half the Hessian and half the gradient of the weighted sum of `powers`."""
        count = slopes.signals.shape[1]
        total = count + slopes.others.shape[2]
        information, gradient = np.zeros((total, total)), np.zeros(total)
        distinct, which = np.unique(slopes.directions, axis=1, return_inverse=True)
        distinct, pairs = self.weights[:, None] * distinct, np.ix_(which, which)
        for band, projector, weight in zip(self.stretch.bands, self.projectors, band_weights, strict=True):
            signals, residual = slopes.signals[band], self.whitened[band]
            others = projector @ (self.weights[:, None] * slopes.others[band])
            overlap = distinct.T @ projector @ distinct
            information[:count, :count] += weight * (overlap[pairs] * (signals.conj().T @ signals)).real
            mixed = np.einsum("fk,fkg->kg", signals.conj(), (distinct.T @ others)[:, which]).real
            information[:count, count:] += weight * mixed
            others = others.reshape(residual.size, -1)
            information[count:, count:] += weight * (others.conj().T @ others).real
            gradient[:count] += weight * (signals.conj() * (residual @ distinct)[:, which]).real.sum(axis=0)
            gradient[count:] += weight * (residual.ravel() @ others.conj()).real
        information[count:, :count] = information[:count, count:].T
        return information, gradient

    def reversed_shares(self) -> Floats:
        """By channel: its gap to what the others predict if it pointed the other way, over that gap now."""
        count, counts = self.readings.shape[1], [band.stop - band.start for band in self.stretch.bands]
        kept = np.repeat(np.diagonal(self.projectors, axis1=1, axis2=2).real[:, :count], counts, axis=0)
        now = self.whitened[:, :count]
        turned = now - 2 * kept * self.readings * self.weights[:count]
        return np.asarray((np.sum(np.abs(turned) ** 2, axis=0) + 1) / (np.sum(np.abs(now) ** 2, axis=0) + 1))

    def _solve_bands(self) -> None:
        model, s = self.model, np.array([self.stretch.s[band].mean() for band in self.stretch.bands])
        impedances = model.impedances(s, self.load**model.load_exponents)
        system = np.concatenate(
            [model.sensing(s), (model.pushes * impedances[:, None]) @ model.levers], axis=1
        )
        surge = np.broadcast_to(self._surge[:, None], (*system.shape[:2], 1))
        system = self.weights[:, None] * np.concatenate([system, surge], axis=2)
        norms = np.linalg.norm(system, axis=1, keepdims=True).clip(1e-300)
        left, sizes, right = np.linalg.svd(system / norms, full_matrices=False)
        seen = sizes > RANK_TOLERANCE * sizes[:, :1]
        left = left * seen[:, None]
        self.projectors = np.eye(len(self.weights)) - left @ left.conj().mT
        inverses = (right.conj().mT / np.where(seen, sizes, np.inf)[:, None]) @ left.conj().mT / norms.mT
        self._inverses = inverses[:, :-1] * self.weights

    def _blown_off(self, curves: NDArray[np.void]) -> Spectra:
        stretch = self.stretch
        strokes = np.vstack([self.motion @ self.model.levers[: len(curves)].T, self._fast_strokes])
        rates_m_s = stretch.in_time(strokes.T / np.concatenate([stretch.s, stretch.fast_s]))
        forces = np.fft.rfft(blown_off_forces(curves, rates_m_s, stretch.rate_hz)) / stretch.scale
        return np.asarray(forces[:, stretch.first :][:, : len(stretch.s)].T)
