"""Finds a monitor by name: ours, or a user's own under the entry point group `ridewatch.monitors`."""

from pkgutil import resolve_name
from typing import Any

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.estimators.base import Monitor

ENTRY_POINT_GROUP = "ridewatch.monitors"

# Named as text so that a run imports only the monitors that it uses.
BUILT_IN: dict[str, str] = {
    "sensors": "monitor.estimators.sensors:Sensors",
    # buildings
    "isolator": "monitor.estimators.isolator:Isolator",
    # rail
    "damper_health": "monitor.estimators.damper_health:DamperHealth",
    "load": "monitor.estimators.load:Load",
    "track": "monitor.estimators.track:Track",
    "track_uio_vertical": "monitor.estimators.track_uio_vertical:TrackUioVertical",
    "track_uio_lateral": "monitor.estimators.track_uio_lateral:TrackUioLateral",
    "track_alignment_kf": "monitor.estimators.track_alignment_kf:TrackAlignmentKf",
    "damper_bank": "monitor.estimators.damper_bank:DamperBank",
    "yaw_damper": "monitor.estimators.yaw_damper:YawDamper",
    "wheel_forces": "monitor.estimators.wheel_forces:WheelForces",
    # road
    "sideslip": "monitor.estimators.sideslip:Sideslip",
    "wheel_loads": "monitor.estimators.wheel_loads:WheelLoads",
    "sideslip_tyre_free": "monitor.estimators.sideslip_tyre_free:SideslipTyreFree",
}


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
        raise ConfigError(
            f"The plug-in monitor {name} ({plug_ins[name].value}) fails to load: {error}."
        ) from None
    if not (isinstance(found, type) and issubclass(found, Monitor) and getattr(found, "name", "") == name):
        raise ConfigError(f"The plug-in {plug_ins[name].value} must be a ridewatch.Monitor named {name!r}.")
    return found
