"""Judges a profile: one alarm for each isolated defect at its worst severity, one for a rough section."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.estimate import UNSURE_WORDS
from monitor.framework.line import ONE_DEFECT_M, SECTION_M, Line
from monitor.framework.records import SEVERITIES, AlarmEvent, Fact
from monitor.rail.geometry.bands import D1
from monitor.rail.geometry.columns import TERMS
from monitor.rail.geometry.limits import by_severity, has_limits, limited_band, peak_limits, sd_limit
from monitor.rail.geometry.places import Places

RINGING_M = 37.5
"""How far D1 rings beside a defect, and so how far the finder looks to each side."""

# Beyond ONE_DEFECT_M the ringing of a dip up to 25 m long stays below this share of its peak.
RINGING_SHARE = 0.5
# A peak within this many standard uncertainties of zero may be error on top of ordinary track.
SIGNIFICANT_SIGMAS = 3.5
# A limit counts as passed only by this many standard uncertainties: one-sided, 95 %.
GUARD_SIGMAS = 1.645
_RAILS = {1: "left", 0: "mean", -1: "right"}


class Measured(NamedTuple):
    """Consecutive cells of what a limit is for."""

    value_mm: Floats
    sigma_mm: Floats
    design_mm: Floats | float = 0.0
    """How much of the value may be the line's design, which is no defect."""


class DefectFinder:
    """`with_cant_ramp` tells whether twist is measured with the ramp of the design cant in it."""

    def __init__(self, monitor: str, subject: str, line: Line, with_cant_ramp: bool = False) -> None:
        self._monitor, self._subject, self._line = monitor, subject, line
        self._with_cant_ramp, self.band = with_cant_ramp, limited_band(line, subject)
        speeds_kmh = sorted(set(line.speeds_kmh))
        self.limits = {
            kmh: peak_limits(line, subject, kmh) for kmh in speeds_kmh if has_limits(line, subject, kmh)
        }
        """By line speed."""
        self._speeds_kmh = np.array(speeds_kmh)
        self._alerts_mm = np.array(
            [self.limits[v].alert_mm if v in self.limits else np.inf for v in speeds_kmh]
        )
        longer = (self.band or D1).longest_m / D1.longest_m
        self.one_defect_m, self._ringing_m = longer * ONE_DEFECT_M, longer * RINGING_M

    def alarms(
        self,
        time_s: float,
        places: Places,
        mean: Measured,
        hop: slice,
        cross_level: Measured | None = None,
    ) -> list[AlarmEvent]:
        """For the defects that peak within `hop`. The profile must reach as far beyond it as the band rings.

        With `cross_level` in the same band, each rail is judged. `mean` is that of both.
        """
        alert_mm = self._alerts_mm[self._speeds_kmh.searchsorted(places.line_speed_kmh)] + mean.design_mm
        half_mm = np.zeros(len(alert_mm)) if cross_level is None else np.nan_to_num(cross_level.value_mm) / 2
        if not (np.abs(mean.value_mm) + np.abs(half_mm) > alert_mm)[hop].any():
            return []
        value_mm, sigma_mm, side = mean.value_mm, mean.sigma_mm, np.zeros(len(alert_mm), int)
        # A defect shakes the vehicle, and so swells the uncertainty of its own size.
        guard_mm = GUARD_SIGMAS * (self._lasting(places.distance_m, sigma_mm) if self.band else sigma_mm)
        if cross_level is not None:
            rail_sigma_mm = np.hypot(sigma_mm, cross_level.sigma_mm / 2)
            rail_guard_mm = np.hypot(guard_mm, GUARD_SIGMAS * cross_level.sigma_mm / 2)
            # The worse rail is at least as bad as the mean, so a vague cross level must hide nothing.
            telling = np.abs(half_mm) > rail_guard_mm - guard_mm
            telling &= np.abs(value_mm) + np.abs(half_mm) > SIGNIFICANT_SIGMAS * rail_sigma_mm
            side = np.where(telling, np.where(value_mm * half_mm >= 0, 1, -1), 0)
            value_mm = value_mm + side * half_mm
            sigma_mm, guard_mm = np.where(telling, [rail_sigma_mm, rail_guard_mm], [sigma_mm, guard_mm])
        size = np.abs(value_mm)
        over = np.flatnonzero((size > alert_mm + guard_mm) & (size > SIGNIFICANT_SIGMAS * sigma_mm))
        stretch = np.cumsum(~(size > alert_mm))
        events = []
        for cell in over[(over >= hop.start) & (over < hop.stop)]:
            worse = over[(size[over] > size[cell]) | ((size[over] == size[cell]) & (over < cell))]
            apart_m = np.abs(places.distance_m[worse] - places.distance_m[cell])
            ringing_mm = RINGING_SHARE * size[worse] * self.one_defect_m / apart_m
            explained = (size[cell] - ringing_mm <= alert_mm[cell]) | (stretch[worse] == stretch[cell])
            if not np.any((apart_m <= self.one_defect_m) | ((apart_m <= self._ringing_m) & explained)):
                peak = float(value_mm[cell]), float(sigma_mm[cell]), _RAILS[side[cell]]
                events.append(self._event(time_s, places, cell, *peak))
        return events

    def _lasting(self, distance_m: Floats, sigma_mm: Floats) -> Floats:
        """The uncertainty that holds to both sides as well, so that what a defect adds cannot hide it."""
        sides = [np.interp(distance_m + side * self._ringing_m, distance_m, sigma_mm) for side in (-1, 1)]
        return np.fmin.reduce([sigma_mm, *sides])

    def _event(
        self, time_s: float, places: Places, cell: int, size_mm: float, sigma_mm: float, rail: str
    ) -> AlarmEvent:
        limits = self.limits[places.line_speed_kmh[cell]]
        severity, limit_mm = [step for step in by_severity(limits) if abs(size_mm) > step[1]][-1]
        quantity = self._subject.removesuffix("_d2")
        what = f"{TERMS[quantity].capitalize()} defect{' in D2' * (quantity != self._subject)}"
        message = (
            f"{what} of {size_mm:+.1f} mm at "
            f"{places.place_m[cell]:.0f} m, beyond the {severity} limit of {limit_mm:g} mm."
        )
        if rail != "mean":
            message += f" The {rail} rail is the worse."
        measured: dict[str, Fact] = {"base_m": 3, "cant_ramp_included": self._with_cant_ramp}
        if self.band:
            measured = {"band": self.band.name, "shortest_m": self.band.shortest_m, "rail": rail}
        elif not self._with_cant_ramp:
            message += " Any cant gradient is left out, and adds to it."
        evidence: dict[str, Fact] = {
            "size_mm": round(size_mm, 2),
            "sigma_mm": round(sigma_mm, 2),
            **measured,
            "limit_mm": limit_mm,
            "limit_source": limits.source,
            **places.evidence(cell, self._line),
        }
        message, distance_m = _doubted(message, evidence), float(places.distance_m[cell])
        return AlarmEvent(
            time_s, self._monitor, self._subject, "raised", severity, message, distance_m, evidence
        )


