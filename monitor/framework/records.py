"""What flows through the pipeline: blocks of samples in, rows and alarm events out."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats

Severity = Literal["alert", "intervention", "immediate"]
SEVERITIES: tuple[Severity, ...] = ("alert", "intervention", "immediate")

SPEED = "speed_m_s"
"""The channel of a vehicle's forward speed."""
SIGMAS_FOR_95_PERCENT = 2.0
"""The coverage factor of every ± and every shaded band: standard uncertainties to each side."""

SUPERVISOR = "supervisor"
"""Stands as the monitor of alarms about ridewatch itself: a failed monitor, or a full disk."""

Fact = float | int | bool | str | None


@dataclass(frozen=True)
class Channel:
    """A signal that a monitor reads, in the SI unit it expects."""

    name: str
    unit: str
    required: bool = True


def _unknown_rate_hz(_channel: str) -> float:
    return math.nan


@dataclass(frozen=True)
class Block:
    """Consecutive samples on the one time base, in SI units. A missing sample is NaN."""

    channels: tuple[str, ...]
    time_s: Floats
    values: Floats
    """A row a sample and a column a channel."""
    source_rate_hz: Callable[[str], float] = field(default=_unknown_rate_hz, compare=False, repr=False)
    """Tells how often a channel's sensor is sampling, before the time base. NaN if that is not known."""

    def __len__(self) -> int:
        return len(self.time_s)

    def column(self, channel: str) -> Floats:
        return self.values[:, self.channels.index(channel)]

    def take(self, channels: tuple[str, ...]) -> Floats:
        """A C-contiguous copy of those columns, in that order."""
        positions = _positions(self.channels, channels)
        if isinstance(positions, slice):
            return self.values[:, positions].copy()
        return self.values.take(positions, axis=1)

    def timed(self, channels: tuple[str, ...]) -> Floats:
        """The time, and then those columns."""
        return np.concatenate((self.time_s[:, None], self.take(channels)), axis=1)

    def cut(self, start: int, stop: int) -> "Block":
        return Block(self.channels, self.time_s[start:stop], self.values[start:stop], self.source_rate_hz)


def joined(blocks: Sequence[Block]) -> Block:
    """Consecutive blocks with the same channels, as one."""
    last = blocks[-1]
    if len(blocks) == 1:
        return last
    time_s = np.concatenate([block.time_s for block in blocks])
    values = np.concatenate([block.values for block in blocks])
    return Block(last.channels, time_s, values, last.source_rate_hz)


@lru_cache(maxsize=256)
def _positions(channels: tuple[str, ...], chosen: tuple[str, ...]) -> NDArray[np.intp] | slice:
    """A slice for neighbouring columns, which is copied several times faster."""
    found = [channels.index(name) for name in chosen]
    if found and found == list(range(found[0], found[0] + len(found))):
        return slice(found[0], found[-1] + 1)
    return np.array(found, dtype=np.intp)


@dataclass(frozen=True)
class Column:
    """One output of a monitor. The name carries the unit, as in `level_mm`."""

    name: str
    unit: str
    meaning: str
    digits: int = 7
    """Significant digits in result files. The axis column always has 15."""


@dataclass(frozen=True)
class Table:
    """A result about the run as a whole, such as cycle counts."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[float | str]]


@dataclass(frozen=True)
class Plot:
    """One panel of the report, drawn over the monitor's first column."""

    title: str
    columns: tuple[str, ...]
    sigmas: Mapping[str, str] = field(default_factory=dict)
    """For a plotted column, the column of its standard uncertainty."""
    limits: Sequence[tuple[Severity, float]] = ()
    alarm_subjects: tuple[str, ...] = ()
    """Alarms on these subjects are marked in the panel."""
    against: str | None = None
    """A column to draw over instead, as for a loop. The panel then shows only the latest rows with values."""
    limits_by: tuple[str, Mapping[float, Sequence[tuple[Severity, float]]]] | None = None
    """Limits that change along the axis: a column, and the limits for each value that it takes."""


@dataclass(frozen=True)
class Mark:
    """A part's state, written beside its place in a diagram."""

    at_m: tuple[float, float]
    text: str
    severity: Severity | None = None
    known: bool = True


@dataclass(frozen=True)
class Diagram:
    """A drawing of the vehicle for the report."""

    title: str
    outlines: Sequence[tuple[float, float, float, float]]
    """Rectangles in metres: left, bottom, right and top."""
    marks: Sequence[Mark]


@dataclass(frozen=True)
class AlarmEvent:
    """One change in an alarm's life, and one line of alarms.jsonl."""

    time_s: float
    """Time of the sample at which the event was decided."""
    monitor: str
    subject: str
    event: Literal["raised", "cleared"]
    severity: Severity
    message: str
    """One sentence for the operator."""
    distance_m: float | None = None
    """Where on the line the defect lies."""
    evidence: Mapping[str, Fact] = field(default_factory=dict)
    """Size, uncertainty, limit and the limit's source, under names that carry units."""


class Judgement(StrEnum):
    """What became of a stretch of the run: judged, or why not. The values are shown to the user."""

    JUDGED = "judged"
    TOO_SLOW = "too slow"
    TOO_FAST = "too fast"
    IN_CURVES = "in curves"
    NO_SENSORS = "sensors missing or masked"
    TOO_SHORT = "too short a stretch"
    NO_EXCITATION = "too little excitation"
    MISFIT = "the data sheet does not fit"
    NO_ESTIMATE = "no valid estimate"
    FAILED = "the monitor failed"


@dataclass(frozen=True)
class Coverage:
    """How much of a run one monitor has judged: in seconds, or for a track monitor in metres."""

    unit: Literal["s", "m"]
    total: float
    judged: float
    not_judged: Mapping[str, float]
    """By reason, the largest first."""


@dataclass(frozen=True)
class Output:
    """What one step of a monitor gives."""

    rows: Floats | None = None
    """A column for each of the monitor's `columns`; NaN where the estimate is not valid."""
    alarms: Sequence[AlarmEvent] = ()
    block: Block | None = None
    """The same samples with channels masked or added, for the monitors that come after this one.

    The latest may be held back for a later step, or for `flush`.
    """
    shared: Sequence[object] = ()
    """Results that come too late to be channels. Each monitor that depends on this one will `hear` them."""
    judged: Mapping[str, float] | None = None
    """By `Judgement`, or a reason in your own words: the seconds or metres, as on the axis, newly decided.

    What is never reported counts as too short a stretch. If a monitor never gives this, its rows' gaps tell.
    """
