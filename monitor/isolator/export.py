"""`isolator` as a filter of the C core, for `ridewatch export`."""

from collections.abc import Sequence

from firmware_bridge.core import ffi, lib
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.isolator.monitor import Isolator
from monitor.isolator.sheet import SIGNAL_UNITS, SLIDER_UNITS


def core(monitor: Isolator, bundle: Bundle, channels: Sequence[str]) -> Core:
    # Padded rows of float64 take at least as much as any other build.
    size = ffi.new("size_t *")
    lib.rw_isolator_size(size)
    signals, outputs = (*SIGNAL_UNITS, *SLIDER_UNITS), monitor.columns()[1:]
    arguments = "(const rw_isolator_sample *)signals, (rw_isolator_estimate *)outputs, NULL"
    judge = monitor.limit_alarms(channels).exported
    return Core("isolator", "rw_isolator_design", bundle, str(size[0]), signals, outputs, judge, arguments)
