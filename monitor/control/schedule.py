"""Gains over speed: designed at nodes, interpolated between them, and proven stable there."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import null_space, schur

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.discrete import Sampled

_MOST_HALVINGS = 12
_WORST_CONDITION = 1e10
# Of the speed. A grid must rise strictly, in float32 too.
_SWITCH_WIDTH = 3e-7


def speed_nodes(slowest_m_s: float, fastest_m_s: float, ratio: float) -> Floats:
    """Evenly spaced in the logarithm, each at most `ratio` times the one before."""
    count = 1 + int(np.ceil(np.log(fastest_m_s / slowest_m_s) / np.log(ratio)))
    return np.geomspace(slowest_m_s, fastest_m_s, count)


def stable_schedule(
    design: Callable[[float], Sampled], speeds_m_s: Sequence[float], neutral: Floats
) -> dict[str, Floats]:
    """Tables `speed_m_s`, `a`, `b`, `c` and `d`. Raises DesignError unless every interval is proven stable.

    `neutral` has a column for each direction of the state that rests for ever at every speed.
    """
    nodes = [design(speed) for speed in speeds_m_s]
    moving = null_space(neutral.T)
    transitions = [moving.T @ node.a @ moving for node in nodes]
    for index in range(1, len(nodes)):
        if not proven_stable(transitions[index - 1], transitions[index]):
            low, high = KMH_PER_M_S * speeds_m_s[index - 1], KMH_PER_M_S * speeds_m_s[index]
            raise DesignError(f"The gains cannot be proven stable between {low:.3g} and {high:.3g} km/h.")
    tables = {
        name: np.array(table) for name, table in zip(Sampled._fields, zip(*nodes, strict=True), strict=True)
    }
    return {"speed_m_s": np.array(speeds_m_s), **tables}


def switched_schedule(
    design: Callable[[float], Sampled], speeds_m_s: Sequence[float], neutral: Floats
) -> dict[str, Floats]:
    """As stable_schedule, for gains that cannot be blended: each holds up to halfway to the next node."""
    nodes, moving = [design(speed) for speed in speeds_m_s], null_space(neutral.T)
    for speed_m_s, node in zip(speeds_m_s, nodes, strict=True):
        if np.abs(np.linalg.eigvals(moving.T @ node.a @ moving)).max() >= 1:
            raise DesignError(f"The gains are not stable at {KMH_PER_M_S * speed_m_s:.3g} km/h.")
    halfway = np.convolve(speeds_m_s, [0.5, 0.5], "valid")
    grid = [speeds_m_s[0], *np.outer(halfway, [1, 1 + _SWITCH_WIDTH]).ravel(), speeds_m_s[-1]]
    tables = (np.repeat(table, 2, axis=0) for table in zip(*nodes, strict=True))
    return {"speed_m_s": np.array(grid), **dict(zip(Sampled._fields, tables, strict=True))}


def proven_stable(first: Floats, last: Floats, halvings: int = _MOST_HALVINGS) -> bool:
    """Whether every transition matrix on the straight line between these two is stable.

    In the modes of the middle one, no entry of any of them is larger than at one of the ends. If the
    matrix of those bounds is stable, so is each of them (Perron and Frobenius). Failing that, each half
    of the line is tried.
    """
    middle = (first + last) / 2
    poles, modes = np.linalg.eig(middle)
    if np.abs(poles).max() >= 1:
        return False
    # Where poles coincide the modes are no basis, and the triangular form serves in their place.
    if np.linalg.cond(modes) > _WORST_CONDITION:
        modes = schur(middle, output="complex")[1]
    bound = np.abs(np.linalg.solve(modes, np.array([first, last]) @ modes)).max(axis=0)
    if np.abs(np.linalg.eigvals(bound)).max() < 1:
        return True
    return halvings > 0 and all(proven_stable(middle, end, halvings - 1) for end in (first, last))
