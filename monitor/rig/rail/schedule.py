"""What the scenario prescribes over time: the vehicle's motion and its dampers' wear."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from firmware_bridge.units import KMH_PER_M_S
from monitor.rig.rail.settings import DamperFault, RailRun

_ROUNDING_S = 1.0
"""On each side of a corner in the speed. Trains limit their jerk; a step would ring the traction rods."""
_SOUND_DAMPER = {"health": 1.0, "blow_off": 1.0, "free_play_mm": 0.0}
"""The keys of a `DamperFault`, in the order of `plant_wear`."""


class _Change(NamedTuple):
    fault: DamperFault
    key: str
    before: float
    after: float


class SpeedProfile:
    """Legs of constant jerk: the given straight lines, and the parabolas that round their corners."""

    def __init__(self, run: RailRun) -> None:
        points = np.array(run.speed_kmh if isinstance(run.speed_kmh, tuple) else [(0.0, run.speed_kmh)])
        # Before time 0 the vehicle runs in at its first speed.
        corners_s = np.append(0.0, points[points[:, 0] > 0, 0])
        speeds = np.interp(corners_s, points[:, 0], points[:, 1] / KMH_PER_M_S)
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


class DamperSchedule:
    def __init__(self, dampers: Sequence[str], faults: Sequence[DamperFault]) -> None:
        self._dampers = list(dampers)
        self._changes: list[_Change] = []
        for fault in sorted(faults, key=lambda fault: fault.time_s):
            if fault.name not in dampers:
                raise ConfigError(f"rail.damper_faults: {unknown_name('damper', fault.name, dampers)}.")
            for key in _SOUND_DAMPER:
                if (after := getattr(fault, key)) is not None:
                    before = self.at(key, np.array([fault.time_s]))[0, self._dampers.index(fault.name)]
                    self._changes.append(_Change(fault, key, before, after))

    def at(self, key: str, time_s: Floats) -> Floats:
        """A row a time and a column a damper. A fault at time 0 was there during the run-in too."""
        time_s = np.maximum(time_s, 0)
        values = np.full((len(time_s), len(self._dampers)), _SOUND_DAMPER[key])
        for fault, _, before, after in (change for change in self._changes if change.key == key):
            begun = time_s >= fault.time_s
            done = np.minimum((time_s[begun] - fault.time_s) / fault.ramp_s, 1) if fault.ramp_s else 1.0
            values[begun, self._dampers.index(fault.name)] = before + done * (after - before)
        return values

    def wear(self, time_s: Floats, links: int) -> Floats:
        """`plant_wear` by time and link. Links beyond the dampers stay sound."""
        wear = np.tile(list(_SOUND_DAMPER.values()), (len(time_s), links, 1))
        for key in {change.key for change in self._changes}:
            wear[:, : len(self._dampers), list(_SOUND_DAMPER).index(key)] = self.at(key, time_s)
        return wear

    def truth(self, time_s: Floats) -> dict[str, Floats]:
        """Every damper's health, and its other keys if any fault sets them."""
        return {
            f"{name}_{key}": values
            for key in dict.fromkeys(["health", *(change.key for change in self._changes)])
            for name, values in zip(self._dampers, self.at(key, time_s).T, strict=True)
        }
