"""Track level from the bogies' accelerations, by an unknown input observer (Arici, chapter 3)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import SPEED, Block, Channel, Output
from monitor.framework.streams.distance import AxleJoiner
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.coverage import TrackCoverage
from monitor.rail.geometry.monitor import GeometryMonitor
from monitor.rail.geometry.stage import ErrorProfile, GeometryStage, Profile
from monitor.rail.observers.body_motion import COORDINATES, BodyMotion, vertical_sensors
from monitor.rail.observers.bogie_levels import BogieLevels, design_bogie_levels
from monitor.rail.observers.drift import Profiles
from monitor.rail.observers.pole_placement import Gains
from monitor.rail.sheet import RailSheet
from monitor.rail.speed_range import SpeedRange

# Of the level in each band: what errors of a few per cent in springs, dampers and sensor gains leave.
_MODEL_ERROR = 0.04
# A wheelset rises as it shifts on its profile, most in curves, and the observer takes that for track.
_WHEEL_LIFT_MM = (0.03, 0.05, 0.15)
# In a curve of 1 km radius, by band: cant tilts the sensors, and raises the wheelsets.
_CURVING_ERROR_MM = (0.0, 0.3, 2.5)


class Settings(SpeedRange):
    least_top_kmh: ClassVar[float] = 160.0  # Each km/h takes flash in an export.

    min_speed_kmh: Annotated[float, Field(ge=1)] = 5.0
    """A place that both bogies pass more slowly is left empty."""
    pade_order: Literal[2, 4, 6] = 4
    """Of the delay between a bogie's axles. 2 is the paper's; it blurs waves under about 5 m."""
    gains: Gains = "riccati"
    """`pole_placement` is the thesis's rule, for comparison. It takes no account of the sensors' noise."""

    @model_validator(mode="after")
    def _poles_can_be_placed(self) -> Self:
        if self.gains == "pole_placement" and self.pade_order != 2:
            raise ValueError("pole_placement needs pade_order = 2, since its gains are too large beyond that")
        return self


class TrackUioVertical(GeometryMonitor[Settings]):
    name = "track_uio_vertical"
    purpose = "track level from bogie accelerations"
    depends_on = ("sensors",)
    settings_type = Settings

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name, self.sheet, self.line, self.rate_hz, ["level"], curving_error_mm=_CURVING_ERROR_MM
        )
        self._speeds = self.settings.speeds_on(self.line)

    def needs(self) -> Sequence[Channel]:
        """No one sensor is required: any set that tells each bogie's bounce and pitch will do."""
        sensors = (
            Channel(n, self.sheet.sensors[n].unit, required=False) for n in vertical_sensors(self.sheet)
        )
        return [Channel(SPEED, "m/s"), *sensors, *self._geometry.needs()]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        density = self._noise_density(channels)
        if lack := _lack(density):
            return [Observation("level", False, lack)]
        note = self._speeds.in_words
        if np.isnan(density).any():
            note += "; without accelerometers at both ends of the car, its load adds to the error"
        return [
            Observation("level", True, note),
            Observation("absolute height and gradient", False, "accelerometers do not feel them"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        density, order = self._noise_density(channels), self.settings.pade_order
        if lack := _lack(density):
            raise DesignError(f"{self.name} cannot run: {lack}.")
        place_poles = self.settings.gains == "pole_placement"
        return design_bogie_levels(
            self.sheet, density, self.rate_hz, order, self._speeds.top_kmh, place_poles
        )

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = self._sensors(channels)
        self._channels = (SPEED, *sensors)
        self._coverage = TrackCoverage(self.columns(), self._channels, self._speeds, self.rate_hz)
        self._bogies = BogieLevels(self.sheet, sensors, self.rate_hz, bundle)
        places_m = np.array([self.sheet.bodies[name].centre_m[0] for name in self.sheet.wheelsets])
        self._behind_m = places_m[0] - places_m
        self._joiner = AxleJoiner(axles=2, extras=1 + len(BANDS))
        self._path_m = 0.0

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._coverage.follow(block)
        self._along_track(self._bogies.push(block.timed(self._channels)))
        return self._coverage.account(self._geometry.take())

    def flush(self) -> Output:
        self._along_track(self._bogies.flush())
        self._hand_over(self._path_m)
        return self._coverage.account(self._geometry.flush())

    def _sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in vertical_sensors(self.sheet))

    def _noise_density(self, channels: tuple[str, ...]) -> Floats:
        sensors = self._sensors(channels)
        return BodyMotion(self.sheet, sensors, self.rate_hz).weights(np.ones(len(sensors), dtype=bool))[1]

    def _along_track(self, hops: Iterable[Profiles]) -> None:
        for levels in hops:
            self._path_m = float(levels.path_m[-1])
            fast_enough = levels.speed_m_s >= self.settings.min_speed_kmh / KMH_PER_M_S
            speed_m_s = np.where(fast_enough, levels.speed_m_s, np.nan)
            for bogie, (front_m, rear_m) in enumerate(self._behind_m.reshape(2, 2)):
                # In reverse the rear axle leads its bogie, and reaches a place before ws1 does.
                place_m = levels.path_m + np.where(levels.direction > 0, -front_m, rear_m)
                # White acceleration noise, integrated twice, above the frequency of a band's longest wave.
                longest_rad_s = 2 * np.pi * np.outer([1 / band.longest_m for band in BANDS], speed_m_s)
                noise_mm2 = 1e6 * levels.noise_density[bogie] / (3 * np.pi * longest_rad_s**3)
                level_mm, drift_mm2 = 1e3 * levels.value_m[bogie], 1e6 * levels.drift_variance_m2[bogie]
                self._joiner.add(bogie, place_m, 1 / noise_mm2[0], level_mm, drift_mm2, *noise_mm2)
            self._hand_over(self._path_m - self._behind_m[2])

    def _hand_over(self, passed_m: float) -> None:
        distance_m, level_mm, front_mm, rear_mm, drift_mm2, *noise_mm2 = self._joiner.take(passed_m).T
        band_mm = [
            np.sqrt(lift**2 + noise / 2) for lift, noise in zip(_WHEEL_LIFT_MM, noise_mm2, strict=True)
        ]
        level = Profile(
            level_mm, np.sqrt(drift_mm2), band_mm, _MODEL_ERROR, [ErrorProfile((front_mm - rear_mm) / 2)]
        )
        self._geometry.push(self._bogies.time_s, distance_m, {"level": level})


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
