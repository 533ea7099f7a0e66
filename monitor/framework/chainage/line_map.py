"""A map of lines with their chainage. Points are in metres from the Earth's centre, so any extent serves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats

_EQUATOR_RADIUS_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_LONGEST_SEGMENT_M = 2000.0
"""Its chord runs 8 cm under the ground."""
_SEARCHED_AT_ONCE_M = 1000.0
_TOUCHING_M = 3.0
"""Less than parallel tracks lie apart."""


def earth_centred(latitude_deg: Floats | float, longitude_deg: Floats | float) -> Floats:
    """Of points on the ellipsoid. The last axis has x, y and z in metres."""
    latitude, longitude = np.radians(latitude_deg), np.radians(longitude_deg)
    radius_m = _EQUATOR_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    ring_m, z_m = radius_m * np.cos(latitude), radius_m * (1 - _ECCENTRICITY_SQUARED) * np.sin(latitude)
    return np.array([ring_m * np.cos(longitude), ring_m * np.sin(longitude), z_m]).T


def degrees(points_m: Floats) -> tuple[Floats, Floats]:
    """Latitude and longitude."""
    x, y, z = points_m.T
    latitude = np.arctan2(z, (1 - _ECCENTRICITY_SQUARED) * np.hypot(x, y))
    return np.degrees(latitude), np.degrees(np.arctan2(y, x))


class Foot(NamedTuple):
    """Where a line comes closest to a point."""

    along_m: float
    aside_m: float


class MapLine:
    """`along_m` is the drawn length from its first point. Chainage runs evenly between those of its ends."""

    def __init__(self, name: str, start_m: float, end_m: float, points_m: Floats) -> None:
        self.name, self.start_m, self.end_m = name, start_m, end_m
        self._points_m = _without_long_segments(points_m)
        steps_m = np.diff(self._points_m, axis=0)
        lengths_m = np.linalg.norm(steps_m, axis=1)
        self._headings, self._along_m = steps_m / lengths_m[:, None], np.append(0, lengths_m.cumsum())
        self.length_m = float(self._along_m[-1])
        self.stretch = (end_m - start_m) / self.length_m
        """Chainage a drawn metre. Negative if the line is drawn toward falling chainage."""

    def points_m(self, along_m: Floats) -> Floats:
        return np.array([np.interp(along_m, self._along_m, axis) for axis in self._points_m.T]).T

    def ends(self) -> list[tuple[float, Floats, Floats]]:
        """For each: how far along it lies, its point, and the heading that leads into the line."""
        return [
            (0.0, self._points_m[0], self._headings[0]),
            (self.length_m, self._points_m[-1], -self._headings[-1]),
        ]

    def foot(self, point_m: Floats, near_m: float, reach_m: float, overrun_m: float = 0.0) -> Foot:
        """Among the segments within reach. The line is taken to go straight on for `overrun_m`."""
        count = len(self._headings)
        first, stop = self._along_m.searchsorted([near_m - reach_m, near_m + reach_m]).tolist()
        first = min(max(first - 1, 0), count - 1)
        part = slice(first, min(max(stop, first + 1), count))
        offsets_m, headings = point_m - self._points_m[part], self._headings[part]
        low_m, high_m = np.zeros(len(headings)), np.diff(self._along_m[first : part.stop + 1])
        low_m[0] -= overrun_m * (first == 0)
        high_m[-1] += overrun_m * (part.stop == count)
        into_m = (offsets_m * headings).sum(axis=1).clip(low_m, high_m)
        aside_m2 = ((offsets_m - into_m[:, None] * headings) ** 2).sum(axis=1)
        best = int(aside_m2.argmin())
        return Foot(float(self._along_m[first + best] + into_m[best]), float(aside_m2[best]) ** 0.5)


class Onward(NamedTuple):
    """How one line goes on as another."""

    line: int
    along_m: float
    """Of the end at which it is entered."""
    sense: int
    """1 if both are drawn the same way, or -1."""


class LineMap:
    """Lines are known by their index."""

    def __init__(self, lines: Sequence[MapLine]) -> None:
        self.lines = lines
        posts_m = [np.arange(0, line.length_m + _SEARCHED_AT_ONCE_M, _SEARCHED_AT_ONCE_M) for line in lines]
        self._posts = [(index, along_m) for index, own in enumerate(posts_m) for along_m in own.tolist()]
        self._post_points_m = np.vstack(list(map(MapLine.points_m, lines, posts_m)))

    def near(self, point_m: Floats, within_m: float) -> list[tuple[int, Foot]]:
        """Each passage of a line by the point, the nearest first. A loop may pass twice."""
        reach_m, found = _SEARCHED_AT_ONCE_M / 2, dict[tuple[int, int], Foot]()
        close = ((self._post_points_m - point_m) ** 2).sum(axis=1) < (reach_m + within_m) ** 2
        for index, along_m in (self._posts[post] for post in np.flatnonzero(close)):
            if (foot := self.lines[index].foot(point_m, along_m, reach_m)).aside_m <= within_m:
                foot = self.lines[index].foot(point_m, foot.along_m, 2 * within_m)
                found[index, round(foot.along_m)] = foot
        return sorted(((index, foot) for (index, _), foot in found.items()), key=lambda one: one[1].aside_m)

    def onward(self, index: int, at_last_point: bool) -> Onward | None:
        """Beyond an end: the only line that goes on from there, or the only one of the same name."""
        line = self.lines[index]
        _, point_m, inward = line.ends()[at_last_point]
        ways = [
            Onward(other, along_m, 1 if (along_m == 0) == at_last_point else -1)
            for other in {other for other, _ in self.near(point_m, _TOUCHING_M)}
            for along_m, end_m, heading in self.lines[other].ends()
            if np.linalg.norm(end_m - point_m) <= _TOUCHING_M and heading @ inward < 0
        ]
        if len(ways) > 1:
            ways = [way for way in ways if self.lines[way.line].name == line.name]
        return ways[0] if len(ways) == 1 else None

    def meet_near(self, first: int, second: int, point_m: Floats, within_m: float) -> bool:
        """Whether one of two lines ends on the other there, as at a junction."""
        return first != second and any(
            np.linalg.norm(end_m - point_m) <= within_m
            and self.lines[other].foot(end_m, 0.0, np.inf).aside_m <= _TOUCHING_M
            for one, other in ((first, second), (second, first))
            for _, end_m, _ in self.lines[one].ends()
        )


def _without_long_segments(points_m: Floats) -> Floats:
    """Without repeated points too."""
    parts = np.ceil(np.linalg.norm(np.diff(points_m, axis=0), axis=1) / _LONGEST_SEGMENT_M)
    counts = np.append(0, parts.cumsum())
    chords_m = np.array([np.interp(np.arange(counts[-1] + 1), counts, axis) for axis in points_m.T]).T
    return earth_centred(*degrees(chords_m))
