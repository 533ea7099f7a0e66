"""Steps the damper bank's filters, with the design that suits the speed, the load and the living sensors."""

from collections.abc import Iterator, Mapping, Sequence
from math import log
from typing import Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces
from monitor.rail.damper_bank.binding import Comparison, CoreBank
from monitor.rail.damper_bank.design import LOADS, SPEEDS_M_S, DesignPoint, design_in_pieces, unseen_bodies
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import HOP_S

SETTLING_BLOCKS = 4
"""From rest, for the band-pass and the predictors together."""
# A design point is left once another is nearer by this much, in the logarithm of speed or load.
_HYSTERESIS = 0.04
# A sensor is given up once it has spoilt this much more time than it has not. One dropout spoils 3 s at most.
_GIVE_UP_AFTER_S = 5.0


class BankFilters:
    """A fixed gain that lacks one of its sensors is often unstable, so no filter here ever runs that way.

    When a sensor stays away the bank is designed again without it, one filter a block.
    """

    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], bundle: Mapping[str, Any], rate_hz: float
    ) -> None:
        self._sheet, self._sensors, self._bundle, self._rate_hz = sheet, sensors, bundle, rate_hz
        self._core, self._blocks = CoreBank(bundle["step"]), 0
        self._gap_s, self._lost = np.zeros(len(sensors)), np.zeros(len(sensors), bool)
        self._point = DesignPoint(speed=1, load=1)
        self._designing: Iterator[None] = iter(())
        self.used = self._lost
        """The sensors of the present design."""
        self._asked = self._point, self._lost.tobytes()
        self._take(self._point, ~self._lost, bundle["strokes"], bundle["banks"][1][1])

    def follow(self, speed_m_s: float, load_factor: float, has_gaps: Flags) -> None:
        """Call it once a block. `has_gaps` is by sensor."""
        if np.count_nonzero(has_gaps) or np.count_nonzero(self._gap_s):
            self._gap_s = (self._gap_s + np.where(has_gaps, HOP_S, -HOP_S)).clip(0, _GIVE_UP_AFTER_S)
            self._lost = (self._gap_s == _GIVE_UP_AFTER_S) | (self._lost & (self._gap_s > 0))
        self._point = DesignPoint(
            _nearest(SPEEDS_M_S, speed_m_s, self._point.speed),
            _nearest(LOADS, load_factor, self._point.load),
        )
        done = next(self._designing, True)
        if done and self._asked != (self._point, self._lost.tobytes()):
            self._asked = self._point, self._lost.tobytes()
            self._designing = self._design(self._point, ~self._lost)
            next(self._designing, None)

    def run(self, readings: Floats, load_factor: float) -> Comparison | None:
        """Takes a block without gaps. None while the filters settle."""
        comparison = self._core.run(readings, load_factor)
        self._blocks += 1
        return comparison if self._blocks > SETTLING_BLOCKS else None

    def reset(self) -> None:
        self._blocks = 0
        self._core.reset()

    def _design(self, point: DesignPoint, used: Flags) -> Pieces[None]:
        if used.all():
            self._take(point, used, self._bundle["strokes"], self._bundle["banks"][point.speed][point.load])
        elif not unseen_bodies(self._sheet, np.compress(used, self._sensors).tolist()):
            try:
                parts = yield from design_in_pieces(self._sheet, self._sensors, used, self._rate_hz, point)
            except DesignError:
                return  # Too few are left. The evidence is held until others are back.
            self._take(point, used, *parts)

    def _take(
        self, point: DesignPoint, used: Flags, strokes: Mapping[str, Any], bank: Mapping[str, Any]
    ) -> None:
        if not np.array_equal(used, self.used):
            self._core.set_strokes(strokes)
            self.used, self._blocks = used, 0
        self._core.set_predictors(bank, LOADS[point.load])


def _nearest(grid: Sequence[float], value: float, current: int) -> int:
    distances = [abs(log(point / value)) for point in grid]
    distances[current] -= _HYSTERESIS
    return distances.index(min(distances))
