"""What one window of readings says about the suspension's scales and the sensors' gains.

At each frequency the readings and the sprung bodies' equations outnumber the unknown accelerations. What no
motion can explain is the residual. The window is rectangular: its leakage comes only from the states at its
two ends, has a known shape over frequency, and is fitted out.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.control.pieces import Pieces
from monitor.rail.load.model import Spectra, Suspension, blown_off_forces
from monitor.rail.load.solver import RANK_TOLERANCE, apply, real_rows, solver
from monitor.rail.load.wear import Trials, WearEvidence, free_weights, try_faults

WINDOW_S = 2.0
TOP_HZ = 12.0
"""Of the fit. Above it bogie frames and the higher modes of the car body bend."""
_STROKE_TOP_HZ = 50.0
"""Faster strokes are small, but they still help to open a damper's valve."""
# Shares of a damper's force at its blow-off point, as white noise over the band.
_CURVE_ERROR = 0.02
_UNKNOWN_FORCE = 1.0
_UNBALANCED_M_S2 = 0.002
"""Of each body, as white noise over the band: wind, and forces that the sheet lacks."""
_COUPLERS_M_S2 = 0.01
"""Likewise along the track, of the car alone."""
_TRACTION_M_S2 = 0.3
"""Likewise of the whole vehicle."""
_SENSOR_NOISE_FACTOR = 1.5
"""On the sheet's noise, for motion at the sensor that the model lacks."""
# How far the states at the two ends of a window may differ.
_END_RATE = 0.1
_END_SHIFT = 0.01
_END_IMPULSE_S = 0.02
_NOISE_MARGIN = 2.0
_HEALTH_STEP = 0.01


@dataclass(frozen=True)
class Evidence:
    """The window's cost is |residual - slopes (change of the parameters)|^2, here as its normal equations."""

    information: Floats
    score: Floats
    cost: float
    freedom: float
    wear: WearEvidence

    def allowing_for_wear(self, worn: Flags, noise: float) -> "Evidence":
        """What is left when these dampers' forces may have any worn shape."""
        free, variances = free_weights(worn)
        both = np.column_stack([self.wear.coupling[free], self.wear.score[free]])
        own = self.wear.information[np.ix_(free, free)] + np.diag(noise / variances)
        taken = both.T @ np.linalg.solve(own, both)
        return replace(
            self,
            information=self.information - taken[:-1, :-1],
            score=self.score - taken[:-1, -1],
            cost=self.cost - taken[-1, -1],
        )


