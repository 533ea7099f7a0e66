"""Fitted values as the rows of the page's tables, a table for each group."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from monitor.framework.commissioning import FittedValue
from monitor.framework.records import SIGMAS_FOR_95_PERCENT
from monitor.outputs.commissioning.wording import number

_BOUND_DIGITS = 2


@dataclass(frozen=True)
class Change:
    """From the starting value to the fitted one."""

    size: float
    bound: float
    """To each side, for 95 %; zero if not known."""
    unit: str

    def __str__(self) -> str:
        size = number(self.size, self.bound, digits=3)
        return f"{'+' if self.size > 0 else ''}{size} {self.unit}".rstrip()


@dataclass(frozen=True)
class Row:
    value: FittedValue
    change: Change | None

    @property
    def differs(self) -> bool:
        """From the starting value, by more than chance."""
        return bool(self.value.identified and self.change and abs(self.change.size) > self.change.bound)

    @property
    def cells(self) -> tuple[str, str, str]:
        """The starting value, the fitted one and its 95 % bound."""
        value, bound = self.value, SIGMAS_FOR_95_PERCENT * self.value.sigma
        return (
            number(value.start, bound) if math.isfinite(value.start) else "none",
            number(value.fitted, bound),
            f"± {number(bound, digits=_BOUND_DIGITS)}" if math.isfinite(bound) else "",
        )


@dataclass(frozen=True)
class Group:
    name: str
    rows: Sequence[Row]

    @property
    def unidentified(self) -> list[str]:
        return [row.value.name for row in self.rows if not row.value.identified]

    @property
    def differing(self) -> list[Row]:
        return [row for row in self.rows if row.differs]

    @property
    def largest_change(self) -> Row | None:
        """Changes in several units compare by their certainty, since their sizes cannot."""
        changes = [(row.change, row) for row in self.differing if row.change]
        if len({change.unit for change, _ in changes}) > 1:
            return max(changes, key=lambda pair: abs(pair[0].size) / (pair[0].bound or math.inf))[1]
        return max(changes, key=lambda pair: abs(pair[0].size))[1] if changes else None

    def percent_along(self, change: Change, bounds: int = 0) -> float:
        """Where a change, plus so many bounds, lies on a bar with no change in its middle.

        Identified values of one unit set the scale, so that a wide prior does not squash them.
        """
        alike = [
            (r.value.identified, r.change) for r in self.rows if r.change and r.change.unit == change.unit
        ]
        scaling = [other for identified, other in alike if identified] or [other for _, other in alike]
        reach = max(abs(other.size) + other.bound for other in scaling) or 1.0
        return round(min(max(50 + 50 * (change.size + bounds * change.bound) / reach, 0), 100), 1)


def grouped(values: Sequence[FittedValue]) -> list[Group]:
    groups: dict[str, list[FittedValue]] = {}
    for value in values:
        groups.setdefault(value.group, []).append(value)
    return [Group(name, [Row(v, _change(v, members)) for v in members]) for name, members in groups.items()]


def _change(value: FittedValue, group: Sequence[FittedValue]) -> Change | None:
    """In per cent, unless values of its unit start at zero, as delays and tilts do."""
    if not math.isfinite(size := value.fitted - value.start):
        return None
    bound = SIGMAS_FOR_95_PERCENT * value.sigma if math.isfinite(value.sigma) else 0.0
    if value.unit == "%" or any(other.unit == value.unit and other.start == 0 for other in group):
        return Change(size, bound, value.unit)
    return Change(100 * size / value.start, 100 * bound / abs(value.start), "%")
