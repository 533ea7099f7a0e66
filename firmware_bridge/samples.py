"""What every decoder gives, whatever the bus, protocol or file format."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Flags, Floats

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Signal:
    """One quantity that a source offers."""

    source: str
    name: str
    unit: str = ""
    """As the source declares it; empty if it does not."""
    message: str = ""


Streams = tuple[tuple[Signal, ...], ...]
"""Signals in groups that are sampled together, such as those of one CAN message."""


class Samples(NamedTuple):
    """Decoded samples in order of arrival."""

    stream: Indices
    time_s: Floats
    values: Floats
    """A row a sample: its stream's signals in order, then padding to the widest stream."""

    def where(self, chosen: Flags | Indices) -> "Samples":
        return Samples(self.stream[chosen], self.time_s[chosen], self.values[chosen])
