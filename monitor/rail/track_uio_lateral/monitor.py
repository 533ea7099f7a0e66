"""Alignment and cross-level from all bodies' motion, by an unknown input observer (Arici, chapter 4)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import StateSpace
from firmware_bridge.errors import DesignError
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import SPEED, Block, Channel, Output
from monitor.framework.streams.distance import AxleJoiner, Odometer, Unbroken, steady_speed
from monitor.framework.streams.windows import Window, Windows
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.coverage import TrackCoverage
from monitor.rail.geometry.monitor import GeometryMonitor
from monitor.rail.geometry.stage import ErrorProfile, GeometryStage, Profile
from monitor.rail.observers.body_motion import LONGEST_BRIDGE_S, OFFSET_WINDOW_S, BodyMotion
from monitor.rail.observers.drift import CUTOFF_RAD_S, KNOT_S, UNMEASURED_DENSITY, DriftSmoother, Profiles
from monitor.rail.observers.pole_placement import Gains
from monitor.rail.observers.scheduled import scheduled_observer
from monitor.rail.sheet import RailSheet
from monitor.rail.speed_range import SpeedRange

_QUANTITIES = ("alignment", "cross_level")
_BOGIES = ("bogie1", "bogie2")
_ANCHORS = tuple(f"ws{axle}.{motion}" for axle in (1, 2, 3, 4) for motion in ("y", "yaw"))
_ESSENTIAL = (*_ANCHORS, *(f"{bogie}.{motion}" for bogie in _BOGIES for motion in ("y", "roll", "yaw")))
_COORDINATES = (*_ESSENTIAL, "car.y", "car.roll", "car.yaw")
# Gyros are weighed against accelerometers at the frequency of long waves, where they matter most.
_GYRO_RAD_S = 2.0
# After a gap the observer's errors fade with the car's sway.
_SETTLING_S = 3.0
# In D1, D2 and D3: what errors of 10 % in conicity, 25 % in creep and 1 % in the sensors' gains leave.
_MODEL_ERROR = {"alignment": (0.2, 0.08, 0.2), "cross_level": (0.11, 0.03, 0.1)}
# The same for what does not grow with the quantity itself: each one leaks into the other. In mm.
_LEAK_MM = {"alignment": (0.08, 0.05, 0.3), "cross_level": (0.07, 0.04, 0.1)}
# In a curve of 1 km radius, by band: from the wheel profile's curvature, flange contact and cant.
_CURVING_ERROR_MM = (0.3, 0.5, 1.5)
# Gravity through the error in roll acts like more noise on the sideways acceleration; in (m/s2)^2 s.
_TILT_DENSITY = 5e-6


class Settings(SpeedRange):
    pade_order: Literal[2, 3, 4] = 3
    """Of the delay between a bogie's axles. 2 blurs wavelengths under about 5 m."""
    gains: Gains = "riccati"
    """`pole_placement` is the thesis's rule, for comparison. The stated uncertainty is then too small."""


