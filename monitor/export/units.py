"""What each exportable monitor is made of: a filter of the core, its design, its inputs and its outputs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from firmware_bridge.core import ffi, lib
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.config.loading import Config
from monitor.framework.bundle import Bundle
from monitor.framework.records import Channel, Column
from monitor.isolator.sheet import SIGNAL_UNITS, SLIDER_UNITS
from monitor.rail.track_uio_vertical import export as track_level
from monitor.registry import monitor_type
from monitor.road.binding import SIGNALS
from monitor.supervisor.pipeline import AnyMonitor, Pipeline


@dataclass(frozen=True)
class Core:
    """A filter in `ridewatch/NAME.h`, with the type rw_NAME and functions rw_NAME_init and rw_NAME_run."""

    name: str
    design_type: str
    design: Mapping[str, Any]
    memory: str
    """Its size in bytes, as a constant expression in C."""
    signals: Sequence[str]
    """The channels in a row of its input."""
    outputs: Sequence[Column]
    run_arguments: str = "signals, outputs"
    lag_samples: int = 0


@dataclass(frozen=True)
class Unit:
    name: str
    purpose: str
    vehicle: str
    rate_hz: float
    inputs: Sequence[Channel]
    core: Core


def _sideslip(monitor: AnyMonitor, bundle: Bundle, _channels: Sequence[str]) -> Core:
    outputs = monitor.columns()[1:]
    return Core("sideslip", "rw_sideslip_parameters", bundle, "RW_SIDESLIP_BYTES", SIGNALS, outputs)


def _tyre_free(monitor: AnyMonitor, bundle: Bundle, _channels: Sequence[str]) -> Core:
    outputs = monitor.columns()[1:]
    return Core("tyre_free", "rw_tyre_free_parameters", bundle, "RW_TYRE_FREE_BYTES", SIGNALS, outputs)


def _isolator(monitor: AnyMonitor, bundle: Bundle, _channels: Sequence[str]) -> Core:
    # Padded rows of float64 take at least as much as any other build.
    size = ffi.new("size_t *")
    lib.rw_isolator_size(size)
    signals, outputs = (*SIGNAL_UNITS, *SLIDER_UNITS), monitor.columns()[1:]
    arguments = "(const rw_isolator_sample *)signals, (rw_isolator_estimate *)outputs, NULL"
    return Core("isolator", "rw_isolator_design", bundle, str(size[0]), signals, outputs, arguments)


def _track_level(monitor: AnyMonitor, bundle: Bundle, channels: Sequence[str]) -> Core:
    sensors = [channel for channel in channels if channel in monitor.sheet.sensors]
    design = track_level.design(monitor, bundle, sensors)
    knot, bridge = design["knot_samples"], design["bridge_samples"]
    return Core(
        "track_level",
        "rw_track_level_design",
        design,
        f"RW_TRACK_LEVEL_BYTES({len(sensors)}, {design['observer']['states']}, {knot}, {bridge})",
        ("speed_m_s", *sensors),
        track_level.COLUMNS,
        lag_samples=lib.RW_LEVEL_LAG_KNOTS * knot + bridge + 1,
    )


_CORES: dict[str, Callable[[AnyMonitor, Bundle, Sequence[str]], Core]] = {
    "isolator": _isolator,
    "sideslip": _sideslip,
    "sideslip_tyre_free": _tyre_free,
    "track_uio_vertical": _track_level,
}


def unit_of(config: Config, name: str, chosen: Sequence[str] = ()) -> Unit:
    """The monitor on its required channels and the `chosen` ones; on all its channels if none is chosen."""
    monitor_type(name)
    if name not in _CORES:
        raise ConfigError(
            f"{name} cannot be exported, because part of each step runs in Python; "
            f"the monitors that can are {', '.join(_CORES)}."
        )
    pipeline = Pipeline(config, [name])
    monitor = pipeline.monitors[name]
    known = {channel.name: channel for channel in monitor.needs()}
    for channel in chosen:
        if channel not in known:
            raise ConfigError(f"--channel, for {name}: {unknown_name('channel', channel, list(known))}.")
    present = [n for n, channel in known.items() if channel.required or not chosen or n in chosen]
    core = _CORES[name](monitor, pipeline.bundle(name, present), present)
    inputs = [known[signal] for signal in core.signals if signal in present]
    return Unit(name, monitor.purpose, config.name, config.rate_hz, inputs, core)
