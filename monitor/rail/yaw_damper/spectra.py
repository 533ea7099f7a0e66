"""The sensors' Fourier coefficients over the latest seconds of running, as the spectral fit takes them."""

from collections import deque
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from monitor.framework.records import Judgement
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.straight_running import HOP_S, Hop
from monitor.rail.yaw_damper.binding import Spectra
from monitor.rail.yaw_damper.pair import BOGIE_AY, ESSENTIAL_SENSORS, GYRO, Pair

WINDOW_HOPS = 5
_HELD_HOPS = 8
"""Enough for two Hann windows that overlap by half."""
_BAND_HZ = (1.1, 22.0)
_HIGHEST_SHARE_OF_RATE = 0.35
_LONGEST_GAP_S = 0.02
_DEAD_SHARE_OF_NOISE = 0.1
_HUNTING_M_S2 = 1.0
"""Above this RMS lateral acceleration of the bogie, three sensors go without the bins at the yaw rate's peak.
Near a limit cycle no linear model predicts its height, and without the axle boxes it misleads the fit."""
_WHEEL_LINE_HZ = 1.0
"""Left out on each side of the wheels' rate of rotation, at which their run-out shakes the sensors."""
_RIGID_BELOW_HZ = 4.0
"""Up to here the bogie frame yaws with the line between its wheelsets."""
_GYROSCOPE_REVERSED = "the bogie's gyroscope contradicts the axle boxes"


class Excerpt(NamedTuple):
    readings: Spectra
    """By bin, window and sensor."""
    blow_off_yaw: Spectra
    """By bin and window: the yaw angle that would give the dampers' departure from a straight line."""
    equivalent_damping: float
    """The slope of that line, over that of slow strokes."""
    present: list[bool]
    speed_m_s: float
    bogie_ay_rms_m_s2: float


class Analyser:
    def __init__(self, pair: Pair) -> None:
        self.hops: deque[Hop] = deque(maxlen=_HELD_HOPS)
        samples = WINDOW_HOPS * round(HOP_S * pair.rate_hz)
        hertz = np.arange(samples // 2 + 1) * pair.rate_hz / samples
        highest_hz = min(_BAND_HZ[1], _HIGHEST_SHARE_OF_RATE * pair.rate_hz)
        first, end = np.searchsorted(hertz, [_BAND_HZ[0], highest_hz])
        self.nodes_hz: Floats = hertz[first - 1 : end + 1]
        """The bins, and one more on each side."""
        self._bins, self._laplace = slice(first, end), 2j * np.pi * hertz[first:end, None]
        self._rigid_bins = slice(np.searchsorted(hertz[first:end], _RIGID_BELOW_HZ))
        window = np.hanning(samples + 1)[:-1]
        self._window = window * np.sqrt(2 / pair.rate_hz / np.sum(window**2))
        self._longest_gap = _LONGEST_GAP_S * pair.rate_hz
        self._dead_rms = [_DEAD_SHARE_OF_NOISE * pair.sheet.sensors[name].noise_rms for name in pair.sensors]
        self._circumference_m = 2 * np.pi * pair.sheet.contact.wheel_radius_m
        damper = pair.mean_damper
        self._blow_off_rad_s = damper.knee_m_per_s / abs(damper.at_m[1])
        self._slope_above_blow_off = damper.slope_above_knee

    @property
    def filled(self) -> bool:
        return len(self.hops) == _HELD_HOPS

    def excerpt(self) -> Excerpt | str:
        """Or why there is none."""
        samples = len(self._window)
        readings = np.concatenate([hop.readings for hop in self.hops])[-samples - samples // 2 :].T
        if np.isnan(readings).any():
            readings = np.array([bridge_gaps(row, self._longest_gap) for row in readings])
        rms = readings.std(axis=1)
        present = (rms > self._dead_rms).tolist()
        if not all(present[:ESSENTIAL_SENSORS]):
            return Judgement.NO_SENSORS
        signals = np.zeros((lib.RW_SPECTRAL_SENSORS + 1, readings.shape[1]))
        signals[: len(readings)] = readings
        equivalent, signals[-1] = self._linearised(readings[GYRO])
        windows = np.stack([signals[:, :samples], signals[:, -samples:]])
        coefficients = np.fft.rfft(windows * self._window)[..., self._bins].transpose(2, 0, 1)
        spectra, blow_off_yaw = coefficients[..., :-1], coefficients[..., -1] / self._laplace
        if sum(present) == lib.RW_SPECTRAL_SENSORS and self._gyroscope_is_reversed(spectra):
            return _GYROSCOPE_REVERSED
        if sum(present) == ESSENTIAL_SENSORS and rms[BOGIE_AY] > _HUNTING_M_S2:
            peak = int(np.argmax(np.sum(np.abs(spectra[..., GYRO]) ** 2, axis=1)))
            spectra[max(peak - 1, 0) : peak + 2] = np.nan
        speed_m_s = sum(hop.speed_m_s for hop in self.hops) / len(self.hops)
        wheel_hz = abs(speed_m_s) / self._circumference_m
        spectra[np.abs(self.nodes_hz[1:-1] - wheel_hz) < _WHEEL_LINE_HZ] = np.nan
        return Excerpt(spectra, blow_off_yaw, equivalent, present, speed_m_s, float(rms[BOGIE_AY]))

    def _linearised(self, yaw_rate_rad_s: Floats) -> tuple[float, Floats]:
        """The force curve's equivalent slope, and the yaw rate that would give the rest of the force."""
        below = yaw_rate_rad_s.clip(-self._blow_off_rad_s, self._blow_off_rad_s)
        curve = below + self._slope_above_blow_off * (yaw_rate_rad_s - below)
        slope = float(curve @ yaw_rate_rad_s / (yaw_rate_rad_s @ yaw_rate_rad_s))
        return slope, curve / slope - yaw_rate_rad_s

    def _gyroscope_is_reversed(self, spectra: Spectra) -> bool:
        """The fit would take that for a pair without damping."""
        yaw_acceleration = (self._laplace * spectra[..., GYRO])[self._rigid_bins]
        front, rear = spectra[self._rigid_bins, :, ESSENTIAL_SENSORS:].transpose(2, 0, 1)
        return bool(np.vdot(yaw_acceleration, front - rear).real < 0)
