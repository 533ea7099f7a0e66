"""`sideslip` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.road.binding import SIGNALS
from monitor.road.sideslip.monitor import Sideslip


def core(monitor: Sideslip, bundle: Bundle, _channels: Sequence[str]) -> Core:
    outputs, judge = monitor.columns()[1:], monitor.limit_alarms().exported
    return Core("sideslip", "rw_sideslip_parameters", bundle, "RW_SIDESLIP_BYTES", SIGNALS, outputs, judge)
