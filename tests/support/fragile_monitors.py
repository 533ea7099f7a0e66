"""Monitors that fail, diverge and learn on cue."""

import numpy as np

from firmware_bridge.core import StateSpace
from monitor.framework.alarms.condition import Condition
from monitor.framework.monitor import Monitor
from monitor.framework.records import AlarmEvent, Channel, Column, Output
from monitor.framework.section import Positive, Section

FAILS_AT, MARKS_AT, DIVERGES_AT = 13.0, 17.0, 19.0
"""Speeds."""


class Fragile(Monitor):
    """Counts its own path, as a track monitor does."""

    name = "fragile"
    purpose = "fails at one speed"
    adds_channels = ("extra",)

    def needs(self):
        return [Channel("speed_m_s", "m/s")]

    def columns(self):
        return [Column("distance_m", "m", "path"), Column("time_s", "s", "time")]

    def start(self, bundle, channels):
        self.path_m = 0.0
        self.parts = {"nested": [StateSpace([[0.5]], [[1e300]], [[1.0]], [[0.0]])]}

    def step(self, block):
        speed = block.column("speed_m_s")
        if FAILS_AT in speed:
            raise ZeroDivisionError("unlucky")
        self.parts["nested"][0].run(np.where(speed == DIVERGES_AT, 1e300, 0)[:, None])
        path_m = self.path_m + np.cumsum(speed) / self.rate_hz
        self.path_m = path_m[-1]
        rows = np.column_stack([path_m, block.time_s])
        marks = [
            AlarmEvent(
                t, self.name, "mark", "raised", "alert", f"A mark at {self.line.start_m + m:.0f} m.", m
            )
            for m, t in rows[speed == MARKS_AT]
        ]
        return Output(rows, marks)


class LearnerSettings(Section):
    limit_m_s: Positive = 30.0


class Learner(Monitor):
    """Counts the samples of all its runs, and raises a lasting alarm above a speed."""

    name = "learner"
    purpose = "counts <b>samples</b>"
    settings_type = LearnerSettings

    def needs(self):
        return [Channel("speed_m_s", "m/s")]

    def columns(self):
        return [Column("time_s", "s", "time"), Column("seen", "", "samples so far")]

    def start(self, bundle, channels):
        self.seen, self.fast = 0, Condition(0.02, 0.02, self.rate_hz)

    def step(self, block):
        speed, limit = block.column("speed_m_s"), self.settings.limit_m_s
        seen = self.seen + 1 + np.arange(len(block))
        self.seen += len(block)
        alarms = [
            AlarmEvent(
                block.time_s[at], self.name, "speed", event, "alert", "<b>Fast</b>", None, {"seen": seen[at]}
            )
            for at, event in self.fast.update(speed > limit, speed <= limit)
        ]
        return Output(np.column_stack([block.time_s, seen]), alarms)

    def learned(self):
        return {"seen": self.seen}

    def recall(self, learned):
        self.seen = learned["seen"]
