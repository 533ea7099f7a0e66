"""What a fitted rail sheet tells its owner: each value, what the run could not tell, and odd dampers."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monitor.framework.commissioning import FittedValue
from monitor.rail.commissioning.sheet_fit import SheetFit
from monitor.rail.commissioning.unknowns import Key, Unknown
from monitor.rail.model import SHIFTS, TURNS
from monitor.rail.sheet import RailSheet

_ODD_SHARE, _ODD_SIGMAS = 0.85, 3.0

# By key: the group, the unit and the factor to it.
_SHOWN = {
    "stiffness_N_per_m": ("Spring stiffness", "kN/m", 1e-3),
    "damping_Ns_per_m": ("Damping", "kN s/m", 1e-3),
    "series_stiffness_N_per_m": ("Dampers' series stiffness", "MN/m", 1e-6),
    "knee_m_per_s": ("Dampers' blow-off points", "m/s", 1.0),
    "mass_kg": ("Masses", "kg", 1.0),
    "inertia_kgm2": ("Inertias", "t m2", 1e-3),
    "centre_m": ("Centre of gravity", "m", 1.0),
    "frequency_hz": ("Bending modes", "Hz", 1.0),
    "damping_ratio": ("Bending modes", "%", 100.0),
    "section_rotation": ("Bending modes", "", 1.0),
    "car_length_m": ("Bending modes", "m", 1.0),
    "dynamic_ratio": ("Air springs", "", 1.0),
    "corner_hz": ("Air springs", "Hz", 1.0),
    "load_exponent": ("Air springs", "", 1.0),
    "stiffness_Nm_per_rad": ("Anti-roll bars", "kN m/rad", 1e-3),
    "gain": ("Sensor gains", "", 1.0),
    "delay_s": ("Sensor delays", "ms", 1e3),
    "tilt_deg": ("Sensor tilts", "deg", 1.0),
}


def value_at(tables: Any, key: Key) -> float:
    """NaN where the tables have none."""
    try:
        for name in key:
            tables = tables[name]
        return float(tables)
    except (KeyError, TypeError):
        return math.nan


def fitted_values(fit: SheetFit, start: dict[str, Any], final: dict[str, Any]) -> Iterator[FittedValue]:
    for unknown, sigma in zip(fit.unknowns, np.sqrt(np.diag(fit.covariance)), strict=False):
        key = unknown.keys[0]
        field = next(str(name) for name in reversed(key) if isinstance(name, str))
        group, unit, factor = _SHOWN[field]
        before, after = value_at(start, key), value_at(final, key)
        spread = sigma * abs(after - unknown.origin) if unknown.logarithmic else sigma
        numbers = (factor * before, factor * after, factor * spread)
        yield FittedValue(group, _name(unknown, field), unit, *numbers, fit.is_identified(key))


def _name(unknown: Unknown, field: str) -> str:
    key = unknown.keys[0]
    if isinstance(key[-1], int):
        return f"{unknown.part}, {(SHIFTS if field == 'centre_m' else TURNS)[key[-1]]}"
    words = field.removesuffix("_hz").removesuffix("_m").replace("_", " ")
    if len(key) == 1 or "air" in key:
        return words
    return f"{unknown.part}, {words}" if key[0] == "bending_modes" else unknown.part


def odd_dampers(fit: SheetFit, start: RailSheet) -> Iterator[str]:
    """Those much weaker than the others of their kind, each taken relative to the starting sheet."""
    places = {u.part: index for index, u in enumerate(fit.unknowns) if u.effect == "damping"}
    kinds = {name: (damper.axis, "car" in damper.between) for name, damper in start.dampers.items()}
    for name, index in places.items():
        siblings = [places[other] for other in places if other != name and kinds[other] == kinds[name]]
        if not siblings:
            continue
        contrast = np.zeros(len(fit.coordinates))
        contrast[index], contrast[siblings] = 1, -1 / len(siblings)
        gap, sigma = contrast @ fit.coordinates, math.sqrt(contrast @ fit.covariance @ contrast)
        if gap < min(math.log(_ODD_SHARE), -_ODD_SIGMAS * sigma):
            yield (
                f"{name} gives {100 * math.exp(gap):.0f} % of the force of the other dampers of its type. "
                "If it is worn, change it and commission again: its health will count from this run."
            )
