"""Sampling and the Riccati equation by doubling. NumPy alone, and quick enough for hundreds of designs."""

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces, finish

# A series of four terms over 2^-12 of a step is exact to 1e-8 for poles up to 100 / step.
_HALVINGS, _TERMS = 12, 4
_MOST_DOUBLINGS, _DOUBLINGS_A_PIECE = 24, 5
_SETTLED = 1e-6
NO_FILTER = "No steady filter exists: a motion that does not die away is seen by no sensor."


def hold(a: Floats, b: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Samples dx/dt = a x + b w for a w that is held over each step.

    Held noise has no power at multiples of the rate, so none folds down onto the slow motion. That suits
    sensors behind an anti-alias filter, which continuous white noise does not.
    """
    short_s, unit = step_s / 2**_HALVINGS, np.eye(len(a))
    series = unit
    for term in range(_TERMS, 1, -1):
        series = unit + a @ series * (short_s / term)
    change, held = a @ series * short_s, series @ b * short_s
    for _ in range(_HALVINGS):
        change, held = 2 * change + change @ change, 2 * held + change @ held
    return unit + change, held


def riccati(a: Floats, information: Floats, p: Floats) -> Floats:
    """The predicted covariance, from that of one step. Each round doubles the horizon (Anderson, 1978)."""
    return finish(riccati_in_pieces(a, information, p))


def riccati_in_pieces(a: Floats, information: Floats, p: Floats) -> Pieces[Floats]:
    unit = np.eye(len(a))
    for done in range(_MOST_DOUBLINGS):
        if done % _DOUBLINGS_A_PIECE == 0:
            yield
        kept = np.linalg.inv(unit + p @ information)
        onward = a @ kept
        growth = onward @ p @ a.T
        information = information + a.T @ (information @ kept) @ a
        a, p = onward @ a, p + (growth + growth.T) / 2
        if (np.abs(np.diag(growth)) <= _SETTLED * np.diag(p)).all():
            return p
    raise DesignError(NO_FILTER)
