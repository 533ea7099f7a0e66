"""`ride` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from firmware_bridge.core import lib
from firmware_bridge.errors import ConfigError
from monitor.framework.bundle import Bundle
from monitor.framework.comfort import ROUGH_RIDE
from monitor.framework.exporting import Core, Judge, Subject
from monitor.framework.records import SPEED, Column
from monitor.rail.calibration import exported_calibration
from monitor.rail.ride.binding import memory_bytes, window_samples
from monitor.rail.ride.monitor import COMFORT_COLUMNS, DIRECTIONS, Ride
from monitor.rail.sheet import RailSheet


def core(monitor: Ride, bundle: Bundle, channels: Sequence[str]) -> Core:
    if not any(accelerometers := monitor.accelerometers(channels)):
        raise ConfigError("ride has no accelerometer on the car body to export; name one with --channel.")
    weighted = [
        Column(f"weighted_{axis}_m_s2", "m/s2", f"weighted {direction} acceleration")
        for axis, direction in DIRECTIONS.items()
    ]
    signals, rate_hz, sheet = [*accelerometers, SPEED], monitor.rate_hz, monitor.sheet
    judge = Judge(
        "rough_spots",
        {
            "rate_hz": rate_hz,
            "limit_m_s2": monitor.settings.rough_m_s2,
            "window_samples": window_samples(rate_hz),
        },
        f"monitor->filter, (const rw_ride_estimate *)outputs, signals[{signals.index(SPEED)}]",
        [Subject(ROUGH_RIDE, "m/s2", "largest RMS of the weighted acceleration over 1 s")],
    )
    return Core(
        "ride",
        "rw_ride_design",
        bundle,
        str(memory_bytes()),
        signals,
        [*COMFORT_COLUMNS, *weighted],
        judge,
        "signals, (rw_ride_estimate *)outputs",
        lib.RW_RIDE_TAPS // 2,
        exported_calibration(sheet, signals, rate_hz) if isinstance(sheet, RailSheet) else None,
    )
