"""Takes out of each sensor what is no irregularity: its offset, gravity, and the line's curves and grades.

All channels of one plane pass the same smoothing spline, so what is left still fits the vehicle's model.
The spline is stiff on plain track, where it takes little but the offset, and flexible where the curvature
changes. There it takes the long waves too, which no sensor can tell from the line's design.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.rail.sheet import Sensor

_KNOT_S = 0.25
_BEND = (1, -2, 1)
_STIFF_RAD_S = 0.03
_FLEXIBLE_WAVE_M = 55.0
# The spline's weights rise over this time from each end, or the motion there would pass for an offset.
_TAPER_S = 8.0
# Curvature is averaged with this standard deviation, and compared this far ahead and behind.
_BLUR_M, _SPAN_M = 20.0, 30.0
# A change to a radius of 20 km: several times what a rough track shows after that averaging.
_DESIGN_PER_M = 5e-5
_GYRO_NOISE_RAD_S = 3e-4
# The tilt of a rough track after that averaging, which a lateral accelerometer takes for a curve.
_ROUGH_TILT_RAD = 2e-3
_ACCELEROMETER_NOISE_M_S2 = 0.01
# Slower than this, the lengths above are taken as times.
_SLOWEST_M_S = 5.0


class Trend(NamedTuple):
    knots: Floats
    """A column a sensor. Straight lines join them, `stride` samples apart."""
    stride: int
    long_waves_taken: Flags
    """By sample: a column for the vertical plane and one for the lateral."""

    def taken_from(self, values: Floats) -> Floats:
        ramp = np.arange(self.stride) / self.stride
        ends = np.stack([self.knots[:-1], self.knots[1:]], axis=1)
        trend = (np.column_stack([1 - ramp, ramp]) @ ends).reshape(-1, values.shape[1])[: len(values)]
        return np.subtract(values, trend, out=trend)

    def mean(self, columns: Sequence[int]) -> Floats:
        """By sample. NaN without a column."""
        knots = self.knots[:, columns].mean(axis=1) if columns else np.full(len(self.knots), np.nan)
        return np.interp(np.arange(len(self.long_waves_taken)) / self.stride, np.arange(len(knots)), knots)


def find_trend(values: Floats, speed_m_s: Floats, sensors: Sequence[Sensor], rate_hz: float) -> Trend:
    """`values` has a column a sensor, and no gaps."""
    stride = max(round(_KNOT_S * rate_hz), 1)
    knot_s, knots = stride / rate_hz, _knot_means(values, stride)
    speed = np.maximum(speed_m_s[np.minimum(np.arange(len(knots)) * stride, len(values) - 1)], _SLOWEST_M_S)
    from_end_s = knot_s * (np.minimum(np.arange(len(knots)), np.arange(len(knots))[::-1]) + 0.5)
    weight = np.sin(np.pi / 2 * np.minimum(from_end_s / _TAPER_S, 1)) ** 2
    kinds = np.array([sensor.measures for sensor in sensors])
    vertical = (kinds == "az") | (kinds == "gy")
    flexible = _curvature_changes(knots, kinds, speed, knot_s)

    fitted, inner = np.empty_like(knots), np.arange(len(knots) - 2)
    for columns, loose in zip((vertical, ~vertical), flexible.T, strict=True):
        stiffness = np.where(loose, weight * (_FLEXIBLE_WAVE_M / (2 * np.pi * speed)) ** 4, _STIFF_RAD_S**-4)
        normal = np.diag(weight)
        for (row, one), (column, other) in product(enumerate(_BEND), repeat=2):
            normal[inner + row, inner + column] += one * other * stiffness[1:-1] / knot_s**4
        level = knots[:, columns].mean(axis=0)
        fitted[:, columns] = level + np.linalg.solve(normal, weight[:, None] * (knots[:, columns] - level))
    return Trend(fitted, stride, flexible.repeat(stride, axis=0)[: len(values)])


def _knot_means(values: Floats, stride: int) -> Floats:
    """Triangular means around every `stride`-th sample, up to the first past the end."""
    spans = -(-len(values) // stride)
    if lacking := spans * stride - len(values):
        values = np.pad(values, ((0, lacking), (0, 0)), mode="reflect")
    ramp = (np.arange(stride) + 0.5) / stride
    falling, rising = (np.array([1 - ramp, ramp]) / stride @ values.reshape(spans, stride, -1)).swapaxes(0, 1)
    return np.vstack([2 * falling[0], falling[1:] + rising[:-1], 2 * rising[-1]])


def _curvature_changes(knots: Floats, kinds: Floats, speed: Floats, knot_s: float) -> Flags:
    path_m = np.cumsum(speed) * knot_s
    apart_m = path_m[:, None] - path_m
    blur = np.exp(-0.5 * np.minimum((apart_m / _BLUR_M) ** 2, 100))  # Underflow is slow.
    # The knots at the ends see half as many samples, and all of the shaking that they cut off.
    blur[:, [0, -1]] = 0
    blur /= blur.sum(axis=1, keepdims=True)

    def changes(kind: str, limit: Floats) -> Flags:
        if kind not in kinds:
            return np.zeros(len(knots), dtype=bool)
        mean = blur @ knots[:, kinds == kind].mean(axis=1)
        ahead, behind = (np.interp(path_m + step_m, path_m, mean) for step_m in (_SPAN_M, -_SPAN_M))
        return np.abs(ahead - behind) > limit

    turning = _DESIGN_PER_M * speed + _GYRO_NOISE_RAD_S
    pressing = _DESIGN_PER_M * speed**2 + _ACCELEROMETER_NOISE_M_S2
    vertical = changes("gy", turning) | changes("az", pressing)
    lateral = changes("gz", turning) | changes("ay", pressing + GRAVITY_M_S2 * _ROUGH_TILT_RAD)
    return np.column_stack([vertical, lateral])
