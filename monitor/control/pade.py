"""A pure delay as a few states."""

import numpy as np

from firmware_bridge.arrays import Floats


def pade_delay(order: int) -> tuple[Floats, Floats, Floats, float]:
    """a, b, c and d of the Pade approximant to a delay of 1. For a delay T, divide a and b by T.

    The states are the Legendre coefficients of the input over the last T. Unlike those of the companion
    form they all have one size, and keep their meaning when T changes.
    """
    degree = np.arange(order)
    norm = np.sqrt(2 * degree + 1.0)
    sign = (-1.0) ** degree
    # The far end of the window is reflected so that no amplitude is lost, which makes this an all-pass.
    through = (-1.0) ** order
    later, earlier = np.meshgrid(degree, degree, indexing="ij")
    slope = np.where((later > earlier) & ((later - earlier) % 2 == 1), 2 * np.outer(norm, norm), 0)
    b = norm * (sign - through)
    c = norm * (1 - through * sign)
    return slope - np.outer(norm, c), b, c, through
