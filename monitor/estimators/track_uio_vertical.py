"""Track level from the bogies' accelerations, by an unknown input observer (Arici, chapter 3)."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.alarms.track_defects import RINGING_M, DefectFinder
from monitor.alarms.track_limits import by_severity, level_limits
from monitor.design.bundle import Bundle
from monitor.estimators.bands import D1, sliding_mean
from monitor.estimators.base import Monitor, Observation, Setup
from monitor.estimators.body_motion import COORDINATES, BodyMotion, vertical_sensors
from monitor.estimators.bogie_levels import BogieLevels, Levels, design_bogie_levels
from monitor.estimators.distance import CELL_M, AxleJoiner
from monitor.estimators.windows import Window, Windows, bridge_gaps
from monitor.records import AlarmEvent, Block, Channel, Column, Fact, Output, Plot
from monitor.sheets.rail import RailSheet
from monitor.sheets.section import Positive, Section

_SPEED = "speed_m_s"
_HOP_M = 25.0
# Of the level in D1: what errors of a few per cent in springs, dampers and sensor gains leave.
_MODEL_ERROR = 0.04
# A wheelset rises as it shifts on its profile, most in curves, and the observer takes that for track.
_WHEEL_LIFT_MM = 0.03


class Settings(Section):
    min_speed_kmh: Annotated[float, Field(ge=1)] = 5.0
    """A place that both bogies pass more slowly is left empty."""
    top_speed_kmh: Annotated[Positive, Field(le=600)] = 160.0
    """Gains are designed up to this speed, and track passed faster is left empty."""
    pade_order: Literal[2, 4, 6] = 4
    """Of the delay between a bogie's axles. 2 is the paper's; it blurs waves under about 5 m."""


class TrackUioVertical(Monitor[RailSheet, Settings]):
    name = "track_uio_vertical"
    purpose = "track level from bogie accelerations"
    sheet_type = RailSheet
    settings_type = Settings

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._finder = DefectFinder(self.name, "level", level_limits(self.line))

    def needs(self) -> Sequence[Channel]:
        """No one sensor is required: any set that tells each bogie's bounce and pitch will do."""
        sensors = (
            Channel(n, self.sheet.sensors[n].unit, required=False) for n in vertical_sensors(self.sheet)
        )
        return [Channel(_SPEED, "m/s"), *sensors]

    def columns(self) -> Sequence[Column]:
        return [
            Column("distance_m", "m", "path of the leading wheelset from the first sample"),
            Column("level_mm", "mm", "mean rise of both rails"),
            Column("level_sigma_mm", "mm", "standard uncertainty of the level, mostly in its longest waves"),
            Column("level_d1_mm", "mm", "level in the band D1, 3 to 25 m"),
            Column("level_d1_sigma_mm", "mm", "standard uncertainty of the level in D1"),
        ]

    def plots(self) -> Sequence[Plot]:
        limits = [(name, sign * mm) for name, mm in by_severity(self._finder.limits) for sign in (1, -1)]
        return [
            Plot(
                "Level, 3 to 25 m", ("level_d1_mm",), {"level_d1_mm": "level_d1_sigma_mm"}, limits, ("level",)
            ),
            Plot("Level, all wavelengths", ("level_mm",), {"level_mm": "level_sigma_mm"}),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        density = self._noise_density(channels)
        if lack := _lack(density):
            return [Observation("level", False, lack)]
        note = f"from {self.settings.min_speed_kmh:g} to {self.settings.top_speed_kmh:g} km/h"
        if np.isnan(density).any():
            note += "; without accelerometers at both ends of the car, its load adds to the error"
        return [
            Observation("level", True, note),
            Observation("absolute height and gradient", False, "accelerometers do not feel them"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        density, settings = self._noise_density(channels), self.settings
        if lack := _lack(density):
            raise DesignError(f"{self.name} cannot run: {lack}.")
        return design_bogie_levels(
            self.sheet, density, self.rate_hz, settings.pade_order, settings.top_speed_kmh
        )

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = _sensors(channels)
        self._channels = (_SPEED, *sensors)
        self._bogies = BogieLevels(self.sheet, sensors, self.rate_hz, bundle)
        places_m = np.array([self.sheet.bodies[name].centre_m[0] for name in self.sheet.wheelsets])
        self._behind_m = places_m[0] - places_m
        self._joiner = AxleJoiner(axles=2, extras=2)
        margin = D1.reach + round(RINGING_M / CELL_M)
        self._cells = Windows(6, before=margin, hop=round(_HOP_M / CELL_M), after=margin)
        self._time_s = self._path_m = self._worst_mm = self._square_sum_mm2 = 0.0
        self._valid_cells = self._defects = 0

    def step(self, block: Block) -> Output:
        rows = np.column_stack([block.time_s, block.take(self._channels)])
        return self._publish(self._along_track(self._bogies.push(rows)))

    def flush(self) -> Output:
        def remaining() -> Iterator[Window]:
            yield from self._along_track(self._bogies.flush())
            yield from self._cells.push(self._joiner.take(self._path_m))
            yield from self._cells.flush()

        return self._publish(remaining())

    def summary(self) -> Mapping[str, Fact]:
        cells = self._valid_cells
        facts: dict[str, Fact] = {
            "distance_m": round(self._path_m, 1),
            "measured_m": cells * CELL_M,
            "level_d1_rms_mm": round(float(np.sqrt(self._square_sum_mm2 / cells)), 2) if cells else None,
            "level_d1_peak_mm": round(self._worst_mm, 2) if cells else None,
            "defects": self._defects,
        }
        if guessed_m := self._bogies.odometer.guessed_m:
            facts["distance_without_speed_m"] = round(guessed_m, 1)
        return facts

    def _noise_density(self, channels: tuple[str, ...]) -> Floats:
        sensors = _sensors(channels)
        return BodyMotion(self.sheet, sensors, self.rate_hz).weights(np.ones(len(sensors), dtype=bool))[1]

    def _along_track(self, hops: Iterable[Levels]) -> Iterator[Window]:
        for levels in hops:
            self._time_s, self._path_m = levels.time_s, float(levels.path_m[-1])
            fast_enough = levels.speed_m_s >= self.settings.min_speed_kmh / 3.6
            speed_m_s = np.where(fast_enough, levels.speed_m_s, np.nan)
            for bogie, (front_m, rear_m) in enumerate(self._behind_m.reshape(2, 2)):
                # In reverse the rear axle leads its bogie, and reaches a place before ws1 does.
                place_m = levels.path_m + np.where(levels.direction > 0, -front_m, rear_m)
                # White acceleration noise, integrated twice, above the frequency of D1's longest wave.
                longest_rad_s = 2 * np.pi * speed_m_s / D1.longest_m
                noise_m2 = levels.noise_density[bogie] / (3 * np.pi * longest_rad_s**3)
                weight = 1 / noise_m2
                quantities = (
                    1e3 * levels.level_m[bogie],
                    1e6 * levels.drift_variance_m2[bogie],
                    1e6 * noise_m2,
                )
                self._joiner.add(bogie, place_m, weight, *quantities)
            yield from self._cells.push(self._joiner.take(self._path_m - self._behind_m[2]))

    def _publish(self, windows: Iterable[Window]) -> Output:
        tables: list[Floats] = []
        alarms: list[AlarmEvent] = []
        for cells, hop in windows:
            distance_m, level_mm, front_mm, rear_mm, drift_mm2, noise_mm2 = cells.T
            d1_mm = D1.filter(level_mm)
            d1_sigma_mm = _d1_sigma_mm(d1_mm, front_mm - rear_mm, noise_mm2)
            sigma_mm = np.sqrt(drift_mm2 + np.nan_to_num(d1_sigma_mm**2))
            alarms += self._finder.alarms(self._time_s, distance_m, d1_mm, d1_sigma_mm, hop)
            tables.append(np.column_stack([distance_m, level_mm, sigma_mm, d1_mm, d1_sigma_mm])[hop])
            self._count(d1_mm[hop])
        self._defects += len(alarms)
        return Output(np.concatenate(tables), alarms) if tables else Output()

    def _count(self, d1_mm: Floats) -> None:
        known_mm = d1_mm[~np.isnan(d1_mm)]
        self._valid_cells += len(known_mm)
        self._square_sum_mm2 += float(known_mm @ known_mm)
        self._worst_mm = float(np.abs(known_mm).max(initial=self._worst_mm))


def _d1_sigma_mm(d1_mm: Floats, apart_mm: Floats, noise_mm2: Floats) -> Floats:
    """From what both bogies get wrong alike, and from their noise and the gap between them."""
    apart_mm2 = D1.filter(bridge_gaps(apart_mm)) ** 2
    shared_mm2 = _WHEEL_LIFT_MM**2 + _MODEL_ERROR**2 * sliding_mean(d1_mm**2, D1.longest_m / 2)
    own_mm2 = sliding_mean(np.nan_to_num(apart_mm2) / 4 + noise_mm2 / 2, D1.longest_m)
    return np.where(np.isnan(d1_mm), np.nan, np.sqrt(shared_mm2 + own_mm2))


def _sensors(channels: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(channel for channel in channels if channel != _SPEED)


def _lack(density: Floats) -> str:
    """What keeps the observer from running, if anything."""
    for coordinate in (name for name, value in zip(COORDINATES, density, strict=True) if np.isnan(value)):
        body, motion = coordinate.split(".")
        if body != "car":
            return (
                f"no channels tell the {'bounce' if motion == 'z' else motion} of {body}; it needs "
                "an az at its centre with a gy, or three az that are not in one line"
            )
    return ""
