"""The car body's bending modes, as those of a uniform beam with free ends.

Each shape has a mean square of 1 over the body's length, so a mode's mass is the body's own, or for
torsion its roll inertia.
"""

import math
from functools import cache

from monitor.rail.sheet import BendingMode, RailSheet


def mode_coordinate(mode: BendingMode) -> str:
    """Its name among the model's coordinates, such as `car.vertical_mode_1`."""
    return f"car.{mode.kind}_mode_{mode.order}"


def modal_mass(sheet: RailSheet, mode: BendingMode) -> float:
    """In kg, or for torsion in kg m2, at the sheet's load. It grows with the load; the stiffness does not."""
    car = sheet.bodies["car"]
    return car.inertia_kgm2[0] if mode.kind == "torsion" else car.mass_kg


def modal_stiffness(sheet: RailSheet, mode: BendingMode) -> float:
    return modal_mass(sheet, mode) * (2 * math.pi * mode.frequency_hz) ** 2


def modal_damping(sheet: RailSheet, mode: BendingMode, load: float = 1.0) -> float:
    return 2 * mode.damping_ratio * math.sqrt(modal_stiffness(sheet, mode) * modal_mass(sheet, mode) * load)


def section_motion(sheet: RailSheet, mode: BendingMode, x_m: float) -> dict[str, float]:
    """How a unit of the mode moves the cross-section at `x_m`: by `y`, `z`, `roll`, `pitch` or `yaw`."""
    rear_m, front_m = sheet.car_ends_m
    along = (x_m - rear_m) / (front_m - rear_m)
    if mode.kind == "torsion":
        return {"roll": math.sqrt(2) * math.cos(mode.order * math.pi * along)}
    root = _beam_root(mode.order)
    ratio = (math.cosh(root) - math.cos(root)) / (math.sinh(root) - math.sin(root))
    cosh, cos, sinh, sin = (function(root * along) for function in (math.cosh, math.cos, math.sinh, math.sin))
    deflection = cosh + cos - ratio * (sinh + sin)
    rotation = mode.section_rotation * root / (front_m - rear_m) * (sinh - sin - ratio * (cosh + cos))
    if mode.kind == "vertical":
        return {"z": deflection, "pitch": -rotation}
    return {"y": deflection, "yaw": rotation}


@cache
def _beam_root(order: int) -> float:
    """Solves cos(root) cosh(root) = 1. Each pass gains more than a digit."""
    root = asymptote = (order + 0.5) * math.pi
    for _ in range(10):
        root = asymptote - (-1) ** order * math.asin(1 / math.cosh(root))
    return root
