"""Judges a profile: one alarm for each isolated defect at its worst severity, one for a rough section."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.estimate import UNSURE_WORDS
from monitor.framework.line import ONE_DEFECT_M, SECTION_M, Line
from monitor.framework.records import AlarmEvent, Fact
from monitor.rail.geometry.limits import by_severity, peak_limits, sd_limit
from monitor.rail.geometry.places import Places

RINGING_M = 37.5
"""How far the band-pass rings beside a defect, and so how far the finder looks to each side."""

# Beyond ONE_DEFECT_M the ringing of a dip up to 25 m long stays below this share of its peak.
_RINGING_SHARE = 0.5
# A peak within this many standard uncertainties of zero may be error on top of ordinary track.
_SIGNIFICANT_SIGMAS = 3.5
# A limit counts as passed only by this many standard uncertainties: one-sided, 95 %.
_GUARD_SIGMAS = 1.645


class DefectFinder:
    def __init__(self, monitor: str, subject: str, line: Line) -> None:
        self._monitor, self._subject, self._line = monitor, subject, line
        self.limits = {kmh: peak_limits(line, subject, kmh) for kmh in sorted(set(line.speeds_kmh))}
        """By line speed."""
        self._speeds_kmh = list(self.limits)
        self._alerts_mm = [limits.alert_mm for limits in self.limits.values()]

    def alarms(
        self,
        time_s: float,
        places: Places,
        value_mm: Floats,
        sigma_mm: Floats,
        hop: slice,
        design_mm: Floats | float = 0.0,
    ) -> list[AlarmEvent]:
        """For the defects that peak within `hop`. The profile must reach RINGING_M beyond it.

        `design_mm` is how much of the value may be the line's design, which is no defect.
        """
        size = np.abs(value_mm)
        alert_mm = np.interp(places.line_speed_kmh, self._speeds_kmh, self._alerts_mm) + design_mm
        if not (size > alert_mm)[hop].any():
            return []
        # A kink shakes the vehicle, and so swells the uncertainty of its own size.
        doubt_mm = sigma_mm if self._subject == "twist" else _lasting(places.distance_m, sigma_mm)
        guard_mm = _GUARD_SIGMAS * doubt_mm
        over = np.flatnonzero((size > alert_mm + guard_mm) & (size > _SIGNIFICANT_SIGMAS * sigma_mm))
        stretch = np.cumsum(~(size > alert_mm))
        events = []
        for cell in over[(over >= hop.start) & (over < hop.stop)]:
            worse = over[(size[over] > size[cell]) | ((size[over] == size[cell]) & (over < cell))]
            apart_m = np.abs(places.distance_m[worse] - places.distance_m[cell])
            ringing_mm = _RINGING_SHARE * size[worse] * ONE_DEFECT_M / apart_m
            explained = (size[cell] - ringing_mm <= alert_mm[cell]) | (stretch[worse] == stretch[cell])
            if not np.any((apart_m <= ONE_DEFECT_M) | ((apart_m <= RINGING_M) & explained)):
                events.append(self._event(time_s, places, cell, float(value_mm[cell]), float(sigma_mm[cell])))
        return events

    def _event(self, time_s: float, places: Places, cell: int, size_mm: float, sigma_mm: float) -> AlarmEvent:
        limits = self.limits[places.line_speed_kmh[cell]]
        severity, limit_mm = [step for step in by_severity(limits) if abs(size_mm) > step[1]][-1]
        message = (
            f"{self._subject.capitalize()} is out by {size_mm:+.1f} mm at {places.place_m[cell]:.0f} m, "
            f"beyond the {severity} limit of {limit_mm:g} mm."
        )
        evidence: dict[str, Fact] = {
            "size_mm": round(size_mm, 2),
            "sigma_mm": round(sigma_mm, 2),
            **({"base_m": 3} if self._subject == "twist" else {"band": "D1"}),
            "limit_mm": limit_mm,
            "limit_source": limits.source,
            **places.evidence(cell, self._line),
        }
        distance_m = float(places.distance_m[cell])
        return AlarmEvent(
            time_s,
            self._monitor,
            self._subject,
            "raised",
            severity,
            _doubted(message, evidence),
            distance_m,
            evidence,
        )


def _doubted(message: str, evidence: dict[str, Fact]) -> str:
    return f"{message} {UNSURE_WORDS}" if evidence.get("place_unsure") else message


def _lasting(distance_m: Floats, sigma_mm: Floats) -> Floats:
    """The uncertainty that holds to both sides as well, so that what a defect adds cannot hide it."""
    sides = [np.interp(distance_m + side * RINGING_M, distance_m, sigma_mm) for side in (-1, 1)]
    return np.fmin.reduce([sigma_mm, *sides])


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
        f"{quantity.capitalize()} has a standard deviation of {sd_mm:.2f} mm from {from_m:.0f} to "
        f"{from_m + SECTION_M:.0f} m, beyond the alert limit of {limit[0]:g} mm."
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
