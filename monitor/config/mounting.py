"""How a sensor is turned against the vehicle, whose axes are x forward, y left and z up."""

from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from firmware_bridge.arrays import Floats
from monitor.framework.section import Name, Section

_DIRECTIONS = {
    "F": (1, 0, 0),
    "B": (-1, 0, 0),
    "L": (0, 1, 0),
    "R": (0, -1, 0),
    "U": (0, 0, 1),
    "D": (0, 0, -1),
}
_ROUNDING = 1e-12


def _columns(axes: str) -> Floats:
    return np.array([_DIRECTIONS[letter] for letter in axes], dtype=float).T


def _right_handed(axes: str) -> str:
    axes = axes.upper()
    if len(axes) != 3 or set(axes) - set(_DIRECTIONS) or not (volume := round(np.linalg.det(_columns(axes)))):
        raise ValueError('give one each of F or B, L or R, and U or D, such as "FRD"')
    if volume < 0:
        raise ValueError(f"{axes} is left-handed, which no turn of a sensor gives; check each axis")
    return axes


Angle = Annotated[float, Field(ge=-360, le=360)]


class Mounting(Section):
    """The signals of a sensor, turned into the vehicle's axes before any channel uses them."""

    source: Name | None = None
    """The source that has the signals."""
    vectors: Annotated[tuple[tuple[str, str, str], ...], Field(max_length=8)] = ()
    """Lists of an x, a y and a z signal; "" for one that is absent. Unset: all such sets of the source."""
    axes: Annotated[str, AfterValidator(_right_handed)] = "FLU"
    """Where the sensor's x, y and z point: Forward, Back, Left, Right, Up or Down."""
    roll_deg: Angle = 0.0
    """From there, the sensor is turned about the vehicle's x axis: positive lifts its left side,"""
    pitch_deg: Angle = 0.0
    """then about y: positive lowers its front,"""
    yaw_deg: Angle = 0.0
    """then about z: positive turns it to the left."""

    def matrix(self) -> Floats:
        """Takes a vector from the sensor's axes to the vehicle's."""
        matrix = _columns(self.axes)
        for axis, angle in enumerate(np.radians([self.roll_deg, self.pitch_deg, self.yaw_deg])):
            plane, cos, sin = [(axis + 1) % 3, (axis + 2) % 3], np.cos(angle), np.sin(angle)
            matrix[plane] = np.array([[cos, -sin], [sin, cos]]) @ matrix[plane]
        # An exact zero keeps a dead axis from spoiling the channels that do not need it.
        return np.where(np.abs(matrix) < _ROUNDING, 0.0, matrix)
