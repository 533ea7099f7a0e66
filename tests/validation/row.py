"""One line of `make validate`."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    case: str
    quantity: str
    ours: float
    reference: float | None = None
    """The published or expected figure."""
    source: str = ""
    """Where the reference stands, such as "Tordela, table 4.8"."""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def bounded(self):
        return any(limit is not None and math.isfinite(limit) for limit in (self.at_most, self.at_least))

    @property
    def failed(self):
        too_high = self.at_most is not None and not self.ours <= self.at_most
        too_low = self.at_least is not None and not self.ours >= self.at_least
        return too_high or too_low


@dataclass(frozen=True)
class NotRun:
    """Stands for the rows of a case whose data are absent."""

    case: str
    cause: str
