"""Undoes the gains and delays that the sheet gives for the sensors and the speed. Tilts are in the models."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.records import SPEED, Block
from monitor.rail.sheet import RailSheet

_REACH_SAMPLES = 6
"""Of the fractional delay, to each side."""
_PASS_BAND_SHARE = 0.3
"""Of the rate. Up to a quarter of the rate, a delay is then undone to 0.1 %."""
_NOISE_POWER, _NOISE_POWER_NEAR_GAPS = 1e-8, 1e-3
"""Over the signal's. The larger keeps the taps small where they must extrapolate."""
_ACCELERATION_SPAN_S = 1.0
_MOST_ACCELERATION_M_S2 = 3.0
"""A speed that changes faster is a wheel's slide, and is not extrapolated."""
_LAGS = np.arange(-_REACH_SAMPLES, _REACH_SAMPLES + 1)
_WINDOWS_A_SOLVE = 4096


def channel_gains(sheet: RailSheet, channels: tuple[str, ...]) -> Floats:
    """What each channel reads over the truth."""
    gains = {name: sensor.gain for name, sensor in sheet.sensors.items()} | {SPEED: sheet.speed_sensor.gain}
    return np.array([gains.get(name, 1.0) for name in channels])


def calibrated(block: Block, sheet: RailSheet, rate_hz: float) -> Block:
    """A whole recording with gains and delays undone, on the same times."""
    timing = Timing(sheet, block.channels, rate_hz)
    scaled = Block(block.channels, block.time_s, block.values / channel_gains(sheet, block.channels))
    return Block(
        block.channels, block.time_s, np.concatenate([timing.push(scaled).values, timing.flush().values])
    )


class Timing:
    """Moves each reading to the time at which it happened.

    Every sample comes out under its own time, `latency_samples` after it went in; `flush` gives the last.
    """

    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float) -> None:
        self._channels = channels
        delays = rate_hz * np.array(
            [sheet.sensors[c].delay_s if c in sheet.sensors else 0.0 for c in channels]
        )
        self._delayed = np.flatnonzero(delays)
        whole = np.round(delays[self._delayed]).astype(int)
        self._fractions = delays[self._delayed] - whole
        reach = _REACH_SAMPLES if len(whole) else 0
        self.latency_samples = reach + int(whole.max(initial=0))
        self._behind = reach - int(whole.min(initial=0))
        self._nearest = self._behind + whole
        """By delayed channel: where in a window the sample lies that is nearest to the wanted time."""
        self._taps = np.zeros((len(whole), self._behind + 1 + self.latency_samples))
        taps = _interpolating_taps(self._fractions, np.ones((len(whole), len(_LAGS)), dtype=bool))
        np.put_along_axis(self._taps, self._nearest[:, None] + _LAGS, taps, axis=1)
        self._values, self._time_s = np.full((self._behind, len(channels)), np.nan), np.empty(0)
        self._lead_s = sheet.speed_sensor.delay_s if SPEED in channels else 0.0
        self._speeds_m_s = np.full(max(round(_ACCELERATION_SPAN_S * rate_hz), 1), np.nan)
        self._span_s = len(self._speeds_m_s) / rate_hz

    def push(self, block: Block) -> Block:
        if self._lead_s:
            block = Block(block.channels, block.time_s, block.values.copy())
            block.column(SPEED)[:] = self._present_speed(block.column(SPEED))
        return self._aligned(block.time_s, block.values) if self.latency_samples else block

    def flush(self) -> Block:
        if not len(self._time_s):
            return Block(self._channels, self._time_s, self._values[:0])
        return self._aligned(np.empty(0), np.full((self.latency_samples, len(self._channels)), np.nan))

    def _present_speed(self, late_m_s: Floats) -> Floats:
        """Extrapolates by the recent acceleration, since waiting for a late speed would delay every alarm."""
        speeds = np.concatenate([self._speeds_m_s, late_m_s])
        self._speeds_m_s = speeds[len(late_m_s) :]
        acceleration = (late_m_s - speeds[: len(late_m_s)]) / self._span_s
        present = late_m_s + self._lead_s * np.where(
            np.abs(acceleration) < _MOST_ACCELERATION_M_S2, acceleration, 0
        )
        # A vehicle that stops does not go on into reverse.
        return np.where(present * late_m_s <= 0, 0.0, present)

    def _aligned(self, time_s: Floats, values: Floats) -> Block:
        time_s, values = np.concatenate([self._time_s, time_s]), np.concatenate([self._values, values])
        count = max(len(values) - self._behind - self.latency_samples, 0)
        self._time_s, self._values = time_s[count:], values[count:]
        aligned = values[self._behind : self._behind + count].copy()
        if count:
            windows = sliding_window_view(values[:, self._delayed], self._taps.shape[1], axis=0)
            moved = np.einsum("sct,ct->sc", windows, self._taps)
            if (spoilt := np.isnan(moved)).any():
                self._mend(windows, moved, spoilt)
            aligned[:, self._delayed] = moved
        return Block(self._channels, time_s[:count], aligned)

    def _mend(self, windows: Floats, moved: Floats, spoilt: Flags) -> None:
        """Beside a gap the samples that are there do the work, so that the gap grows no wider."""
        nearest = windows[:, np.arange(len(self._nearest)), self._nearest]
        places = np.argwhere(spoilt & ~np.isnan(nearest))
        for start in range(0, len(places), _WINDOWS_A_SOLVE):
            rows, columns = places[start : start + _WINDOWS_A_SOLVE].T
            near = windows[rows[:, None], columns[:, None], self._nearest[columns, None] + _LAGS]
            taps = _interpolating_taps(self._fractions[columns], ~np.isnan(near))
            moved[rows, columns] = np.sum(taps * np.nan_to_num(near), axis=1)


def _interpolating_taps(fractions: Floats, present: Flags) -> Floats:
    """Least-squares taps over the samples present, for a flat spectrum in the pass band. They sum to 1."""
    noise = np.where(present.all(axis=1), _NOISE_POWER, _NOISE_POWER_NEAR_GAPS)
    covariance = np.sinc(2 * _PASS_BAND_SHARE * (_LAGS[:, None] - _LAGS)) * (
        present[:, None] & present[..., None]
    )
    covariance += noise[:, None, None] * np.eye(len(_LAGS))
    wanted = np.sinc(2 * _PASS_BAND_SHARE * (_LAGS - fractions[:, None])) * present
    free, constant = np.moveaxis(np.linalg.solve(covariance, np.stack([wanted, present], axis=2)), 2, 0)
    taps: Floats = free + constant * ((1 - free.sum(axis=1)) / constant.sum(axis=1))[:, None]
    return taps
