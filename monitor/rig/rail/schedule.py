"""What the scenario prescribes over time: the vehicle's motion and its dampers' health."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.rig.rail.settings import DamperFault, RailRun

_ROUNDING_S = 1.0
"""On each side of a corner in the speed. Trains limit their jerk; a step would ring the traction rods."""


class SpeedProfile:
    """Legs of constant jerk: the given straight lines, and the parabolas that round their corners."""

    def __init__(self, run: RailRun) -> None:
        points = np.array(run.speed_kmh if isinstance(run.speed_kmh, tuple) else [(0.0, run.speed_kmh)])
        # Before time 0 the vehicle runs in at its first speed.
        corners_s = np.append(0.0, points[points[:, 0] > 0, 0])
        speeds = np.interp(corners_s, points[:, 0], points[:, 1] / 3.6)
        self.fastest_m_s = float(np.abs(speeds).max())
        slopes = np.pad(np.diff(speeds) / np.diff(corners_s), 1)
        room_s = np.pad(np.minimum(np.diff(corners_s) / 2, _ROUNDING_S), 1, constant_values=_ROUNDING_S)
        reach_s = np.minimum(room_s[:-1], room_s[1:])

        self._starts_s = np.append(
            -2 * _ROUNDING_S, np.column_stack([corners_s - reach_s, corners_s + reach_s])
        )
        self._speeds = np.interp(self._starts_s, corners_s, speeds)
        self._accelerations = np.repeat(slopes, 2)[:-1]
        self._jerks = np.zeros_like(self._starts_s)
        self._jerks[1::2] = np.diff(slopes) / (2 * reach_s)
        self._places_m = np.zeros_like(self._starts_s)
        self._places_m[1:] = np.cumsum(self._along(np.arange(2 * len(corners_s)), np.diff(self._starts_s))[0])
        self._places_m -= self.at(np.zeros(1))[0]

    def at(self, time_s: Floats) -> tuple[Floats, Floats, Floats]:
        """Place, speed and acceleration."""
        leg = np.maximum(np.searchsorted(self._starts_s, time_s, side="right") - 1, 0)
        return self._along(leg, time_s - self._starts_s[leg])

    def _along(self, leg: NDArray[np.intp], since_s: Floats) -> tuple[Floats, Floats, Floats]:
        speed, acceleration, change = self._speeds[leg], self._accelerations[leg], self._jerks[leg] * since_s
        return (
            self._places_m[leg] + since_s * (speed + since_s * (acceleration / 2 + change / 6)),
            speed + since_s * (acceleration + change / 2),
            acceleration + change,
        )


class DamperHealth:
    def __init__(self, dampers: Sequence[str], faults: Sequence[DamperFault]) -> None:
        self._count = len(dampers)
        self._changes: list[tuple[int, float, DamperFault]] = []
        for fault in sorted(faults, key=lambda fault: fault.time_s):
            if fault.name not in dampers:
                raise ConfigError(f"rail.damper_faults: {unknown_name('damper', fault.name, dampers)}.")
            column = dampers.index(fault.name)
            self._changes.append((column, self.at(np.array([fault.time_s]))[0, column], fault))

    def at(self, time_s: Floats) -> Floats:
        """A row a time and a column a damper. A fault at time 0 was there during the run-in too."""
        time_s = np.maximum(time_s, 0)
        health = np.ones((len(time_s), self._count))
        for column, before, fault in self._changes:
            begun = time_s >= fault.time_s
            done = np.minimum((time_s[begun] - fault.time_s) / fault.ramp_s, 1) if fault.ramp_s else 1.0
            health[begun, column] = before + done * (fault.health - before)
        return health
