"""A monitor that runs last, and notes when each block had passed the others. It runs in release 1 too."""

import time

import numpy as np
from ridewatch import Column, Monitor, Output


class Stopwatch(Monitor):
    name = "stopwatch"
    purpose = "times the other monitors"

    def needs(self):
        return []

    def columns(self):
        return [Column("time_s", "s", "the block's last sample"), Column("clock_s", "s", "monotonic", 15)]

    def start(self, bundle, channels):
        self._notes = []

    def step(self, block):
        self._notes.append((block.time_s[-1], time.monotonic()))
        return Output()

    def flush(self):
        """Writing only now keeps the stopwatch out of what it times."""
        return Output(np.array(self._notes))
