"""How the plant's car body bends: a free beam, written about its middle."""

from functools import cache

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.sheet import RailSheet
from monitor.rig.rail.axes import AXES, PITCH, ROLL, YAW, Y, Z


@cache
def _half_wave(order: int) -> float:
    """The wavenumber times half the length, at which the ends carry no moment and no shear."""
    from scipy.optimize import brentq

    sign, near = (1 if order % 2 else -1), (2 * order + 1) * np.pi / 4
    return float(brentq(lambda wave: np.tan(wave) + sign * np.tanh(wave), near - 0.1, near + 0.1))


def _beam(order: int, from_middle: float) -> tuple[float, float]:
    """Deflection and its slope over `from_middle`, which is 1 at the front end. The mean square is 1."""
    wave = _half_wave(order)
    at = wave * from_middle
    if order % 2:
        near, far = np.cos(wave), np.cosh(wave)
        return np.cos(at) / near + np.cosh(at) / far, wave * (np.sinh(at) / far - np.sin(at) / near)
    near, far = np.sin(wave), np.sinh(wave)
    return np.sin(at) / near + np.sinh(at) / far, wave * (np.cosh(at) / far + np.cos(at) / near)


def section_shapes(sheet: RailSheet, x_m: float) -> Floats:
    """The six motions of the cross-section at `x_m`, with a column for a unit of each mode."""
    rear_m, front_m = sheet.car_ends_m
    half_m = (front_m - rear_m) / 2
    from_middle = (x_m - rear_m) / half_m - 1
    shapes = np.zeros((len(sheet.bending_modes), AXES))
    for shape, mode in zip(shapes, sheet.bending_modes.values(), strict=True):
        if mode.kind == "torsion":
            shape[ROLL] = np.sqrt(2) * np.cos(mode.order * np.pi / 2 * (1 - from_middle))
            continue
        deflection, slope = _beam(mode.order, from_middle)
        turn = mode.section_rotation * slope / half_m
        if mode.kind == "vertical":
            shape[[Z, PITCH]] = deflection, -turn
        else:
            shape[[Y, YAW]] = deflection, turn
    return shapes.T
