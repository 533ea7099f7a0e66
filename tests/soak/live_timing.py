"""Plays the simulated coach to a daemon in real time, and times it from outside.

A sample's latency runs from just before the sender writes its first frame until every monitor has taken it,
and has done the work that it set off. Every sample counts. The coach gathers speed from a stop.
"""

import os
from dataclasses import dataclass

import numpy as np

from tests.soak.coach import RATE_HZ, leg, running_coach
from tests.support.running import COMMAND


@dataclass(frozen=True)
class LiveTiming:
    priority: int
    frames_sent: int
    frames_lost: int
    core_percent: float
    """Of the whole process with all its threads, from the first sample to the last."""
    latency_ms: np.ndarray
    running_peak_mb: float
    final_peak_mb: float
    """With the report that is drawn at the stop."""


def time_live(seconds, daemon="", monitors="", command=COMMAND, environment=()):
    """`daemon` and `monitors` are lines for those tables of the configuration."""
    values = leg()[: seconds * RATE_HZ]
    settings = f"{daemon}\n[monitors]\n{monitors}\n[monitors.stopwatch]"
    with running_coach(
        settings=settings, environment=environment, command=command, stopwatch="stopwatch:Stopwatch"
    ) as coach:
        priority = os.sched_getparam(coach.process.pid).sched_priority
        batches = list(coach.ticks([values]))
        cpu_s = coach.cpu_s()
        sent_s = coach.play(batches)
        cpu_s, peak_mb = coach.cpu_s() - cpu_s, coach.memory_mb("VmHWM")
        counters = coach.finish()
        time_s, clock_s = np.loadtxt(coach.out / "stopwatch.csv", delimiter=",", skiprows=1).T
    passed_s = clock_s[np.searchsorted(np.round(time_s * RATE_HZ), np.arange(len(sent_s)))]
    sent = len(values) * (len(coach.wiring.messages) + 1)
    lost = sent - counters["rig_bus.frames"] - counters["rig_line.frames"]
    latency_ms = 1e3 * (passed_s - sent_s)
    return LiveTiming(priority, sent, lost, 100 * cpu_s / seconds, latency_ms, peak_mb, coach.peak_mb)