class Balance:
    """Parameters are the terms' scales, then a factor on each channel that undoes its gain error.

    `design` makes the weights for `scales`, and they serve while the parameters stay near them.
    """

    def __init__(self, model: Suspension, rate_hz: float, alive: Flags, scales: Floats) -> None:
        self.alive, self.scales = alive, scales
        self._model, self._rate_hz, self._samples = model, rate_hz, round(WINDOW_S * rate_hz)
        window_s = self._samples / rate_hz
        bins = round(min(TOP_HZ, rate_hz / 5) * window_s)
        self._s = 2j * np.pi * np.arange(1, bins + 1) / window_s
        self._dampers, self._pushes = model.curves, model.pushes
        self._sensing = model.sensing(self._s) * alive[:, None]
        self._is_gyro = model.sensed[1].any(axis=1) & alive
        self._fast_s = (
            2j * np.pi * np.arange(bins + 1, min(_STROKE_TOP_HZ, rate_hz / 3) * window_s) / window_s
        )
        rigid = np.linalg.pinv((model.sensed[0] + model.sensed[1]) * alive[:, None], RANK_TOLERANCE)
        self._fast_strokes = (model.levers[: len(self._dampers)] @ rigid).T
        self._anchors = np.zeros((len(scales) + len(alive), 2))
        self._anchors[: len(scales), 0] = [term.kind == "spring" for term in model.terms]
        self._anchors[len(scales) :, 1] = alive

    def design(self) -> Pieces[None]:
        model, scales, band_hz = self._model, self.scales, self._s[-1].imag / (2 * np.pi)
        impedances = model.impedances(self._s, scales)
        system = np.concatenate([self._sensing, (self._pushes * impedances[:, None]) @ model.levers], axis=1)
        ends = self._end_effects(impedances)
        self._tight = yield from solver(system, self._whitening(_CURVE_ERROR, band_hz), ends, model.equations)
        # Strokes must come from the sensors as far as they can, and not from the dampers under test.
        self._loose = yield from solver(
            system, self._whitening(_UNKNOWN_FORCE, band_hz), ends, model.equations
        )
        channels, parity = len(self.alive), self._tight.parity
        directions = np.concatenate(
            [-parity[:, :, channels:] @ self._pushes, parity[:, :, :channels]], axis=2
        )
        leakage = self._tight.leakage.reshape(*parity.shape[:2], 2, self._tight.leakage.shape[1])
        # The terms act only on the first rows of the parity, and the gains on all.
        self._parts = [
            (first, rows, directions[:, rows, first:].transpose(2, 0, 1).copy(), _stacked(leakage[:, rows]))
            for first, rows in ((0, slice(model.equations)), (len(scales), slice(model.equations, None)))
        ]
        yield
        signals = np.concatenate([impedances[:, :, None] * model.levers, self._sensing], axis=1)
        noise = np.sum(np.abs(signals @ self._tight.noise_gain) ** 2, axis=2)
        self._noise_information = 2 * np.sum(np.sum(np.abs(directions) ** 2, axis=1) * noise, axis=0)
        self.freedom = 2 * self._tight.redundancy - float(np.sum(self._tight.leakage**2))
        yield

    def weigh(self, readings: Floats, parameters: Floats) -> Pieces[Evidence]:
        """Takes a window with a sample at both its ends."""
        model, count = self._model, len(self._dampers)
        scales, gains = np.split(parameters, [len(model.terms)])
        impedances = model.impedances(self._s, scales)
        spectra, fast_strokes = self._transform(np.where(self.alive, readings * gains, 0))
        given: Spectra = np.hstack([spectra, np.zeros((len(self._s), model.equations), np.complex128)])

        def unexplained(motion: Spectra) -> Spectra:
            forces = (impedances * (motion @ model.levers.T)) @ self._pushes.T
            return given - np.concatenate([apply(self._sensing, motion), forces], axis=1)

        leakage = self._loose.ends_of(given)
        motion = apply(self._loose.inverse, given - leakage)
        motion += self._loose.motion(unexplained(motion) - leakage)
        strokes = np.vstack([motion @ model.levers[:count].T, fast_strokes])
        blow_off, blow_off_slope = self._blow_off(strokes, scales[:count])
        given[:, len(gains) :] -= blow_off @ self._pushes[:, :count].T
        # Slopes from the motion that fits best carry no noise that is also in the residual, and so no bias.
        motion += self._tight.motion(unexplained(motion))
        raw = real_rows(apply(self._tight.parity, unexplained(motion)))
        residual = raw - self._tight.leakage @ (raw @ self._tight.leakage)

        yield
        forces = impedances * (motion @ model.levers.T) / scales
        forces[:, :count] /= 1 + self._s[:, None] * scales[:count] * model.lags_s[:count]
        forces[:, :count] += blow_off_slope
        signals = np.concatenate([forces, apply(self._sensing, motion) / gains], axis=1)
        strokes[: len(self._s)] = motion @ model.levers[:count].T
        trials = try_faults(self._dampers, self._stroke_rates(strokes), self._rate_hz, len(self._s))
        information, pull, wear = self._normal_equations(
            signals, trials, residual.reshape(len(self._s), -1, 2)
        )
        # Noise in the slopes would pass for information, even at rest.
        real = 1 - _NOISE_MARGIN * self._noise_information / np.maximum(np.diag(information), 1e-300)
        real = np.sqrt(real.clip(0))
        information, score = information * real * real[:, None], -real * pull
        # Shrinking all terms, or all gains, alike would hide noise and explain nothing. So the evidence is
        # taken relative to the mean spring and the mean gain, and says nothing about either.
        alike = np.zeros((len(parameters), 2))
        alike[: len(scales), 0], alike[len(scales) :, 1] = scales, gains
        anchors = self._anchors / np.sum(self._anchors * alike, axis=0)
        along = information @ alike
        shared = (along - anchors @ (alike.T @ along) / 2) @ anchors.T
        information -= shared + shared.T
        excited = np.tile(real[:count], len(trials.forces))
        coupling = wear.coupling * real * excited[:, None]
        coupling -= coupling @ alike @ anchors.T
        wear = WearEvidence(
            wear.information * excited * excited[:, None], wear.score * excited, coupling, wear.sizes
        )
        score -= anchors @ (score @ alike)
        return Evidence(information, score, float(raw @ residual), self.freedom, wear)

    def _normal_equations(
        self, signals: Spectra, trials: Trials, residual: Floats
    ) -> tuple[Floats, Floats, WearEvidence]:
        """The products of the slopes with each other, less what leakage explains, and with the residual."""
        count = signals.shape[1]
        information, pull = np.zeros((count, count)), np.zeros(count)
        leaked = np.zeros((count, self._tight.leakage.shape[1]))
        by_part = []
        for first, rows, directions, leakage in self._parts:
            slopes = np.multiply(directions, signals.T[first:, :, None], order="C").view(float)
            slopes = slopes.reshape(count - first, len(leakage))
            information[first:, first:] += slopes @ slopes.T
            leaked[first:] += slopes @ leakage
            pull[first:] += slopes @ residual[:, rows].ravel()
            by_part.append(slopes)
        _, rows, directions, leakage = self._parts[0]
        slopes = np.multiply(directions[: len(self._dampers)], trials.forces[..., None], order="C").view(
            float
        )
        slopes = slopes.reshape(math.prod(trials.forces.shape[:2]), len(leakage))
        trials_leaked = slopes @ leakage
        wear = WearEvidence(
            information=slopes @ slopes.T - trials_leaked @ trials_leaked.T,
            score=-slopes @ residual[:, rows].ravel(),
            coupling=slopes @ by_part[0].T - trials_leaked @ leaked.T,
            sizes=trials.sizes,
        )
        return information - leaked @ leaked.T, pull, wear

    def _transform(self, readings: Floats) -> tuple[Spectra, Spectra]:
        """The readings' Fourier integrals in the band, and above it those of the strokes' accelerations."""
        periodic, rise = readings[:-1], readings[-1] - readings[0]
        periodic[0] += rise / 2
        spectra = np.fft.rfft(periodic, axis=0)[1:] / self._rate_hz
        fast = spectra[len(self._s) : len(self._s) + len(self._fast_s)]
        fast = np.where(self._is_gyro, fast * self._fast_s[:, None] + rise, fast)
        return spectra[: len(self._s)], fast @ self._fast_strokes

    def _blow_off(self, strokes: Spectra, health: Floats) -> tuple[Spectra, Spectra]:
        """What the dampers' valves take from their linear forces, and its slope over their health."""
        curves = np.tile(self._dampers, (2, 1))
        curves["damping"] *= health + _HEALTH_STEP * np.array([[0], [1]])
        forces = blown_off_forces(curves, self._stroke_rates(strokes), self._rate_hz)
        lost = np.fft.rfft(forces)[..., 1 : len(self._s) + 1] / self._rate_hz
        return lost[0].T, (lost[1] - lost[0]).T / _HEALTH_STEP

    def _stroke_rates(self, strokes: Spectra) -> Floats:
        """By damper and sample, from the spectra of the strokes' accelerations."""
        s = np.concatenate([self._s, self._fast_s])[:, None]
        # The rates at the window's ends differ by an unknown gap: take the one with the least stroke.
        gap = np.sum(strokes.real / np.abs(s) ** 4, axis=0) / np.sum(np.abs(s) ** -4)
        spectrum = np.vstack([np.zeros(strokes.shape[1]), (strokes - gap) / s])
        return np.fft.irfft(spectrum.T, self._samples) * self._rate_hz

    def _whitening(self, force_error: float, band_hz: float) -> Floats:
        """Turns readings and equations into unit noise on each real and imaginary part."""
        model, count = self._model, len(self._dampers)
        noise = (
            np.array([model.sheet.sensors[name].noise_rms for name in model.channels]) * _SENSOR_NOISE_FACTOR
        )
        covariance = np.diag((model.unit_forces * _UNBALANCED_M_S2) ** 2)
        errors = self._pushes[:, :count] * (force_error * self._dampers["damping"] * self._dampers["knee"])
        surge = model.surge
        covariance += errors @ errors.T + _TRACTION_M_S2**2 * np.outer(surge, surge)
        car = model.coordinates.index("car.x")
        covariance[car, car] += (_COUPLERS_M_S2 * surge[car]) ** 2
        whitening = np.zeros((len(noise) + model.equations,) * 2)
        whitening[: len(noise), : len(noise)] = np.diag(self.alive * np.sqrt(self._rate_hz) / noise)
        whitening[len(noise) :, len(noise) :] = np.linalg.inv(np.linalg.cholesky(covariance / (2 * band_hz)))
        return whitening * np.sqrt(2 * self._rate_hz / self._samples)

    def _end_effects(self, impedances: Spectra) -> Spectra:
        """The shapes of the leakage at their likely sizes, by frequency, row and shape."""
        model, s = self._model, self._s[:, None, None]
        _, rates, angles = model.sensed
        turning = (np.abs(rates) + np.abs(angles)).any(axis=0)
        read = np.concatenate(
            [
                ((rates / s + angles / s**2) * _END_RATE)[..., turning],
                (angles / s * _END_SHIFT)[..., turning],
            ],
            2,
        )
        at_unit_s = np.abs(self._pushes) @ np.abs(model.impedances(np.ones(1, complex), self.scales)[0])
        lagging = np.flatnonzero(model.lags_s)
        pushed = np.concatenate(
            [
                np.diag(at_unit_s * _END_RATE) / s**2,
                np.diag(at_unit_s * _END_SHIFT) / s,
                np.diag(model.masses * _END_IMPULSE_S) / s**0,
                self._pushes[:, lagging]
                * (impedances[:, None, lagging] * s * model.lags_s[lagging] * _END_RATE),
            ],
            axis=2,
        )
        ends = np.zeros((len(s), len(self.alive) + model.equations, read.shape[2] + pushed.shape[2]), complex)
        ends[:, : len(self.alive), : read.shape[2]] = read
        ends[:, len(self.alive) :, read.shape[2] :] = pushed
        return ends


def _stacked(values: Floats) -> Floats:
    """Merges all axes but the last."""
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
