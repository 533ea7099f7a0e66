"""Alarms on values that pass a limit either way, each with the peak that it reached."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.condition import Condition

_RAISE_AFTER_S = 0.003  # Longer than a spike, shorter than a kerb strike.
_CLEAR_AFTER_S = 1.0  # One alarm for a blow and the ringing after it.
_CLEAR_BELOW = 0.9


@dataclass(frozen=True)
class Overload:
    sample: int
    """The deciding one, in its block."""
    group: int
    event: Literal["raised", "cleared"]
    column: int
    value: float
    sigma: float
    """These three tell of the deciding sample when raised, and of the peak since then when cleared."""


class Overloads:
    """Each group of columns shares one alarm."""

    def __init__(self, limits: Floats, groups: Sequence[slice], rate_hz: float) -> None:
        self._limits, self._groups = limits, groups
        self._conditions = [Condition(_RAISE_AFTER_S, _CLEAR_AFTER_S, rate_hz) for _ in groups]
        self._peaks = [(0, 0.0, 0.0)] * len(groups)
        self._quiet = True

    def update(self, values: Floats, sigmas: Floats) -> list[Overload]:
        shares = np.abs(values) / self._limits
        over = bool((shares > 1).any())
        if self._quiet and not over:
            return []
        found = []
        for group, (columns, condition) in enumerate(zip(self._groups, self._conditions, strict=True)):
            worst, start = np.fmax.reduce(shares[:, columns], axis=1), 0
            for sample, event in condition.update(met=worst > 1, gone=worst < _CLEAR_BELOW):
                if event == "raised":
                    self._peaks[group], start = (0, 0.0, 0.0), sample
                self._note_peak(group, values[start : sample + 1], sigmas[start : sample + 1])
                found.append(Overload(sample, group, event, *self._peaks[group]))
            if condition.active:
                self._note_peak(group, values[start:], sigmas[start:])
        self._quiet = not (over or any(condition.active for condition in self._conditions))
        return found

    def _note_peak(self, group: int, values: Floats, sigmas: Floats) -> None:
        columns = self._groups[group]
        sizes = np.nan_to_num(np.abs(values[:, columns]))
        row, place = divmod(int(sizes.argmax()), sizes.shape[1])
        if sizes[row, place] > abs(self._peaks[group][1]):
            column = columns.start + place
            self._peaks[group] = column, float(values[row, column]), float(sigmas[row, column])
