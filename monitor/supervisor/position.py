"""The run's own position: for the alarms of every monitor, for restarts, and to say when it is lost."""

import math
import re
from bisect import bisect_right
from dataclasses import replace

import numpy as np

from monitor.framework.chainage.estimate import UNSURE_SIGMA_M, UNSURE_WORDS, Estimate
from monitor.framework.chainage.locator import Locator
from monitor.framework.line import Line, Start
from monitor.framework.records import SUPERVISOR, AlarmEvent, Block
from monitor.framework.streams.path import PathMeter, Place

SUBJECT = "chainage"
_KEPT_ESTIMATES = 120
_HELD_BACK_S = 0.5
"""More than `sensors` holds samples back, so that an estimate this old is there however blocks are cut."""
_LOST_STEPS = 30
"""In motion, before the alarm."""
_SAID_PLACE = re.compile(r" at -?\d+ m(?![/\w])")
_NO_FIX = "The chainage is not known, since the receiver gives no fix; check latitude_deg and longitude_deg."
_OFF_THE_MAP = "The vehicle is off the map, so its chainage is not known."
_UNSURE = (
    f"The chainage may be out by over {2 * UNSURE_SIGMA_M:g} m: fixes are missing or contradict the odometer."
)


class RunPosition:
    def __init__(self, line: Line, rate_hz: float, commissioned: bool, start: Place) -> None:
        self._line, self._start = line, start
        self._meter = PathMeter(rate_hz, start)
        self._locator = Locator(start.on(line), rate_hz, commissioned)
        self._estimates = [self._locator.latest]
        self._lost_steps = 0

    def follow(self, block: Block) -> list[AlarmEvent]:
        self._meter.add(block)
        new = self._locator.follow(block)
        if not new:
            return []
        self._estimates = self._estimates[-_KEPT_ESTIMATES:] + new
        return [event for estimate in new if self._line.line_map and (event := self._watch(estimate))]

    def place(self) -> Place:
        counted, latest, line_map = self._meter.place(), self._locator.latest, self._line.line_map
        if not (line_map or latest.had_fix or self._start.start):
            return counted
        path_m, travel_m = counted.path_m - self._start.path_m, counted.travel_m - self._start.travel_m
        here = latest.at(np.array([path_m]), np.array([travel_m]))
        place_m, facing, index = float(here.place_m[0]), int(here.facing[0]), float(here.map_line[0])
        name = line_map.lines[int(index)].name if line_map and not math.isnan(index) else None
        start = Start(name, place_m, facing, float(here.sigma_m[0]), latest.scale)
        travel_m = counted.travel_m if line_map else facing * (place_m - self._line.start_m)
        return Place(counted.path_m, travel_m, start)

    def locate(self, event: AlarmEvent) -> AlarmEvent:
        """With the chainage of its `distance_m`, or without that or a speed, of its `happened_s` or time."""
        if event.event != "raised" or "place_sigma_m" in event.evidence:
            return event
        known = self._known_at(event.time_s)
        if event.distance_m is not None and known.path_m and (known.line_map or known.had_fix):
            found = known.at(np.array([event.distance_m - self._start.path_m]))
        elif known.line_map:
            happened_s = event.evidence.get("happened_s")
            when_s = happened_s if isinstance(happened_s, float) else event.time_s
            found = self._known_at(when_s).at_time(when_s)
        else:
            return event
        facts = found.evidence(0, known.line_map)
        if event.distance_m is None:  # A fault of the vehicle is no point on the map of defects.
            facts = {name: fact for name, fact in facts.items() if not name.endswith("_deg")}
        message = event.message
        if "place_m" in event.evidence:
            message = _SAID_PLACE.sub(f" at {facts['place_m']:.0f} m", message, count=1)
        if facts.get("place_unsure") and event.distance_m is not None:
            message = f"{message} {UNSURE_WORDS}"
        return replace(event, message=message, evidence={**event.evidence, **facts})

    def _known_at(self, time_s: float) -> Estimate:
        after = bisect_right(self._estimates, time_s - _HELD_BACK_S, key=lambda estimate: estimate.time_s)
        return self._estimates[max(after - 1, 0)]

    def _watch(self, estimate: Estimate) -> AlarmEvent | None:
        sigma_m, was_lost = estimate.at_time(estimate.time_s).sigma_m[0], self._lost_steps >= _LOST_STEPS
        if sigma_m <= UNSURE_SIGMA_M:
            self._lost_steps, words = 0, "The chainage is known again."
            return (
                AlarmEvent(estimate.time_s, SUPERVISOR, SUBJECT, "cleared", "alert", words)
                if was_lost
                else None
            )
        self._lost_steps += estimate.speed_m_s != 0
        if was_lost or self._lost_steps < _LOST_STEPS:
            return None
        words = _UNSURE if math.isfinite(sigma_m) else _OFF_THE_MAP if estimate.had_fix else _NO_FIX
        return AlarmEvent(estimate.time_s, SUPERVISOR, SUBJECT, "raised", "alert", words)
