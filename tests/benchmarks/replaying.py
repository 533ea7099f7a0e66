"""Times `ridewatch replay` of the simulated coach, from CSV to results and report."""

import os
import subprocess
import time
from typing import NamedTuple

import numpy as np

from monitor.config.loading import load_config
from tests.soak.coach import AS_INSTALLED, RATE_HZ, leg, memory_mb
from tests.support.running import write_log


class ReplayCost(NamedTuple):
    processor_s: float
    """User and system time of the whole command, with its start and any process that it waits for."""
    peak_mb: float


def coach_log(path, seconds):
    """It repeats a leg from stop to stop."""
    values = np.resize(leg(), (seconds * RATE_HZ, leg().shape[1]))
    channels = dict(zip(load_config("coach").vehicle.channel_units(), values.T, strict=True))
    return write_log(path, np.arange(len(values)) / RATE_HZ, channels)


def time_replay(command, log, environment, config="coach"):
    command = [*command, "replay", log, f"--config={config}", f"--out={log.with_name('out')}"]
    environment = os.environ | AS_INSTALLED | environment
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as process:
        # The peak in `wait4` would be this process's own, which the child had until its exec.
        peak_mb = 0
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            peak_mb = max(peak_mb, memory_mb(process.pid, "VmHWM"))
            time.sleep(0.05)
    _, status, usage = ended
    assert status == 0, "the replay failed"
    return ReplayCost(usage.ru_utime + usage.ru_stime, peak_mb)
