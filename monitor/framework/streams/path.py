"""The path that the vehicle has run, for monitors that start in the middle of a run."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.line import Line, Start
from monitor.framework.records import SPEED, Block
from monitor.framework.streams.distance import Odometer

_BLOCKS_A_SUM, _TINY_BLOCK = 100, 100


class Place(NamedTuple):
    """Since the run's first sample."""

    path_m: float = 0.0
    travel_m: float = 0.0
    """Unlike the path, it shrinks in reverse."""
    start: Start | None = None
    """What a map or fixes have told."""

    def on(self, line: Line) -> Line:
        """The line as a monitor sees it that starts here."""
        if self.start:
            return line.resumed_at(self.start)
        sign = 1 if line.direction == "increasing" else -1
        return (
            line.model_copy(update={"start_m": line.start_m + sign * self.travel_m})
            if self.travel_m
            else line
        )


class PathMeter:
    """Counts as the track monitors do. Live blocks are tiny, so speeds are summed in batches."""

    def __init__(self, rate_hz: float, start: Place) -> None:
        self._odometer = Odometer(rate_hz)
        self._start_m, self._run_m, self._travel_m = start.path_m, 0.0, start.travel_m
        self._speeds: list[Floats] = []

    def add(self, block: Block) -> None:
        if SPEED in block.channels:
            self._speeds.append(block.column(SPEED).copy())
            if len(self._speeds) >= _BLOCKS_A_SUM or len(block) > _TINY_BLOCK:
                self.place()

    def place(self) -> Place:
        if self._speeds:
            path_m, _, direction, _ = self._odometer.advance(np.concatenate(self._speeds))
            self._travel_m += float(np.diff(path_m, prepend=self._run_m) @ direction)
            self._run_m = float(path_m[-1])
            self._speeds.clear()
        return Place(self._start_m + self._run_m, self._travel_m)
