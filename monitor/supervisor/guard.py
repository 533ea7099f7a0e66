"""Keeps one monitor's faults to itself: restarts it, and tells the operator."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from monitor.framework.bundle import Bundle, pack_bundle, unpack_bundle
from monitor.framework.monitor import AnyMonitor, Setup
from monitor.framework.records import SUPERVISOR, AlarmEvent, Block, Fact, Output, Severity
from monitor.framework.streams.path import Place
from monitor.supervisor.coverage import CoverageMeter

FIRST_REST_S, LONGEST_REST_S = 1.0, 300.0
"""A failed monitor is left out for a time that doubles with each failure in a row."""
STEADY_S = 30.0
"""After this long without a fault, its alarm clears."""
_LOOK_S = 1.0
"""How often the filters' restart counts are read."""
_LARGE_BYTES = 2**15

logger = logging.getLogger("ridewatch")


class Guard:
    """Times are counted in samples, so a replay at any pace restarts a monitor as the live run did."""

    def __init__(self, monitor: AnyMonitor, bundle: Bundle, channels: tuple[str, ...], identity: str) -> None:
        self.monitor = monitor
        self.identity = identity
        """Differs whenever the sheet, the settings, the rate or the channels do."""
        self.failure: Exception | None = None
        """The latest, even if the monitor has recovered since."""
        self.news: list[AlarmEvent] = []
        """Events about the monitor itself, for the pipeline to take."""
        self._bundle, self.channels = bundle, channels
        self._width, self._by_distance = len(monitor.columns()), monitor.columns()[0].name == "distance_m"
        self._line, self._start = monitor.line, Place()
        self._origin_m = 0.0
        self._learned: bytes | None = None
        self._trouble: Severity | None = None
        self._time_s = self._age_s = self._fault_s = self._look_s = self._rest_s = 0.0
        self._resume_s: float | None = None
        self._restarts = 0
        monitor.start(_lent(bundle), channels)
        self.meter = CoverageMeter(monitor, channels)
        """Outlives the monitor's restarts."""

    @property
    def resting(self) -> bool:
        return self._resume_s is not None

    @property
    def reads_nothing(self) -> bool:
        """No channel, and nothing from another monitor."""
        return not (self.channels or self.monitor.depends_on or self.monitor.adds_channels)

    def samples_until_due(self) -> float:
        try:
            return 1 if self.resting else float(self.monitor.samples_until_due())
        except Exception:  # Its next step shows what is wrong.
            return 1

    def step(self, block: Block, place: Callable[[], Place]) -> Output:
        """`place` tells where this block begins."""
        due = self._resume_s is not None and self._age_s >= self._resume_s
        if due or not self._age_s:
            self.meter.begin(float(block.time_s[0]), place().path_m)
        self._time_s = float(block.time_s[-1])
        self._age_s += len(block) / self.monitor.rate_hz
        try:
            if due:
                self._resume_s, self._fault_s = None, self._age_s
                self.begin(place())
            if not self.resting:
                output = self._placed(self.monitor.step(block))
                if self._age_s >= self._look_s:
                    self._look()
                self.meter.add_output(output)
                self.meter.add_block(block, failed=False)
                return output
        except Exception as error:
            self._fail(error)
        self.meter.add_block(block, failed=True)
        return Output(block=_with_gaps(block, self.monitor.adds_channels))

    def hear(self, shared: Sequence[object], teller: "Guard") -> None:
        """Distances that a track monitor shares count from its start, so the hearer's do too."""
        if teller._by_distance:
            self._origin_m = teller._origin_m
        try:
            self.monitor.hear(shared)
        except Exception as error:
            self._fail(error)

    def flush(self) -> Output:
        try:
            if not self.resting:
                output = self._placed(self.monitor.flush())
                self._look()
                self.meter.add_output(output)
                return output
        except Exception as error:
            self._fail(error)
        return Output()

    def summary(self) -> Mapping[str, Fact]:
        try:
            return dict(self.monitor.summary())
        except Exception as error:
            return {"failure": _cause(error)}

    def learned(self) -> bytes | None:
        """What the monitor knows now, or knew before it failed."""
        try:
            if not self.resting and (values := self.monitor.learned()):
                self._learned = pack_bundle(values)
        except Exception as error:
            self._fail(error)
        return self._learned

    def begin(self, place: Place, learned: bytes | None = None) -> None:
        """Starts a new monitor there, with these values or the last that the old one learned, if they fit."""
        self._start, self._learned = place, learned or self._learned
        self._origin_m = place.path_m
        self._renew()
        try:
            if self._learned:
                self.monitor.recall(unpack_bundle(self._learned))
        except Exception as error:
            logger.warning("%s learns anew: its stored values do not fit (%s).", self.monitor.name, error)
            self._learned = None
            self._renew()

    def _renew(self) -> None:
        old, line = self.monitor, self._start.on(self._line)
        new = type(old)(Setup(old.sheet, old.settings, line, old.rate_hz))
        new.start(_lent(self._bundle), self.channels)
        self.monitor, self._restarts = new, 0

    def _fail(self, error: Exception) -> None:
        name, again = self.monitor.name, self._trouble == "intervention"
        logger.debug("%s failed.", name, exc_info=error)
        self.failure = error
        self._rest_s = min(2 * self._rest_s, LONGEST_REST_S) if again else FIRST_REST_S
        self._resume_s = self._age_s + self._rest_s
        if again:
            self._learned = None  # It may be what the monitor fails on.
        else:
            self._tell("raised", "intervention", f"{name} failed and is being restarted: {_cause(error)}.")

    def _look(self) -> None:
        self._look_s = math.floor(self._age_s / _LOOK_S + 1) * _LOOK_S
        name, restarts = self.monitor.name, self.monitor.restarts()
        if restarts > self._restarts:
            self._fault_s = self._age_s
            if not self._trouble:
                self._tell("raised", "alert", f"A filter of {name} diverged and has started again.")
        elif self._trouble and self._age_s - self._fault_s >= STEADY_S:
            self._tell("cleared", self._trouble, f"{name} has run for {STEADY_S:g} s without a fault.")
        self._restarts = restarts

    def _tell(self, event: Literal["raised", "cleared"], severity: Severity, message: str) -> None:
        self._trouble = severity if event == "raised" else None
        self.news.append(AlarmEvent(self._time_s, SUPERVISOR, self.monitor.name, event, severity, message))

    def _placed(self, output: Output) -> Output:
        """Checks the rows, so that no sink fails on them, and counts distances from the run's start."""
        rows = output.rows
        if rows is not None and len(rows) and rows.shape[1:] != (self._width,):
            raise ValueError(f"it gave rows of shape {rows.shape} for {self._width} columns")
        if not (start_m := self._origin_m):
            return output
        if rows is not None and len(rows) and self._by_distance:
            rows = np.column_stack([rows[:, 0] + start_m, rows[:, 1:]])
        return replace(output, rows=rows, alarms=[_moved(event, start_m) for event in output.alarms])


def _lent(part: Any) -> Any:
    """A copy of a bundle that a monitor cannot spoil for the next. Large tables are shared, read-only."""
    if isinstance(part, dict):
        return {key: _lent(value) for key, value in part.items()}
    if isinstance(part, list):
        return [_lent(value) for value in part]
    if isinstance(part, np.ndarray) and part.nbytes > _LARGE_BYTES:
        part.flags.writeable = False
        return part
    return deepcopy(part)


def _moved(event: AlarmEvent, by_m: float) -> AlarmEvent:
    return event if event.distance_m is None else replace(event, distance_m=event.distance_m + by_m)


def _with_gaps(block: Block, channels: tuple[str, ...]) -> Block:
    """Later monitors find the channels that they expect, with every sample missing."""
    gaps = np.full((len(block), len(channels)), np.nan)
    return replace(block, channels=block.channels + channels, values=np.column_stack([block.values, gaps]))


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".partition("\n")[0].rstrip(". :")
