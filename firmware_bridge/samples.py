"""What every decoder gives, whatever the bus, protocol or file format."""

from collections.abc import Sequence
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
    slow: bool = False
    """Its channels hold their value unless told otherwise, so that nothing waits for it."""
    aliases: tuple[str, ...] = ()
    """Further names by which a configuration may ask for it."""
    sign: "Signal | None" = None
    """For a magnitude: the signal sampled with it that is 1 where it is negative, and otherwise 0."""


Streams = tuple[tuple[Signal, ...], ...]
"""Signals in groups that are sampled together, such as those of one CAN message."""


def with_sign(magnitude: Floats, sign: Floats) -> Floats:
    """Missing where the sign is neither 0 nor 1."""
    return np.select((sign == 0, sign == 1), (magnitude, -magnitude), np.nan)


class Samples(NamedTuple):
    """Decoded samples in order of arrival."""

    stream: Indices
    time_s: Floats
    values: Floats
    """A row a sample: its stream's signals in order, then padding to the widest stream."""

    def where(self, chosen: Flags | Indices) -> "Samples":
        return Samples(self.stream[chosen], self.time_s[chosen], self.values[chosen])

    @staticmethod
    def join(parts: Sequence["Samples"]) -> "Samples":
        if len(parts) == 1:
            return parts[0]
        streams, times_s, tables = zip(*parts, strict=True)
        values = np.full((sum(map(len, tables)), max(table.shape[1] for table in tables)), np.nan)
        start = 0
        for table in tables:
            values[start : start + len(table), : table.shape[1]] = table
            start += len(table)
        return Samples(np.concatenate(streams), np.concatenate(times_s), values)
