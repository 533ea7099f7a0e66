"""This tree against release 1, on the simulated coach with the monitors that both presets have.

Both get the same log, frames and configuration, and take turns. Each run starts from the cache of gains that
its own `check` leaves, so none profits from an earlier pass over the same samples.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.benchmarks.replaying import coach_log, time_replay
from tests.soak.coach import AS_INSTALLED
from tests.soak.live_timing import time_live
from tests.validation.row import Row

REPLAY_S, REPLAY_ROUNDS = 600, 2
LIVE_S = 80
_ADDED_SINCE = "ride = false"


@dataclass(frozen=True)
class _Release:
    program: Path
    monitors: str
    """Lines of [monitors] that leave the same ones running."""
    folder: Path

    def prepare(self):
        self.folder.mkdir()
        self.config.write_text(f'extends = "coach"\n[monitors]\n{self.monitors}\n')
        environment = os.environ | AS_INSTALLED | {"RIDEWATCH_CACHE": str(self.folder / "gains")}
        command = [self.program, "check", f"--config={self.config}"]
        subprocess.run(command, env=environment, stdout=subprocess.DEVNULL, check=True)

    @property
    def config(self):
        return self.folder / "coach.toml"

    def replay_s(self, log):
        return time_replay([self.program], log, self._fresh_cache(), self.config).processor_s

    def live(self, seconds):
        return time_live(seconds, "", self.monitors, [self.program], self._fresh_cache())

    def _fresh_cache(self):
        copy = shutil.copytree(self.folder / "gains", Path(tempfile.mkdtemp(dir=self.folder), "gains"))
        return {"RIDEWATCH_CACHE": str(copy)}


def rows(replay_s=REPLAY_S, live_s=LIVE_S):
    built = subprocess.check_output(Path(__file__).parents[2] / ".ci/build-release-1", text=True).strip()
    with tempfile.TemporaryDirectory() as name:
        releases = (
            _Release(Path(sys.executable).with_name("ridewatch"), _ADDED_SINCE, Path(name, "ours")),
            _Release(Path(built, ".venv/bin/ridewatch"), "", Path(name, "release-1")),
        )
        for release in releases:
            release.prepare()
        log = coach_log(Path(name, "log.csv"), replay_s)
        # Whatever else the machine does can only add time.
        least_s = np.min([[release.replay_s(log) for release in releases] for _ in range(REPLAY_ROUNDS)], 0)
        yield _ratio(f"Replay of {replay_s} s, processor time", *least_s, "s", 2.5, 5)
        runs = [release.live(live_s) for release in releases]
    case = f"Live for {live_s} s"
    yield _ratio(f"{case}, processor time", *(run.core_percent for run in runs), "% of a core", 2.5, 5)
    slowest_ms = [np.quantile(run.latency_ms, 0.99) for run in runs]
    yield _ratio(f"{case}, 99th percentile of latency", *slowest_ms, "ms", 1.5, 3)
    yield _ratio(f"{case}, median latency", *(np.median(run.latency_ms) for run in runs), "ms")
    ours, old = runs
    yield Row(case, "peak memory, MB", ours.final_peak_mb, old.final_peak_mb, "release 1", at_most=250)
    yield Row(case, "frames lost", ours.frames_lost, old.frames_lost, "release 1", at_most=0)
    yield Row(case, "the machine's load average", os.getloadavg()[0])


def _ratio(case, ours, old, unit, mark=None, goal=None):
    quantity = f"x release 1 ({ours:.3g} against {old:.3g} {unit})"
    return Row(case, quantity, old / ours, goal, "goal" if goal else "", at_least=mark)
