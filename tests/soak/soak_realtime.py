"""The coach's 55 channels at 200 Hz in real time, with all the preset's monitors.

A sample's latency runs from just before the sender writes its first frame until every monitor has taken it,
and has done the work that it set off. Every sample counts. The coach gathers speed, so gains are designed.
"""

import os

import numpy as np

from tests.soak.coach import RATE_HZ, leg, running_coach
from tests.validation.row import Row

SECONDS = 80


def rows():
    for priority in (10, 0):
        yield from _run(priority)


def _run(priority):
    values = leg()[: SECONDS * RATE_HZ]
    settings = f"realtime_priority = {priority}\n[monitors.stopwatch]"
    with running_coach(settings=settings, stopwatch="tests.soak.stopwatch:Stopwatch") as coach:
        if os.sched_getparam(coach.process.pid).sched_priority != priority:
            yield Row("real-time priority", "is refused here, so not measured", np.nan)
            return
        batches = list(coach.ticks([values]))
        cpu_s = coach.cpu_s()
        sent_s = coach.play(batches)
        cpu_s, load = coach.cpu_s() - cpu_s, os.getloadavg()[0]
        peak_mb, own_s = coach.memory_mb("VmHWM"), coach.status()["latency_p99_s"]
        counters = coach.finish()
        latency_ms = _latency_ms(coach.out / "stopwatch.csv", sent_s)
    frames = len(values) * (len(coach.wiring.messages) + 1)
    case = f"priority {priority}, load average {load:.1f}"
    yield Row(case, "frames sent", frames)
    yield Row(
        case, "frames lost", frames - counters["rig_bus.frames"] - counters["rig_line.frames"], at_most=0
    )
    yield Row(case, "% of one core", 100 * cpu_s / SECONDS, at_most=25)
    yield Row(case, "latency, median, ms", np.median(latency_ms))
    yield Row(case, "latency, 99th percentile, ms", np.quantile(latency_ms, 0.99), at_most=20)
    yield Row(case, "latency, worst, ms", latency_ms.max())
    yield Row(case, "the daemon's own 99th percentile, by batch, is under, ms", 1e3 * (own_s or np.inf))
    yield Row(case, "peak memory while running, MB", peak_mb, at_most=250)
    yield Row(case, "peak memory with the report at the stop, MB", coach.peak_mb, at_most=250)


def _latency_ms(path, sent_s):
    time_s, clock_s = np.loadtxt(path, delimiter=",", skiprows=1).T
    return 1e3 * (clock_s[np.searchsorted(np.round(time_s * RATE_HZ), np.arange(len(sent_s)))] - sent_s)
