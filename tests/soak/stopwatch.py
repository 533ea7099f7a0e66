"""A monitor that runs last, and writes down when each block had passed the others."""

import time

import numpy as np

from monitor.framework.monitor import Monitor
from monitor.framework.records import Column, Output


class Stopwatch(Monitor):
    name = "stopwatch"
    purpose = "times the other monitors"

    def needs(self):
        return []

    def columns(self):
        return [Column("time_s", "s", "the block's last sample"), Column("clock_s", "s", "monotonic", 15)]

    def start(self, bundle, channels):
        pass

    def step(self, block):
        return Output(np.array([[block.time_s[-1], time.monotonic()]]))
