"""Two small monitors, written as a user's plug-ins would be, to test the spine apart from any filter."""

import numpy as np

from monitor.framework.monitor import Monitor
from monitor.framework.records import AlarmEvent, Block, Channel, Column, Output, Plot, Table
from monitor.framework.section import Positive, Section


class SpeedSettings(Section):
    limit_m_s: Positive = 30.0


class Overspeed(Monitor):
    name = "overspeed"
    purpose = "speed <over> a limit"
    settings_type = SpeedSettings
    adds_channels = ("doubled_m_s",)

    def needs(self):
        return [Channel("speed_m_s", "m/s")]

    def columns(self):
        return [Column("time_s", "s", "time"), Column("speed_m_s", "m/s", "speed")]

    def plots(self):
        return [Plot("Speed", ("speed_m_s",), alarm_subjects=("speed",))]

    def design(self, channels):
        return {"gain": np.array([2.0])}

    def start(self, bundle, channels):
        self.gain = bundle["gain"][0]

    def step(self, block):
        speed = block.column("speed_m_s")
        alarms = [
            AlarmEvent(t, self.name, "speed", "raised", "alert", "<b>Too fast</b>", evidence={"size": np.nan})
            for t in block.time_s[speed > self.settings.limit_m_s]
        ]
        wider = np.column_stack([block.values, self.gain * speed])
        passed_on = Block(block.channels + self.adds_channels, block.time_s, wider)
        return Output(np.column_stack([block.time_s, speed]), alarms, passed_on)


class Follower(Monitor):
    name = "follower"
    purpose = "repeats an added channel one sample late"
    depends_on = ("overspeed",)

    def needs(self):
        return []

    def columns(self):
        return [Column("time_s", "s", "time"), Column("doubled_m_s", "m/s", "twice the speed")]

    def start(self, bundle, channels):
        self.held = np.empty((0, 2))

    def step(self, block):
        rows = np.vstack([self.held, np.column_stack([block.time_s, block.column("doubled_m_s")])])
        self.held = rows[-1:]
        return Output(rows[:-1])

    def flush(self):
        return Output(self.held)

    def tables(self):
        columns = [Column("note", "", "text"), Column("speed_m_s", "m/s", "speed", digits=3)]
        return {"last": Table(columns, [("=a,b", self.held[0, 1] / 11), ("none", np.nan)])}
