"""Each channel's real noise, which may be many times its data sheet's."""

import numpy as np

from firmware_bridge.arrays import Floats

_LOWEST_HZ, _HIGHEST_SHARE_OF_RATE = 8.0, 1 / 3
"""Above the suspension's own motion, and below a recorder's anti-alias filter."""
_BANDS, _LEAST_BINS_A_BAND = 5, 4
_MEMORY_BLOCKS = 10
_MOST_OVER_SHEET = 30.0
"""More is vibration, or a fault."""


class NoiseFloor:
    """White noise can be no stronger than the quietest part of a channel's spectrum."""

    def __init__(self, sheet_rms: Floats, samples: int, rate_hz: float) -> None:
        self._most_rms = _MOST_OVER_SHEET * sheet_rms
        self._taper = np.hanning(samples)[:, None] / np.linalg.norm(np.hanning(samples))
        hz = np.fft.rfftfreq(samples, 1 / rate_hz)
        bins = np.flatnonzero((hz >= _LOWEST_HZ) & (hz <= _HIGHEST_SHARE_OF_RATE * rate_hz))
        count = min(_BANDS, len(bins) // _LEAST_BINS_A_BAND)
        self._bands = np.zeros((count, len(hz)))
        for row, band in zip(self._bands, np.array_split(bins, count) if count else (), strict=True):
            row[band] = 1 / len(band)
        self._powers, self._seen = np.zeros((count, len(sheet_rms))), np.zeros(len(sheet_rms))

    def update(self, swing: Floats) -> Floats:
        """Takes a block without its mean, and gives each channel's RMS; 0 where that is not known."""
        if not len(self._bands):
            return np.zeros(swing.shape[1])
        parts = np.fft.rfft(swing * self._taper, axis=0).view(float)
        squares = self._bands @ (parts * parts)
        powers = squares[:, ::2] + squares[:, 1::2]
        whole = ~np.isnan(powers[0])
        self._seen = np.minimum(self._seen + whole, _MEMORY_BLOCKS)
        self._powers += np.where(whole, powers - self._powers, 0) / np.maximum(self._seen, 1)
        return np.minimum(np.sqrt(self._powers.min(axis=0)), self._most_rms)
