"""Turns the monitors' rows into the uplink's track sections and damper figures."""

import secrets
from collections.abc import Iterator, Mapping

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.line import Line
from monitor.framework.monitor import AnyMonitor
from monitor.rail.geometry.limits import by_severity, peak_limits
from monitor.telemetry.messages import CELL_M, MOST_CELLS, Damper, Trace, TrackSection

_JUDGED = {"level_d1_mm": "level", "alignment_d1_mm": "alignment", "twist_mm": "twist"}
_QUANTITIES = ("level", "alignment", "cross_level")
_CELLS_A_VALUE = {
    **{f"{quantity}_{band}": n for quantity in _QUANTITIES for band, n in (("d1", 1), ("d2", 4), ("d3", 16))},
    "cross_level": 1,
    "twist": 1,
}
_STEP_MM = 0.05
"""Rounding to it adds an error of 0.014 mm RMS, well under any monitor's own."""
_TRACES = {
    **{f"{stem}_mm": (cells, _STEP_MM) for stem, cells in _CELLS_A_VALUE.items()},
    **{f"{stem}_sigma_mm": (8 * cells, 0.01) for stem, cells in _CELLS_A_VALUE.items()},
    **dict.fromkeys(("latitude_deg", "longitude_deg"), (40, 1e-6)),
}
_STRAIGHT_M = 0.01
"""Rows whose places lie a cell apart, to within this, go the same way."""
_SAME_PASSAGE_M = 10.0


class SectionPacker:
    """Holds the rows of track monitors until a section is full, the vehicle turns or the limits change."""

    def __init__(self, monitors: Mapping[str, AnyMonitor], line: Line, line_name: str) -> None:
        self._line, self._line_name, self._run = line, line_name, secrets.token_hex(6)
        self._place_unsure = False
        self._columns: dict[str, list[str]] = {}
        self._sent: dict[str, set[str]] = {}
        # Where several monitors give a trace, the one that gives the most sends it.
        names = {name: [column.name for column in monitor.columns()] for name, monitor in monitors.items()}
        unsent = {name for name in _TRACES if name.endswith("_mm")}
        for name in sorted(names, key=lambda name: -len(unsent.intersection(names[name]))):
            placed = {"distance_m", "place_m", "line_speed_kmh"}.issubset(names[name])
            if placed and (own := unsent.intersection(names[name])):
                self._columns[name], self._sent[name] = names[name], own | {"latitude_deg", "longitude_deg"}
                unsent -= own
        self._held = {name: np.empty((0, len(columns))) for name, columns in self._columns.items()}

    def wants(self, monitor: str) -> bool:
        return monitor in self._columns

    def push(self, monitor: str, rows: Floats, place_unsure: bool = False) -> Iterator[TrackSection]:
        if place_unsure != self._place_unsure:
            yield from self.flush()
            # A passage of its own, so that what was measured before keeps its place.
            self._place_unsure, self._run = place_unsure, secrets.token_hex(6)
        self._held[monitor] = np.vstack([self._held[monitor], rows])
        while (cells := self._first_stretch(monitor)) < len(self._held[monitor]):
            yield from self._take(monitor, cells)

    def flush(self) -> Iterator[TrackSection]:
        for monitor in self._held:
            yield from self._take(monitor, len(self._held[monitor]))

    def _first_stretch(self, monitor: str) -> int:
        held = dict(zip(self._columns[monitor], self._held[monitor][:MOST_CELLS].T, strict=True))
        steps_m = np.diff(held["place_m"])
        breaks = ~(np.abs(steps_m - np.copysign(CELL_M, steps_m[:1])) < _STRAIGHT_M)
        breaks |= np.diff(held["line_speed_kmh"]) != 0
        return int(np.append(breaks, True).argmax()) + 1

    def _take(self, monitor: str, cells: int) -> Iterator[TrackSection]:
        rows, self._held[monitor] = self._held[monitor][:cells], self._held[monitor][cells:]
        if cells < 2:
            return
        place = self._columns[monitor].index("place_m")
        travel = 1 if rows[-1, place] > rows[0, place] else -1
        facing = 1 if self._line.direction == "increasing" else -1
        held = dict(zip(self._columns[monitor], rows[::travel].T, strict=True))
        traces = {}
        for name, (every, step) in _TRACES.items():
            if name in self._sent[monitor] and name in held and not np.isnan(held[name]).all():
                traces[name] = Trace.of(_sign(name, facing, travel) * held[name], every, step)
        if subjects := [subject for name, subject in _JUDGED.items() if name in traces]:
            kmh, from_m, path_m = (float(held[n][0]) for n in ("line_speed_kmh", "place_m", "distance_m"))
            # Where the vehicle would have started had it never turned: the same until it next does.
            origin = int(round(from_m - travel * path_m, 1) // _SAME_PASSAGE_M)
            yield TrackSection(
                line=self._line_name,
                passage=f"{self._run} {travel:+} {origin}",
                path_m=path_m,
                from_m=from_m,
                place_unsure=self._place_unsure,
                cells=cells,
                limits_mm={
                    s: [mm for _, mm in by_severity(peak_limits(self._line, s, kmh))] for s in subjects
                },
                traces=traces,
            )


def _sign(name: str, facing: int, travel: int) -> int:
    """From the vehicle's left and ahead to the line's."""
    if "sigma" in name or not name.startswith(("alignment", "cross_level", "twist")):
        return 1
    return facing * travel if name.startswith("twist") else facing


def judged_dampers(monitor: AnyMonitor, rows: Floats) -> dict[str, Damper]:
    """From rows of `damper_health`: the newest figures that are not held over from earlier."""
    names = [column.name for column in monitor.columns()]
    fresh = rows[rows[:, names.index("held")] == 0]
    latest = dict(zip(names, fresh[-1].tolist(), strict=True)) if len(fresh) else {}
    return {
        name: Damper(
            health=round(latest[f"{name}_health"], 4),
            sigma=round(latest[f"{name}_sigma"], 4) + 1e-4,
            limit=monitor.settings.alert_health,
        )
        for name in monitor.sheet.dampers
        if np.isfinite(latest.get(f"{name}_health", np.nan))
    }