def merged(short: list[AlarmEvent], long: list[AlarmEvent], within_m: float) -> list[AlarmEvent]:
    """A defect that passes limits in both D1 and D2 is one alarm: that of D1, at the worse severity."""
    events = list(short)
    for event in long:
        apart_m = [abs((one.distance_m or 0.0) - (event.distance_m or 0.0)) for one in short]
        if min(apart_m, default=np.inf) > within_m:
            events.append(event)
            continue
        own, facts = events[nearest := int(np.argmin(apart_m))], event.evidence
        words = f"In D2 it is {facts['size_mm']:+.1f} mm, beyond the {event.severity} limit"
        events[nearest] = replace(
            own,
            severity=max(own.severity, event.severity, key=SEVERITIES.index),
            message=f"{own.message} {words} of {facts['limit_mm']:g} mm.",
            evidence={
                **own.evidence,
                **{f"d2_{key}": facts[key] for key in ("size_mm", "sigma_mm", "limit_mm")},
            },
        )
    return events


def _doubted(message: str, evidence: dict[str, Fact]) -> str:
    return f"{message} {UNSURE_WORDS}" if evidence.get("place_unsure") else message


def section_alarms(
    time_s: float, monitor: str, quantity: str, line: Line, places: Places, sd_mm: float, sigma_mm: float
) -> list[AlarmEvent]:
    """`sigma_mm` is the RMS error of the section's profile, and so the most that it adds to the deviation."""
    limit = sd_limit(line, quantity, float(places.line_speed_kmh.max()))
    if limit is None or not sd_mm - sigma_mm > limit[0]:
        return []
    middle = len(places.place_m) // 2
    from_m = float(places.place_m[middle] // SECTION_M * SECTION_M)
    message = (
        f"{TERMS[quantity].capitalize()} has a standard deviation of {sd_mm:.2f} mm from {from_m:.0f} "
        f"to {from_m + SECTION_M:.0f} m, beyond the alert limit of {limit[0]:g} mm."
    )
    evidence: dict[str, Fact] = {
        "size_mm": round(sd_mm, 2),
        "sigma_mm": round(sigma_mm, 2),
        "band": "D1",
        "limit_mm": limit[0],
        "limit_source": limit[1],
        "from_m": from_m,
        "to_m": from_m + SECTION_M,
        **places.evidence(middle, line),
        "line_speed_kmh": float(places.line_speed_kmh.max()),
    }
    distance_m = float(places.distance_m[middle])
    return [
        AlarmEvent(
            time_s,
            monitor,
            f"{quantity}_sd",
            "raised",
            "alert",
            _doubted(message, evidence),
            distance_m,
            evidence,
        )
    ]