class TrackUioLateral(GeometryMonitor[Settings]):
    name = "track_uio_lateral"
    purpose = "alignment and cross level from the accelerations of all bodies"
    settings_type = Settings
    depends_on = ("sensors",)

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name,
            self.sheet,
            self.line,
            self.rate_hz,
            _QUANTITIES,
            curving_error_mm=_CURVING_ERROR_MM,
            with_cant_ramp=True,
        )
        self._speeds = self.settings.speeds_on(self.line)

    def needs(self) -> Sequence[Channel]:
        """No one sensor is required: any set will do that determines each body's sway and yaw."""
        sensors = [
            Channel(name, sensor.unit, required=False)
            for name, sensor in self.sheet.sensors.items()
            if f"{sensor.body}.y" in _COORDINATES
            and not (sensor.body in self.sheet.wheelsets and sensor.measures == "az")
        ]
        return list(dict.fromkeys([Channel(SPEED, "m/s"), *sensors, *self._geometry.needs()]))

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        lack = _lack(self._noise_density(channels))
        note = lack or self._speeds.in_words
        return [Observation(quantity.replace("_", "-"), not lack, note) for quantity in _QUANTITIES]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        from monitor.rail.observers.level_observer import leaky_integrators
        from monitor.rail.track_uio_lateral.design import LateralObserverDesigner

        density, settings, step_s = self._noise_density(channels), self.settings, 1 / self.rate_hz
        if lack := _lack(density):
            raise DesignError(f"{self.name} cannot run: {lack}.")
        sensors = [self.sheet.sensors[name] for name in self._sensors(channels)]
        turns = {"gx": "roll", "gz": "yaw"}
        gyros = [f"{sensor.body}.{turns[sensor.measures]}" for sensor in sensors if sensor.measures in turns]
        designer = LateralObserverDesigner(
            self.sheet,
            density,
            _ANCHORS,
            gyros,
            gyro_rad_s=_GYRO_RAD_S,
            pade_order=settings.pade_order,
            step_s=step_s,
            place_poles=settings.gains == "pole_placement",
        )
        return {
            "integrators": list(leaky_integrators(len(density), CUTOFF_RAD_S, step_s, twice=True)),
            "forward": designer.schedule(1, *self._speeds.ends_m_s),
            "reverse": designer.schedule(-1, *self._speeds.ends_m_s),
        }

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors, coordinates = self._sensors(channels), list(self._noise_density(channels))
        self._channels = (SPEED, *sensors)
        self._coverage = TrackCoverage(self.columns(), self._channels, self._speeds, self.rate_hz)
        self._motion = BodyMotion(self.sheet, sensors, self.rate_hz, coordinates, _GYRO_RAD_S)
        self._integrators = StateSpace(*bundle["integrators"])
        self._measurements = [*range(0, 2 * len(coordinates), 2), *range(1, 2 * len(_ANCHORS), 2)]
        self._noisy = [
            coordinates.index(f"{bogie}.{motion}") for bogie in _BOGIES for motion in ("y", "roll")
        ]
        self._observers = {
            1: scheduled_observer(bundle["forward"]),
            -1: scheduled_observer(bundle["reverse"]),
        }
        self._observer = self._observers[1]
        self._odometer, self._unbroken = Odometer(self.rate_hz), Unbroken()
        self._drift = DriftSmoother(len(self._noisy), self.rate_hz)
        history, bridge = round(OFFSET_WINDOW_S * self.rate_hz), int(LONGEST_BRIDGE_S * self.rate_hz) + 2
        self._readings = Windows(
            2 + len(sensors), before=history, hop=self._drift.hop, after=bridge, warm_up=history
        )
        places_m = np.array([self.sheet.bodies[name].centre_m[0] for name in self.sheet.wheelsets])
        self._behind_m = places_m[0] - places_m.reshape(2, 2).mean(axis=1)
        self._joiners = {name: AxleJoiner(axles=2, extras=1 + len(BANDS)) for name in _QUANTITIES}
        self._time_s = self._path_m = 0.0

    def samples_until_due(self) -> float:
        return self._readings.lacking

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._coverage.follow(block)
        for window in self._readings.push(block.timed(self._channels)):
            self._along_track(self._drift.push(self._observe(window)))
        return self._coverage.account(self._geometry.take())

    def flush(self) -> Output:
        for window in self._readings.flush():
            self._along_track(self._drift.push(self._observe(window)))
        self._along_track(self._drift.flush())
        self._hand_over(self._path_m)
        return self._coverage.account(self._geometry.flush())

    def _sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in self.sheet.sensors)

    def _noise_density(self, channels: tuple[str, ...]) -> dict[str, float]:
        """Of the acceleration of each coordinate that those channels tell."""
        sensors = self._sensors(channels)
        motion = BodyMotion(self.sheet, sensors, self.rate_hz, _COORDINATES, _GYRO_RAD_S)
        densities = zip(_COORDINATES, motion.weights(np.ones(len(sensors), dtype=bool))[1], strict=True)
        return {name: float(density) for name, density in densities if not np.isnan(density)}

    def _observe(self, window: Window) -> Floats:
        rows, hop = window
        self._time_s, measured_m_s, readings = float(rows[-1, 0]), rows[:, 1], rows[:, 2:]
        path_m, speed_m_s, direction, fresh = self._odometer.advance(measured_m_s[hop])
        accelerations, density = self._motion.accelerations(readings, hop)
        measured = self._integrators.run(accelerations)[:, self._measurements]
        steady_m_s = steady_speed(speed_m_s, self.rate_hz)
        track = np.empty((len(path_m), len(self._noisy)))
        for run in np.split(np.arange(len(path_m)), np.flatnonzero(np.diff(direction)) + 1):
            observer = self._observers[int(direction[run[0]])]
            observer.x, self._observer = self._observer.x, observer
            track[run] = observer.run(measured[run], at=steady_m_s[run]).outputs

        good = fresh & ~np.isnan(density).any(axis=1) & self._speeds.holds(speed_m_s)
        since_s = self._unbroken.count(good, direction) / self.rate_hz
        noise = density[:, self._noisy] + [_TILT_DENSITY, 0] * len(_BOGIES)
        noise[since_s <= _SETTLING_S] = UNMEASURED_DENSITY
        # The drift near a gap is drawn from knots inside it, so the track counts from two knots later.
        valid = since_s > _SETTLING_S + 2 * KNOT_S
        return np.column_stack([path_m, speed_m_s, direction, valid, track, noise])

    def _along_track(self, hops: Iterable[Profiles]) -> None:
        for hop in hops:
            self._path_m = float(hop.path_m[-1])
            speed_m_s = np.maximum(hop.speed_m_s, self._speeds.ends_m_s[0])
            longest_rad_s = 2 * np.pi * np.outer([1 / band.longest_m for band in BANDS], speed_m_s)
            for row, (bogie, quantity) in enumerate((b, q) for b in (0, 1) for q in _QUANTITIES):
                noise_mm2 = 1e6 * hop.noise_density[row] / (3 * np.pi * longest_rad_s**3)
                place_m = hop.path_m - hop.direction * self._behind_m[bogie]
                value_mm, drift_mm2 = 1e3 * hop.value_m[row], 1e6 * hop.drift_variance_m2[row]
                self._joiners[quantity].add(bogie, place_m, 1 / noise_mm2[0], value_mm, drift_mm2, *noise_mm2)
            self._hand_over(self._path_m - self._behind_m[1])

    def _hand_over(self, passed_m: float) -> None:
        profiles = {}
        for name, joiner in self._joiners.items():
            distance_m, value_mm, front_mm, rear_mm, drift_mm2, *noise_mm2 = joiner.take(passed_m).T
            band_mm = np.sqrt(np.square(_LEAK_MM[name])[:, None] + np.array(noise_mm2) / 2)
            sigma_mm = np.sqrt(drift_mm2 + np.sum(band_mm**2, axis=0))
            apart_mm = (front_mm - rear_mm) / 2
            profiles[name] = Profile(
                value_mm, sigma_mm, list(band_mm), _MODEL_ERROR[name], [ErrorProfile(apart_mm)]
            )
        self._geometry.push(self._time_s, distance_m, profiles)


def _lack(density: Mapping[str, float]) -> str:
    """What keeps the observer from running, if anything."""
    for body, motion in (name.split(".") for name in _ESSENTIAL if name not in density):
        cure = {"y": "an ay", "yaw": "a gz, or an ax on each side", "roll": "a gx, or an az on each side"}
        in_words = "sway" if motion == "y" else motion
        return f"no channels measure the {in_words} of {body}; it needs {cure[motion]}"
    return ""
