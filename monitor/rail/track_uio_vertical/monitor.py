"""Longitudinal level from the bogies' accelerations, by an unknown input observer (Arici, chapter 3)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import SPEED, Block, Channel, Output
from monitor.framework.streams.distance import IMPOSSIBLE_M_S, STANDSTILL_M_S, AxleJoiner
from monitor.framework.streams.windows import Window, Windows
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.coverage import TrackCoverage
from monitor.rail.geometry.monitor import GeometryMonitor
from monitor.rail.geometry.stage import ErrorProfile, GeometryStage, Profile
from monitor.rail.observers.body_motion import COORDINATES, BodyMotion, vertical_sensors
from monitor.rail.observers.pole_placement import Gains
from monitor.rail.sheet import RailSheet
from monitor.rail.speed_range import SpeedRange
from monitor.rail.track_uio_vertical.binding import TrackLevel
from monitor.rail.track_uio_vertical.design import core_design, design_bogie_levels, lag_samples

# Of the level in each band: what errors of a few per cent in springs, dampers and sensor gains leave.
MODEL_ERROR = 0.04
# In a curve of 1 km radius, by band: cant tilts the sensors, and raises the wheelsets.
_CURVING_ERROR_MM = (0.0, 0.3, 2.5)
_BLOCK_S = 2.0
# The least speed at which the end of a run is played out.
_RUN_OUT_M_S = 2.0


class Settings(SpeedRange):
    least_top_kmh: ClassVar[float] = 160.0  # Each km/h takes flash in an export.

    min_speed_kmh: Annotated[float, Field(ge=1)] = 5.0
    """Track that both bogies pass more slowly is left empty."""
    pade_order: Literal[2, 4, 6] = 4
    """Of the delay between a bogie's axles. 2 is the thesis's; it blurs wavelengths under about 5 m."""
    gains: Gains = "riccati"
    """`pole_placement` is the thesis's rule, for comparison. It takes no account of the sensors' noise."""

    @model_validator(mode="after")
    def _poles_can_be_placed(self) -> Self:
        if self.gains == "pole_placement" and self.pade_order != 2:
            raise ValueError("pole_placement needs pade_order = 2, since its gains are too large beyond that")
        return self


class TrackUioVertical(GeometryMonitor[Settings]):
    name = "track_uio_vertical"
    purpose = "longitudinal level from bogie accelerations"
    depends_on = ("sensors",)
    settings_type = Settings

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name, self.sheet, self.line, self.rate_hz, ["level"], curving_error_mm=_CURVING_ERROR_MM
        )
        self._speeds = self.settings.speeds_on(self.line)

    def needs(self) -> Sequence[Channel]:
        """No one sensor is required: any set that determines each bogie's bounce and pitch will do."""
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
            note += "; without an accelerometer at each end of the car body, the payload adds to the error"
        return [
            Observation("level", True, note),
            Observation("absolute height and gradient", False, "accelerometers cannot measure them"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        density, order = self._noise_density(channels), self.settings.pade_order
        if lack := _lack(density):
            raise DesignError(f"{self.name} cannot run: {lack}.")
        place_poles = self.settings.gains == "pole_placement"
        return design_bogie_levels(
            self.sheet, density, self.rate_hz, order, self._speeds.top_kmh, place_poles
        )

    def core_design(self, bundle: Mapping[str, Any], sensors: Sequence[str]) -> dict[str, Any]:
        return core_design(self.sheet, bundle, sensors, self.rate_hz, self._speeds.ends_m_s[0])

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = self.sensors(channels)
        self._channels = (SPEED, *sensors)
        self._coverage = TrackCoverage(self.columns(), self._channels, self._speeds, self.rate_hz)
        design = self.core_design(bundle, sensors)
        self._core, self._lag_samples = TrackLevel(design), lag_samples(design)
        self._length_m = float(np.ptp(design["ahead_m"]))
        self._hops = Windows(1 + len(self._channels), before=0, hop=round(_BLOCK_S * self.rate_hz), after=0)
        self._cells = AxleJoiner(axles=1, extras=3 + len(BANDS))
        self._time_s = self._speed_m_s = 0.0

    def samples_until_due(self) -> float:
        return self._hops.lacking

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._coverage.follow(block)
        self._estimate(self._hops.push(block.timed(self._channels)))
        return self._coverage.account(self._geometry.take())

    def flush(self) -> Output:
        """Runs on without sensors, until the lag is over and the trailing bogie has passed the last place."""
        self._estimate(self._hops.flush())
        speed_m_s = max(abs(self._speed_m_s), _RUN_OUT_M_S)
        count = self._lag_samples + round(self._length_m / speed_m_s * self.rate_hz) + 1
        signals = np.full((count, len(self._channels)), np.nan)
        signals[:, 0] = np.copysign(speed_m_s, self._speed_m_s)
        estimates = self._core.run(signals)
        if not np.isnan(end_m := estimates["path_m"][self._lag_samples - 1]):
            self._hand_over(estimates, end_m)
        return self._coverage.account(self._geometry.flush())

    def sensors(self, channels: Sequence[str]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in vertical_sensors(self.sheet))

    def _noise_density(self, channels: tuple[str, ...]) -> Floats:
        sensors = self.sensors(channels)
        return BodyMotion(self.sheet, sensors, self.rate_hz).weights(np.ones(len(sensors), dtype=bool))[1]

    def _estimate(self, hops: Iterable[Window]) -> None:
        for rows, _ in hops:
            self._time_s, speed_m_s = float(rows[-1, 0]), rows[:, 1]
            if (moving := (abs(speed_m_s) >= STANDSTILL_M_S) & (abs(speed_m_s) < IMPOSSIBLE_M_S)).any():
                self._speed_m_s = float(speed_m_s[moving][-1])
            self._hand_over(self._core.run(rows[:, 1:]))

    def _hand_over(self, estimates: np.ndarray, end_m: float | None = None) -> None:
        """Resamples the core's estimates to the cells of the geometry stage."""
        if not len(found := estimates[~np.isnan(estimates["distance_m"])]):
            return
        place_m, apart_mm = found["distance_m"], found["apart_mm"]
        variances_mm2 = (found["level_sigma_mm"] ** 2, *found["band_variance_mm2"].T)
        extras = (np.nan_to_num(apart_mm), np.isnan(apart_mm), *variances_mm2)
        self._cells.add(0, place_m, np.ones(len(found)), found["level_mm"], *extras)
        cells = self._cells.take(
            place_m[-1] if end_m is None else np.nextafter(max(place_m[-1], end_m), np.inf)
        )
        if end_m is not None:
            cells = cells[cells[:, 0] <= end_m]
        distance_m, level_mm, _, apart_mm, alone, *cell_variances_mm2 = cells.T
        sigma_mm, *band_sigma_mm = np.sqrt(cell_variances_mm2)
        error = ErrorProfile(np.where(alone > 0, np.nan, apart_mm / 2))
        level = Profile(level_mm, sigma_mm, band_sigma_mm, MODEL_ERROR, [error])
        self._geometry.push(self._time_s, distance_m, {"level": level})


def _lack(density: Floats) -> str:
    """What keeps the observer from running, if anything."""
    for coordinate in (name for name, value in zip(COORDINATES, density, strict=True) if np.isnan(value)):
        body, motion = coordinate.split(".")
        if body != "car":
            return (
                f"no channels measure the {'bounce' if motion == 'z' else motion} of {body}; it needs "
                "an az at its centre and a gy, or three az that are not in line"
            )
    return ""
