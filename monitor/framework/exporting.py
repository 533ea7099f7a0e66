"""What a monitor's `export.py` gives: `core(monitor, bundle, channels) -> Core`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from firmware_bridge.core import lib
from monitor.framework.core_design import CoreDesign
from monitor.framework.records import Column


@dataclass(frozen=True)
class Stage:
    """A step before or after the filter, in `ridewatch/NAME.h`, with the types rw_NAME and rw_NAME_design."""

    name: str
    design: Mapping[str, Any]

    @property
    def reals(self) -> int:
        """The room that rw_NAME_init takes, if there is a function rw_NAME_reals to ask."""
        ask = getattr(lib, f"rw_{self.name}_reals", None)
        design = CoreDesign(f"rw_{self.name}_design", self.design)
        return int(ask(design.pointer)) if ask else 0


class Subject(NamedTuple):
    """Of an alarm, as the replay names it."""

    name: str
    unit: str
    meaning: str
    """Of the alarm's value."""


@dataclass(frozen=True)
class Judge(Stage):
    """rw_NAME_judge follows each step of the filter, and keeps an rw_alarm for each subject."""

    arguments: str
    subjects: Sequence[Subject]


@dataclass(frozen=True)
class Core:
    """A filter in `ridewatch/NAME.h`, with the type rw_NAME and functions rw_NAME_init and rw_NAME_run."""

    name: str
    design_type: str
    design: Mapping[str, Any]
    memory: str
    """Its size in bytes, as a constant expression in C."""
    signals: Sequence[str]
    """The channels in a row of its input."""
    outputs: Sequence[Column]
    judge: Judge
    run_arguments: str = "signals, outputs"
    lag_samples: int = 0
    """Without the calibration's latency."""
    calibration: Stage | None = None
