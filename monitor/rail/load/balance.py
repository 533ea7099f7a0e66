"""What one window of readings says about the suspension's scales and the sensors' gains.

At each frequency the readings and the sprung bodies' equations outnumber the unknown accelerations. What no
motion can explain is the residual. The window is rectangular: its leakage comes only from the states at its
two ends, has a known shape over frequency, and is fitted out. This file gives the core (balance.h) the model
and the weights.
"""

import math

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check, kernels_code
from firmware_bridge.core.matrices import array_at
from firmware_bridge.samples import Indices
from monitor.control.pieces import Pieces
from monitor.rail.load.binding import Effects, Tables, doubles, matrix_at
from monitor.rail.load.model import RANK_TOLERANCE, Spectra, Suspension
from monitor.rail.load.wear import free_weights, trial_curves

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


class Balance:
    """Parameters are the terms' scales, then a factor on each channel that undoes its gain error.

    `design` makes the weights for the channels `alive` and for `scales`. They serve while the parameters stay
    near those. `weigh` then leaves a window's evidence in `normal` and `sizes`, as `rw_evidence` describes.
    """

    def __init__(self, model: Suspension, rate_hz: float, kernels: str | None = None) -> None:
        self._model, samples = model, round(WINDOW_S * rate_hz)
        self._window_s = samples / rate_hz
        lines = round(min(TOP_HZ, rate_hz / 5) * self._window_s)
        self._s = 2j * np.pi * np.arange(1, lines + 1) / self._window_s
        self.alive: Flags | None = None
        self.scales = np.ones(len(model.terms))

        self._tables = tables = Tables()
        trials, sensed = trial_curves(model.curves), np.abs(model.sensed).sum(axis=0)
        pushes = self._on_rows(equations=-model.pushes.T)
        gains = self._on_rows(channels=np.eye(len(sensed)))
        slopes = Effects(np.vstack([pushes, gains, *[pushes[: len(trials)]] * trials.shape[1]]))
        self._turns = model.sensed[1].any(axis=0), model.sensed[2].any(axis=0)
        """By coordinate: whether a channel reads its rate, and its angle."""
        directions, owners = self._leakage_directions()
        self._leakage = leakage = Effects(directions)
        fields = {
            "channels": len(sensed),
            "coordinates": len(model.coordinates),
            "equations": model.equations,
            "terms": len(model.terms),
            "dampers": len(trials),
            "samples": samples,
            "lines": lines,
            "stroke_lines": max(math.ceil(min(_STROKE_TOP_HZ, rate_hz / 3) * self._window_s) - 1, lines),
            "rate_hz": rate_hz,
            "levers": tables.sparse(model.levers),
            "impedances": tables.spectra(model.impedances(self._s, self.scales)),
            "sensing": tables.sparse(sensed),
            "sensed": tables.spectra(model.sensing(self._s)[:, sensed != 0]),
            "is_spring": tables.array([term.kind == "spring" for term in model.terms]),
            "trials": tables.array(trials, "rw_damper", trials.dtype),
            "slopes": slopes.fields(tables),
            "slope_of": tables.indices(np.argsort(slopes.order)),
            "slope_factor": tables.array(slopes.factors),
            "leakage": leakage.fields(tables),
            "leakage_owner": tables.indices(np.argsort(leakage.order)[owners][leakage.order]),
            "noise_margin": _NOISE_MARGIN,
            "kernels": kernels_code(kernels),
        }
        self._core = tables.instance("balance", fields)
        self.evidence = evidence = lib.rw_balance_evidence(self._core)
        self.normal = matrix_at(
            evidence.normal, evidence.unknowns + 1, evidence.unknowns + 1, evidence.stride
        )
        self.sizes = array_at(evidence.sizes, *trials.T.shape)

        noise_rms = np.array([model.sheet.sensors[name].noise_rms for name in model.channels])
        self._channel_weights = 2 * rate_hz / self._window_s / (_SENSOR_NOISE_FACTOR * noise_rms) ** 2
        self._tight, self._loose = map(self._equation_weights, (_CURVE_ERROR, _UNKNOWN_FORCE))

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a window's residual."""
        return float(self.evidence.freedom)

    def design(self, alive: Flags, scales: Floats) -> Pieces[None]:
        if self.alive is None or (alive != self.alive).any():
            self._fast_strokes = self._rigid_strokes(alive)
            yield
        self.alive, self.scales, tables = None, scales.copy(), Tables()
        fields = {
            "scales": tables.array(scales),
            "channels": tables.array(self._channel_weights * alive),
            "tight": tables.array(self._tight),
            "loose": tables.array(self._loose),
            "leakage": tables.spectra(
                (self._leakage_shapes() * self._leakage.factors)[:, self._leakage.order]
            ),
            "fast_strokes": tables.array(self._fast_strokes),
        }
        for stage in range(lib.RW_BALANCE_DESIGN_STAGES):
            check(lib.rw_balance_design(self._core, ffi.new("rw_balance_weights *", fields), stage))
            yield
        self.alive = alive

    def weigh(self, readings: Floats, parameters: Floats) -> Pieces[None]:
        """Takes a window with a sample at both its ends."""
        check(lib.rw_balance_fit_motion(self._core, doubles(readings), doubles(parameters)))
        yield
        check(lib.rw_balance_weigh(self._core))

    def allow_for_wear(self, worn: Flags, noise: float) -> None:
        """Keeps only the evidence that holds even if these dampers' forces have any worn shape."""
        chosen, variances = free_weights(worn)
        count = self.evidence.parameters
        coupling = self.normal[count:-1][chosen]
        own = coupling[:, count:-1][:, chosen] + np.diag(noise / variances)
        gain = np.linalg.inv(own) @ coupling
        self.normal[:count, :count] -= coupling[:, :count].T @ gain[:, :count]
        self.normal[-1] -= coupling[:, -1] @ gain

    def _on_rows(self, *, equations: Floats | None = None, channels: Floats | None = None) -> Floats:
        """Directions among the equations or among the channels, as directions among all rows."""
        before, after = self._model.equations, len(self._model.channels)
        if channels is not None:
            return np.pad(channels, ((0, 0), (before, 0)))
        return np.pad(np.asarray(equations), ((0, 0), (0, after)))

    def _rigid_strokes(self, alive: Flags) -> Floats:
        """By channel: its share in the dampers' accelerations, and then in their rates."""
        model = self._model
        rigid = np.linalg.pinv((model.sensed[0] + model.sensed[1]) * alive[:, None], RANK_TOLERANCE)
        shares, is_gyro = (model.levers[: len(model.curves)] @ rigid).T, model.sensed[1].any(axis=1)[:, None]
        return np.hstack([shares * ~is_gyro, shares * is_gyro])

    def _equation_weights(self, force_error: float) -> Floats:
        model, curves, band_hz = self._model, self._model.curves, len(self._s) / self._window_s
        covariance = np.diag((model.unit_forces * _UNBALANCED_M_S2) ** 2)
        errors = model.pushes[:, : len(curves)] * (force_error * curves["damping"] * curves["knee"])
        covariance += errors @ errors.T + _TRACTION_M_S2**2 * np.outer(model.surge, model.surge)
        car = model.coordinates.index("car.x")
        covariance[car, car] += (_COUPLERS_M_S2 * model.surge[car]) ** 2
        whitening = np.linalg.inv(np.linalg.cholesky(covariance / (2 * band_hz)))
        return np.asarray(whitening.T @ whitening * 2 / self._window_s)

    def _leakage_directions(self) -> tuple[Floats, Indices]:
        """With the one whose size each shares: a rate of turn at the ends shows in gyros and in tilt."""
        model, (spins, tilts) = self._model, self._turns
        pushed = np.vstack([*[np.eye(model.equations)] * 3, model.pushes.T[model.lags_s != 0]])
        read = np.vstack([model.sensed[1].T[spins], *[model.sensed[2].T[tilts]] * 2])
        owners = np.arange(len(pushed) + len(read))
        spinning, tilting, _ = np.split(owners[len(pushed) :], np.cumsum([spins.sum(), tilts.sum()]))
        spinning[tilts[spins]] = tilting[spins[tilts]]
        return np.vstack([self._on_rows(equations=pushed), self._on_rows(channels=read)]), owners

    def _leakage_shapes(self) -> Spectra:
        """By line, for each of `_leakage_directions`, at its likely size."""
        model, s, (spins, tilts) = self._model, self._s[:, None], map(np.count_nonzero, self._turns)
        at_unit_s = np.abs(model.pushes) @ np.abs(model.impedances(np.ones(1, complex), self.scales)[0])
        lagging = (model.impedances(self._s, self.scales) * model.lags_s)[:, model.lags_s != 0]
        return np.hstack(
            [
                at_unit_s * _END_RATE / s**2,
                at_unit_s * _END_SHIFT / s,
                model.masses * _END_IMPULSE_S / s**0,
                lagging * s * _END_RATE,
                np.full(spins, _END_RATE) / s,
                np.full(tilts, _END_RATE) / s**2,
                np.full(tilts, _END_SHIFT) / s,
            ]
        )
