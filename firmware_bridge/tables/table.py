"""Tables of numbers, as programs write them and as spreadsheets save them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.suggest import name_key, unknown_name
from firmware_bridge.tables.dialect import find_dialect, seconds, split
from firmware_bridge.tables.number_lines import parse_lines
from firmware_bridge.text import TextFile
from firmware_bridge.units import conversion

_ROWS_THAT_SHOW_A_FORMAT = 50


class Table:
    """A table that is read once, in bounded memory. `names` and `units` come from its header."""

    def __init__(self, file: TextFile) -> None:
        self.path, self._file = file.path, file
        try:
            self._dialect = find_dialect(file.head())
        except ValueError as error:
            file.close()
            raise InputError(f"{self.path} {error}.") from None
        self.names, self.units = self._dialect.names, self._dialect.units
        self._dated = {column for column, cell in enumerate(self._dialect.first_row) if ":" in cell}

    def find(self, name: str) -> int | None:
        found = [column for column, own in enumerate(self.names) if name_key(own) == name_key(name)]
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}.")
        return found[0] if found else None

    def factor(self, column: int, to: str, assumed: str = "") -> float:
        """Takes a column to the unit `to`, from the unit it declares, else from `assumed` or `to`."""
        try:
            return conversion("s" if column in self._dated else self.units[column] or assumed or to, to)
        except ValueError as error:
            raise InputError(f"{self.path}, column {self.names[column]}: {error}.") from None

    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        """Those columns, with NaN in empty cells. Gives every row before a damaged one, then raises."""
        dialect = self._dialect
        line, previous = dialect.header_lines + 1, ""
        for number, text in enumerate(self._file.chunks()):
            if number == 0:
                text = text.split("\n", dialect.header_lines)[-1]
            if not text.endswith("\n") and self._is_cut(text, previous):
                raise InputError(f"{self.path} is cut short in the middle of line {line}.")
            rows = parse_lines(text, dialect.separator, dialect.decimal, len(self.names), columns)
            lines = text.count("\n") if rows is None else len(rows)
            if rows is None:
                rows = self._parse_plain(text, columns)
            for batch in self._parse_cells(text, columns, line) if rows is None else [rows]:
                batch[np.isinf(batch)] = np.nan
                yield batch
            line, previous = line + lines, text

    def close(self) -> None:
        self._file.close()

    def _is_cut(self, last_line: str, previous: str) -> bool:
        """A last line without a line end is whole, unless it lacks cells or its usual decimals."""
        separator, decimal = self._dialect.separator, self._dialect.decimal
        cells = split(last_line, separator)
        if len(cells) < len(self.names):
            return any(cells) and not last_line.startswith("#")
        above = previous.rsplit("\n", _ROWS_THAT_SHOW_A_FORMAT + 1)[1:-1]
        usual = [len(line.rpartition(separator)[2].strip().partition(decimal)[2]) for line in above]
        return len(usual) == _ROWS_THAT_SHOW_A_FORMAT and len(cells[-1].partition(decimal)[2]) < min(usual)

    def _parse_plain(self, text: str, columns: Sequence[int]) -> Floats | None:
        """NumPy's parser, for a chunk whose cells may be quoted, padded or dated."""
        separator = self._dialect.separator
        text = text.strip("\n")
        if not text.strip() or text.count(separator) != (text.count("\n") + 1) * (len(self.names) - 1):
            return None
        if self._dialect.decimal == ",":
            if "." in text or separator == ",":
                return None
            text = text.replace(",", ".")
        dates: dict[int | str, Callable[[str], float]] = dict.fromkeys(
            self._dated.intersection(columns), seconds
        )

        def load(text: str) -> Floats:
            return np.loadtxt(
                text.split("\n"),
                delimiter=separator,
                comments=None,
                quotechar='"',
                usecols=columns,
                ndmin=2,
                converters=dates or None,
            )

        with suppress(ValueError):
            return load(text)
        if text.startswith(separator) or f"\n{separator}" in text:
            return None
        for _ in range(2):  # Runs of empty cells overlap.
            text = text.replace(separator * 2, f"{separator}nan{separator}")
        with suppress(ValueError):
            return load(f"{text}\n".replace(f"{separator}\n", f"{separator}nan\n"))
        return None

    def _parse_cells(self, text: str, columns: Sequence[int], first_line: int) -> Iterator[Floats]:
        rows, fault = [], None
        for number, line in enumerate(text.split("\n"), first_line):
            cells = split(line, self._dialect.separator)
            if not any(cells) or line.startswith("#") or tuple(cells) == self.names:
                continue
            try:
                if len(cells) < _named(self.names) or any(cells[len(self.names) :]):
                    raise ValueError(f"it has {len(cells)} cells where the header has {len(self.names)}")
                rows.append([self._value(cells[column], column) for column in columns])
            except ValueError as error:
                fault = InputError(f"{self.path}, line {number}: {error}.")
                break
        if rows:
            yield np.array(rows)
        if fault:
            raise fault

    def _value(self, cell: str, column: int) -> float:
        dated = cell and column in self._dated
        try:
            return seconds(cell) if dated else self._dialect.number(cell)
        except ValueError:
            kind = "an ISO 8601 time" if dated else "a number"
            raise ValueError(f"{cell[:40]!r} in column {self.names[column]} is not {kind}") from None


def _named(names: Sequence[str]) -> int:
    """A header may end in separators that the rows lack."""
    return next(count for count in range(len(names), 0, -1) if names[count - 1])


def read_columns(path: Path, units: Mapping[str, str], optional: Collection[str] = ()) -> dict[str, Floats]:
    """Whole columns by name, each in the unit asked for. Only those in `optional` may be absent."""
    with closing(Table(TextFile(path))) as table:
        found = {name: column for name in units if (column := table.find(name)) is not None}
        for name in units:
            if name not in found and name not in optional:
                raise InputError(f"{path}: {unknown_name('column', name, table.names)}.")
        factors = [table.factor(column, units[name]) for name, column in found.items()]
        rows = np.concatenate([np.empty((0, len(found))), *table.batches(list(found.values()))])
    return {name: rows[:, place] * factors[place] for place, name in enumerate(found)}
