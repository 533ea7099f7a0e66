"""Finds a monitor by name: ours, or a user's own under the entry point group `ridewatch.monitors`.

One of ours is a folder and a line in BUILT_IN. The folder may also hold `fit.py` (see framework/fitting.py)
and `export.py` (see framework/exporting.py).
"""

from importlib import import_module
from importlib.util import find_spec
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, Literal

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.framework.monitor import Monitor

ENTRY_POINT_GROUP = "ridewatch.monitors"

Part = Literal["fit", "export"]

# Named as text so that a run imports only the monitors that it uses.
BUILT_IN: dict[str, str] = {
    "sensors": "monitor.sensors.monitor:Sensors",
    # buildings
    "isolator": "monitor.isolator.monitor:Isolator",
    # rail
    "damper_health": "monitor.rail.damper_health.monitor:DamperHealth",
    "load": "monitor.rail.load.monitor:Load",
    "track": "monitor.rail.track.monitor:Track",
    "track_uio_vertical": "monitor.rail.track_uio_vertical.monitor:TrackUioVertical",
    "track_uio_lateral": "monitor.rail.track_uio_lateral.monitor:TrackUioLateral",
    "track_alignment_kf": "monitor.rail.track_alignment_kf.monitor:TrackAlignmentKf",
    "damper_bank": "monitor.rail.damper_bank.monitor:DamperBank",
    "yaw_damper": "monitor.rail.yaw_damper.monitor:YawDamper",
    "wheel_forces": "monitor.rail.wheel_forces.monitor:WheelForces",
    "ride": "monitor.rail.ride.monitor:Ride",
    # road
    "sideslip": "monitor.road.sideslip.monitor:Sideslip",
    "wheel_loads": "monitor.corner.wheel_loads.monitor:WheelLoads",
    "sideslip_tyre_free": "monitor.road.sideslip_tyre_free.monitor:SideslipTyreFree",
}


class BrokenPlugIn(ConfigError):
    """It is installed, but gives no monitor."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name


def monitor_type(name: str) -> type[Monitor[Any, Any]]:
    if name in BUILT_IN:
        return resolve_name(BUILT_IN[name])
    from importlib.metadata import entry_points

    plug_ins = entry_points(group=ENTRY_POINT_GROUP)
    if name not in plug_ins.names:
        raise ConfigError("T" + unknown_name("monitor", name, [*BUILT_IN, *plug_ins.names])[1:] + ".")
    try:
        found = plug_ins[name].load()
    except Exception as error:
        raise BrokenPlugIn(
            name, f"The plug-in monitor {name} ({plug_ins[name].value}) fails to load: {error}."
        ) from None
    if not (isinstance(found, type) and issubclass(found, Monitor) and getattr(found, "name", "") == name):
        raise BrokenPlugIn(
            name, f"The plug-in {plug_ins[name].value} must be a ridewatch.Monitor named {name!r}."
        )
    return found


def monitors_with(part: Part) -> list[str]:
    return sorted(name for name in BUILT_IN if find_spec(_module_of(name, part)))


def part_of(name: str, part: Part) -> ModuleType:
    return import_module(_module_of(name, part))


def commissioning_of(sheet: object) -> ModuleType | None:
    """The fit of a whole vehicle, beside its data sheet; see framework/commissioning.py."""
    name = f"{type(sheet).__module__.rpartition('.')[0]}.commissioning"
    return import_module(name) if find_spec(name) else None


def _module_of(name: str, part: Part) -> str:
    folder = BUILT_IN[name].partition(":")[0].rpartition(".")[0]
    return f"{folder}.{part}"
