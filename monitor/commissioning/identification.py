"""Fits a configuration to a recorded run, by the `fit.py` in the monitor's folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.commissioning.whole_logs import read_for_monitors, read_whole, replay_whole
from monitor.config.loading import Config, load_config
from monitor.framework.fitting import Identified, Job
from monitor.framework.records import Block
from monitor.registry import monitors_with, part_of


@dataclass(frozen=True)
class LogJob(Job):
    config: Config

    def read(self, path: Path, wanted: Mapping[str, str]) -> Block:
        return read_whole([path], self.config, wanted)[0]

    def read_log(self, also: Mapping[str, str]) -> Block:
        return read_for_monitors([self.log], self.config, [self.monitor], also)[0]

    def replay(self, block: Block, changes: dict[str, Any]) -> dict[str, Floats]:
        replayed = replay_whole(block, load_config(self.source, changes), [self.monitor], str(self.log))
        return dict(replayed.columns[self.monitor])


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
