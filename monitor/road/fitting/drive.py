"""A car's logs as a fit needs them: smoothed, thinned and joined end to end."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.ndimage import binary_erosion, median_filter
from scipy.signal import butter, sosfiltfilt

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.records import SPEED, Block
from monitor.road.binding import SIGNALS
from monitor.road.sheet import AX, AY, STEER, YAW_RATE

REFERENCE = "sideslip_rad"
LEAST_SPEED_M_S = 2.5
HELD_OUT = "every third stretch of 4 s"

_STRETCH_S = 4.0
_HANDLING_HZ = 1.0
"""Above this, the body's roll and the tyres' lag matter, and the fit knows neither."""
_FIT_RATE_HZ = 10
_EDGE_S = 0.7
"""Smoothing is wrong this close to a gap."""
_BRIDGED_S = 0.25
"""Channels of other rates leave holes, which are no gaps."""


@dataclass(frozen=True)
class Drive:
    step_s: float
    values: Mapping[str, Floats]
    """By channel, the reference too. They are finite throughout, and mean nothing where not `known`."""
    known: Mapping[str, Flags]
    held_out: Flags

    @property
    def complete(self) -> Flags:
        return self.known[SPEED] & self.known[STEER] & self.known[YAW_RATE] & self.known[AY]

    @property
    def moving(self) -> Flags:
        return self.complete & (self.values[SPEED] > LEAST_SPEED_M_S)

    @property
    def has_ax(self) -> bool:
        return bool((self.known[AX] & self.moving).any())

    @property
    def has_reference(self) -> bool:
        return bool((self.known[REFERENCE] & self.moving).any())

    def advanced(self, channel: str, by_s: float) -> Floats:
        """What the channel reads so much later."""
        index = np.arange(len(self.held_out))
        return np.interp(index + by_s / self.step_s, index, self.values[channel])

    def rate(self, values: Floats) -> Floats:
        return np.gradient(values, self.step_s)

    def only(self, part: Flags) -> Self:
        return replace(self, known={name: known & part for name, known in self.known.items()})

    def without(self, channel: str) -> Self:
        return replace(self, known={**self.known, channel: np.zeros_like(self.held_out)})


def rms(values: Floats) -> float:
    """Of those that are known."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if len(known) else np.nan


def held_out_samples(log: Block, rate_hz: float) -> Flags:
    """Short stretches from all over the log, so that both parts have some of each kind of turn."""
    return np.arange(len(log)) // round(_STRETCH_S * rate_hz) % 3 == 1


def drive_of(logs: Sequence[Block], rate_hz: float) -> Drive:
    every = max(round(rate_hz / _FIT_RATE_HZ), 1)
    values, known = {}, {}
    for channel in (*SIGNALS, REFERENCE):
        parts = [_smoothed(log, channel, rate_hz) for log in logs]
        values[channel] = np.concatenate([smooth[::every] for smooth, _ in parts])
        known[channel] = np.concatenate([sound[::every] for _, sound in parts])
    held_out = np.concatenate([held_out_samples(log, rate_hz)[::every] for log in logs])
    return Drive(every / rate_hz, values, known, held_out)


def _smoothed(log: Block, channel: str, rate_hz: float) -> tuple[Floats, Flags]:
    raw = log.column(channel) if channel in log.channels else np.full(len(log), np.nan)
    present, time_s, edge = np.isfinite(raw), log.time_s, max(round(_EDGE_S * rate_hz), 1)
    if present.sum() <= 2 * edge:
        return np.zeros(len(log)), np.zeros(len(log), dtype=bool)
    seen_s = np.r_[-np.inf, time_s[present], np.inf]
    following = np.searchsorted(seen_s, time_s)
    bridged = seen_s[following] - seen_s[following - 1] < _BRIDGED_S + 1 / rate_hz
    filled = np.interp(time_s, time_s[present], median_filter(raw[present], 3, mode="nearest"))
    low_pass = butter(2, min(_HANDLING_HZ, rate_hz / 4), fs=rate_hz, output="sos")
    return sosfiltfilt(low_pass, filled, padlen=edge), binary_erosion(bridged, iterations=edge)
