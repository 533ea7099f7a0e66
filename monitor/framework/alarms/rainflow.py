"""Streaming rainflow counts (ASTM E1049) of many signals, and their fatigue damage by Miner's rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from monitor.framework.records import Column, Table

# In the signal's unit. Seven decades from here hold any load in N or Nm and any strain in microstrain.
LOWEST_RANGE = 0.1
_EDGES = LOWEST_RANGE * 10 ** (np.arange(lib.RW_RAINFLOW_CLASSES + 1) / lib.RW_RAINFLOW_CLASSES_A_DECADE)
_EDGES[[0, -1]] = 0, np.inf
_COLUMNS = (
    Column("signal", "", "What was counted"),
    Column("unit", "", "The unit of the ranges and the mean"),
    Column("range_from", "", "The class's lowest range, peak to valley", digits=4),
    Column("range_to", "", "Where the next class begins", digits=4),
    Column("cycles", "1", "Closed cycles, and a half for each range that never closed", digits=15),
    Column("mean", "", "The average of these cycles' means"),
    Column("damage", "1", "Their part of Miner's sum, from the exact ranges"),
)


@dataclass(frozen=True)
class Counted:
    """A signal with its S-N curve: a range r can be borne `cycles` x (`strength` / r)^`exponent` times."""

    name: str
    unit: str
    gate: float
    """A retreat of no more than this is noise, not a reversal."""
    strength: float
    cycles: float = 1e6
    exponent: float = 5.0


class Rainflow:
    """Memory is fixed, and the counts do not depend on where blocks are cut."""

    def __init__(self, signals: Sequence[Counted]) -> None:
        self.signals = tuple(signals)
        self._counters = ffi.new(
            "rw_rainflow[]",
            [{"gate": s.gate, "lowest_range": LOWEST_RANGE, "exponent": s.exponent} for s in signals],
        )

    def update(self, values: Floats) -> None:
        """Takes a row a sample and a column a signal. Counting goes on across NaN."""
        rows = np.ascontiguousarray(values, np.float64).reshape(len(values), len(self.signals))
        check(
            lib.rw_rainflow_run(self._counters, rows.shape[1], ffi.from_buffer("double[]", rows), len(rows))
        )

    def damage(self) -> Floats:
        """Miner's sum of each signal so far; 1 is the end of its life."""
        return np.array([self._classes(index)[:, 2].sum() for index in range(len(self.signals))])

    def table(self) -> Table:
        """A row for each class of ranges that has a cycle so far."""
        rows = [
            (signal.name, signal.unit, _EDGES[place], _EDGES[place + 1], cycles, means / cycles, damage)
            for index, signal in enumerate(self.signals)
            for place, (cycles, means, damage) in enumerate(self._classes(index).tolist())
            if cycles
        ]
        return Table(_COLUMNS, rows)

    def _classes(self, index: int) -> Floats:
        """Cycles, summed means and damage by class, as if the signal ended now."""
        signal, copy = self.signals[index], ffi.new("rw_rainflow *", self._counters[index])
        check(lib.rw_rainflow_finish(copy))
        sums = np.frombuffer(ffi.buffer(copy.classes)).reshape(-1, 3)
        return sums / [1, 1, signal.cycles * signal.strength**signal.exponent]
