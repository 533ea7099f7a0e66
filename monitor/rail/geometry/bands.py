"""The wavelength bands of track geometry, filtered over distance without phase shift."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.streams.distance import CELL_M
from monitor.framework.streams.windows import bridge_gaps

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
    cell_m: float = CELL_M

    @property
    def reach(self) -> int:
        """Cells that a window needs on each side. A narrow band rings for longer."""
        return round(_REACH * self.longest_m / (1 - self.shortest_m / self.longest_m) ** 2 / self.cell_m)

    @cached_property
    def taps(self) -> Floats:
        """As the second difference of `curvature_taps` they let nothing of a curve's parabola through."""
        return np.diff(np.pad(self.curvature_taps, 1), 2) / self.cell_m**2

    @cached_property
    def curvature_taps(self) -> Floats:
        """From a line's curvature in 1/m to this band of its alignment in m."""
        per_cell = np.fft.rfftfreq(16 * self.reach)[1:-1]
        low, high = np.tan(np.pi * self.cell_m / np.array([self.longest_m, self.shortest_m]))
        warped = np.tan(np.pi * per_cell)
        gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * _ORDER))
        gain /= -((2 * np.sin(np.pi * per_cell) / self.cell_m) ** 2)
        taps = np.roll(np.fft.irfft(np.pad(gain, 1)), self.reach)[: 2 * self.reach + 1]
        from_end = 1 - np.abs(np.linspace(-1, 1, len(taps)))
        taper = np.sin(np.pi / 2 * np.minimum(from_end / _TAPERED, 1)) ** 2
        return taper * (taps - taps @ taper / taper.sum())

    def filter(self, profile: Floats) -> Floats:
        """NaN in and near the profile's gaps and near its ends. Exact beyond `reach` from either."""
        margin, missing = round(_GAP_MARGIN * self.longest_m / self.cell_m), np.isnan(profile)
        band = self.convolve(profile)
        band[:margin] = band[-margin:] = np.nan
        if missing.any():
            band[_sliding_sum(_padded(missing, margin, 1, 1), margin) > 0] = np.nan
        return band

    def convolve(self, profile: Floats, of_curvature: bool = False) -> Floats:
        """Centred, with gaps bridged, and each end continued by its point reflection."""
        return self.convolve_rows(bridge_gaps(profile), of_curvature)

    def convolve_rows(self, profiles: Floats, of_curvature: bool = False) -> Floats:
        """Likewise along the last axis, of profiles without gaps."""
        extended = _reflected(profiles, self.reach)
        size = _quick_size(length := extended.shape[-1])
        spectrum = np.fft.rfft(extended, size)
        spectrum *= _response(self, of_curvature, size)
        return np.fft.irfft(spectrum, size)[..., 2 * self.reach : length]


D1, D2, D3 = BANDS = Band("D1", 3, 25), Band("D2", 25, 70), Band("D3", 70, 200)
D1_FROM_1_M = Band("D1", 1, 25)
"""As the default limits on peaks define it."""


@lru_cache(maxsize=32)
def _response(band: Band, of_curvature: bool, size: int) -> NDArray[np.complex128]:
    return np.fft.rfft(band.curvature_taps if of_curvature else band.taps, size)


def _quick_size(least: int) -> int:
    """A length that the FFT is quick at."""
    unit = 1 << max(least.bit_length() - 4, 0)
    return next(count * unit for count in (8, 9, 10, 12, 15, 16) if count * unit >= least)


def _reflected(values: Floats, count: int) -> Floats:
    """Along the last axis."""
    if count >= values.shape[-1]:
        widths = [(0, 0)] * (values.ndim - 1) + [(count, count)]
        return np.pad(values, widths, mode="reflect", reflect_type="odd")
    before = 2 * values[..., :1] - values[..., count:0:-1]
    after = 2 * values[..., -1:] - values[..., ::-1][..., 1 : count + 1]
    return np.concatenate([before, values, after], axis=-1)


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
    total = padded.cumsum()
    sums = total[2 * half :].copy()
    sums[1:] -= total[: -2 * half - 1]
    return sums
