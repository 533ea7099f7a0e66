"""Cuts a rail vehicle's readings into hops, and tells in which it ran on straight track at speed."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.columns import column_statistics
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.records import SPEED, Block, Judgement
from monitor.framework.streams.windows import Windows
from monitor.rail.sheet import RailSheet

HOP_S = 0.5
HOPS_A_VERDICT = 5
"""The alarms count their persistence in verdicts."""
# Long enough to average hunting out, and shorter than a curve's transition.
_CURVE_MEMORY_S = 1.5
_OFFSET_MEMORY_S = 10.0
# A curve shows as more than this. The least yaw rate and the acceleration lie above usual sensor offsets.
_WIDEST_CURVE_M, _LEAST_YAW_RATE_RAD_S, _LEAST_LATERAL_M_S2 = 4000.0, 0.01, 0.5


class Hop(NamedTuple):
    time_s: Floats
    readings: Floats
    """Less their offsets."""
    speed_m_s: float
    """Negative in reverse, and NaN if the vehicle was in a curve or outside the speed range."""
    unfit: Judgement | None = None
    """Why the speed is NaN."""


class StraightRunning:
    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], rate_hz: float, speeds_kmh: tuple[float, float]
    ) -> None:
        self.samples = max(1, round(HOP_S * rate_hz))
        self._channels, self._speeds_kmh = (SPEED, *sensors), speeds_kmh
        self._windows = Windows(2 + len(sensors), before=0, hop=self.samples, after=0)
        kinds = np.array([sheet.sensors[name].measures for name in sensors])
        self._gyros, self._lateral = (np.flatnonzero(kinds == kind).tolist() for kind in ("gz", "ay"))
        self._lately, self._offsets, self._offset_hops = np.zeros((3, len(sensors)))

    @property
    def lacking(self) -> int:
        """Samples until the next hop."""
        return self._windows.lacking

    def push(self, block: Block) -> Iterator[Hop]:
        for rows, _ in self._windows.push(block.timed(self._channels)):
            found = column_statistics(rows)
            known = found.missing[2:] < len(rows)
            speed_m_s, means = float(found.mean[1]), np.where(known, found.mean[2:], 0)
            self._lately += (means - self._lately) * HOP_S / _CURVE_MEMORY_S
            straight = not self._in_curve(abs(speed_m_s), known.tolist())
            if not straight:
                known &= self._offset_hops == 0
            self._offset_hops = np.minimum(self._offset_hops + known, _OFFSET_MEMORY_S / HOP_S)
            self._offsets += known * (means - self._offsets) / np.maximum(self._offset_hops, 1)
            unfit = self._unfit(KMH_PER_M_S * abs(speed_m_s), straight)
            yield Hop(rows[:, 0].copy(), rows[:, 2:] - self._offsets, np.nan if unfit else speed_m_s, unfit)

    def _unfit(self, speed_kmh: float, straight: bool) -> Judgement | None:
        if np.isnan(speed_kmh):
            return Judgement.NO_SENSORS
        if speed_kmh < self._speeds_kmh[0]:
            return Judgement.TOO_SLOW
        if speed_kmh > self._speeds_kmh[1]:
            return Judgement.TOO_FAST
        return None if straight else Judgement.IN_CURVES

    def _in_curve(self, speed_m_s: float, known: list[bool]) -> bool:
        turning = max(_LEAST_YAW_RATE_RAD_S, speed_m_s / _WIDEST_CURVE_M)
        lately = self._lately.tolist()
        for columns, limit in ((self._gyros, turning), (self._lateral, _LEAST_LATERAL_M_S2)):
            if (values := [lately[i] for i in columns if known[i]]) and abs(median(values)) > limit:
                return True
        return False
