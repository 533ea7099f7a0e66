"""Cuts each window of samples into unbroken runs in one direction, with short gaps bridged."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import Distrust
from monitor.framework.streams.distance import Odometer
from monitor.framework.streams.windows import bridge_gaps

LEADING_COLUMNS = 3
"""A window's columns are the time, the speed, the load factor and then the sensors."""
_BRIDGED_S = 0.02


class Run(NamedTuple):
    """Arrays have a row for each sample."""

    time_s: Floats
    path_m: Floats
    speed_m_s: Floats
    load: Floats
    values: Floats
    """A column a sensor."""
    bridged: Flags
    """Where a straight line stands for a missing sample."""
    direction: float
    own: slice
    """The hop's samples. Those before them only steady the trend."""
    usable: bool
    """Whether it has a speed, and some sensor."""


class RunCutter:
    def __init__(self, sensors: Sequence[str], rate_hz: float, before: int) -> None:
        """Windows reach `before` samples behind their hops."""
        self._sensors, self._before = tuple(sensors), before
        self._most_bridged = max(round(_BRIDGED_S * rate_hz), 1)
        self._odometer, self._motion = Odometer(rate_hz), np.empty((3, 0))
        self.distrusted: list[Distrust] = []
        """What such a channel gave before it was found out is dropped too, as far as it is still in view."""

    def cut(self, window: Floats, hop: slice) -> Iterator[Run]:
        """Those that share samples with the hop. They are views of the window, which is changed."""
        (time_s, read_m_s, load), values = window.T[:LEADING_COLUMNS], window[:, LEADING_COLUMNS:]
        if (seen := self._motion.shape[1]) < len(window):
            path_m, speed_m_s, direction, fresh = self._odometer.advance(read_m_s[seen:])
            self._motion = np.hstack([self._motion, [path_m, np.where(fresh, speed_m_s, np.nan), direction]])
        path_m, speed_m_s, direction = self._motion.copy()
        self._motion = self._motion[:, max(hop.stop - self._before, 0) :]
        self._drop_distrusted(time_s, speed_m_s, values)
        missing, bridged = np.isnan(values), np.zeros(values.shape, dtype=bool)
        for channel in columns_with_any(missing):
            values[:, channel] = bridge_gaps(values[:, channel], self._most_bridged)
            bridged[:, channel] = missing[:, channel] & ~np.isnan(values[:, channel])
        usable = ~((missing ^ bridged).all(axis=1) | np.isnan(speed_m_s))
        breaks = np.flatnonzero(np.diff(usable) | (np.diff(direction) != 0)) + 1
        for start, stop in zip([0, *breaks], [*breaks, len(window)], strict=True):
            own = slice(max(start, hop.start) - start, min(stop, hop.stop) - start)
            if own.start < own.stop:
                samples = (array[start:stop] for array in (time_s, path_m, speed_m_s, load, values, bridged))
                yield Run._make([*samples, float(direction[start]), own, bool(usable[start])])

    def _drop_distrusted(self, time_s: Floats, speed_m_s: Floats, values: Floats) -> None:
        self.distrusted = [news for news in self.distrusted if news.decided_s >= time_s[0]]
        for channel, decided_s in self.distrusted:
            if decided_s <= time_s[-1]:
                own = speed_m_s if channel == SPEED else values[:, self._sensors.index(channel)]
                own[time_s <= decided_s] = np.nan


def columns_with_any(flags: Flags) -> list[int]:
    return np.flatnonzero(flags.any(axis=0)).tolist() if flags.any() else []
