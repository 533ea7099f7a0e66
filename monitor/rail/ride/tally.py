"""What is told about the run as a whole: its periods of mean comfort, its classes and its rough spots."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from monitor.framework.comfort import CONTINUOUS_CLASSES, continuous_class, mean_class
from monitor.framework.records import Column, Fact, Table
from monitor.rail.ride.binding import WINDOW_S, WINDOWS_A_PERIOD
from monitor.rail.ride.rough_spots import RoughSpot

PERIOD_S = WINDOW_S * WINDOWS_A_PERIOD
_MOST_PERIODS, _MOST_SPOTS = 288, 2000
"""The latest: a day's running."""
_SHORTEST_PERIOD_S = 60

_PERIOD_COLUMNS = (
    Column("end_s", "s", "when the period ended", digits=15),
    Column("duration_s", "s", "300, or less for the end of the run"),
    Column("mean_comfort", "", "mean comfort N_MV", digits=4),
    Column("class", "", "its class in EN 12299"),
)
_SPOT_COLUMNS = (
    Column("time_s", "s", "when the spot was passed", digits=15),
    Column("speed_m_s", "m/s", "speed there", digits=4),
    Column("distance_m", "m", "path since the monitor started", digits=9),
    Column("place_m", "m", "chainage", digits=9),
    Column("latitude_deg", "deg", "latitude", digits=9),
    Column("longitude_deg", "deg", "longitude", digits=10),
    Column("direction", "", "lateral or vertical"),
    Column("rms_m_s2", "m/s2", "largest RMS of the weighted acceleration over 1 s", digits=3),
)


class Period(NamedTuple):
    end_s: float
    duration_s: float
    mean_comfort: float


class RideTally:
    def __init__(self) -> None:
        self._periods: deque[Period] = deque(maxlen=_MOST_PERIODS)
        self._spots: deque[RoughSpot] = deque(maxlen=_MOST_SPOTS)
        self._spot_count = 0
        self._windows_by_class: Counter[str] = Counter()

    def add_window(self, lateral_m_s2: float, vertical_m_s2: float) -> None:
        if known := [value for value in (lateral_m_s2, vertical_m_s2) if not math.isnan(value)]:
            self._windows_by_class[continuous_class(max(known))] += 1

    def add_period(self, period: Period) -> None:
        if not math.isnan(period.mean_comfort) and period.duration_s >= _SHORTEST_PERIOD_S:
            self._periods.append(period)

    def add_spot(self, spot: RoughSpot) -> None:
        self._spots.append(spot)
        self._spot_count += 1

    def facts(self) -> dict[str, Fact]:
        """A short period counts only in a run that has no whole one."""
        periods: Sequence[Period] = [p for p in self._periods if p.duration_s == PERIOD_S] or self._periods
        facts: dict[str, Fact] = {"mean_comfort": None}
        if values := [period.mean_comfort for period in periods]:
            facts = {
                "mean_comfort": round(median(values), 2),
                "comfort_class": mean_class(median(values)),
                "worst_mean_comfort": round(max(values), 2),
                "mean_comfort_from_s": round(sum(period.duration_s for period in periods)),
            }
        if windows := self._windows_by_class.total():
            facts["continuous_comfort"] = ", ".join(
                f"{name} {max(100 * self._windows_by_class[name] / windows, 1):.0f} %"
                for name in CONTINUOUS_CLASSES
                if self._windows_by_class[name]
            )
            facts["rough_spots"] = self._spot_count
        return facts

    def tables(self) -> dict[str, Table]:
        periods = [(*period, mean_class(period.mean_comfort)) for period in self._periods]
        spots = [(*spot.at, spot.direction, spot.rms_m_s2) for spot in self._spots]
        return {"mean_comfort": Table(_PERIOD_COLUMNS, periods), "rough_spots": Table(_SPOT_COLUMNS, spots)}
