"""Cuts the logs into the unbroken stretches of running that a fit can use, and holds a part of them out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.commissioning import UnsuitableRunError
from monitor.framework.records import SPEED, Block
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.sheet import RailSheet

NEEDED = "at least 30 s of unbroken running above 20 km/h on ordinary track, and better three minutes"
_RUNNING_M_S, _BRISK_M_S = 1.5, 20 / 3.6
_BRIDGED_S = 0.02
_MOST_MISSING = 0.05
_SHORTEST_S, _SHORTEST_HELD_S, _LEAST_S = 18.0, 12.0, 30.0
_HELD_SHARE = 0.25
_MOST_FITTED_S, _MOST_STRETCHES = 200.0, 3
"""More adds time, and next to nothing else."""
_LEAST_SHAKING = 3.0
"""The median accelerometer's RMS, over its noise."""


class Stretches(NamedTuple):
    channels: tuple[str, ...]
    """The sensors that are alive throughout."""
    fitted: list[Block]
    """Passengers may board between them. The sheet is fitted at the load of the first."""
    held: Block
    """It follows the first without a stop."""
    dead: list[str]


def cut_stretches(sheet: RailSheet, logs: Sequence[Block], rate_hz: float) -> Stretches:
    present = [name for name in sheet.sensors if all(name in log.channels for log in logs)]
    alive = tuple(name for name in present if all(_is_alive(log.column(name)) for log in logs))
    if not alive:
        raise UnsuitableRunError("no sensor of the data sheet gives readings", NEEDED)
    runs = sorted((run for log in logs for run in _running(log, alive, rate_hz)), key=len, reverse=True)
    if not runs or len(runs[0]) < _LEAST_S * rate_hz:
        longest_s = len(runs[0]) / rate_hz if runs else 0
        raise UnsuitableRunError(
            f"the longest stretch of running without a gap lasts {longest_s:.0f} s", NEEDED
        )
    first = runs[0].cut(0, round(_MOST_FITTED_S / (1 - _HELD_SHARE) * rate_hz))
    split = len(first) - round(max(_HELD_SHARE * len(first), _SHORTEST_HELD_S * rate_hz))
    fitted, left = [first.cut(0, split)], round(_MOST_FITTED_S * rate_hz) - split
    for run in runs[1:_MOST_STRETCHES]:
        if min(len(run), left) >= _SHORTEST_S * rate_hz:
            fitted.append(run.cut(0, left))
            left -= len(fitted[-1])
    shaking = [
        first.column(n).std() / sheet.sensors[n].noise_rms for n in alive if sheet.sensors[n].unit == "m/s2"
    ]
    if not shaking or np.median(shaking) < _LEAST_SHAKING:
        raise UnsuitableRunError("the accelerometers show little but their noise", NEEDED)
    return Stretches(
        alive, fitted, first.cut(split, len(first)), [name for name in present if name not in alive]
    )


def _is_alive(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return len(known) > (1 - _MOST_MISSING) * len(values) and bool(np.ptp(known))


def _running(log: Block, channels: tuple[str, ...], rate_hz: float) -> list[Block]:
    values = np.column_stack([bridge_gaps(column, _BRIDGED_S * rate_hz) for column in log.values.T])
    whole = Block(log.channels, log.time_s, values)
    usable = np.asarray(np.isfinite(whole.take(channels)).all(axis=1))
    usable[1:] &= np.diff(log.time_s) < 1.5 / rate_hz
    speed_m_s = np.abs(bridge_gaps(log.column(SPEED))) if SPEED in log.channels else np.full(len(log), np.inf)
    edges = np.flatnonzero(np.diff(usable & (speed_m_s > _RUNNING_M_S), prepend=False, append=False))
    return [
        whole.cut(start, stop)
        for start, stop in edges.reshape(-1, 2)
        if speed_m_s[start:stop].max() > _BRISK_M_S
    ]
