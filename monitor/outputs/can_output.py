"""Publishes alarms, chosen estimates and a heartbeat on a CAN bus."""

import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import can

from firmware_bridge.can import can_reports
from firmware_bridge.can.can_reports import AlarmReport, Frame, Heartbeat
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.config.can_output_settings import CanOutputSettings
from monitor.framework.alarms.life_cycle import Alarm
from monitor.framework.records import SUPERVISOR, Block
from monitor.inputs.live.source_watch import SOURCES
from monitor.outputs.status.board import sigma_columns
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

HEARTBEAT_S = 0.1
REPEAT_S = 2.0
"""A round of the standing alarms begins this often, and sends one with each heartbeat."""


class _Estimate(NamedTuple):
    monitor: str
    name: str
    unit: str
    column: int
    sigma_column: int | None


def _estimates(settings: CanOutputSettings, pipeline: Pipeline) -> list[_Estimate]:
    offered = {}
    for name, monitor in pipeline.monitors.items():
        places = {column.name: place for place, column in enumerate(monitor.columns())}
        sigmas = {column: places[sigma] for column, sigma in sigma_columns(monitor).items()}
        for place, column in enumerate(monitor.columns()):
            estimate = _Estimate(name, column.name, column.unit, place, sigmas.get(column.name))
            offered[f"{name}.{column.name}"] = estimate
    for wanted in settings.estimates:
        if wanted not in offered:
            raise ConfigError(f"can_output.estimates: {unknown_name('running estimate', wanted, offered)}.")
    return [offered[wanted] for wanted in dict.fromkeys(settings.estimates)]


def output_dbc(settings: CanOutputSettings, pipeline: Pipeline) -> str:
    estimates = [(f"{one.monitor}_{one.name}", one.unit) for one in _estimates(settings, pipeline)]
    return can_reports.reports_dbc(settings.base_id, estimates, [*pipeline.monitors, SOURCES, SUPERVISOR])


class CanOutput(Sink):
    """The heartbeat leaves from the filters' own thread, so it stops when they do."""

    def __init__(
        self,
        settings: CanOutputSettings,
        pipeline: Pipeline,
        send: Callable[[can.Message], object],
        clock: Callable[[], float] = time.monotonic,
        standing: Callable[[], Sequence[Alarm]] = tuple,
    ) -> None:
        """`send` must return at once, and count what it drops. `standing` gives the alarms to repeat."""
        self._base_id, self._send, self._clock = settings.base_id, send, clock
        self._settings, self._pipeline, self._standing = settings, pipeline, standing
        self._round: list[int] = []
        self._round_due_s = -math.inf
        self._estimates = _estimates(settings, pipeline)
        self._estimate_period_s = 1 / settings.estimate_rate_hz
        self._estimate_due_s = [-math.inf] * len(self._estimates)
        self._beat_due_s = -math.inf
        self._sequence = 0
        self._start_s = 0.0
        self._stepped_s: float | None = None

    def write(self, block: Block | None, results: Results) -> None:
        now_s = self._clock()
        if block:
            if self._stepped_s is None:
                self._start_s = float(block.time_s[0])
            self._stepped_s = block.time_s.item(-1) - self._start_s
        for event in results.alarms:
            decided_s = 0.0 if self._stepped_s is None else event.time_s - self._start_s
            alarm = AlarmReport(
                event.monitor, event.subject, event.event, event.severity, decided_s, event.distance_m
            )
            self._report(alarm)
        for index, estimate in enumerate(self._estimates):
            if now_s >= self._estimate_due_s[index] and estimate.monitor in results.rows:
                self._estimate_due_s[index] = _next_due_s(now_s, self._estimate_period_s)
                row = results.rows[estimate.monitor][-1]
                sigma = math.nan if estimate.sigma_column is None else row[estimate.sigma_column]
                self._publish(can_reports.estimate_frame(self._base_id, index, row[estimate.column], sigma))
        if now_s >= self._beat_due_s:
            self._beat_due_s = _next_due_s(now_s, HEARTBEAT_S)
            self._beat("waiting" if self._stepped_s is None else "running")
            self._repeat(now_s)

    def reconfigure(self) -> None:
        self._estimates = _estimates(self._settings, self._pipeline)

    def close(self, summary: RunSummary) -> None:
        self._beat("stopped")

    def _repeat(self, now_s: float) -> None:
        standing = {alarm.id: alarm for alarm in self._standing()}
        if not self._round and now_s >= self._round_due_s:
            self._round, self._round_due_s = list(standing), now_s + REPEAT_S
        if self._round and (alarm := standing.get(self._round.pop(0))):
            raised_s = (self._stepped_s or 0) - (time.time() - alarm.raised_unix_s)
            self._report(
                AlarmReport(
                    alarm.monitor, alarm.subject, "standing", alarm.severity, raised_s, alarm.distance_m
                )
            )

    def _report(self, alarm: AlarmReport) -> None:
        self._publish(*can_reports.alarm_frames(self._base_id, self._sequence, alarm))
        self._sequence = (self._sequence + 1) % can_reports.SEQUENCE_WRAP

    def _beat(self, state: str) -> None:
        beat = Heartbeat(state, self._sequence, self._stepped_s)
        self._publish(can_reports.heartbeat_frame(self._base_id, beat))

    def _publish(self, *frames: Frame) -> None:
        for frame_id, data in frames:
            self._send(can.Message(arbitration_id=frame_id, is_extended_id=False, data=data))


def _next_due_s(now_s: float, period_s: float) -> float:
    """On a fixed grid, so that late blocks do not slow the rate."""
    return (now_s // period_s + 1) * period_s
