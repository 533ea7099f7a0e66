"""The time-domain half of `track_uio_vertical`: from sensors to the level under each bogie."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import Schedule, StateSpace, UnknownInputObserver
from monitor.framework.bundle import Bundle
from monitor.framework.streams.distance import Odometer, Unbroken
from monitor.framework.streams.windows import Window, Windows
from monitor.rail.observers.body_motion import COORDINATES, LONGEST_BRIDGE_S, OFFSET_WINDOW_S, BodyMotion
from monitor.rail.observers.drift import CUTOFF_RAD_S, KNOT_S, UNMEASURED_DENSITY, DriftSmoother, Profiles
from monitor.rail.sheet import RailSheet

_BOGIES, _CAR = slice(0, 4), slice(4, 6)
# After a gap the observer's errors fade with the car's bounce mode.
_SETTLING_S = 3.0
# The car's integrals are trusted again once the high-pass has forgotten what they missed.
_CAR_SETTLING_S = 6 / CUTOFF_RAD_S
# Blending the tables anew for less than the speed sensor's noise gains nothing.
_BLENDING_RESOLUTION_M_S = 0.02
# Each switch jolts the observer, and chattering between two sets of gains makes it diverge.
_SWITCHING_HYSTERESIS_M_S = 0.3


def design_bogie_levels(
    sheet: RailSheet,
    density: Floats,
    rate_hz: float,
    pade_order: int,
    top_speed_kmh: float,
    place_poles: bool,
) -> Bundle:
    """Observers for both directions; with the car's sensors if it has enough, and without them."""
    from monitor.rail.observers.level_observer import LevelObserverDesigner, leaky_integrators

    designer = LevelObserverDesigner(
        sheet,
        COORDINATES,
        np.nan_to_num(density),
        pade_order=pade_order,
        leak_rad_s=CUTOFF_RAD_S,
        step_s=1 / rate_hz,
        place_poles=place_poles,
    )
    choices = [COORDINATES[_BOGIES]] if np.isnan(density[_CAR]).any() else [COORDINATES[_BOGIES], COORDINATES]
    return {
        "integrators": list(leaky_integrators(len(COORDINATES), CUTOFF_RAD_S, 1 / rate_hz)),
        "forward": [designer.schedule(used, 1, top_speed_kmh) for used in choices],
        "reverse": [designer.schedule(used, -1, top_speed_kmh) for used in choices],
    }


class BogieLevels:
    """Takes rows of time, speed and the sensors. All work is done at fixed hops."""

    def __init__(
        self, sheet: RailSheet, sensors: Sequence[str], rate_hz: float, bundle: Mapping[str, Any]
    ) -> None:
        self._rate_hz = rate_hz
        self._motion = BodyMotion(sheet, sensors, rate_hz)
        self.odometer = Odometer(rate_hz)
        self._integrators = StateSpace(*bundle["integrators"])
        self._observers = {
            (direction, bool(with_car)): scheduled_observer(tables)
            for direction, name in ((1, "forward"), (-1, "reverse"))
            for with_car, tables in enumerate(bundle[name])
        }
        self._observer = self._observers[1, False]
        self._unbroken = Unbroken()
        self._top_speed_m_s = bundle["forward"][0]["speed_m_s"][-1]
        self._car_alive_s = np.inf

        self._drift = DriftSmoother(2, rate_hz)
        history, hop = round(OFFSET_WINDOW_S * rate_hz), self._drift.hop
        bridge = int(LONGEST_BRIDGE_S * rate_hz) + 2
        self._readings = Windows(2 + len(sensors), before=history, hop=hop, after=bridge, warm_up=history)
        self.time_s = 0.0
        """Of the newest sample that has been used."""

    def push(self, rows: Floats) -> Iterator[Profiles]:
        return self._through(self._readings.push(rows))

    def flush(self) -> Iterator[Profiles]:
        yield from self._through(self._readings.flush())
        yield from self._drift.flush()

    def _through(self, windows: Iterable[Window]) -> Iterator[Profiles]:
        for window in windows:
            yield from self._drift.push(self._observe(window))

    def _observe(self, window: Window) -> Floats:
        rows, hop = window
        self.time_s = float(rows[-1, 0])
        path_m, speed_m_s, direction, fresh = self.odometer.advance(rows[hop, 1])
        accelerations, density = self._motion.accelerations(rows[:, 2:], hop)
        velocities = self._integrators.run(accelerations)

        measured = ~np.isnan(density[:, _BOGIES]).any(axis=1)
        car_lost = np.isnan(density[:, _CAR]).all(axis=0).any()
        self._car_alive_s = 0 if car_lost else self._car_alive_s + len(path_m) / self._rate_hz
        heights = np.empty((len(path_m), 2))
        for run in np.split(np.arange(len(path_m)), np.flatnonzero(np.diff(direction)) + 1):
            observer = self._observers[int(direction[run[0]]), self._car_alive_s > _CAR_SETTLING_S]
            observer.x, self._observer = self._observer.x, observer
            heights[run] = observer.run(velocities[run], at=speed_m_s[run]).outputs

        # Too high a speed breaks the run like a gap, so that flickering at the limit leaves no shreds.
        usable = measured & fresh & (speed_m_s <= self._top_speed_m_s)
        since_s = self._unbroken.count(usable, direction) / self._rate_hz
        settled = since_s > _SETTLING_S
        bounce_density = np.where(settled[:, None], density[:, _BOGIES][:, ::2], UNMEASURED_DENSITY)
        # The drift near a gap is drawn from knots inside it, so the level counts from two knots later.
        valid = since_s > _SETTLING_S + 2 * KNOT_S
        return np.column_stack([path_m, speed_m_s, direction, valid, heights, bounce_density])


def speed_resolution_m_s(tables: Mapping[str, Any]) -> float:
    return _SWITCHING_HYSTERESIS_M_S if tables.get("switched") else _BLENDING_RESOLUTION_M_S


def scheduled_observer(tables: Mapping[str, Floats]) -> UnknownInputObserver:
    schedule = Schedule(tables["speed_m_s"], speed_resolution_m_s(tables))
    return UnknownInputObserver(
        tables["F"], tables["K"], tables["H"], readout=tables["readout"], schedule=schedule
    )
