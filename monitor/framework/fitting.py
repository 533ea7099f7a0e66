"""What a monitor's `fit.py` is given and gives back: `identify(job: Job) -> Identified`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from firmware_bridge.arrays import Floats
from monitor.framework.line import Line
from monitor.framework.records import Block


class Configuration(Protocol):
    """The parts of a configuration that a fit may read."""

    @property
    def vehicle(self) -> Any: ...
    @property
    def monitors(self) -> Mapping[str, Any]: ...
    @property
    def channels(self) -> Mapping[str, Any]: ...
    @property
    def line(self) -> Line: ...
    @property
    def rate_hz(self) -> float: ...


@dataclass(frozen=True)
class Identified:
    changes: dict[str, Any]
    """The tables of a file that extends the configuration."""
    report: Sequence[str]
    """Sentences on how well it fits, for the terminal and the head of that file."""


@dataclass(frozen=True)
class Job(ABC):
    monitor: str
    source: str
    """The preset or file that `config` came from."""
    config: Configuration
    log: Path
    reference: Path | None
    """None if the log holds the reference too."""

    @abstractmethod
    def read(self, path: Path, wanted: Mapping[str, str]) -> Block:
        """A whole file on the time base, with those of the wanted channels (name: SI unit) that it has."""

    @abstractmethod
    def read_log(self, also: Mapping[str, str]) -> Block:
        """The monitor's channels, which must be there, and any of the others that are."""

    @abstractmethod
    def replay(self, block: Block, changes: dict[str, Any]) -> dict[str, Floats]:
        """The monitor's columns under the changed configuration."""
