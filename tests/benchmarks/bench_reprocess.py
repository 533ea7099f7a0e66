"""`ridewatch reprocess` of the simulated coach: its scaling on two cores, and what 1,000 vehicles would need.

Speed-ups are of wall time, so run it on a quiet machine. Each log is a leg from stop to stop, on another day.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from monitor.config.loading import load_config
from tests.soak.coach import LEG_S, RATE_HZ, leg
from tests.support.cluster import Cluster
from tests.support.running import COMMAND
from tests.validation.row import Row
from tests.validation.runner import print_rows

LOGS = 4
VEHICLES, HOURS_A_DAY = 1000, 16
START_S, DAY_S, HOUR_S = 1_750_000_000, 86_400, 3600


def rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_logs(folder / "short", 1, 1)
        _write_logs(folder / "logs", LOGS, LEG_S)
        _reprocess(folder, "short")  # Designs the gains.
        _, short_s = _reprocess(folder, "short", "--force")
        _, idle_s = _reprocess(folder, "short")
        case, start_up_s = f"{LOGS} logs of {LEG_S} s", short_s - idle_s
        yield Row("a log of 1 s", "CPU, s: the start-up that each log costs", start_up_s)

        alone_s, alone_cpu_s = _reprocess(folder, "logs", "--workers=1")
        yield Row(case, "one core, x real time", LOGS * LEG_S / alone_s)
        both_s, _ = _reprocess(folder, "logs", "--workers=2", "--force")
        yield Row(case, "two cores, speed-up", alone_s / both_s, 2, "ideal", at_least=1.5)
        with closing(Cluster(folder / "cluster", workers=2)) as cluster:
            dask_s, _ = _reprocess(folder, "logs", "--scheduler", cluster.address, "--force")
        yield Row(case, "two Dask workers, speed-up", alone_s / dask_s, 2, "ideal", at_least=1.3)
        again_s, _ = _reprocess(folder, "logs")
        yield Row(case, "all up to date, wall time, s", again_s)
        storing_s = _storing_s(folder)
        results_bytes = sum(path.stat().st_size for path in (folder / "logs-out").rglob("*.csv"))

    hours, fleet = (
        LOGS * LEG_S / HOUR_S,
        f"{VEHICLES:,} vehicles, {HOURS_A_DAY} logs of an hour a day; worked out",
    )
    hour_s = start_up_s + (alone_cpu_s - idle_s - LOGS * start_up_s) / hours
    yield Row("an hour of log", "CPU of its replay, s", hour_s)
    yield Row("an hour of log", "CPU of storing it, s", storing_s / hours)
    yield Row("an hour of log", "result tables, MB", results_bytes / hours / 1e6)
    day_core_hours = VEHICLES * HOURS_A_DAY * hour_s / HOUR_S
    yield Row(fleet, "core-hours for a day", day_core_hours)
    yield Row(fleet, "days for a year, on 256 cores", 365 * day_core_hours / 256 / 24)
    yield Row(fleet, "cores that one storing process keeps up with", hour_s / (storing_s / hours))


def _write_logs(folder, count, seconds):
    folder.mkdir()
    header, values = (
        ",".join(["time_s", *load_config("coach").vehicle.channel_units()]),
        leg()[: seconds * RATE_HZ],
    )
    for day in range(count):
        table = np.column_stack([START_S + day * DAY_S + np.arange(len(values)) / RATE_HZ, values])
        formats = ["%.3f", *["%.7g"] * values.shape[1]]
        np.savetxt(folder / f"{day}.csv", table, formats, ",", header=header, comments="")


def _reprocess(folder, logs, *options):
    """Wall time and processor time in seconds, with its replays' unless they run on a cluster."""
    command = [
        *COMMAND,
        "reprocess",
        folder / logs,
        "--config=coach",
        "--out",
        folder / f"{logs}-out",
        *options,
    ]
    # As an installed ridewatch has it: otherwise each replay would compile the sources again.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    began_s, cpu_s = time.monotonic(), _children_cpu_s()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, env=environment)
    return time.monotonic() - began_s, _children_cpu_s() - cpu_s


def _children_cpu_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _storing_s(folder):
    """In this process, since it is small beside a command's start-up. The first round warms up."""
    from monitor.reprocessing.folders import folder_at
    from monitor.reprocessing.items import Item
    from monitor.reprocessing.logs import Selection, find_logs
    from monitor.reprocessing.records import read_record
    from monitor.reprocessing.storing import Storing

    out, logs = (
        folder_at(str(folder / "logs-out")),
        find_logs(folder_at(str(folder / "logs")), Selection()).logs,
    )
    items = [Item(log, vehicle="coach", record=read_record(out, log)) for log in logs]
    with closing(Storing(str(folder / "fleet.sqlite"), out, again=True)) as storing:
        for _ in range(2):
            began_s = time.process_time()
            for item in items:
                storing.add(item)
    assert all(item.stored for item in items)
    return time.process_time() - began_s


if __name__ == "__main__":
    sys.exit(bool(print_rows("reprocess", __doc__, rows())))
