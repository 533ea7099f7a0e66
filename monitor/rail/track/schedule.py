"""The smoother's gains over speed, designed when first needed, for the vehicle as it is known so far."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces
from monitor.control.smoother import steady_smoother
from monitor.rail.model import Condition, RailModel
from monitor.rail.sheet import RailSheet
from monitor.rail.track.gains import TrackGains, Variances, band_variances, stepped_model
from monitor.rail.track.model import TrackModel
from monitor.rail.track.noise import check_each_other, track_roughness

SLOWEST_NODE_M_S = 2.0
# Gains are designed at speeds this factor apart, and blended in steps of 1 %.
_NODE_RATIO, _BLENDS = 1.25, 24
_SPEED_MEAN_S = 0.5
_KEPT_DESIGNS = 32
# Smaller relative changes are not worth new gains. Alignment in D1 is out by 1.4 times the conicity's.
_WORTH_A_DESIGN = {"load": 0.04, "conicity": 0.03, "creep": 0.04, "contact_slope": 0.08}
# The variances that the smoother expects are a small part of an uncertainty, and follow the vehicle loosely.
_DESIGNS_A_NEW_VARIANCE = 4


def node_speed_m_s(node: int) -> float:
    return SLOWEST_NODE_M_S * _NODE_RATIO**node


def _change(condition: Condition, factors: Mapping[str, float]) -> float:
    """The largest, in units of what is worth a design."""
    changes = (
        abs(value / getattr(condition, name) - 1) / _WORTH_A_DESIGN[name] for name, value in factors.items()
    )
    return max(changes, default=0.0)


class GainSchedule:
    def __init__(self, sheet: RailSheet, rate_hz: float) -> None:
        self._sheet, self._rate_hz = sheet, rate_hz
        self._designs: OrderedDict[tuple[object, ...], TrackGains] = OrderedDict()
        self._variances: dict[tuple[object, ...], Variances] = {}
        self.condition = self._variances_condition = Condition(contact_slope=1.0)
        self._vehicle: RailModel | None = None
        self.noise: Mapping[str, float] = {}
        """Factors on the variances of the model's noises, by name."""

    def place(self, speed_m_s: Floats) -> tuple[int, Floats]:
        """The slowest node needed, and each sample's place counted from it."""
        half = max(round(_SPEED_MEAN_S / 2 * self._rate_hz), 1)
        sums = np.cumsum(np.pad(speed_m_s, (half + 1, half), mode="edge"))
        mean_m_s = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1)
        place = np.log(np.maximum(mean_m_s / SLOWEST_NODE_M_S, 1)) / np.log(_NODE_RATIO)
        # Held for a while, since a speed on the edge between two steps would blend anew at each sample.
        held = place[np.minimum(np.arange(len(place)) // half * half + half // 2, len(place) - 1)]
        place = np.round(held * _BLENDS) / _BLENDS
        first = int(place.min()) - 1
        return first, place - first

    def model(self, sensors: tuple[str, ...], node: int, direction: float) -> TrackModel:
        """With the sheet's own noises."""
        speed_m_s = direction * node_speed_m_s(node)
        self._vehicle = self._vehicle or RailModel(self._sheet, speed_m_s, self.condition)
        return stepped_model(self._vehicle.at_speed(speed_m_s), sensors, self._rate_hz)

    def gains(self, sensors: tuple[str, ...], node: int, direction: float) -> Pieces[TrackGains]:
        key = (sensors, node, direction)
        if key not in self._designs:
            yield
            on_sheet, noise = self.model(sensors, node, direction), self._designed_noise()
            model = designed = on_sheet.with_noise(noise)
            if not check_each_other(self._sheet, sensors):
                # Their noise may widen the bounds, but must not shrink a defect.
                designed = on_sheet.with_noise(noise | dict.fromkeys(sensors, 1.0))
            if key not in self._variances:
                self._variances[key] = yield from band_variances(model, node_speed_m_s(node), self._rate_hz)
            self._designs[key] = TrackGains((yield from steady_smoother(designed)), self._variances[key])
            if len(self._designs) > _KEPT_DESIGNS:
                self._designs.popitem(last=False)
            if len(self._variances) > _KEPT_DESIGNS:
                del self._variances[next(iter(self._variances))]
        self._designs.move_to_end(key)
        return self._designs[key]

    def adopt(self, **factors: Any) -> bool:
        """Takes these fields of a Condition if any has changed enough, and tells whether it did."""
        if _change(self.condition, factors) < 1:
            return False
        self.condition, self._vehicle = replace(self.condition, **factors), None
        self._designs.clear()
        adopted = {name: getattr(self.condition, name) for name in _WORTH_A_DESIGN}
        if _change(self._variances_condition, adopted) >= _DESIGNS_A_NEW_VARIANCE:
            self.clear()
        return True

    def adopt_noise(self, noise: Mapping[str, float]) -> None:
        self.noise = {**self.noise, **noise}
        self.clear()

    def clear(self) -> None:
        self._designs.clear()
        self._variances, self._variances_condition = {}, self.condition

    def _designed_noise(self) -> dict[str, float]:
        """A hunting bogie passes for rough alignment, so no input is taken to be rougher than the level."""
        roughness = track_roughness(self.noise)
        inputs = {
            name: min(level, roughness) for name, level in self.noise.items() if name.endswith("_slope")
        }
        return {**self.noise, **inputs}
