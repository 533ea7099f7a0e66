"""Fits a configuration to a recorded run, by the `fit.py` in the monitor's folder."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from monitor.config.loading import Config, load_config
from monitor.framework.fitting import Identified, Job
from monitor.framework.records import Block
from monitor.inputs.logs.log_feed import open_log
from monitor.registry import monitors_with, part_of
from monitor.supervisor.pipeline import Pipeline

MOST_SAMPLES = 1_000_000
"""Unlike a replay, a fit holds the whole log in memory."""


@dataclass(frozen=True)
class LogJob(Job):
    config: Config

    def read(self, path: Path, wanted: Mapping[str, str]) -> Block:
        blocks, samples = [], 0
        with closing(open_log(path, self.config, wanted, self.config.rate_hz)) as feed:
            for block in feed.blocks():
                blocks.append(block)
                if (samples := samples + len(block)) > MOST_SAMPLES:
                    raise InputError(f"{path} has more than the {MOST_SAMPLES:,} samples that a fit takes.")
        if not samples:
            raise InputError(f"{path} holds no samples.")
        times_s, values = zip(*((block.time_s, block.values) for block in blocks), strict=True)
        return Block(feed.channels, np.concatenate(times_s), np.concatenate(values))

    def read_log(self, also: Mapping[str, str]) -> Block:
        pipeline = Pipeline(self.config, [self.monitor])
        block = self.read(self.log, {**pipeline.wanted, **also})
        pipeline.start(block.channels, str(self.log))
        return block

    def replay(self, block: Block, changes: dict[str, Any]) -> dict[str, Floats]:
        pipeline = Pipeline(load_config(self.source, changes), [self.monitor])
        pipeline.start(block.channels, str(self.log))
        parts = (pipeline.step(block).rows, pipeline.flush().rows)
        rows = np.concatenate([part[self.monitor] for part in parts if self.monitor in part])
        return {column.name: rows[:, i] for i, column in enumerate(pipeline.monitors[self.monitor].columns())}


def identify(source: str, monitor: str | None, log: Path, reference: Path | None) -> Identified:
    """With no `monitor`, takes the one among those configured that can be identified."""
    config = load_config(source)
    able = monitors_with("fit")
    chosen = [name for name in ([monitor] if monitor else config.monitors) if name in able]
    if len(chosen) != 1:
        cause = (
            f"{monitor} has nothing to identify" if monitor else f"{source} does not tell what to identify"
        )
        raise ConfigError(f"{cause}; give --monitor with one of: {', '.join(able)}.")
    return part_of(chosen[0], "fit").identify(LogJob(chosen[0], source, config, log, reference))
