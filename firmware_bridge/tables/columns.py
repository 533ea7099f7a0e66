"""What every table offers, whatever its file's format."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.suggest import name_key
from firmware_bridge.tables.cells import Heading
from firmware_bridge.tables.dialect import MOST_COLUMNS
from firmware_bridge.units import conversion

ROWS_AT_ONCE = 8192
FIRST_ROWS = 1000
"""These tell what kind of numbers a column holds."""


class Hints(NamedTuple):
    """What the reader of a table is told."""

    names: frozenset[str] = frozenset()
    """Of the columns that are looked for."""
    date_order: str | None = None


@dataclass(frozen=True)
class Labels:
    """In a table with a row for each reading: the column that tells which sensor a row is from."""

    column: int
    """It is read as the place of its label in `filled`."""
    filled: Mapping[str, Sequence[int]]
    """The columns that hold numbers in each label's rows."""
    units: Mapping[str, str] = field(default_factory=dict)


class Table(ABC):
    """Named columns that are read once, a batch of rows at a time."""

    rate_hz: float | None = None
    """As the file states it."""
    start_s = 0.0
    """Of the first row, if the rate gives the time."""
    labels: Labels | None = None

    def __init__(self, path: Path, headings: Sequence[Heading], part: str = "") -> None:
        """`part` is the name of its sheet or group, in a file that holds several tables."""
        if len(headings) > MOST_COLUMNS:
            raise InputError(f"{path} has over {MOST_COLUMNS:,} columns, which is the limit.")
        self.path, self.headings, self.part = path, tuple(headings), part
        self.names = tuple(own.name for own in headings)
        self.dated: set[int] = set()
        """The columns of dates or clock times, which are read as seconds."""

    def find_all(self, name: str) -> list[int]:
        key = name_key(name)
        named = [column for column, own in enumerate(self.names) if name_key(own) == key]
        return named or [
            column for column, own in enumerate(self.headings) if key in map(name_key, own.aliases)
        ]

    def find(self, name: str) -> int | None:
        if len(found := self.find_all(name)) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}.")
        return found[0] if found else None

    def factor(self, column: int, to: str, assumed: str = "") -> float:
        """Takes a column to the unit `to`, from the unit it declares, else from `assumed` or `to`."""
        try:
            return conversion(
                "s" if column in self.dated else self.headings[column].unit or assumed or to, to
            )
        except ValueError as error:
            raise InputError(f"{self.path}, column {self.names[column]}: {error}.") from None

    def is_blank(self, column: int) -> bool:
        """Whether its first cells are all empty."""
        return False

    @abstractmethod
    def first_values(self, column: int) -> Floats:
        """Of up to FIRST_ROWS rows, which `batches` will still give. NaN where there is no number."""

    @abstractmethod
    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        """Those columns, with NaN in empty cells. Gives every row before a damaged one, then raises."""

    @abstractmethod
    def progress(self) -> float | None: ...

    def close(self) -> None:  # noqa: B027 - A table in memory has nothing to close.
        pass


def library(module: str, extra: str, path: Path, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{path} is {kind}; to read it, install ridewatch[{extra}].") from None


@contextmanager
def damage_reported(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except RidewatchError:
        raise
    except Exception:  # The libraries have errors of many kinds for damage.
        raise InputError(f"{path} is {kind} that is damaged or cut.") from None
