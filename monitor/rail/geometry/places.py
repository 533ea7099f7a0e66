"""Where consecutive cells lie, as their rows and alarms tell it."""

from typing import NamedTuple, Self

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.estimate import Positions
from monitor.framework.line import Line
from monitor.framework.records import Fact


class Places(NamedTuple):
    """The path and the permitted speed, and then the fields of `Positions`."""

    distance_m: Floats
    line_speed_kmh: Floats
    place_m: Floats
    sigma_m: Floats
    map_line: Floats
    facing: Floats
    latitude_deg: Floats
    longitude_deg: Floats

    @classmethod
    def plain(cls, place_m: Floats, line_speed_kmh: float) -> Self:
        """Cells of which only the chainage is known."""
        ones, unknown = np.ones(len(place_m)), np.full(len(place_m), np.nan)
        return cls(place_m, line_speed_kmh * ones, place_m, unknown, unknown, ones, unknown, unknown)

    def evidence(self, cell: int, line: Line) -> dict[str, Fact]:
        positions = Positions(*(getattr(self, name) for name in Positions._fields))
        return {**positions.evidence(cell, line.line_map), "line_speed_kmh": float(self.line_speed_kmh[cell])}

    def columns(self) -> dict[str, Floats]:
        """By the names that the rows have."""
        known = np.isfinite(self.sigma_m)
        return self._asdict() | {
            "place_m": np.where(known, self.place_m, np.nan),
            "place_sigma_m": np.where(known, self.sigma_m, np.nan),
            "map_line": self.map_line + 1,
        }
