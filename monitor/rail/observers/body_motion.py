"""Accelerations of the bodies' coordinates, from whichever of their sensors are alive."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.model import point_motion
from monitor.rail.sheet import RailSheet

BODIES = ("bogie1", "bogie2", "car")
COORDINATES = tuple(f"{body}.{motion}" for body in BODIES for motion in ("z", "pitch"))
OFFSET_WINDOW_S = 10.0
"""A sensor is used once its offset has been averaged over this long."""
LONGEST_BRIDGE_S = 0.03
"""Well under a quarter period of the bogie's modes. No longer gap is bridged."""
MOST_BRIDGING_ERROR_M_S = 0.005
"""The velocity that a bridge may get wrong. Integrated, it makes about 0.5 mm in D1 at 70 km/h."""
_AROUND_A_GAP_S = 0.05

_GYRO_MOTION = {"gx": "roll", "gy": "pitch", "gz": "yaw"}
# Gyros are differentiated, and weighed by their noise at about the frequency of the bogie's pitch mode.
_PITCH_MODE_RAD_S = 40.0
# So slow that following the offsets shifts no phase that matters: 0.1 degree at 0.15 Hz.
_OFFSET_TIME_CONSTANT_S = 600.0
_LEAST_OFFSET_SHARE = 0.8
IMPOSSIBLE_READING = 500.0
"""50 g in the band of track geometry: a corrupt sample, which integrators would remember for minutes."""


def vertical_sensors(sheet: RailSheet) -> tuple[str, ...]:
    kinds = ("az", "gx", "gy")
    return tuple(name for name, s in sheet.sensors.items() if s.body in BODIES and s.measures in kinds)


class BodyMotion:
    """By default the bounce and pitch of bogies and car. Gyros count with their noise at `gyro_rad_s`."""

    def __init__(
        self,
        sheet: RailSheet,
        channels: Sequence[str],
        rate_hz: float,
        coordinates: Sequence[str] = COORDINATES,
        gyro_rad_s: float = _PITCH_MODE_RAD_S,
    ) -> None:
        sensors = [sheet.sensors[channel] for channel in channels]
        self._rate_hz, self._count = rate_hz, len(coordinates)
        self._is_gyro = np.array([sensor.measures in _GYRO_MOTION for sensor in sensors], dtype=bool)
        self._noise = np.array([s.noise_rms for s in sensors]) * np.where(self._is_gyro, gyro_rad_s, 1)
        shares = [
            {f"{s.body}.{_GYRO_MOTION[s.measures]}": 1.0}
            if gyro
            else point_motion(sheet, s.body, s.at_m, s.measures[1])
            for s, gyro in zip(sensors, self._is_gyro, strict=True)
        ]
        unknowns = dict.fromkeys([*coordinates, *(name for share in shares for name in share)])
        rows = [[share.get(name, 0.0) for name in unknowns] for share in shares]
        self._geometry = np.reshape(rows, (-1, len(unknowns)))
        self._offsets = np.where(self._is_gyro, 0.0, np.nan)

    def weights(self, alive: Flags) -> tuple[Floats, Floats]:
        """Least-squares weights from sensors to the coordinates, and the noise density of each result.

        The density is NaN for a coordinate that those sensors do not determine.
        """
        whitened = self._geometry * (alive / self._noise)[:, None]
        inverse = np.linalg.pinv(whitened)[: self._count]
        determined = np.isclose(np.diag(inverse @ whitened), 1)
        density = np.where(determined, np.sum(inverse**2, axis=1) / self._rate_hz, np.nan)
        return inverse * (alive / self._noise) * determined[:, None], density

    def whitened_fit(self) -> tuple[Floats, Floats, Floats]:
        """Each sensor's noise; and from readings over that, the coordinates and the fit's residuals."""
        whitened = self._geometry / self._noise[:, None]
        inverse = np.linalg.pinv(whitened)
        return self._noise, inverse[: self._count], np.eye(len(whitened)) - whitened @ inverse

    def accelerations(self, readings: Floats, hop: slice) -> tuple[Floats, Floats]:
        """The hop's accelerations, 0 where unknown, and their noise densities, NaN where unknown.

        `readings` should reach OFFSET_WINDOW_S back and LONGEST_BRIDGE_S ahead.
        """
        signals = bridge_harmless_gaps(readings, self._is_gyro, self._rate_hz)
        if np.isnan(self._offsets).any():
            self._offsets = np.where(np.isnan(self._offsets), _tapered_mean(signals), self._offsets)
        if len(signals) > 1:
            signals[:, self._is_gyro] = np.gradient(signals[:, self._is_gyro], axis=0) * self._rate_hz
        signals = signals[hop] - self._offsets
        alive = ~np.isnan(signals)
        signals[~alive] = 0
        self._offsets += signals.sum(axis=0) / (_OFFSET_TIME_CONSTANT_S * self._rate_hz)

        accelerations, density = np.empty((2, len(signals), self._count))
        # A sensor with a hole sits out the whole hop, unless the hole leaves nothing to work with anyway.
        usable = alive.any(axis=1)
        weights, density[:] = self.weights(np.asarray(alive[usable].all(axis=0) & usable.any()))
        accelerations[:], density[~usable] = signals @ weights.T, np.nan
        return accelerations, density


def samples_around_a_gap(rate_hz: float) -> int:
    return max(round(_AROUND_A_GAP_S * rate_hz), 2)


def bridge_harmless_gaps(readings: Floats, is_gyro: Flags, rate_hz: float) -> Floats:
    """A column a sensor. A gap stays where a line across it would integrate into a defect."""
    signals = np.where(np.abs(readings) < IMPOSSIBLE_READING, readings, np.nan)
    longest, around = LONGEST_BRIDGE_S * rate_hz, samples_around_a_gap(rate_hz)
    for column in np.flatnonzero(np.isnan(signals).any(axis=0)):
        values = signals[:, column]
        bridged = bridge_gaps(values, longest)
        edges = np.flatnonzero(np.diff(np.isnan(values) & ~np.isnan(bridged), prepend=False, append=False))
        # A gyro's gap costs a little angle, but no rate that would grow into a drift.
        for start, stop in () if is_gyro[column] else edges.reshape(-1, 2).tolist():
            reach = around + stop - start
            error = _bridging_error(values[max(start - reach, 0) : stop + reach], stop - start)
            if not error / rate_hz <= MOST_BRIDGING_ERROR_M_S:
                bridged[start:stop] = np.nan
        signals[:, column] = bridged
    return signals


def _bridging_error(values: Floats, length: int) -> float:
    """The most that a line across `length` of these samples gets wrong of their sum. NaN if unknown."""
    errors = np.convolve(values, [-length / 2, *[1.0] * length, -length / 2], "valid")
    known = errors[~np.isnan(errors)]
    return float(np.abs(known).max()) if len(known) else np.nan


def _tapered_mean(signals: Floats) -> Floats:
    """NaN for a column that is too often missing. The taper keeps the body's own motion out of the mean."""
    taper = np.hanning(len(signals) + 2)[1:-1]
    seen = taper @ ~np.isnan(signals)
    return taper @ np.nan_to_num(signals) / np.where(seen > _LEAST_OFFSET_SHARE * taper.sum(), seen, np.nan)
