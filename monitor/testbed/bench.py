"""What `rig` and `demo` share: wiring a vehicle's channels to links, and the monitor's side of them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import filter as matching
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from firmware_bridge.arrays import Floats
from firmware_bridge.can.can_reports import DEFAULT_BASE_ID, ID_COUNT
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tally import Tally
from monitor.config.loading import FORMAT_VERSION, Config, presets
from monitor.rig.links import CABLE_BAUD, RigBus
from monitor.rig.plant import PlantRun
from monitor.rig.scenario import Scenario
from monitor.rig.sensors import sensors_of
from monitor.rig.wiring import STAMP_SIGNAL, Wiring

INERTIAL_UNIT = ("bogie1_*", "a?_m_s2", "yaw_rate_rad_s")
"""What travels on the serial line when there is also a bus, unless the user chooses."""
_SAMPLES_A_BLOCK = 64  # Encoding a block must not take long enough to delay the next sample.
_HEADER = """\
# The monitor's side of the rig. Each start of the rig writes this file anew: to change a port
# or anything else, make a file of your own with `extends = "monitor.toml"`.
"""


@dataclass(frozen=True)
class BusAddress:
    interface: str
    channel: str | int
    options: dict[str, Any] = field(default_factory=dict)

    def open(self, config: Config) -> RigBus:
        return RigBus(self.interface, self.channel, self.options, Tally("rig"), report_ids(config))


def report_ids(config: Config) -> range:
    base_id = config.can_output.base_id if config.can_output else DEFAULT_BASE_ID
    return range(base_id, base_id + ID_COUNT)


def choose(channels: Sequence[str], patterns: Iterable[str], flag: str) -> list[str]:
    for pattern in patterns:
        if not matching(channels, pattern):
            raise ConfigError(f"{flag}: {unknown_name('channel', pattern, channels)}.")
    return [channel for channel in channels if any(matching([channel], pattern) for pattern in patterns)]


def wire(config: Config, channels: Sequence[str], serial_patterns: Sequence[str]) -> Wiring:
    sensors = sensors_of(config.vehicle)
    on_serial = [channel for pattern in serial_patterns for channel in matching(channels, pattern)]
    return Wiring({name: sensors[name] for name in channels}, on_serial, config.rate_hz, report_ids(config))


def blocks_of(run: PlantRun, channels: Sequence[str]) -> Iterator[tuple[Floats, Floats]]:
    values = np.column_stack([run.channels[channel] for channel in channels])
    return in_small_blocks([(run.time_s, values)])


def in_small_blocks(blocks: Iterable[tuple[Floats, Floats]]) -> Iterator[tuple[Floats, Floats]]:
    """With times counted from the first sample."""
    start_s = None
    for time_s, values in blocks:
        for at in range(0, len(time_s), _SAMPLES_A_BLOCK):
            start_s = time_s[0] if start_s is None else start_s
            yield time_s[at : at + _SAMPLES_A_BLOCK] - start_s, values[at : at + _SAMPLES_A_BLOCK]


def write_monitor_files(
    folder: Path,
    scenario: Scenario,
    config: Config,
    wiring: Wiring,
    bus: BusAddress | None,
    port: str | None,
    baud: int = CABLE_BAUD,
) -> Path:
    """Writes the DBC, and a configuration that reads the rig in place of the vehicle's own sources."""
    path = folder / "monitor.toml"
    base = scenario.config if scenario.config.lower() in presets() else str(Path(scenario.config).resolve())
    if base == str(path.resolve()):
        raise ConfigError(f"The rig would overwrite its own configuration {path}; choose another --out.")
    # On one clock the samples of both links meet exactly, at any pace. A drift has to be found from arrivals.
    clock = {} if any(fault.ppm for fault in scenario.link_faults) else {"clock": "rig"}
    sources: dict[str, Any] = dict.fromkeys(config.sources, False)
    tables: dict[str, Any] = {"format_version": FORMAT_VERSION, "extends": base, "sources": sources}
    tables |= {key: False for key in ("channels", "can_output") if getattr(config, key)}
    folder.mkdir(parents=True, exist_ok=True)
    if bus:
        (folder / "sensors.dbc").write_text(wiring.dbc(), encoding="cp1252", newline="")
        sources["rig_bus"] = {
            "kind": "can",
            "interface": bus.interface,
            "channel": bus.channel,
            **({"options": bus.options} if bus.options else {}),
            "dbc": "sensors.dbc",
            "time_signal": STAMP_SIGNAL,
            "wrap_s": wiring.stamp_wrap_s,
        } | clock
        tables["can_output"] = {"source": "rig_bus"}
    if port and wiring.serial_channels:
        line = {"kind": "serial", "port": port, "baud": baud, "signals": wiring.serial_channels}
        sources["rig_line"] = line | clock
    # Written whole and then renamed, since a script may start the monitor as soon as the file is there.
    (draft := path.with_suffix(".part")).write_text(_HEADER + tomli_w.dumps(tables), encoding="utf-8")
    return draft.replace(path)
