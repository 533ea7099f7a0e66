"""The wavelength bands of track geometry, filtered over distance without phase shift."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.estimators.distance import CELL_M
from monitor.estimators.windows import bridge_gaps

_ORDER = 4
# In longest wavelengths: the response cut off here changes a track's band by under 1 %.
_REACH = 2.4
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
        size = 16 * self.reach
        low, high = np.tan(np.pi * CELL_M / np.array([self.longest_m, self.shortest_m]))
        warped = np.tan(np.pi * np.fft.rfftfreq(size)[1:-1])
        gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** (2 * _ORDER))
        taps = np.roll(np.fft.irfft(np.pad(gain, 1)), self.reach)[: 2 * self.reach + 1]
        return taps - taps.mean()

    def filter(self, profile: Floats) -> Floats:
        """NaN in and near the profile's gaps and near its ends. Exact beyond `reach` from either."""
        extended = np.pad(bridge_gaps(profile), self.reach, mode="reflect", reflect_type="odd")
        margin = round(_GAP_MARGIN * self.longest_m / CELL_M)
        gaps = np.pad(np.isnan(profile), margin, constant_values=True)
        near_gap = np.convolve(gaps, np.ones(2 * margin + 1), "valid") > 0
        return np.where(near_gap, np.nan, np.convolve(extended, self.taps, "valid"))


D1, D2, D3 = Band("D1", 3, 25), Band("D2", 25, 70), Band("D3", 70, 200)


def sliding_mean(values: Floats, length_m: float) -> Floats:
    """Centred, with gaps bridged."""
    half = round(length_m / CELL_M / 2)
    padded = np.pad(bridge_gaps(values), half, mode="edge")
    return np.convolve(padded, np.full(2 * half + 1, 1 / (2 * half + 1)), "valid")
