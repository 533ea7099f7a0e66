"""The alarms and totals of one quantity: its defects, and for level and alignment its 200 m sections."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.line import SECTION_M, Line
from monitor.framework.records import AlarmEvent, Fact
from monitor.framework.streams.distance import CELL_M
from monitor.rail.geometry import indicators
from monitor.rail.geometry.bands import D1, Band
from monitor.rail.geometry.defects import DefectFinder, Measured, merged, section_alarms
from monitor.rail.geometry.places import Places

_PLACES = len(Places._fields)

Bands = Mapping[Band | None, Mapping[str, Measured]]
"""By band and quantity. Twist is the cross level under no band."""


class Judge:
    def __init__(self, monitor: str, quantity: str, line: Line, with_cant_ramp: bool) -> None:
        self._monitor, self._quantity, self._line = monitor, quantity, line
        subject = "twist" if quantity == "cross_level" else quantity
        self._finder = DefectFinder(monitor, subject, line, with_cant_ramp)
        long_finder = DefectFinder(monitor, f"{quantity}_d2", line) if subject == quantity else None
        self._long_finder = long_finder if long_finder and long_finder.limits else None
        self.bands = {finder.band for finder in (self._finder, self._long_finder) if finder}
        """Those that have limits on their peaks."""
        self._section, self._filled = np.empty((round(2 * SECTION_M / CELL_M), _PLACES + 2)), 0
        self._deviations = np.empty((0, 2))
        self._square_sum_mm2 = self._peak_mm = 0.0
        self.cells = self.defects = self.rough_sections = 0

    def step(self, time_s: float, places: Places, bands: Bands, hop: slice) -> list[AlarmEvent]:
        alarms = self._defects(time_s, places, bands, hop)
        value_mm, sigma_mm, _ = bands[self._finder.band and D1][self._quantity]
        known_mm = value_mm[hop][~np.isnan(value_mm[hop])]
        self.cells, self.defects = self.cells + len(known_mm), self.defects + len(alarms)
        self._square_sum_mm2 += float(known_mm @ known_mm)
        self._peak_mm = float(np.abs(known_mm).max(initial=self._peak_mm))
        if self._quantity != "cross_level":
            alarms += self._fill_sections(time_s, np.column_stack([*places, value_mm, sigma_mm])[hop])
        return alarms

    def _defects(self, time_s: float, places: Places, bands: Bands, hop: slice) -> list[AlarmEvent]:
        def found(finder: DefectFinder, cells: slice) -> list[AlarmEvent]:
            own = bands[finder.band]
            cross_level = own.get("cross_level") if self._quantity == "level" else None
            return finder.alarms(time_s, places, own[self._quantity], cells, cross_level)

        def cell_of(event: AlarmEvent) -> int:
            return int(places.distance_m.searchsorted(event.distance_m or 0.0))

        if self._long_finder:
            more = 2 * round((within_m := self._long_finder.one_defect_m) / CELL_M)
            around = slice(max(hop.start - more, 0), hop.stop + more)
            events = merged(found(self._finder, around), found(self._long_finder, around), within_m)
            events = [event for event in events if hop.start <= cell_of(event) < hop.stop]
        else:
            events = found(self._finder, hop)
        if self._quantity == "cross_level":
            return events
        d1_mm = np.nan_to_num(bands[D1][self._quantity].value_mm).round(2)
        return [replace(e, evidence={**e.evidence, "mean_d1_mm": float(d1_mm[cell_of(e)])}) for e in events]

    def _fill_sections(self, time_s: float, rows: Floats) -> list[AlarmEvent]:
        """A section ends at a multiple of 200 m of place, or for a shunting vehicle after twice that."""
        alarms = []
        for part in np.split(rows, np.flatnonzero(np.diff(_section_numbers(rows))) + 1):
            moved_on = self._filled and _section_numbers(part)[0] != _section_numbers(self._section[:1])[0]
            if moved_on or self._filled + len(part) > len(self._section):
                alarms += self.close_section(time_s)
            self._section[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
        return alarms

    def close_section(self, time_s: float) -> list[AlarmEvent]:
        rows, self._filled = self._section[: self._filled], 0
        if not len(rows):
            return []
        deviation = indicators.section_deviation(*rows[:, _PLACES:].T)
        self._deviations = np.concatenate([self._deviations, np.tile(deviation, (len(rows), 1))])
        places = Places(*rows[:, :_PLACES].T)
        alarms = section_alarms(time_s, self._monitor, self._quantity, self._line, places, *deviation)
        self.rough_sections += len(alarms)
        return alarms

    def deviations(self, cells: int, hop: slice) -> Floats:
        """For a window whose hop is the next to leave: each cell's section deviation and its uncertainty."""
        found = np.full((cells, 2), np.nan)
        found[hop], self._deviations = np.split(self._deviations, [hop.stop - hop.start])
        return found

    def summary(self) -> dict[str, Fact]:
        stem = "twist" if self._quantity == "cross_level" else f"{self._quantity}_d1"
        rms_mm = round(float(np.sqrt(self._square_sum_mm2 / self.cells)), 2) if self.cells else None
        return {f"{stem}_rms_mm": rms_mm, f"{stem}_peak_mm": round(self._peak_mm, 2) if self.cells else None}


def _section_numbers(rows: Floats) -> Floats:
    return Places(*rows[:, :_PLACES].T).place_m // SECTION_M
