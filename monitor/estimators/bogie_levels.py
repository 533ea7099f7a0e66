"""The time-domain half of `track_uio_vertical`: from sensors to the level under each bogie."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import Schedule, StateSpace, UnknownInputObserver
from monitor.design.bundle import Bundle
from monitor.estimators.body_motion import COORDINATES, LONGEST_BRIDGE_S, OFFSET_WINDOW_S, BodyMotion
from monitor.estimators.distance import Odometer
from monitor.estimators.drift import KNOT_S, remove_drift, undo_high_pass
from monitor.estimators.windows import Window, Windows
from monitor.sheets.rail import RailSheet

LAG_S = 20.0
"""How far the drift smoother looks ahead, and back."""

_BOGIES, _CAR = slice(0, 4), slice(4, 6)
_HOP_KNOTS = 4
# The smoother undoes this high-pass. It keeps drift out of the observer, which changes with speed.
_CUTOFF_RAD_S = 0.3
# After a gap the observer's errors fade with the car's bounce mode.
_SETTLING_S = 3.0
# The car's integrals are trusted again once the high-pass has forgotten what they missed.
_CAR_SETTLING_S = 6 / _CUTOFF_RAD_S
# Of a bogie's real acceleration, which is the error while it goes unmeasured; in (m/s2)^2 s.
_UNMEASURED_DENSITY = 1e-2
# Blending the tables anew for less than the speed sensor's noise gains nothing.
_SPEED_RESOLUTION_M_S = 0.02


class Levels(NamedTuple):
    """Consecutive samples. The last three have a row for each bogie, and the level is NaN if not valid."""

    time_s: float
    """Of the newest sample that went into them."""
    path_m: Floats
    speed_m_s: Floats
    direction: Floats
    level_m: Floats
    drift_variance_m2: Floats
    noise_density: Floats


def design_bogie_levels(
    sheet: RailSheet, density: Floats, rate_hz: float, pade_order: int, top_speed_kmh: float
) -> Bundle:
    """Observers for both directions; with the car's sensors if it has enough, and without them."""
    from monitor.design.level_observer import LevelObserverDesigner, leaky_integrators

    designer = LevelObserverDesigner(
        sheet,
        COORDINATES,
        np.nan_to_num(density),
        pade_order=pade_order,
        leak_rad_s=_CUTOFF_RAD_S,
        step_s=1 / rate_hz,
    )
    choices = [COORDINATES[_BOGIES]] if np.isnan(density[_CAR]).any() else [COORDINATES[_BOGIES], COORDINATES]
    return {
        "integrators": list(leaky_integrators(len(COORDINATES), _CUTOFF_RAD_S, 1 / rate_hz)),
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
            (direction, bool(with_car)): _observer(tables)
            for direction, name in ((1, "forward"), (-1, "reverse"))
            for with_car, tables in enumerate(bundle[name])
        }
        self._observer = self._observers[1, False]
        self._direction = 1.0
        self._top_speed_m_s = bundle["forward"][0]["speed_m_s"][-1]
        self._car_alive_s, self._samples_since_gap = np.inf, 0

        self._knot = max(round(KNOT_S * rate_hz), 1)
        self._hop = hop = _HOP_KNOTS * self._knot
        history, lag = round(OFFSET_WINDOW_S * rate_hz), round(LAG_S / KNOT_S) * self._knot
        bridge = int(LONGEST_BRIDGE_S * rate_hz) + 2
        self._readings = Windows(2 + len(sensors), before=history, hop=hop, after=bridge, warm_up=history)
        self._heights = Windows(8, before=lag, hop=hop, after=lag)
        self._overlap = np.empty((2, 0))
        self._time_s = 0.0

    def push(self, rows: Floats) -> Iterator[Levels]:
        return self._through(self._readings.push(rows))

    def flush(self) -> Iterator[Levels]:
        yield from self._through(self._readings.flush())
        yield from map(self._smooth, self._heights.flush())

    def _through(self, windows: Iterable[Window]) -> Iterator[Levels]:
        for window in windows:
            yield from map(self._smooth, self._heights.push(self._observe(window)))

    def _observe(self, window: Window) -> Floats:
        rows, hop = window
        self._time_s = float(rows[-1, 0])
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

        # On turning back the other axle leads, which upsets the observer as a gap does.
        unbroken = measured & fresh & (np.diff(direction, prepend=self._direction) == 0)
        self._direction = direction[-1]
        count = np.arange(len(path_m))
        last_gap = np.maximum.accumulate(np.where(unbroken, -1 - self._samples_since_gap, count))
        self._samples_since_gap = count[-1] - last_gap[-1]
        settled = count - last_gap > _SETTLING_S * self._rate_hz
        bounce_density = np.where(settled[:, None], density[:, _BOGIES][:, ::2], _UNMEASURED_DENSITY)
        # The drift near a gap is drawn from knots inside it, so the level counts from two knots later.
        valid = (count - last_gap > (_SETTLING_S + 2 * KNOT_S) * self._rate_hz) & (
            speed_m_s <= self._top_speed_m_s
        )
        return np.column_stack([path_m, speed_m_s, direction, valid, heights, bounce_density])

    def _smooth(self, window: Window) -> Levels:
        rows, hop = window
        (path_m, speed_m_s, direction, valid), heights, density = np.split(rows.T, [4, 6])
        step_s, count = 1 / self._rate_hz, hop.stop - hop.start
        two_hops = slice(hop.start, hop.stop + self._hop)
        results = [
            remove_drift(
                undo_high_pass(height, _CUTOFF_RAD_S, step_s), path_m, noise, self._knot, step_s, two_hops
            )
            for height, noise in zip(heights, density, strict=True)
        ]
        level, variance = np.stack(results, axis=1)
        # Each window sees the drift a little differently. Fading from the last one's view leaves no step.
        if self._overlap.size:
            level[:, :count] += np.linspace(1, 0, count) * (self._overlap - level[:, :count])
        self._overlap = level[:, count:]
        level = np.where(valid[hop] > 0, level[:, :count], np.nan)
        return Levels(
            self._time_s,
            path_m[hop],
            speed_m_s[hop],
            direction[hop],
            level,
            variance[:, :count],
            density[:, hop],
        )


def _observer(tables: Mapping[str, Floats]) -> UnknownInputObserver:
    schedule = Schedule(tables["speed_m_s"], _SPEED_RESOLUTION_M_S)
    return UnknownInputObserver(
        tables["F"], tables["K"], tables["H"], readout=tables["readout"], schedule=schedule
    )
