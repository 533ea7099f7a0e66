"""Sideslip, tyre forces and the friction on each side of a car (Tordela, section 3.2.1)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.condition import Condition
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import AlarmEvent, Block, Column, Fact, Output, Plot
from monitor.framework.section import NonNegative
from monitor.road.binding import SideslipFilter
from monitor.road.car import CarMonitor, CarSettings, columns_with_sigmas
from monitor.road.sheet import RoadSheet
from monitor.road.sideslip.design import sideslip_parameters

_SIDES = ("left", "right")
_WHEELS = tuple(f"{axle}_{side}" for axle in ("front", "rear") for side in _SIDES)
# Name, its unit's suffix, unit and meaning, in the order of rw_double_track_output.
_ESTIMATES = (
    ("sideslip", "_rad", "rad", "angle from the car's axis to its path, at the centre of gravity"),
    *((f"friction_{side}", "", "", f"peak friction under the {side} tyres") for side in _SIDES),
    *(
        (f"fy_{wheel}", "_N", "N", f"lateral force on the {wheel.replace('_', ' ')} tyre")
        for wheel in _WHEELS
    ),
    ("yaw_rate", "_rad_s", "rad/s", "yaw rate, free of the sensor's offset"),
    ("ay", "_m_s2", "m/s2", "lateral acceleration from the tyres, free of offset and body roll"),
)
_SIGMA_OF = {name + suffix: f"{name}_sigma{suffix}" for name, suffix, _, _ in _ESTIMATES}
_FRICTIONS, _FRICTION_SIGMAS = slice(3, 7, 2), slice(4, 7, 2)


class SideslipSettings(CarSettings):
    low_friction: NonNegative = 0.6
    """The alarm needs a side's friction below this by more than its uncertainty. 0 turns it off."""
    raise_after_s: NonNegative = 0.5
    clear_after_s: NonNegative = 5.0
    """For so long, no side's friction may be known to lie below the limit."""


class Sideslip(CarMonitor[SideslipSettings]):
    name = "sideslip"
    purpose = "sideslip, tyre forces and road friction"
    settings_type = SideslipSettings

    def __init__(self, setup: Setup[RoadSheet, SideslipSettings]) -> None:
        super().__init__(setup)
        self._full_sheet = setup.sheet.in_full(self.name)

    def columns(self) -> Sequence[Column]:
        return columns_with_sigmas(_ESTIMATES)

    def plots(self) -> Sequence[Plot]:
        def with_sigmas(title: str, *columns: str, **more: Any) -> Plot:
            return Plot(title, columns, {column: _SIGMA_OF[column] for column in columns}, **more)

        return [
            with_sigmas("Sideslip", "sideslip_rad"),
            with_sigmas(
                "Friction, where the tyres work hard enough to show it",
                *(f"friction_{side}" for side in _SIDES),
                limits=[("alert", self.settings.low_friction)],
                alarm_subjects=("friction",),
            ),
            Plot("Lateral tyre forces", tuple(f"fy_{wheel}_N" for wheel in _WHEELS)),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        able = all(channel.name in channels for channel in self.needs() if channel.required)
        speed = f"forward, above {self.settings.least_speed_m_s:g} m/s"
        if "ax_m_s2" not in channels:
            speed += "; less surely near the grip limit without ax_m_s2"
        return [
            Observation("sideslip", able, speed),
            Observation("tyre forces", able, "by axle; the split between wheels follows the data sheet"),
            Observation(
                "friction", able, "only in turns that use over half of it, and best on the outer side"
            ),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        given = self.settings
        return sideslip_parameters(
            self._full_sheet, self.rate_hz, given.least_speed_m_s, given.grade_percent, given.banking_percent
        )

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._filter = SideslipFilter(bundle)
        self._slippery = Condition(self.settings.raise_after_s, self.settings.clear_after_s, self.rate_hz)

    def step(self, block: Block) -> Output:
        rows = self._rows(block)
        friction, limit = rows[:, _FRICTIONS], self.settings.low_friction
        changes = self._slippery.update(
            met=np.fmin.reduce(friction + rows[:, _FRICTION_SIGMAS], axis=1) < limit,
            gone=~(np.fmin.reduce(friction, axis=1) < limit),
        )
        alarms = self._once_proven([self._alarm(rows[at], event) for at, event in changes])
        return Output(rows, alarms, judged=self._judged(block, rows))

    def _alarm(self, row: Floats, event: Literal["raised", "cleared"]) -> AlarmEvent:
        limit = self.settings.low_friction
        evidence: dict[str, Fact] = {"limit": limit, "limit_source": "monitors.sideslip.low_friction"}
        known = []
        for side, friction, sigma in zip(_SIDES, row[_FRICTIONS], row[_FRICTION_SIGMAS], strict=True):
            if not math.isnan(friction):
                known.append(f"{friction:.2f} ± {2 * sigma:.2f} on the {side}")
                evidence |= {f"friction_{side}": float(friction), f"friction_{side}_sigma": float(sigma)}
        if event == "raised":
            message = f"Slippery road: friction is {' and '.join(known)}, against a limit of {limit:g}."
        elif known:
            message = f"Friction is back at {' and '.join(known)}."
        else:
            message = "Friction is no longer known; the road may still be slippery."
        return AlarmEvent(float(row[0]), self.name, "friction", event, "alert", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        tally = self._filter.tally
        return {
            "valid_percent": 100 * tally.valid / max(tally.samples, 1),
            "largest_sideslip_deg": math.degrees(tally.largest_sideslip_rad) if tally.valid else None,
            "friction_known_percent": 100 * tally.friction_known / max(tally.samples, 1),
            "lowest_friction": tally.lowest_friction if tally.friction_known else None,
            "spikes_left_out": tally.spikes,
            "restarts": tally.restarts,
        }
