"""Arici's rule for the observers' poles (section 3.4)."""

from typing import Literal

from monitor.rail.observers.drift import CUTOFF_RAD_S

Gains = Literal["riccati", "pole_placement"]


def arici_real_part(pole: complex) -> float:
    """Twice the real part, less twice the frequency.

    That alone would leave a pole at 0 where it is, so none stays slower than the integrators' high-pass.
    """
    return -max(2 * (abs(pole.real) + abs(pole.imag)), CUTOFF_RAD_S)
