"""The last kilometres as knots, each of which later fixes go on correcting: a fixed-point smoother."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.hypothesis import ALONG, CREEP_M2_A_M, SCALE, STATES, Hypothesis

TRAIL_M = 2000.0
"""Longer than any monitor waits with a row."""
_SPACING_M = 25.0

KNOT = np.dtype(
    [
        ("path_m", float),
        ("travel_m", float),
        ("line", int),
        ("facing", int),
        ("along_m", float),
        ("variance_m2", float),
        ("doubt_m", float),  # How far out it is if fixes that were left out are right.
    ]
)


class Trail:
    """The last knot is the present, and moves on until it is far enough from the one before."""

    def __init__(self, start: Hypothesis) -> None:
        self.knots = np.zeros(2, KNOT)
        self._with_state = np.zeros((2, STATES))
        """Each knot's covariance with the present state."""
        self.redraw(start, 0.0)

    def extend(self, hypothesis: Hypothesis, path_m: float, travel_m: float) -> None:
        if self.knots["path_m"][-1] - self.knots["path_m"][-2] >= _SPACING_M:
            first = min(int(self.knots["path_m"].searchsorted(path_m - TRAIL_M)), len(self.knots) - 1)
            kept = [*range(first, len(self.knots)), -1]
            self.knots, self._with_state = self.knots[kept], self._with_state[kept]
        self._with_state[-1] = own = hypothesis.covariance[ALONG]
        self.knots[-1] = (
            path_m,
            travel_m,
            hypothesis.line,
            hypothesis.facing,
            hypothesis.along_m,
            own[ALONG],
            0,
        )

    def transform(self, transition: Floats) -> None:
        self._with_state = self._with_state @ transition.T

    def update(self, row: Floats, spread: Floats, innovation_m: float, variance_m2: float) -> None:
        """`spread` is the state's covariance with the fix, before the fix was used."""
        with_fix = self._with_state @ row
        self.knots["along_m"] += with_fix * (innovation_m / variance_m2)
        self.knots["variance_m2"] -= with_fix**2 / variance_m2
        self._with_state -= np.outer(with_fix, spread / variance_m2)

    def doubt(self, after_m: float, doubt_m: float) -> None:
        """For the present, and the knots beyond that path."""
        self.knots["doubt_m"][
            min(self.knots["path_m"].searchsorted(after_m, "right"), len(self.knots) - 1) :
        ] = doubt_m

    def redraw(self, hypothesis: Hypothesis, from_m: float) -> None:
        """Counts back from another hypothesis as far as that path. Older knots stay as they are for good."""
        first = min(int(self.knots["path_m"].searchsorted(from_m)), len(self.knots) - 1)
        knots = self.knots[first:]
        rows = np.zeros((len(knots), STATES))
        rows[:, ALONG], rows[:, SCALE] = 1, hypothesis.facing * (knots["travel_m"] - knots["travel_m"][-1])
        self._with_state[:first], self._with_state[first:] = 0, rows @ hypothesis.covariance
        creep_m2 = CREEP_M2_A_M * (knots["path_m"][-1] - knots["path_m"])
        knots["line"], knots["facing"], knots["doubt_m"] = hypothesis.line, hypothesis.facing, 0
        knots["along_m"] = rows @ hypothesis.state
        knots["variance_m2"] = (self._with_state[first:] * rows).sum(axis=1) + creep_m2
