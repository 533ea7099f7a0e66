"""What the vehicles' `ride` monitors tell: each one's comfort by the day, and the rough spots of a line."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

from monitor.framework.comfort import ROUGH_RIDE, mean_class
from monitor.telemetry.messages import AlarmChange, Health

_SAME_SPOT_M = 40.0
"""A car's length, and what a vehicle's chainage may be out."""


class Comfort(NamedTuple):
    """Mean comfort N_MV over a vehicle's latest periods of 5 minutes."""

    median: float
    worst: float

    @property
    def comfort_class(self) -> str:
        return mean_class(self.median)


def comfort_in(health: Health) -> Comfort | None:
    facts = health.figures.get("ride", {})
    median, worst = facts.get("mean_comfort"), facts.get("worst_mean_comfort")
    return Comfort(median, worst) if isinstance(median, float) and isinstance(worst, float) else None


class RoughSpot(NamedTuple):
    """One pass's report, or several joined: then the figures are the roughest one's."""

    line: str
    place_m: float
    latitude_deg: float | None
    longitude_deg: float | None
    rms_m_s2: float
    direction: str
    last_unix_s: float
    vehicles: frozenset[str]
    passes: int = 1


def rough_spot_in(change: AlarmChange, vehicle: str, unix_s: float) -> RoughSpot | None:
    """None also if its chainage is unsure, since it could not be joined with others."""
    if change.subject != ROUGH_RIDE or change.place_unsure:
        return None
    figures = {name: value for name, value in change.evidence.items() if isinstance(value, float)}
    if not {"place_m", "rms_m_s2"} <= figures.keys():
        return None
    return RoughSpot(
        change.line,
        figures["place_m"],
        figures.get("latitude_deg"),
        figures.get("longitude_deg"),
        figures["rms_m_s2"],
        str(change.evidence.get("direction", "")),
        unix_s,
        frozenset([vehicle]),
    )


def joined(reports: Iterable[RoughSpot]) -> list[RoughSpot]:
    """Each spot once, the roughest first."""
    spots = []
    for _, on_line in groupby(sorted(reports, key=lambda one: (one.line, one.place_m)), lambda one: one.line):
        groups: list[list[RoughSpot]] = []
        for report in on_line:
            if not groups or report.place_m - groups[-1][0].place_m > _SAME_SPOT_M:
                groups.append([])
            groups[-1].append(report)
        spots += [
            max(group, key=lambda one: one.rms_m_s2)._replace(
                last_unix_s=max(one.last_unix_s for one in group),
                vehicles=frozenset(name for one in group for name in one.vehicles),
                passes=len(group),
            )
            for group in groups
        ]
    return sorted(spots, key=lambda spot: -spot.rms_m_s2)
