"""Sideslip and axle forces of a car whose tyres are not known (Tordela, section 3.2.2)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

from pydantic import Field

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.limit_alarms import LimitAlarms, LimitRule
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Subject
from monitor.framework.monitor import Observation
from monitor.framework.records import SIGMAS_FOR_95_PERCENT, AlarmEvent, Block, Column, Fact, Output, Plot
from monitor.framework.section import NonNegative
from monitor.road.binding import TyreFreeFilter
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
from monitor.road.sheet import AXLES
from monitor.road.sideslip_tyre_free.design import tyre_free_parameters

_REAR_SIDESLIP = Estimate("rear_sideslip", "rad", "angle from the car's axis to its path, at the rear axle")
_FORCES = tuple(Estimate(f"fy_{axle}", "N", f"lateral force on the {axle} axle") for axle in AXLES)
_COMPLIANCE = Estimate(
    "rear_compliance", "rad", "the rear tyres' slip angle for each g of a gentle turn, as learned"
)
_ESTIMATES = (SIDESLIP, _REAR_SIDESLIP, *_FORCES, TRUE_YAW_RATE, TYRE_AY, _COMPLIANCE)
"""In the order of rw_single_track_output."""
_SLIDE = Subject("slide", "rad", "sideslip at the rear axle")


class TyreFreeSettings(CarSettings):
    most_rear_sideslip_deg: Annotated[float, Field(gt=0, le=45)] = 6.0
    """The alarm needs the rear axle's sideslip above this by more than its uncertainty. 45 turns it off."""
    raise_after_s: NonNegative = 0.2
    clear_after_s: NonNegative = 3.0


class SideslipTyreFree(CarMonitor[TyreFreeSettings]):
    name = "sideslip_tyre_free"
    purpose = "sideslip and axle forces without tyre data"
    settings_type = TyreFreeSettings

    def columns(self) -> Sequence[Column]:
        friction = Column("friction_at_least", "", "lower bound: the friction lately used in turning")
        return [*columns_with_sigmas(_ESTIMATES), friction]

    def plots(self) -> Sequence[Plot]:
        limit_rad = math.radians(self.settings.most_rear_sideslip_deg)
        return [
            plot_with_sigmas("Sideslip", SIDESLIP),
            plot_with_sigmas(
                "Sideslip at the rear axle",
                _REAR_SIDESLIP,
                limits=[("alert", limit_rad), ("alert", -limit_rad)],
                alarm_subjects=(_SLIDE.name,),
            ),
            plot_with_sigmas("Lateral axle forces", *_FORCES),
            Plot("Friction used: the road has at least this", ("friction_at_least",)),
            plot_with_sigmas("Rear compliance, as learned", _COMPLIANCE),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        able = self._can_run_on(channels)
        speed = f"forward, above {self.settings.least_speed_m_s:g} m/s; least surely in a long, steady turn"
        return [
            Observation("sideslip", able, speed),
            Observation("axle forces", able, "in proportion to the data sheet's mass"),
            Observation("friction", False, "only a lower bound: what the tyres have used"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        given = self.settings
        return tyre_free_parameters(self.sheet, self.rate_hz, given.least_speed_m_s, given.terrain)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._filter = TyreFreeFilter(bundle)
        self._alarms = self.limit_alarms()

    def limit_alarms(self) -> LimitAlarms:
        given, limit_rad = self.settings, math.radians(self.settings.most_rear_sideslip_deg)
        rule = LimitRule(
            _SLIDE, [_REAR_SIDESLIP.column], (-limit_rad, limit_rad), given.raise_after_s, given.clear_after_s
        )
        return LimitAlarms([rule], self.columns(), self.rate_hz)

    def step(self, block: Block) -> Output:
        rows = self._rows(block)
        events = [self._alarm(rows[change.row], change.event) for change in self._alarms.changes(rows)]
        return Output(rows, self._once_proven(events), judged=self._judged(block, rows))

    def _alarm(self, row: Floats, event: Literal["raised", "cleared"]) -> AlarmEvent:
        limit = self.settings.most_rear_sideslip_deg
        angle, sigma = map(math.degrees, self._with_sigma(row, _REAR_SIDESLIP))
        source = f"monitors.{self.name}.most_rear_sideslip_deg"
        evidence: dict[str, Fact] = {"limit": limit, "limit_source": source}
        size = f"{abs(angle):.1f} ± {SIGMAS_FOR_95_PERCENT * sigma:.1f}°"
        if math.isnan(angle):
            message = "Sideslip is no longer known: the car has stopped, or a signal is missing."
        else:
            evidence |= {"rear_sideslip_deg": angle, "rear_sideslip_sigma_deg": sigma}
            side = "left" if angle > 0 else "right"
            message = (
                f"The rear axle slides to the {side} at {size}, against a limit of {limit:g}°."
                if event == "raised"
                else f"The rear axle's sideslip is back at {size}."
            )
        return AlarmEvent(float(row[0]), self.name, _SLIDE.name, event, "alert", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        tally = self._filter.tally
        return self._summary_with(most_friction_used=tally.most_friction_used if tally.valid else None)
