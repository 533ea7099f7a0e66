"""`ride` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from firmware_bridge.core import lib
from firmware_bridge.errors import ConfigError
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.framework.records import Column
from monitor.rail.ride.binding import memory_bytes
from monitor.rail.ride.monitor import COMFORT_COLUMNS, DIRECTIONS, Ride


def core(monitor: Ride, bundle: Bundle, channels: Sequence[str]) -> Core:
    if not any(signals := monitor.accelerometers(channels)):
        raise ConfigError("ride has no accelerometer on the car body to export; name one with --channel.")
    weighted = [
        Column(f"weighted_{axis}_m_s2", "m/s2", f"weighted {direction} acceleration")
        for axis, direction in DIRECTIONS.items()
    ]
    return Core(
        "ride",
        "rw_ride_design",
        bundle,
        str(memory_bytes()),
        signals,
        [*COMFORT_COLUMNS, *weighted],
        "signals, (rw_ride_estimate *)outputs",
        lib.RW_RIDE_TAPS // 2,
    )
