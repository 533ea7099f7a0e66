"""A monitor made ready for export: its inputs, and the filter that its `export.py` describes."""

from collections.abc import Sequence
from dataclasses import dataclass

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.config.loading import Config
from monitor.framework.exporting import Core, Stage
from monitor.framework.records import Channel
from monitor.registry import monitor_type, monitors_with, part_of
from monitor.supervisor.pipeline import Pipeline


@dataclass(frozen=True)
class Unit:
    name: str
    purpose: str
    vehicle: str
    rate_hz: float
    inputs: Sequence[Channel]
    core: Core

    @property
    def stages(self) -> dict[str, Stage]:
        """Those around the filter, by their member of the exported struct."""
        stages = {"calibration": self.core.calibration, "judge": self.core.judge}
        return {member: stage for member, stage in stages.items() if stage}

    @property
    def lag_samples(self) -> int:
        return self.core.lag_samples + (
            self.core.calibration.design["latency"] if self.core.calibration else 0
        )


def unit_of(config: Config, name: str, chosen: Sequence[str] = ()) -> Unit:
    """The monitor on its required channels and the `chosen` ones; on all its channels if none is chosen."""
    monitor_type(name)
    if name not in (able := monitors_with("export")):
        raise ConfigError(
            f"{name} cannot be exported, because part of each step runs in Python; "
            f"the monitors that can are {', '.join(able)}."
        )
    pipeline = Pipeline(config, [name])
    monitor = pipeline.monitors[name]
    known = {channel.name: channel for channel in monitor.needs()}
    for channel in chosen:
        if channel not in known:
            raise ConfigError(f"--channel, for {name}: {unknown_name('channel', channel, list(known))}.")
    present = [n for n, channel in known.items() if channel.required or not chosen or n in chosen]
    core = part_of(name, "export").core(monitor, pipeline.bundle(name, present), present)
    inputs = [known[signal] for signal in core.signals if signal in present]
    return Unit(name, monitor.purpose, config.name, config.rate_hz, inputs, core)
