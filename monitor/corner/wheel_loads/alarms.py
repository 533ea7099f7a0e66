"""Alarms on values that pass a limit either way, each with the peak that it reached."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.condition import Condition

_RAISE_AFTER_S = 0.003  # Longer than a spike, shorter than a kerb strike.
_CLEAR_AFTER_S = 1.0  # One alarm for an impact and the ringing after it.
_CLEARING_SHARE = 0.9  # Of the limit: the hysteresis.


class Peak(NamedTuple):
    column: int = 0
    value: float = 0.0
    sigma: float = 0.0


@dataclass(frozen=True)
class Overload:
    sample: int
    """The deciding one, in its block."""
    group: int
    event: Literal["raised", "cleared"]
    peak: Peak
    """Of the deciding sample when raised, and of all since then when cleared."""


class Overloads:
    """Each group of columns shares one alarm."""

    def __init__(self, limits: Floats, groups: Sequence[slice], rate_hz: float) -> None:
        self._limits, self._groups = limits, groups
        self._conditions = [Condition(_RAISE_AFTER_S, _CLEAR_AFTER_S, rate_hz) for _ in groups]
        self._peaks = [Peak()] * len(groups)
        self._quiet = True

    def update(self, values: Floats, sigmas: Floats) -> list[Overload]:
        shares = np.abs(values) / self._limits
        over = bool((shares > 1).any())
        if self._quiet and not over:
            return []
        found = []
        for group, (columns, condition) in enumerate(zip(self._groups, self._conditions, strict=True)):
            worst, start = np.fmax.reduce(shares[:, columns], axis=1), 0
            for sample, event in condition.update(met=worst > 1, gone=worst < _CLEARING_SHARE):
                if event == "raised":
                    self._peaks[group], start = Peak(), sample
                self._note_peak(group, values[start : sample + 1], sigmas[start : sample + 1])
                found.append(Overload(sample, group, event, self._peaks[group]))
            if condition.active:
                self._note_peak(group, values[start:], sigmas[start:])
        self._quiet = not (over or any(condition.active for condition in self._conditions))
        return found

    def _note_peak(self, group: int, values: Floats, sigmas: Floats) -> None:
        columns = self._groups[group]
        sizes = np.nan_to_num(np.abs(values[:, columns]))
        row, offset = divmod(int(sizes.argmax()), sizes.shape[1])
        if sizes[row, offset] > abs(self._peaks[group].value):
            column = columns.start + offset
            self._peaks[group] = Peak(column, float(values[row, column]), float(sigmas[row, column]))
