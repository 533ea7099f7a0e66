"""`ridewatch replay` of the simulated coach with all its monitors, from CSV to results and report.

Times are the command's processor time, start-up included. The log repeats a leg from stop to stop.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from monitor.config.loading import load_config
from tests.soak.coach import LEG_S, RATE_HZ, leg, memory_mb, running_coach
from tests.support.running import COMMAND, write_log
from tests.validation.row import Row
from tests.validation.runner import print_rows

GROWTH = 10


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cache = {"RIDEWATCH_CACHE": str(folder / "gains")}
        for case, most_s in (("without cached gains", 30), ("with cached gains", 1)):
            with running_coach(environment=cache) as coach:
                yield Row(case, "start-up of `run` until ready, s", coach.cpu_s(), at_most=most_s)
        short_s, short_mb = _replay(folder, 1, cache)
        yield Row(f"a log of {LEG_S} s", "x real time", LEG_S / short_s)
        long_s, long_mb = _replay(folder, GROWTH, cache)
    yield Row(
        f"a log of {GROWTH * LEG_S} s", "x real time", GROWTH * LEG_S / long_s, 200, "goal", at_least=50
    )
    yield Row(f"{GROWTH} times the log", "x the time", long_s / short_s, at_most=GROWTH)
    yield Row(f"{GROWTH} times the log", "x the peak memory", long_mb / short_mb, at_most=1.2)


def _replay(folder, legs, environment):
    """Processor time in seconds, and peak memory in MB."""
    channels = dict(zip(load_config("coach").vehicle.channel_units(), np.tile(leg().T, legs), strict=True))
    log = write_log(folder / "log.csv", np.arange(legs * LEG_S * RATE_HZ) / RATE_HZ, channels)
    command = [*COMMAND, "replay", log, "--config=coach", f"--out={folder / 'out'}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=os.environ | environment) as process:
        # The peak in `wait4` would be this process's own, which the child had until its exec.
        peak_mb = 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
            time.sleep(0.05)
    assert ended[1] == 0, "the replay failed"
    return ended[2].ru_utime + ended[2].ru_stime, peak_mb


if __name__ == "__main__":
    sys.exit(bool(print_rows("replay", __doc__, rows())))
