"""The pair of yaw dampers that is watched, and the sensors that watch it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.errors import ConfigError
from monitor.rail.sheet import Damper, RailSheet

SPEEDS_KMH = (80.0, 360.0)
ESSENTIAL_SENSORS = 3
BOGIE_AY, GYRO = 1, 2
"""Their places among the sensors."""
_DAMPER_VALUES = ("damping_Ns_per_m", "series_stiffness_N_per_m", "knee_m_per_s", "slope_above_knee")
_MOST_UNLIKE = 2.0
"""The ratio between the two sides' values, up to which their mean stands for both."""


@dataclass(frozen=True)
class Pair:
    sheet: RailSheet
    bogie: str
    wheelsets: tuple[str, ...]
    """From the front."""
    dampers: tuple[str, ...]
    sensors: tuple[str, ...]
    """The car body's ay, the bogie's ay and gz, and with five each wheelset's ay."""
    rate_hz: float

    @property
    def other_bogie(self) -> str:
        return "bogie2" if self.bogie == "bogie1" else "bogie1"

    @property
    def mean_damper(self) -> Damper:
        dampers = [self.sheet.dampers[name] for name in self.dampers]
        means = {key: float(np.mean([getattr(damper, key) for damper in dampers])) for key in _DAMPER_VALUES}
        return dampers[0].model_copy(update=means)


def find_pair(sheet: RailSheet, front: bool, sensor_count: int, rate_hz: float) -> Pair:
    bogie, wheelsets = ("bogie1", sheet.wheelsets[:2]) if front else ("bogie2", sheet.wheelsets[2:])
    dampers = {n: d for n, d in sheet.dampers.items() if d.axis == "x" and set(d.between) == {"car", bogie}}
    arms_m = [damper.at_m[1] for damper in dampers.values()]
    if (
        len(set(np.abs(arms_m))) != 1
        or sum(arms_m) != 0
        or not arms_m[0]
        or not _are_alike([*dampers.values()])
    ):
        raise ConfigError(
            f'yaw_damper needs like dampers with axis = "x" on both sides between car and {bogie} '
            "under [vehicle.dampers]."
        )

    def nearest(body: str, kind: str) -> str:
        centre_m = sheet.bodies[bogie if body == "car" else body].centre_m
        found = {n: s for n, s in sheet.sensors.items() if (s.body, s.measures) == (body, kind)}
        if not found:
            raise ConfigError(
                f"yaw_damper needs a sensor on {body} that measures {kind} under [vehicle.sensors]."
            )
        return min(found, key=lambda name: abs(found[name].at_m[0] - centre_m[0]))

    wanted = [("car", "ay"), (bogie, "ay"), (bogie, "gz"), *((ws, "ay") for ws in wheelsets)]
    sensors = tuple(nearest(*place) for place in wanted[:sensor_count])
    return Pair(sheet, bogie, wheelsets, tuple(dampers), sensors, rate_hz)


def _are_alike(dampers: Sequence[Damper]) -> bool:
    """Commissioning gives each its own values."""
    values = np.array([[getattr(damper, key) for key in _DAMPER_VALUES] for damper in dampers])
    return bool((values.max(axis=0) <= _MOST_UNLIKE * values.min(axis=0)).all())
