"""Finds isolated defects in a profile of the band D1: one alarm for each, at its worst severity."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.alarms.track_limits import by_severity
from monitor.records import AlarmEvent, Fact
from monitor.sheets.line import Limits

ONE_DEFECT_M = 12.5
"""Half of D1's longest wave. Peaks this close are one defect, whatever their signs."""
RINGING_M = 37.5
"""How far the band-pass rings beside a defect, and so how far the finder looks to each side."""

# Beyond ONE_DEFECT_M the ringing of a dip up to 25 m long stays below this share of its peak.
_RINGING_SHARE = 0.5
# A peak within this many standard uncertainties of zero may be noise alone.
_SIGNIFICANT_SIGMAS = 3.0


@dataclass(frozen=True)
class DefectFinder:
    monitor: str
    subject: str
    limits: Limits

    def alarms(
        self, time_s: float, distance_m: Floats, band_mm: Floats, sigma_mm: Floats, hop: slice
    ) -> list[AlarmEvent]:
        """For the defects that peak within `hop`. The profile must reach RINGING_M beyond it."""
        size = np.abs(band_mm)
        over = np.flatnonzero((size > self.limits.alert_mm) & (size > _SIGNIFICANT_SIGMAS * sigma_mm))
        events = []
        for cell in over[(over >= hop.start) & (over < hop.stop)]:
            worse = over[(size[over] > size[cell]) | ((size[over] == size[cell]) & (over < cell))]
            apart_m = np.abs(distance_m[worse] - distance_m[cell])
            ringing_mm = _RINGING_SHARE * size[worse] * ONE_DEFECT_M / apart_m
            explained = (apart_m <= RINGING_M) & (size[cell] - ringing_mm <= self.limits.alert_mm)
            if not np.any((apart_m <= ONE_DEFECT_M) | explained):
                events.append(self._event(time_s, *(float(v[cell]) for v in (distance_m, band_mm, sigma_mm))))
        return events

    def _event(self, time_s: float, distance_m: float, size_mm: float, sigma_mm: float) -> AlarmEvent:
        severity, limit_mm = [step for step in by_severity(self.limits) if abs(size_mm) > step[1]][-1]
        message = (
            f"{self.subject.capitalize()} is out by {size_mm:+.1f} mm at {distance_m:.0f} m, "
            f"beyond the {severity} limit of {limit_mm:g} mm."
        )
        evidence: dict[str, Fact] = {
            "size_mm": round(size_mm, 2),
            "sigma_mm": round(sigma_mm, 2),
            "band": "D1",
            "limit_mm": limit_mm,
            "limit_source": self.limits.source,
        }
        return AlarmEvent(
            time_s, self.monitor, self.subject, "raised", severity, message, distance_m, evidence
        )
