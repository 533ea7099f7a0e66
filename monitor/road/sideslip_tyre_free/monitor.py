"""Sideslip and axle forces of a car whose tyres are not known (Tordela, section 3.2.2)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.condition import Condition
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation
from monitor.framework.records import AlarmEvent, Block, Column, Fact, Output, Plot
from monitor.framework.section import NonNegative
from monitor.road.binding import TyreFreeFilter
from monitor.road.car import CarMonitor, CarSettings, columns_with_sigmas
from monitor.road.sideslip_tyre_free.design import tyre_free_parameters

# Name, its unit's suffix, unit and meaning, in the order of rw_single_track_output.
_ESTIMATES = (
    ("sideslip", "_rad", "rad", "angle from the car's axis to its path, at the centre of gravity"),
    ("rear_sideslip", "_rad", "rad", "angle from the car's axis to its path, at the rear axle"),
    ("fy_front", "_N", "N", "lateral force on the front axle"),
    ("fy_rear", "_N", "N", "lateral force on the rear axle"),
    ("yaw_rate", "_rad_s", "rad/s", "yaw rate, free of the sensor's offset"),
    ("ay", "_m_s2", "m/s2", "lateral acceleration from the tyres, free of offset and body roll"),
    ("rear_compliance", "_rad", "rad", "the rear tyres' slip angle for each g of a gentle turn, as learnt"),
)
_REAR, _REAR_SIGMA = 3, 4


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
        sigma_of = {name + suffix: f"{name}_sigma{suffix}" for name, suffix, _, _ in _ESTIMATES}

        def with_sigmas(title: str, *columns: str, **more: Any) -> Plot:
            return Plot(title, columns, {column: sigma_of[column] for column in columns}, **more)

        limit_rad = math.radians(self.settings.most_rear_sideslip_deg)
        return [
            with_sigmas("Sideslip", "sideslip_rad"),
            with_sigmas(
                "Sideslip at the rear axle",
                "rear_sideslip_rad",
                limits=[("alert", limit_rad), ("alert", -limit_rad)],
                alarm_subjects=("slide",),
            ),
            with_sigmas("Lateral axle forces", "fy_front_N", "fy_rear_N"),
            Plot("Friction used: the road has at least this", ("friction_at_least",)),
            with_sigmas("Rear compliance, as learnt", "rear_compliance_rad"),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        able = all(channel.name in channels for channel in self.needs() if channel.required)
        speed = f"forward, above {self.settings.least_speed_m_s:g} m/s; least surely in a long, steady turn"
        return [
            Observation("sideslip", able, speed),
            Observation("axle forces", able, "in proportion to the data sheet's mass"),
            Observation("friction", False, "only a lower bound: what the tyres have used"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        given = self.settings
        return tyre_free_parameters(
            self.sheet, self.rate_hz, given.least_speed_m_s, given.grade_percent, given.banking_percent
        )

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._filter = TyreFreeFilter(bundle)
        self._sliding = Condition(self.settings.raise_after_s, self.settings.clear_after_s, self.rate_hz)

    def step(self, block: Block) -> Output:
        rows = self._rows(block)
        size, limit = np.abs(rows[:, _REAR]), math.radians(self.settings.most_rear_sideslip_deg)
        changes = self._sliding.update(met=size - rows[:, _REAR_SIGMA] > limit, gone=~(size > limit))
        alarms = self._once_proven([self._alarm(rows[at], event) for at, event in changes])
        return Output(rows, alarms, judged=self._judged(block, rows))

    def _alarm(self, row: Floats, event: Literal["raised", "cleared"]) -> AlarmEvent:
        limit = self.settings.most_rear_sideslip_deg
        angle, sigma = math.degrees(row[_REAR]), math.degrees(row[_REAR_SIGMA])
        source = f"monitors.{self.name}.most_rear_sideslip_deg"
        evidence: dict[str, Fact] = {"limit": limit, "limit_source": source}
        size = f"{abs(angle):.1f} ± {2 * sigma:.1f}°"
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
        return AlarmEvent(float(row[0]), self.name, "slide", event, "alert", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        tally = self._filter.tally
        return {
            "valid_percent": 100 * tally.valid / max(tally.samples, 1),
            "largest_sideslip_deg": math.degrees(tally.largest_sideslip_rad) if tally.valid else None,
            "most_friction_used": tally.most_friction_used if tally.valid else None,
            "spikes_left_out": tally.spikes,
            "restarts": tally.restarts,
        }
