"""The six coordinates of a body, in the time loop's order."""

import numpy as np

from firmware_bridge.arrays import Floats

X, Y, Z, ROLL, PITCH, YAW, AXES = range(7)


def lever(arm_m: Floats, direction: Floats) -> Floats:
    """How far a unit of each coordinate moves a point along a direction; also a unit force's effect."""
    return np.concatenate([direction, np.cross(arm_m, direction)])


def unit_vector(axis: str) -> Floats:
    return np.eye(3)["xyz".index(axis)]
