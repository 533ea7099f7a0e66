"""The simulated coach with all its monitors: the start of `run`, and how a replay grows with its log."""

import tempfile
from pathlib import Path

from tests.benchmarks.replaying import coach_log, time_replay
from tests.soak.coach import LEG_S, running_coach
from tests.support.running import COMMAND
from tests.validation.row import Row

GROWTH = 10


def rows():
    with tempfile.TemporaryDirectory() as name:
        cache = {"RIDEWATCH_CACHE": str(Path(name, "gains"))}
        for case, most_s in (("without cached gains", 30), ("with cached gains", 1)):
            with running_coach(environment=cache) as coach:
                yield Row(case, "start-up of `run` until ready, s", coach.cpu_s(), at_most=most_s)
        short, long = (
            time_replay(COMMAND, coach_log(Path(name, "log.csv"), legs * LEG_S), cache)
            for legs in (1, GROWTH)
        )
    yield Row(f"a log of {LEG_S} s", "x real time", LEG_S / short.processor_s)
    case = f"a log of {GROWTH * LEG_S} s"
    yield Row(case, "x real time", GROWTH * LEG_S / long.processor_s, 200, "goal", at_least=50)
    yield Row(case, "peak memory, MB", long.peak_mb, at_most=250)
    yield Row(f"{GROWTH} times the log", "x the time", long.processor_s / short.processor_s, at_most=GROWTH)
    yield Row(f"{GROWTH} times the log", "x the peak memory", long.peak_mb / short.peak_mb, at_most=1.2)
