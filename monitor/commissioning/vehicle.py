"""Commissions a vehicle, by the fit that its kind supplies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.errors import ConfigError, InputError
from monitor.commissioning.toml_text import plain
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
from monitor.registry import commissioning_of, monitors_with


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
        self.progress("Reading the logs", None)
        config = self.configured(changes) if changes else self.config
        return read_for_monitors(self.logs, config, monitors, also or {})

    def replay(self, block: Block, changes: Tables, monitors: Sequence[str] = ()) -> Replayed:
        return replay_whole(block, self.configured(changes), monitors, self.log_names)

    @property
    def log_names(self) -> str:
        return ", ".join(map(str, self.logs))


def commission(source: str, logs: Sequence[Path], progress: Progress = lambda *_: None) -> Commissioned:
    job = LogsJob(source, load_config(source), logs, progress)
    fit = commissioning_of(job.config.vehicle)
    if fit is None:
        fitted = [name for name in job.config.monitors if name in monitors_with("fit")]
        advice = f"`ridewatch identify` fits its {fitted[0]}" if fitted else "its data sheet is used as it is"
        raise ConfigError(
            f"{source} is of the kind {job.config.vehicle.kind}, which cannot be commissioned; {advice}."
        )
    for index, log in enumerate(logs):
        # It would pass for more evidence, and the held-out part would have been seen.
        if any(log.resolve() == earlier.resolve() for earlier in logs[:index]):
            raise InputError(f"{log} is given twice.")
    try:
        return fit.commission(job)
    except UnsuitableRunError as error:
        raise InputError(f"{job.log_names}: {error}") from None
