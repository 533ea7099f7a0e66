"""Commissions a vehicle, by the fit that its kind supplies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.errors import ConfigError, InputError
from monitor.commissioning.whole_logs import read_for_monitors, replay_whole
from monitor.config.loading import Config, load_config
from monitor.framework.commissioning import (
    Commissioned,
    CommissioningJob,
    Progress,
    Replayed,
    Tables,
    UnsuitableRunError,
)
from monitor.framework.records import Block
from monitor.registry import commissioning_of


@dataclass(frozen=True)
class LogsJob(CommissioningJob):
    config: Config

    def configured(self, changes: Tables) -> Config:
        return load_config(self.source, plain(changes))

    def read_logs(
        self,
        monitors: Sequence[str] = (),
        also: Mapping[str, str] | None = None,
        changes: Tables | None = None,
    ) -> list[Block]:
        config = self.configured(changes) if changes else self.config
        return read_for_monitors(self.logs, config, monitors, also or {})

    def replay(self, block: Block, changes: Tables, monitors: Sequence[str] = ()) -> Replayed:
        return replay_whole(block, self.configured(changes), monitors, self.log_names)

    @property
    def log_names(self) -> str:
        return ", ".join(map(str, self.logs))


def plain(value: Any) -> Any:
    """With Python's numbers and lists, as a TOML file would give them."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def commission(source: str, logs: Sequence[Path], progress: Progress = lambda *_: None) -> Commissioned:
    job = LogsJob(source, load_config(source), logs, progress)
    fit = commissioning_of(job.config.vehicle)
    if fit is None:
        raise ConfigError(
            f"{source} is of the kind {job.config.vehicle.kind}, which has nothing to commission."
        )
    try:
        return fit.commission(job)
    except UnsuitableRunError as error:
        raise InputError(f"{job.log_names}: {error}") from None
