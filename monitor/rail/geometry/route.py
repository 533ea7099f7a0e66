"""Where each cell of the path lies: on the line, on the Earth, and in which curve."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.line import Line
from monitor.framework.records import SPEED, Block, Channel
from monitor.framework.streams.distance import CELL_M, Odometer
from monitor.rail.sheet import RailSheet

_POSITION = ("latitude_deg", "longitude_deg")
_MOST_WAITING_SAMPLES = 1024


class Route:
    """Follows the samples as they come, and remembers each cell until the estimate of it arrives."""

    def __init__(self, sheet: RailSheet, line: Line, rate_hz: float, with_curvature: bool) -> None:
        self._line, self._rate_hz = line, rate_hz
        self._changes_m = np.array([place_m for place_m, _ in line.speed_changes])
        self._speeds_kmh = np.array(line.speeds_kmh, dtype=float)
        gyros = [name for name, sensor in sheet.sensors.items() if with_curvature and sensor.measures == "gz"]
        self._gyros = sorted(gyros, key=lambda name: -sheet.sensors[name].at_m[0])
        self._names: tuple[str, ...] = ()
        self.odometer = Odometer(rate_hz)
        self._waiting: list[Floats] = []
        self._waiting_samples = 0
        # Both hold the path, the signed travel, latitude, longitude, the yaw rate and the signed speed.
        self._last, self._cells = np.empty((0, 6)), np.empty((0, 6))
        self._next_cell = 0
        self.path_m = 0.0

    def needs(self) -> list[Channel]:
        return [
            *(Channel(name, "deg", required=False) for name in _POSITION),
            *(Channel(name, "rad/s", required=False) for name in self._gyros),
        ]

    def follow(self, block: Block) -> None:
        self._names = self._names or tuple(
            name for name in (SPEED, *_POSITION, *self._gyros) if name in block.channels
        )
        self._waiting.append(block.take(self._names))
        self._waiting_samples += len(block)
        if self._waiting_samples > _MOST_WAITING_SAMPLES:
            self._catch_up()

    def take(self, distance_m: Floats) -> Floats:
        """A row a cell: distance, place, latitude, longitude, line speed, yaw rate and speed."""
        self._catch_up()
        found = np.full((len(distance_m), 6), np.nan)
        if len(self._cells) and len(distance_m):
            index = np.round((distance_m - self._cells[0, 0]) / CELL_M).astype(int)
            found = self._cells[index.clip(0, len(self._cells) - 1)]
            self._cells = self._cells[min(max(index[-1], 0), len(self._cells) - 1) :]
        _, travel_m, latitude, longitude, *motion = found.T
        sign = 1 if self._line.direction == "increasing" else -1
        place_m = np.round(self._line.start_m + sign * np.nan_to_num(travel_m), 3)
        speed_kmh = self._speeds_kmh[np.searchsorted(self._changes_m, place_m, side="right")]
        return np.column_stack([distance_m, place_m, latitude, longitude, speed_kmh, *motion])

    def _catch_up(self) -> None:
        if not self._waiting_samples:
            return
        read = dict(zip(self._names, np.concatenate(self._waiting).T, strict=True))
        self._waiting, self._waiting_samples = [], 0
        path_m, speed_m_s, direction, _ = self.odometer.advance(read[SPEED])
        unknown = np.full_like(path_m, np.nan)
        latitude, longitude = (read.get(name, unknown) for name in _POSITION)
        # A receiver without a fix often reports zeros.
        fix = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 180) & ((latitude != 0) | (longitude != 0))
        yaw_rate = unknown
        for name in self._gyros:
            yaw_rate = np.where(np.isnan(yaw_rate), read.get(name, unknown), yaw_rate)
        steps_m = np.diff(path_m, prepend=self.path_m) * direction
        travel_m = np.cumsum(np.concatenate([self._last[:, 1], steps_m]))[len(self._last) :]
        position = np.where(fix, [latitude, longitude], np.nan)
        new = np.column_stack([path_m, travel_m, *position, yaw_rate, speed_m_s * direction])
        samples = np.vstack([self._last, new])
        self._last, self.path_m = samples[-1:], float(path_m[-1])
        stop = int(self.path_m / CELL_M) + 1
        cells_m, self._next_cell = np.arange(self._next_cell, stop) * CELL_M, stop
        cells = np.column_stack([np.interp(cells_m, samples[:, 0], column) for column in samples.T])
        self._cells = np.vstack([self._cells, cells])
