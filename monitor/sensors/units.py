"""Finds whole kinds of channel in a wrong unit, which agree among themselves and so pass the other checks.

Each clue is a ratio of readings that physics holds near 1. Every set of the usual mistakes predicts each
ratio, and the likeliest set is taken: first for the vehicle, then for each body that departs from it.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from itertools import product
from statistics import median_low
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2, KMH_PER_M_S
from monitor.framework.sensor_checks import Verdict, explain_ratio

_FAMILIES = (
    (("speed",), "m/s", KMH_PER_M_S),
    (("ax", "ay", "az"), "m/s2", 1 / GRAVITY_M_S2),
    (("gx", "gy", "gz", "steer"), "rad", 57.3),
)
"""Kinds that tend to share a mistake, their unit, and the factor by which they are then wrong."""
_UNITS = {kind: unit for kinds, unit, _ in _FAMILIES for kind in kinds}
_FACTORS = {kind: factor for kinds, _, factor in _FAMILIES for kind in kinds}
# Costs are twice the negative logarithm of a chance. The last only breaks ties.
_MISTAKE_COST, _PARTLY_COST, _KIND_COST = 2.0, 1.0, 0.1
_TAIL = 4.0
"""Clues follow Student's t, so that one which some other fault has spoilt cannot outvote the rest."""
_ODD_SPREADS = 2.0
_REMEMBERED = 7
_WINDOWS_TO_SETTLE = 20


class Clue(NamedTuple):
    body: str
    over: tuple[str, ...]
    under: tuple[str, ...]
    """The kinds of channel above and below the ratio's line."""


class UnitCheck:
    def __init__(self, places: Sequence[tuple[str, str]], windows: int) -> None:
        """`places` has each channel's body and kind. A verdict must hold for `windows` to raise an alarm."""
        self._places, self._windows = places, windows
        self._kinds = sorted({kind for _, kind in places})
        # A row for each set of mistakes, so that the XOR of two rows' numbers is that of their difference.
        self._sets = np.array(list(product((0, 1), repeat=len(self._kinds))))
        self._priors = _KIND_COST * self._sets.sum(axis=1)
        for kinds, _, _ in _FAMILIES:
            wrong = self._sets[:, [kind in kinds for kind in self._kinds]]
            self._priors += wrong.any(axis=1) * (_MISTAKE_COST + _PARTLY_COST * ~wrong.all(axis=1))
        self._heard: dict[Clue, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))
        self._absent, self._sound_windows, self._odd = b"", 0, False
        self.odd_windows = 0
        self.wrong: dict[int, float] = {}
        """By channel: the factor by which it seems wrong."""

    def is_due(self, means: Floats) -> bool:
        """A unit that has proved right is taken to stay so, until a channel comes back from a gap."""
        absent, self._absent = self._absent, np.isnan(means).tobytes()
        if absent != self._absent and any(was > now for was, now in zip(absent, self._absent, strict=False)):
            self._sound_windows = 0
        return self._sound_windows < _WINDOWS_TO_SETTLE

    def hear(self, clue: Clue, ratio: float, spread: float) -> None:
        """`spread` is the standard deviation of the ratio's logarithm on a healthy vehicle."""
        if 0 < ratio < math.inf:
            self._heard[clue].append((math.log(ratio), spread))
            self._odd |= math.log(ratio) > _ODD_SPREADS * spread

    def mend(self, values: Floats, excited: bool) -> None:
        """Decides, and puts the window right in place: a wrong unit must not get other channels blamed."""
        costs: dict[str, Floats] = defaultdict(lambda: np.zeros(len(self._sets)))
        for clue, heard in self._heard.items():
            shifts = [math.log(_FACTORS[k]) * ((k in clue.over) - (k in clue.under)) for k in self._kinds]
            logarithm, spread = median_low(heard)
            costs[clue.body] += _TAIL * np.log1p(((logarithm - self._sets @ shifts) / spread) ** 2 / _TAIL)
        common = int(np.argmin(sum(costs.values(), self._priors)))
        departing = self._priors[np.arange(len(self._sets)) ^ common]
        if "speed" in self._kinds:
            speed = self._sets[:, self._kinds.index("speed")]
            departing[speed != speed[common]] = np.inf
        own = {body: int(np.argmin(cost + departing)) for body, cost in costs.items()}
        self.wrong = {
            index: _FACTORS[kind]
            for index, (body, kind) in enumerate(self._places)
            if self._sets[own.get(body, common), self._kinds.index(kind)]
        }
        values[:, list(self.wrong)] /= list(self.wrong.values())
        self._sound_windows = 0 if self.wrong else self._sound_windows + excited

    def verdicts(self) -> Iterator[Verdict]:
        """Only a window that is odd in itself counts toward an alarm, or one stray clue would raise it."""
        odd, self._odd = self._odd, False
        self.odd_windows = self.odd_windows + odd if self.wrong else 0
        for index, (body, kind) in enumerate(self._places):
            if not (factor := self.wrong.get(index)):
                yield Verdict(index, "units")
            elif odd:
                felt = any(
                    kind in c.over + c.under and (c.body == body or kind == "speed") for c in self._heard
                )
                reason = (
                    "does not fit the vehicle's motion"
                    if felt
                    else "is taken to have the same wrong unit as the other sensors of its kind"
                )
                reason += explain_ratio(factor, _UNITS[kind])
                yield Verdict(index, "units", "implausible", reason, self._windows)
