"""The state that a recording and the daemon's store keep for a pipeline."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from monitor.framework.streams.path import Place


@dataclass(frozen=True)
class Checkpoint:
    """What a pipeline needs to take up a run in its middle."""

    place: Place = field(default_factory=Place)
    learned: Mapping[str, tuple[str, bytes]] = field(default_factory=dict)
    """By monitor: the identity of its setup, and its packed values."""
