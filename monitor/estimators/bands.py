"""The wavelength bands of track geometry, filtered over distance without phase shift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.estimators.distance import CELL_M
from monitor.estimators.windows import bridge_gaps

_ORDER = 4
# In longest wavelengths: the response cut off here changes a track's band by under 1 %.
_REACH = 2.4
# The share of that reach over which the response fades to zero.
_TAPERED = 0.2
# In longest wavelengths: nearer to a gap than this, the band depends on what the gap hides.
_GAP_MARGIN = 0.5


@dataclass(frozen=True)
class Band:
    """The gain is that of a fourth-order Butterworth band-pass run forward and back."""

    name: str
    shortest_m: float
    longest_m: float

    @property
    def reach(self) -> int:
        """Cells that a window needs on each side. A narrow band rings for longer."""
        return round(_REACH * self.longest_m / (1 - self.shortest_m / self.longest_m) ** 2 / CELL_M)

    @cached_property
    def taps(self) -> Floats:
        """As the second difference of `curvature_taps` they let nothing of a curve's parabola through."""
        return np.diff(np.pad(self.curvature_taps, 1), 2) / CELL_M**2

    @cached_property
    def curvature_taps(self) -> Floats:
        """From a line's curvature in 1/m to this band of its alignment in m."""
        per_cell = np.fft.rfftfreq(16 * self.reach)[1:-1]
        low, high = np.tan(np.pi * CELL_M / np.array([self.longest_m, self.shortest_m]))
        warped = np.tan(np.pi * per_cell)
        gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * _ORDER))
        gain /= -((2 * np.sin(np.pi * per_cell) / CELL_M) ** 2)
        taps = np.roll(np.fft.irfft(np.pad(gain, 1)), self.reach)[: 2 * self.reach + 1]
        from_end = 1 - np.abs(np.linspace(-1, 1, len(taps)))
        taper = np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1)) ** 2
        return taper * (taps - taps @ taper / taper.sum())

    def filter(self, profile: Floats) -> Floats:
        """NaN in and near the profile's gaps and near its ends. Exact beyond `reach` from either."""
        margin = round(_GAP_MARGIN * self.longest_m / CELL_M)
        near_gap = _sliding_sum(_padded(np.isnan(profile), margin, 1, 1), margin) > 0
        return np.where(near_gap, np.nan, convolve(profile, self.taps))


D1, D2, D3 = BANDS = Band("D1", 3, 25), Band("D2", 25, 70), Band("D3", 70, 200)


def convolve(profile: Floats, taps: Floats) -> Floats:
    """Centred, with gaps bridged, and each end continued by its point reflection."""
    reach = len(taps) // 2
    extended = np.pad(bridge_gaps(profile), reach, mode="reflect", reflect_type="odd")
    size = 1 << len(extended).bit_length()
    return np.fft.irfft(np.fft.rfft(extended, size) * np.fft.rfft(taps, size))[2 * reach : len(extended)]


def sliding_mean(values: Floats, length_m: float) -> Floats:
    """Centred, with gaps bridged."""
    half = round(length_m / CELL_M / 2)
    whole = bridge_gaps(values)
    return _sliding_sum(_padded(whole, half, whole[0], whole[-1]), half) / (2 * half + 1)


def _padded(values: Floats | Flags, count: int, before: float, after: float) -> Floats:
    """Ten times quicker than `np.pad` on a window."""
    padded = np.empty(len(values) + 2 * count)
    padded[:count], padded[count : count + len(values)], padded[count + len(values) :] = before, values, after
    return padded


def _sliding_sum(padded: Floats, half: int) -> Floats:
    total = np.concatenate([[0], np.cumsum(padded)])
    return total[2 * half + 1 :] - total[: -2 * half - 1]
