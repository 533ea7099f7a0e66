"""`sideslip` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.framework.monitor import AnyMonitor
from monitor.road.binding import SIGNALS


def core(monitor: AnyMonitor, bundle: Bundle, _channels: Sequence[str]) -> Core:
    outputs = monitor.columns()[1:]
    return Core("sideslip", "rw_sideslip_parameters", bundle, "RW_SIDESLIP_BYTES", SIGNALS, outputs)
