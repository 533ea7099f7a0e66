"""What is known at one moment of where the vehicle is, and of where it was in the last kilometres."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.hypothesis import NO_LINE
from monitor.framework.chainage.line_map import LineMap, degrees
from monitor.framework.records import Fact

UNSURE_M = 100.0
"""About as far as a track gang would search."""
UNSURE_SIGMA_M = UNSURE_M / 2
UNSURE_WORDS = "The chainage is uncertain."
OVERRUN_M = 30.0
"""Further beyond a line's end, the vehicle is off the map."""
_MAP_ERROR_M = 1.0
_SAME_ACCOUNT_M = 20.0
"""Neighbouring knots that disagree by more have a jump between them."""


class Positions(NamedTuple):
    """Of the wheelset ws1, at several points of its path."""

    place_m: Floats
    """The chainage. Where the uncertainty is infinite, only the odometer's count."""
    sigma_m: Floats
    map_line: Floats
    """The line's index in the map; NaN without a map or off it."""
    facing: Floats
    """1 if the vehicle's front points toward rising chainage, or -1."""
    latitude_deg: Floats
    longitude_deg: Floats

    def evidence(self, index: int, line_map: LineMap | None) -> dict[str, Fact]:
        """For an alarm at one of them."""
        sigma_m = float(self.sigma_m[index])
        facts: dict[str, Fact] = {
            "place_m": round(float(self.place_m[index]), 2),
            "place_sigma_m": round(sigma_m, 1) if math.isfinite(sigma_m) else None,
        }
        if line_map and not np.isnan(self.map_line[index]):
            facts["line"] = line_map.lines[int(self.map_line[index])].name
        if line_map and sigma_m > UNSURE_SIGMA_M:
            facts["place_unsure"] = True
        if not np.isnan(self.latitude_deg[index] + self.longitude_deg[index]):
            facts["latitude_deg"] = round(float(self.latitude_deg[index]), 7)
            facts["longitude_deg"] = round(float(self.longitude_deg[index]), 7)
        return facts


@dataclass(frozen=True)
class Estimate:
    """Path and travel count from the locator's first sample."""

    time_s: float
    path_m: float
    travel_m: float
    speed_m_s: float
    speed_error_m_s: float
    """What fixes add to a speed that is stale or missing."""
    scale: float
    """True travel over the odometer's."""
    had_fix: bool
    line_map: LineMap | None
    knots: NDArray[Any]
    """Of the type `trail.KNOT`. The last is the present."""

    def at(self, path_m: Floats, travel_m: Floats | None = None) -> Positions:
        """Without `travel_m`, a point within metres of a reversal may be out by as much."""
        knots = self.knots
        if travel_m is None:
            travel_m = np.interp(path_m, knots["path_m"], knots["travel_m"])
            travel_m += math.copysign(1, self.speed_m_s) * np.maximum(path_m - self.path_m, 0)
            first_sense = np.sign(knots["travel_m"][1] - knots["travel_m"][0])
            travel_m += first_sense * np.minimum(path_m - knots["path_m"][0], 0)
        following = knots["path_m"].searchsorted(path_m, "right")
        before, after = (knots.take(index, mode="clip") for index in (following - 1, following))
        from_before_m, from_after_m = (
            knot["along_m"] + knot["facing"] * self.scale * (travel_m - knot["travel_m"])
            for knot in (before, after)
        )
        joined = (before["line"] == after["line"]) & (np.abs(from_after_m - from_before_m) < _SAME_ACCOUNT_M)
        share = ((path_m - before["path_m"]) / np.maximum(after["path_m"] - before["path_m"], 1e-9)).clip(
            0, 1
        )
        along_m = from_before_m + joined * share * (from_after_m - from_before_m)
        variance_m2 = before["variance_m2"] + share * (after["variance_m2"] - before["variance_m2"])
        sigma_m = np.maximum(np.sqrt(np.abs(variance_m2)), np.maximum(before["doubt_m"], after["doubt_m"]))
        found = Positions(along_m, sigma_m, *np.full((4, len(path_m)), np.nan))
        found.facing[:] = before["facing"]
        if not self.line_map:
            return found
        handed_on = ~joined & (self._overrun_m(before["line"], from_before_m) > 0)
        along_m[handed_on], found.facing[handed_on] = from_after_m[handed_on], after["facing"][handed_on]
        return self._on_the_map(found, np.where(handed_on, after["line"], before["line"]))

    def at_time(self, time_s: float) -> Positions:
        """For a moment within a second or two of this estimate's."""
        ahead_s = time_s - self.time_s if math.isfinite(self.time_s) else 0.0
        travel_m = self.travel_m + (self.speed_m_s + self.speed_error_m_s) * ahead_s
        return self.at(np.array([self.path_m + abs(self.speed_m_s * ahead_s)]), np.array([travel_m]))

    def _overrun_m(self, lines: NDArray[np.intp], along_m: Floats) -> Floats:
        assert self.line_map
        overrun_m = np.full(len(lines), np.inf)
        for index in set(lines.tolist()) - {NO_LINE}:
            own = lines == index
            overrun_m[own] = np.maximum(-along_m[own], along_m[own] - self.line_map.lines[index].length_m)
        return overrun_m

    def _on_the_map(self, found: Positions, lines: NDArray[np.intp]) -> Positions:
        """From lengths along the lines, which `place_m` holds so far."""
        assert self.line_map
        found.sigma_m[:] = np.hypot(found.sigma_m, _MAP_ERROR_M)
        found.sigma_m[self._overrun_m(lines, found.place_m) > OVERRUN_M] = np.inf
        for index in set(lines.tolist()) - {NO_LINE}:
            line, own = self.line_map.lines[index], lines == index
            sure = own & (found.sigma_m <= UNSURE_SIGMA_M)
            found.latitude_deg[sure], found.longitude_deg[sure] = degrees(line.points_m(found.place_m[sure]))
            found.map_line[own & np.isfinite(found.sigma_m)] = index
            found.place_m[own] = line.start_m + line.stretch * found.place_m[own]
            found.facing[own] *= math.copysign(1, line.stretch)
        return found
