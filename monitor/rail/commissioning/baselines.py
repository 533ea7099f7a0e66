"""Makes each damper's health count from the commissioning run, as `damper_health` itself reads that run."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import finish
from monitor.rail.damper_alarms import figures
from monitor.rail.load.balance import WINDOW_S
from monitor.rail.load.suspension_fit import SuspensionFit
from monitor.rail.sheet import RailSheet

_MOST_WINDOWS = 30
_UNREAD_SIGMA = 1.0


def baseline_gaps(sheet: RailSheet, channels: tuple[str, ...], readings: Floats, rate_hz: float) -> Floats:
    """By damper: how far from 1 its health reads, in calibrated readings of the sound vehicle.

    The sheet was fitted to them, so a gap shows what the model cannot describe.
    """
    fit, length = SuspensionFit(sheet, channels, rate_hz), round(WINDOW_S * rate_hz)
    starts = range(0, len(readings) - length, length)[-_MOST_WINDOWS:]
    used = sum(finish(fit.update(readings[start : start + length + 1].copy())) for start in starts)
    gaps = np.full(len(sheet.dampers), _UNREAD_SIGMA)
    if used > len(starts) / 2:
        for figure in figures(
            tuple(sheet.dampers), fit.mean[fit.dampers], fit.covariance[fit.dampers, fit.dampers]
        ):
            gaps[list(figure.members)] = abs(figure.health - 1)
    return gaps
