"""Runs monitors on arrays in memory, and the command in a process of its own."""

import subprocess
import sys
from dataclasses import dataclass

import numpy as np

from monitor.config.loading import Config, load_config
from monitor.framework.records import Block, Coverage
from monitor.supervisor.pipeline import Pipeline

COMMAND = [sys.executable, "-m", "monitor.cli"]


@dataclass
class MonitorRun:
    columns: dict
    alarms: list
    summary: dict
    tables: dict
    coverage: Coverage | None = None

    def __getitem__(self, column):
        return self.columns[column]

    def raised(self, subject=None):
        return [a for a in self.alarms if a.event == "raised" and subject in (None, a.subject)]


def run_monitors(config, names, channels, time_s=None, block_samples=2048):
    """Gives a MonitorRun for each monitor that ran. `channels` maps names to arrays at the config's rate."""
    config = config if isinstance(config, Config) else load_config(config)
    pipeline = Pipeline(config, names)
    present = tuple(name for name in pipeline.wanted if name in channels)
    values = np.column_stack([channels[name] for name in present]).astype(float)
    whole = Block(present, np.arange(len(values)) / config.rate_hz if time_s is None else time_s, values)
    pipeline.start(present, "the test's input")
    results = [pipeline.step(whole.cut(i, i + block_samples)) for i in range(0, len(whole), block_samples)]
    results.append(pipeline.flush())
    for guard in pipeline.guards.values():
        if guard.failure:
            raise guard.failure
    runs = {}
    for name, monitor in pipeline.monitors.items():
        header = [column.name for column in monitor.columns()]
        rows = np.concatenate(
            [np.empty((0, len(header))), *(r.rows[name] for r in results if name in r.rows)]
        )
        alarms = [event for r in results for event in r.alarms if event.monitor == name]
        runs[name] = MonitorRun(
            dict(zip(header, rows.T, strict=True)),
            alarms,
            dict(monitor.summary()),
            monitor.tables(),
            pipeline.coverage()[name],
        )
    return runs


def run_monitor(config, name, channels, time_s=None, block_samples=2048):
    return run_monitors(config, [name], channels, time_s, block_samples)[name]


def write_log(path, time_s, channels):
    table = np.column_stack([time_s, *channels.values()])
    np.savetxt(path, table, fmt="%.10g", delimiter=",", header=",".join(["time_s", *channels]), comments="")
    return path


def ridewatch(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=240, **options
    )
