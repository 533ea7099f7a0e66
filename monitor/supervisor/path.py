"""The path that the vehicle has run, for monitors that start in the middle of a run."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.estimators.distance import Odometer
from monitor.records import Block

SPEED = "speed_m_s"
_BLOCKS_A_SUM = 100


class PathMeter:
    """Counts as the track monitors do. Live blocks are tiny, so speeds are summed in batches."""

    def __init__(self, rate_hz: float, start_m: float = 0.0) -> None:
        self._odometer = Odometer(rate_hz)
        self._start_m, self._run_m = start_m, 0.0
        self._speeds: list[Floats] = []

    def add(self, block: Block) -> None:
        if SPEED in block.channels:
            self._speeds.append(block.column(SPEED).copy())
            if len(self._speeds) >= _BLOCKS_A_SUM:
                self.path_m()

    def path_m(self) -> float:
        if self._speeds:
            self._run_m = float(self._odometer.advance(np.concatenate(self._speeds))[0][-1])
            self._speeds.clear()
        return self._start_m + self._run_m
