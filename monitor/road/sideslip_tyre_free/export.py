"""`sideslip_tyre_free` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.road.binding import SIGNALS
from monitor.road.sideslip_tyre_free.monitor import SideslipTyreFree


def core(monitor: SideslipTyreFree, bundle: Bundle, _channels: Sequence[str]) -> Core:
    outputs, judge = monitor.columns()[1:], monitor.limit_alarms().exported
    return Core("tyre_free", "rw_tyre_free_parameters", bundle, "RW_TYRE_FREE_BYTES", SIGNALS, outputs, judge)
