"""Steps the damper bank's filters, with the design that suits the speed, the load and the living sensors."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from math import log
from typing import Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.responses import Responses
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces
from monitor.rail.damper_bank.design import LOADS, SPEEDS_M_S, DesignPoint, design_in_pieces, unseen_bodies
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import HOP_S

SETTLING_HOPS = 3
# Innovations in the bank's band lose nothing when decimated to this rate.
_DECIMATED_HZ = 50.0
# A design point is left once another is nearer by this much, in the logarithm of speed or load.
_HYSTERESIS = 0.04
# A sensor is given up once it has spoilt this much more time than it has not. One dropout spoils 3 s at most.
_GIVE_UP_AFTER_S = 5.0


class BankFilters:
    """A fixed gain that lacks one of its sensors is often unstable, so no filter here ever runs that way.

    When a sensor stays away the bank is designed again without it, one filter a hop.
    """

    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], bundle: Mapping[str, Any], rate_hz: float, hop: int
    ) -> None:
        self._sheet, self._sensors, self._bundle, self._rate_hz = sheet, sensors, bundle, rate_hz
        self._hop, self._decimation = hop, max(1, int(rate_hz / _DECIMATED_HZ))
        self.on_car = [index for index, name in enumerate(sensors) if sheet.sensors[name].body == "car"]
        self._recent_inputs: deque[Floats] = deque(maxlen=SETTLING_HOPS)
        self._gap_s, self._lost = np.zeros(len(sensors)), np.zeros(len(sensors), bool)
        self._point = DesignPoint(speed=1, load=1)
        self._designing: Iterator[None] = iter(())
        self.used = self._lost
        """The sensors of the present design."""
        self._asked = self._point, self._lost.tobytes()
        self._take(self._point, ~self._lost, bundle["strokes"], bundle["banks"][1][1])

    def stroke_rates(self, readings: Floats) -> Floats:
        """Of each damper, for a hop without gaps."""
        return self._strokes.run(readings)[0] + readings @ self._stroke_design["D"].T

    def follow(self, speed_m_s: float, load_factor: float, has_gaps: Flags) -> None:
        """Call it once a hop. `has_gaps` is by sensor."""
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

    def run(self, inputs: Floats) -> Floats:
        """A row each of decimated, whitened innovations: the healthy filter's, what each hypothesis adds to
        them, and the part of them that each sensor on the car makes.

        The inputs are the readings, and then the speeds that the pistons gain.
        """
        self._recent_inputs.append(inputs)
        predicted, readings = self._bank.run(inputs), inputs[:: self._decimation, : len(self._sensors)]
        white, designed = np.empty(predicted.shape), len(predicted) - len(self.on_car)
        white[0] = readings @ self._whitener.T - predicted[0]
        white[1:designed] = predicted[0] - predicted[1:designed]
        direct = readings.T[self.on_car, :, None] * self._whitener.T[self.on_car, None]
        white[designed:] = direct - predicted[designed:]
        return white.reshape(len(white), -1)

    @property
    def settled(self) -> bool:
        return len(self._recent_inputs) == SETTLING_HOPS

    def reset(self) -> None:
        self._recent_inputs.clear()
        self._bank.reset()
        self._strokes.reset()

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
        tables = (bank[name] for name in "FGC")
        self._bank = Responses(*tables, samples=self._hop, every=self._decimation, alone=self.on_car)
        self._whitener, self.load_factor = bank["W"], LOADS[point.load]
        if not np.array_equal(used, self.used):
            self._strokes = Responses(*(strokes[name][None] for name in "FGC"), samples=self._hop)
            self._stroke_design, self.used = strokes, used
            self._recent_inputs.clear()
        # Modal states mean nothing to another design, so it settles on the latest inputs instead.
        for inputs in self._recent_inputs:
            self._bank.run(inputs)


def _nearest(grid: Sequence[float], value: float, current: int) -> int:
    return min(range(len(grid)), key=lambda i: abs(log(grid[i] / value)) - _HYSTERESIS * (i == current))
