"""Sampling and the Riccati equation by doubling, without SciPy and quick enough for hundreds of designs."""

from math import factorial

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.inverse import inverse
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces, finish

# A series of seven terms over 2^-9 of a step is exact to 1e-8 for poles up to 100 / step.
_HALVINGS = 9
_MOST_DOUBLINGS, _DOUBLINGS_A_PIECE = 24, 5
_SETTLED = 1e-3
"""Growth of a variance in one round. The next round's is about its square."""
NO_FILTER = "No steady filter exists: a motion that does not die away is seen by no sensor."


def hold(a: Floats, b: Floats, step_s: float) -> tuple[Floats, Floats]:
    """Samples dx/dt = a x + b w for a w that is held over each step.

    Held noise has no power at multiples of the rate, so none folds down onto the slow motion. That suits
    sensors behind an anti-alias filter, which continuous white noise does not.
    """
    short_s, unit = step_s / 2**_HALVINGS, np.eye(len(a))
    first = a * short_s
    second = first @ first
    pairs = [unit / factorial(term) + first / factorial(term + 1) for term in (1, 3, 5)]
    series = pairs[0] + second @ (pairs[1] + second @ (pairs[2] + second / factorial(7)))
    change, held = first @ series, series @ b * short_s
    both = np.hstack([change, held])
    for _ in range(_HALVINGS):
        both += both + both[:, : len(a)] @ both
    return unit + both[:, : len(a)], both[:, len(a) :].copy()


def riccati(a: Floats, information: Floats, p: Floats) -> Floats:
    """The predicted covariance, from that of one step. Each round doubles the horizon (Anderson, 1978)."""
    return finish(riccati_in_pieces(a, information, p))


def riccati_in_pieces(a: Floats, information: Floats, p: Floats) -> Pieces[Floats]:
    unit = np.eye(len(a))
    for done in range(_MOST_DOUBLINGS):
        if done % _DOUBLINGS_A_PIECE == 0:
            yield
        kept = inverse(unit + p @ information)
        onward = a @ kept
        growth = onward @ p @ a.T
        p = p + (growth + growth.T) / 2
        if (np.abs(growth.diagonal()) <= _SETTLED * p.diagonal()).all():
            return p
        a, information = onward @ a, information + a.T @ (information @ kept) @ a
    raise DesignError(NO_FILTER)
