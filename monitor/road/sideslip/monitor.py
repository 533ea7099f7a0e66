"""Sideslip, tyre forces and the friction on each side of a car (Tordela, section 3.2.1)."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.limit_alarms import LimitAlarms, LimitRule
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Subject
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import SIGMAS_FOR_95_PERCENT, AlarmEvent, Block, Column, Fact, Output, Plot
from monitor.framework.section import NonNegative
from monitor.road.binding import SideslipFilter
from monitor.road.car import (
    SIDESLIP,
    TRUE_YAW_RATE,
    TYRE_AY,
    CarMonitor,
    CarSettings,
    Estimate,
    columns_with_sigmas,
    plot_with_sigmas,
)
from monitor.road.sheet import AX, AXLES, RoadSheet
from monitor.road.sideslip.design import sideslip_parameters

_SIDES = ("left", "right")
_FRICTIONS = {
    side: Estimate(f"friction_{side}", "", f"peak friction under the {side} tyres") for side in _SIDES
}
_FORCES = tuple(
    Estimate(f"fy_{axle}_{side}", "N", f"lateral force on the {axle} {side} tyre")
    for axle in AXLES
    for side in _SIDES
)
_ESTIMATES = (SIDESLIP, *_FRICTIONS.values(), *_FORCES, TRUE_YAW_RATE, TYRE_AY)
"""In the order of rw_double_track_output."""
_SLIPPERY = Subject("friction", "", "friction on the more slippery side")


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
        return [
            plot_with_sigmas("Sideslip", SIDESLIP),
            plot_with_sigmas(
                "Friction, where the tyres work hard enough to show it",
                *_FRICTIONS.values(),
                limits=[("alert", self.settings.low_friction)],
                alarm_subjects=(_SLIPPERY.name,),
            ),
            Plot("Lateral tyre forces", tuple(force.column for force in _FORCES)),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        able = self._can_run_on(channels)
        speed = f"forward, above {self.settings.least_speed_m_s:g} m/s"
        if AX not in channels:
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
        return sideslip_parameters(self._full_sheet, self.rate_hz, given.least_speed_m_s, given.terrain)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._filter = SideslipFilter(bundle)
        self._alarms = self.limit_alarms()

    def limit_alarms(self) -> LimitAlarms:
        given, watched = self.settings, [estimate.column for estimate in _FRICTIONS.values()]
        allowed = (given.low_friction, math.inf)
        rule = LimitRule(_SLIPPERY, watched, allowed, given.raise_after_s, given.clear_after_s)
        return LimitAlarms([rule], self.columns(), self.rate_hz)

    def step(self, block: Block) -> Output:
        rows = self._rows(block)
        events = [self._alarm(rows[change.row], change.event) for change in self._alarms.changes(rows)]
        return Output(rows, self._once_proven(events), judged=self._judged(block, rows))

    def _alarm(self, row: Floats, event: Literal["raised", "cleared"]) -> AlarmEvent:
        limit = self.settings.low_friction
        evidence: dict[str, Fact] = {"limit": limit, "limit_source": "monitors.sideslip.low_friction"}
        known = []
        for side, estimate in _FRICTIONS.items():
            friction, sigma = map(float, self._with_sigma(row, estimate))
            if not math.isnan(friction):
                known.append(f"{friction:.2f} ± {SIGMAS_FOR_95_PERCENT * sigma:.2f} on the {side}")
                evidence |= {estimate.column: friction, estimate.sigma_column: sigma}
        if event == "raised":
            message = f"Slippery road: friction is {' and '.join(known)}, against a limit of {limit:g}."
        elif known:
            message = f"Friction is back at {' and '.join(known)}."
        else:
            message = "Friction is no longer known; the road may still be slippery."
        time_s = float(row[0])
        return AlarmEvent(time_s, self.name, _SLIPPERY.name, event, "alert", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        tally = self._filter.tally
        return self._summary_with(
            friction_known_percent=100 * tally.friction_known / max(tally.samples, 1),
            lowest_friction=tally.lowest_friction if tally.friction_known else None,
        )
