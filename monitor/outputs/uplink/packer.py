"""Turns the monitors' results into the uplink's track sections, damper figures and alarm changes."""

import secrets
from collections.abc import Iterator, Mapping

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.config.loading import Config
from monitor.framework.alarms.life_cycle import Alarm
from monitor.framework.chainage.estimate import UNSURE_SIGMA_M
from monitor.framework.line import Line
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import SEVERITIES, Fact
from monitor.outputs.files.results import plain
from monitor.rail.geometry.limits import by_severity, peak_limits
from monitor.telemetry.messages import CELL_M, MOST_CELLS, AlarmChange, Damper, Trace, TrackSection
from monitor.telemetry.settings import UplinkSettings

DAMPERS = "damper_health"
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
_STRAIGHT_M = 0.1
"""Rows whose places lie a cell apart, to within this, go the same way."""
_SAME_PASSAGE_M = 10.0


class SectionPacker:
    """Holds the rows of track monitors until a section is full, the vehicle turns or the limits change."""

    def __init__(self, monitors: Mapping[str, AnyMonitor], line: Line, line_name: str) -> None:
        self._line, self._line_name, self._run = line, line_name, secrets.token_hex(6)
        self._place_unsure = False
        self._origins: dict[str, int] = {}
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

    def _named(self, monitor: str, rows: Floats) -> dict[str, Floats]:
        """With what a plug-in may lack. Off the map the path stands for the chainage."""
        held = dict(zip(self._columns[monitor], rows.T, strict=True))
        facing, unknown = 1 if self._line.direction == "increasing" else -1, np.full(len(rows), np.nan)
        held = {"facing": np.full(len(rows), facing), "place_sigma_m": unknown, "map_line": unknown} | held
        held["place_m"] = np.where(np.isnan(held["place_m"]), held["distance_m"], held["place_m"])
        held["unsure"] = ~(held["place_sigma_m"] <= UNSURE_SIGMA_M) & bool(self._line.map)
        return held

    def _first_stretch(self, monitor: str) -> int:
        held = self._named(monitor, self._held[monitor][:MOST_CELLS])
        steps_m, cells = np.diff(held["place_m"]), _cell(held["place_m"])
        breaks = ~(np.abs(steps_m - np.copysign(CELL_M, steps_m[:1])) < _STRAIGHT_M)
        breaks |= np.abs(cells[1:] - cells[:1]) >= MOST_CELLS
        for name in ("line_speed_kmh", "facing", "map_line", "unsure"):
            breaks |= np.diff(np.nan_to_num(held[name])) != 0
        return int(np.append(breaks, True).argmax()) + 1

    def _take(self, monitor: str, count: int) -> Iterator[TrackSection]:
        """A cell of chainage takes the nearest row, since the odometer's cells are not quite as long."""
        rows, self._held[monitor] = self._held[monitor][: count + 1], self._held[monitor][count:]
        if count < 2:
            return
        held = self._named(monitor, rows)
        place_m, first = held["place_m"], {name: float(column[0]) for name, column in held.items()}
        travel = 1 if place_m[count - 1] > place_m[0] else -1
        goes_on = len(rows) > count and abs(place_m[-1] - place_m[-2] - travel * CELL_M) < _STRAIGHT_M
        cells = min(
            int(abs(_cell(place_m[count - 1 + goes_on]) - _cell(place_m[0]))) + (not goes_on), MOST_CELLS
        )
        if cells < 2:
            return
        from_start_m = travel * (place_m[:count] - place_m[0])
        nearest = (
            np.interp(np.arange(cells) * CELL_M, from_start_m, np.arange(count)).round().astype(int)[::travel]
        )
        traces = {
            name: Trace.of(_sign(name, int(first["facing"]), travel) * held[name][nearest], every, step)
            for name, (every, step) in _TRACES.items()
            if name in self._sent[monitor] and name in held and not np.isnan(held[name][nearest]).all()
        }
        # Where the vehicle would have started had it never turned: kept until it next does.
        origin = int(round(first["place_m"] - travel * first["distance_m"], 1) // _SAME_PASSAGE_M)
        origin = self._origins.pop(monitor, origin)
        if goes_on:
            self._origins[monitor] = origin
        line_map, unsure = self._line.line_map, bool(first["unsure"])
        on_map = line_map and not np.isnan(first["map_line"])
        if subjects := [subject for name, subject in _JUDGED.items() if name in traces]:
            yield TrackSection(
                line=line_map.lines[int(first["map_line"]) - 1].name
                if line_map and on_map
                else self._line_name,
                passage=f"{self._run} {travel:+} {origin}{' unsure' * unsure}",
                path_m=float(held["distance_m"][nearest[0]]),
                from_m=min(first["place_m"], first["place_m"] + travel * (cells - 1) * CELL_M),
                place_unsure=self._place_unsure or unsure,
                chainage_sigma_m=round(first["place_sigma_m"], 1) if on_map and not unsure else None,
                cells=cells,
                limits_mm={
                    subject: [
                        mm for _, mm in by_severity(peak_limits(self._line, subject, first["line_speed_kmh"]))
                    ]
                    for subject in subjects
                },
                traces=traces,
            )


def _cell(place_m: Floats) -> Floats:
    return np.floor(place_m / CELL_M + 0.5)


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


def alarm_change(alarm: Alarm, what: str, who: str, note: str, config: Config) -> AlarmChange:
    return AlarmChange(
        what=what,
        who=who,
        note=note,
        number=alarm.id,
        monitor=alarm.monitor,
        subject=alarm.subject,
        severity=alarm.severity if alarm.severity in SEVERITIES else "alert",
        message=alarm.message,
        standing=alarm.active or alarm.latching,
        acknowledged=alarm.acknowledged,
        line=str((config.line.map and alarm.evidence.get("line")) or line_name(config)),
        distance_m=alarm.distance_m,
        evidence={name: _fact(value) for name, value in alarm.evidence.items()},
    )


def line_name(config: Config) -> str:
    return (config.uplink or UplinkSettings()).line


def _fact(value: object) -> Fact:
    """An odd value from a plug-in goes as text, or it would hold up every alarm behind it."""
    fits = isinstance(value, Fact) and not (isinstance(value, int) and value.bit_length() > 63)
    return plain(value) if fits else str(value)
