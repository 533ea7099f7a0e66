"""What `ridewatch commission` gives to a kind of vehicle, and what it gets back.

The module or package `monitor.<kind>.commissioning` has `commission(job: CommissioningJob) -> Commissioned`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from monitor.framework.fitting import Configuration
from monitor.framework.records import AlarmEvent, Block

Tables = dict[str, Any]
"""As in a TOML file that extends the starting configuration. NumPy's numbers and arrays will do."""
Progress = Callable[[str, float | None], None]
"""Hears what is being done, and the share of the whole work that is done if that is known.

Where the output is no terminal, each new text is printed as a line."""


class UnsuitableRunError(InputError):
    """The logs cannot identify the vehicle. The command adds their names."""

    def __init__(self, cause: str, needed: str) -> None:
        """As in "the car never turns" and "five minutes with bends to both sides"."""
        super().__init__(f"{cause.rstrip('.')}. Commissioning needs {needed.rstrip('.')}.")
        self.cause, self.needed = cause, needed


@dataclass(frozen=True)
class FittedValue:
    """One line of the page. Its numbers are in `unit`, which need not be that of the configuration's key."""

    group: str
    """Values of one sort, such as "Sensor delays". Groups keep the order in which they first appear."""
    name: str
    unit: str
    start: float
    """NaN if the starting configuration had none."""
    fitted: float
    sigma: float
    """The standard uncertainty of `fitted`; NaN if not known."""
    identified: bool = True
    """False if the run could not tell it, so that it rests on its prior."""


@dataclass(frozen=True)
class Figure:
    """A measure of misfit on the held-out part. Lower is better, and NaN is no answer at all."""

    name: str
    unit: str
    before: float
    after: float
    decides: bool = True
    """Nothing is written if such a figure got worse. A result needs at least one."""
    tolerance: float = 0.0
    """A rise up to this much, in `unit`, is chance and does not count as worse."""

    @property
    def worse(self) -> bool:
        return math.isfinite(self.before) and not self.after <= self.before + self.tolerance


@dataclass(frozen=True)
class Curves:
    """One chart of the held-out part, such as a spectrum of the misfit or a signal over time."""

    title: str
    x_label: str
    """With its unit, as in "Frequency, Hz"."""
    y_label: str
    x: Floats
    before: Floats
    after: Floats
    measured: Floats | None = None
    """What `before` and `after` should match, if they are predictions rather than errors."""
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Commissioned:
    changes: Tables
    values: Sequence[FittedValue]
    figures: Sequence[Figure]
    held_out: str
    """The part that the fit behind `figures` and `curves` did not see, as in "the last 40 s of each log"."""
    curves: Sequence[Curves] = ()
    warnings: Sequence[str] = ()
    """Sentences that the user should act on, such as a damper weaker than the others of its type."""
    notes: Sequence[str] = ()
    """Sentences on what the run could not tell, and what run would."""
    comments: Mapping[str, str] = field(default_factory=dict)
    """A line for the file above a table or key, by its dotted name, as in "vehicle.sensors"."""

    @property
    def accepted(self) -> bool:
        """Whether the held-out part shows that the changes do no harm."""
        deciding = [figure for figure in self.figures if figure.decides]
        return any(math.isfinite(f.after) for f in deciding) and not any(f.worse for f in deciding)


@dataclass(frozen=True)
class Replayed:
    columns: Mapping[str, Mapping[str, Floats]]
    """By monitor, then by column; also of the monitors that those asked for depend on."""
    alarms: Sequence[AlarmEvent]


@dataclass(frozen=True)
class CommissioningJob(ABC):
    source: str
    """The preset or file that `config` came from."""
    config: Configuration
    logs: Sequence[Path]
    progress: Progress

    @abstractmethod
    def configured(self, changes: Tables) -> Configuration:
        """The starting configuration under the changes. Raises ConfigError if it does not load."""

    @abstractmethod
    def read_logs(
        self,
        monitors: Sequence[str] = (),
        also: Mapping[str, str] | None = None,
        changes: Tables | None = None,
    ) -> list[Block]:
        """Each log whole on the time base, which may have holes where all input was silent for a minute.

        A block has the channels that `monitors` read (by default all that are configured), of which the
        required ones must be there, and those of `also` (name: SI unit) that its log has. Tables that act on
        reading, such as [channels], act here under `changes`, and not in `replay`.
        """

    @abstractmethod
    def replay(self, block: Block, changes: Tables, monitors: Sequence[str] = ()) -> Replayed:
        """Runs `monitors` (by default all that are configured) from a cold start under the changes."""
