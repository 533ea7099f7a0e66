"""What a monitor's `export.py` gives: `core(monitor, bundle, channels) -> Core`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from monitor.framework.records import Column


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
    run_arguments: str = "signals, outputs"
    lag_samples: int = 0
