"""Follows the speed signal's scale as the wheels wear or are reprofiled."""

import numpy as np

from monitor.framework.records import SPEED, Block
from monitor.rail.axle_echo import HOP_S, SENSOR_DELAY_SIGMA_S, WINDOW_S, AxlePairs, Echo

_FIRST_SIGMA = 0.003
_WANDER_A_ROOT_KM = 0.001
"""Far more than wear: a speed in steps has another error at each steady speed, and this follows that too."""
_LEAST_ECHO_SIGMA = 3e-4
_SURPRISE_SIGMAS, _SURPRISE_GROWTH = 3.0, 6.0
"""One odd echo, as in a wheel's slide, moves the scale little. Each in a row multiplies its variance."""
_SCALES = (0.8, 1.25)


class WheelRadius:
    def __init__(self, pairs: AxlePairs, rate_hz: float) -> None:
        self.scale = 1.0
        """What the speed reads over the truth, after the sheet's gain. It grows as the wheels shrink."""
        self._pairs, self._variance = pairs, _FIRST_SIGMA**2
        self._window = np.empty((round(WINDOW_S * rate_hz), len(pairs.channels)))
        self._hop = round(HOP_S * rate_hz)
        self._filled, self._due = 0, self._hop

    def recall(self, scale: float) -> None:
        if not _SCALES[0] <= scale <= _SCALES[1]:
            raise ValueError(f"no wheel gives the speed a scale of {scale}")
        self.scale = scale

    def corrected(self, block: Block) -> Block:
        """The block with the true speed."""
        readings, result = (
            block.take(self._pairs.channels),
            Block(block.channels, block.time_s, block.values.copy()),
        )
        start = 0
        while start < len(block):
            piece = readings[start : start + self._due - self._filled]
            self._window[self._filled : self._filled + len(piece)] = piece
            result.column(SPEED)[start : start + len(piece)] /= self.scale
            start, self._filled = start + len(piece), self._filled + len(piece)
            if self._filled == self._due:
                if echo := self._pairs.echo(self._window[: self._filled], self.scale):
                    self._absorb(echo)
                kept = min(self._filled, len(self._window) - self._hop)
                self._window[:kept] = self._window[self._filled - kept : self._filled]
                self._filled, self._due = kept, kept + self._hop
        return result

    def _absorb(self, echo: Echo) -> None:
        """A Kalman filter on a random walk along the line."""
        self._variance += _WANDER_A_ROOT_KM**2 * echo.speed_m_s * HOP_S / 1000
        timing = SENSOR_DELAY_SIGMA_S * echo.speed_m_s / self._pairs.spacing_m
        total = self._variance + echo.sigma**2 + timing**2 + _LEAST_ECHO_SIGMA**2
        most, surprise = _SURPRISE_SIGMAS * total**0.5, echo.scale - self.scale
        share = self._variance / total
        self.scale = float(np.clip(self.scale + share * np.clip(surprise, -most, most), *_SCALES))
        self._variance *= _SURPRISE_GROWTH if abs(surprise) > most else 1 - share
        self._variance = min(self._variance, (_SURPRISE_SIGMAS * _FIRST_SIGMA) ** 2)
