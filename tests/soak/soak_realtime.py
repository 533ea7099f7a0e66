"""The coach's 55 channels at 200 Hz in real time, with all the preset's monitors."""

import os

import numpy as np

from tests.soak.live_timing import time_live
from tests.validation.row import Row

SECONDS = 80


def rows():
    for priority in (10, 0):
        run = time_live(SECONDS, daemon=f"realtime_priority = {priority}")
        if run.priority != priority:
            yield Row("real-time priority", "is refused here, so not measured", np.nan)
            continue
        case = f"priority {priority}, load average {os.getloadavg()[0]:.1f}"
        yield Row(case, "frames sent", run.frames_sent)
        yield Row(case, "frames lost", run.frames_lost, at_most=0)
        yield Row(case, "% of one core", run.core_percent, at_most=25)
        yield Row(case, "latency, median, ms", np.median(run.latency_ms))
        yield Row(case, "latency, 99th percentile, ms", np.quantile(run.latency_ms, 0.99), at_most=20)
        yield Row(case, "latency, worst, ms", run.latency_ms.max())
        yield Row(case, "peak memory while running, MB", run.running_peak_mb, at_most=250)
        yield Row(case, "peak memory with the report at the stop, MB", run.final_peak_mb, at_most=250)
