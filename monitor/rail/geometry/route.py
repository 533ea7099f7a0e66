"""Where each cell of the path lies: on the line, on the Earth, and in which curve."""

from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.estimate import Estimate
from monitor.framework.chainage.locator import POSITION, Locator, is_fix
from monitor.framework.line import Line
from monitor.framework.records import SPEED, Block, Channel
from monitor.framework.streams.distance import CELL_M, Odometer
from monitor.rail.geometry.places import Places
from monitor.rail.sheet import RailSheet

_POSITION = tuple(channel.name for channel in POSITION)
_MOST_WAITING_SAMPLES = 1024
_ESTIMATES_APART_M = 5.0
_FADED_SHARE = 0.2
"""Of a hop's length: a larger correction of the chainage is shown as the jump that it is."""


class Passage(NamedTuple):
    """What was read as ws1 passed consecutive cells."""

    distance_m: Floats
    travel_m: Floats
    latitude_deg: Floats
    longitude_deg: Floats
    yaw_rate_rad_s: Floats
    speed_m_s: Floats
    """Negative in reverse, where the travel shrinks too."""


PASSAGE_WIDTH = len(Passage._fields)


class Route:
    """Follows the samples as they come, and remembers each cell until the estimate of it arrives."""

    def __init__(self, sheet: RailSheet, line: Line, rate_hz: float, with_curvature: bool) -> None:
        self.line = line
        gyros = [name for name, sensor in sheet.sensors.items() if with_curvature and sensor.measures == "gz"]
        self._gyros = sorted(gyros, key=lambda name: -sheet.sensors[name].at_m[0])
        self._names: tuple[str, ...] = ()
        self.odometer = Odometer(rate_hz)
        self._locator = Locator(line, rate_hz, sheet.commissioned)
        self._estimates = [self._locator.latest]
        self._waiting: list[Floats] = []
        self._waiting_samples = 0
        self._last_sample, self._cells = np.empty((0, PASSAGE_WIDTH)), np.empty((0, PASSAGE_WIDTH))
        self._next_cell = 0
        self.path_m = 0.0

    def needs(self) -> list[Channel]:
        return [*POSITION, *(Channel(name, "rad/s", required=False) for name in self._gyros)]

    def follow(self, block: Block) -> None:
        self._names = self._names or tuple(
            name for name in (SPEED, *_POSITION, *self._gyros) if name in block.channels
        )
        self._waiting.append(block.timed(self._names))
        self._waiting_samples += len(block)
        if self._waiting_samples > _MOST_WAITING_SAMPLES:
            self._catch_up()

    def take(self, distance_m: Floats) -> Passage:
        self._catch_up()
        found = np.full((len(distance_m), PASSAGE_WIDTH), np.nan)
        if len(self._cells) and len(distance_m):
            index = np.round((distance_m - Passage(*self._cells.T).distance_m[0]) / CELL_M).astype(int)
            found = self._cells[index.clip(0, len(self._cells) - 1)]
            self._cells = self._cells[min(max(index[-1], 0), len(self._cells) - 1) :]
            del self._estimates[: self._known_index(distance_m[0] - CELL_M)]
        passage = Passage(*found.T)
        return passage._replace(distance_m=distance_m, travel_m=np.nan_to_num(passage.travel_m))

    def known_at(self, distance_m: float) -> Estimate:
        """What the locator knew just before a cell of the latest `take`."""
        return self._estimates[self._known_index(distance_m)]

    def _known_index(self, distance_m: float) -> int:
        return max(bisect_left(self._estimates, distance_m, key=lambda estimate: estimate.path_m) - 1, 0)

    def _catch_up(self) -> None:
        if not self._waiting_samples:
            return
        timed = np.concatenate(self._waiting)
        block, self._waiting, self._waiting_samples = Block(self._names, timed[:, 0], timed[:, 1:]), [], 0
        for estimate in self._locator.follow(block):
            if estimate.path_m >= self._estimates[-1].path_m + _ESTIMATES_APART_M:
                self._estimates.append(estimate)
        read = dict(zip(self._names, block.values.T, strict=True))
        path_m, speed_m_s, direction, _ = self.odometer.advance(read[SPEED])
        unknown = np.full_like(path_m, np.nan)
        latitude, longitude = (read.get(name, unknown) for name in _POSITION)
        yaw_rate = unknown
        for name in self._gyros:
            yaw_rate = np.where(np.isnan(yaw_rate), read.get(name, unknown), yaw_rate)
        steps_m, earlier_m = np.diff(path_m, prepend=self.path_m), Passage(*self._last_sample.T).travel_m
        travel_m = np.cumsum(np.concatenate([earlier_m, steps_m * direction]))[len(earlier_m) :]
        latitude, longitude = np.where(is_fix(latitude, longitude), [latitude, longitude], np.nan)
        new = Passage(path_m, travel_m, latitude, longitude, yaw_rate, speed_m_s * direction)
        samples = np.vstack([self._last_sample, np.column_stack(new)])
        self._last_sample, self.path_m = samples[-1:], float(path_m[-1])
        stop, by_sample = int(self.path_m / CELL_M) + 1, Passage(*samples.T)
        cells_m, self._next_cell = np.arange(self._next_cell, stop) * CELL_M, stop
        cells = np.column_stack([np.interp(cells_m, by_sample.distance_m, column) for column in by_sample])
        self._cells = np.vstack([self._cells, cells])


class Placer:
    """Gives each of a series of windows its chainage, by the fixes up to the path `known_m`."""

    def __init__(self, route: Route) -> None:
        self._route = route
        self._changes_m = np.array([place_m for place_m, _ in route.line.speed_changes])
        self._speeds_kmh = np.array(route.line.speeds_kmh, dtype=float)
        self._last_m = np.nan

    def places(self, passage: Passage, hop: slice, known_m: float) -> Places:
        """A new correction fades in over the hop, so that chainage runs on from the hop before."""
        found = self._route.known_at(known_m).at(passage.distance_m, passage.travel_m)
        place_m, cells = found.place_m, hop.stop - hop.start
        if hop.start and abs(step_m := self._last_m - place_m[hop.start - 1]) < _FADED_SHARE * cells * CELL_M:
            place_m = place_m + step_m * ((hop.stop - 1 - np.arange(len(place_m))) / cells).clip(0, 1)
        self._last_m, place_m = place_m[hop.stop - 1], np.round(place_m, 3)
        as_read = np.isnan(found.latitude_deg)
        positions = found._replace(
            place_m=place_m,
            latitude_deg=np.where(as_read, passage.latitude_deg, found.latitude_deg),
            longitude_deg=np.where(as_read, passage.longitude_deg, found.longitude_deg),
        )
        speed_kmh = self._speeds_kmh[np.searchsorted(self._changes_m, place_m, side="right")]
        return Places(passage.distance_m, speed_kmh, *positions)
