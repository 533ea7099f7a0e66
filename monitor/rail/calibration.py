"""Undoes the gains and delays that the sheet gives for the sensors and the speed. Tilts are in the models."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from monitor.framework.core_design import CoreDesign
from monitor.framework.exporting import Stage
from monitor.framework.records import SPEED, Block
from monitor.rail.sheet import RailSheet

_ACCELERATION_SPAN_S = 1.0
_MOST_ACCELERATION_M_S2 = 3.0
"""A speed that changes faster is a wheel's slide, and is not extrapolated."""


def channel_gains(sheet: RailSheet, channels: Sequence[str]) -> Floats:
    """What each channel reads over the truth."""
    gains = {name: sensor.gain for name, sensor in sheet.sensors.items()} | {SPEED: sheet.speed_sensor.gain}
    return np.array([gains.get(name, 1.0) for name in channels])


def calibrated(block: Block, sheet: RailSheet, rate_hz: float) -> Block:
    """A whole recording with gains and delays undone, on the same times."""
    timing = Timing(sheet, block.channels, rate_hz)
    scaled = Block(block.channels, block.time_s, block.values / channel_gains(sheet, block.channels))
    return Block(
        block.channels, block.time_s, np.concatenate([timing.push(scaled).values, timing.flush().values])
    )


def exported_calibration(sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> Stage | None:
    """What the monitor `sensors` undoes in a replay, if there is anything."""
    design = _timing(sheet, channels, rate_hz) | {"gains": channel_gains(sheet, channels)}
    return Stage("calibration", design) if _moves(design) or (design["gains"] != 1).any() else None


class Timing:
    """Moves each reading to the time at which it happened.

    Every sample comes out under its own time, `latency_samples` after it went in; `flush` gives the last.
    """

    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float) -> None:
        # The time travels as one more channel, without delay.
        design = _timing(sheet, (*channels, ""), rate_hz)
        self._channels, self._moves = channels, _moves(design)
        self.latency_samples: int = design["latency"]
        self._design, self._state = CoreDesign("rw_calibration_design", design), ffi.new("rw_calibration *")
        self._room = ffi.new("double[]", lib.rw_calibration_reals(self._design.pointer))
        check(lib.rw_calibration_init(self._state, self._design.pointer, self._room, len(self._room)))

    def push(self, block: Block) -> Block:
        if not self._moves:
            return block
        rows = np.empty((len(block), len(self._channels) + 1))
        rows[:, :-1], rows[:, -1] = block.values, block.time_s
        return self._aligned(rows)

    def flush(self) -> Block:
        return self._aligned(np.full((self.latency_samples, len(self._channels) + 1), np.nan), ended=True)

    def _aligned(self, rows: Floats, ended: bool = False) -> Block:
        rows = rows[: lib.rw_calibration_run(self._state, len(rows), ffi.from_buffer("double[]", rows))]
        if ended:
            rows = rows[~np.isnan(rows[:, -1])]
        return Block(self._channels, rows[:, -1].copy(), rows[:, :-1].copy())


def _timing(sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> dict[str, Any]:
    """The fields of an rw_calibration_design whose gains are 1."""
    delays = rate_hz * np.array([sheet.sensors[c].delay_s if c in sheet.sensors else 0.0 for c in channels])
    whole, taps = delays.round(), np.empty((len(channels), lib.RW_DELAY_TAPS))
    for fraction, row in zip(delays - whole, taps, strict=True):
        lib.rw_delay_taps(fraction, ffi.from_buffer("double[]", row))
    reach = lib.RW_DELAY_REACH if delays.any() else 0
    design = {
        "channels": len(channels),
        "gains": np.ones(len(channels)),
        "whole_delays": whole,
        "fractions": delays - whole,
        "taps": taps,
        "behind": reach - int(whole.min(initial=0)),
        "latency": reach + int(whole.max(initial=0)),
    }
    if SPEED in channels and sheet.speed_sensor.delay_s:
        span_samples = max(round(_ACCELERATION_SPAN_S * rate_hz), 1)
        design["speed"] = {
            "channel": channels.index(SPEED),
            "span_samples": span_samples,
            "late_spans": sheet.speed_sensor.delay_s * rate_hz / span_samples,
            "most_change_m_s": _MOST_ACCELERATION_M_S2 * span_samples / rate_hz,
        }
    return design


def _moves(design: dict[str, Any]) -> bool:
    return design["latency"] > 0 or "speed" in design
