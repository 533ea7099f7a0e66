"""Tables of numbers as text, as programs write them and as spreadsheets save them."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Protocol

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.tables.cells import MISSING, is_numeric, is_word, number, one_line_a_row, split
from firmware_bridge.tables.columns import FIRST_ROWS, Hints, Labels, Table
from firmware_bridge.tables.dates import AmbiguousDate, DateReader
from firmware_bridge.tables.dialect import Dialect, find_dialect
from firmware_bridge.tables.number_lines import parse_lines
from firmware_bridge.text import quoted

_ROWS_THAT_SHOW_A_FORMAT = 50
_LABEL_COLUMN = re.compile(
    r"(?:\w+[ _]?)?(?:sensor|type|name|signal|channel|source|id|tag|topic|kind|variable|parameter|device)",
    re.IGNORECASE,
)
_CHANGES_THAT_SHOW_LABELS = 6
_MOST_LABELS = 256


class Lines(Protocol):
    """A text file, or a sheet that is read as one."""

    path: Path

    def head(self) -> str: ...
    def chunks(self) -> Iterator[str]: ...
    def progress(self) -> float | None: ...
    def close(self) -> None: ...


class TextTable(Table):
    def __init__(self, file: Lines, hints: Hints, dialect: Dialect | None = None, part: str = "") -> None:
        self._head = one_line_a_row(file.head())
        try:
            self._dialect = dialect = dialect or find_dialect(self._head, hints.names)
        except ValueError as error:
            raise InputError(f"{file.path} {error}.") from None
        super().__init__(file.path, dialect.headings, part)
        self._file, self.rate_hz = file, dialect.rate_hz
        self._named_width = max((place + 1 for place, name in enumerate(self.names) if name), default=0)
        self._readers: dict[int, Callable[[str], float]] = {}
        """For the columns that hold no plain numbers."""
        for column in range(len(self.names)):
            first = next((row[column] for row in self._first_rows if is_numeric(row[column])), "")
            if ":" in first:
                self.dated.add(column)
                self._readers[column] = DateReader(self._first_cells(column), hints.date_order).seconds
        self.labels = self._find_labels()

    def first_values(self, column: int) -> Floats:
        values = np.full(len(self._first_rows), np.nan)
        for row, cell in enumerate(self._first_cells(column)):
            with suppress(ValueError):
                values[row] = self._value(cell, column)
        return np.where(np.isinf(values), np.nan, values)

    def is_blank(self, column: int) -> bool:
        return all(cell.lower() in MISSING for cell in self._first_cells(column))

    @cached_property
    def _first_rows(self) -> list[list[str]]:
        start, width = self._dialect.header_lines, len(self.names)
        lines = self._head.split("\n", start + FIRST_ROWS)[start : start + FIRST_ROWS]
        rows = (split(line, self._dialect.separator) for line in lines if not self._is_skipped(line))
        return [cells + [""] * (width - len(cells)) for cells in rows if any(cells)]

    def _first_cells(self, column: int) -> list[str]:
        return [row[column] for row in self._first_rows]

    def _is_skipped(self, line: str) -> bool:
        is_comment = line.startswith(("#", "//")) or line[:1] == ";" != self._dialect.separator
        return is_comment or line in self._dialect.repeatable_lines

    def _find_labels(self) -> Labels | None:
        """A column of a few words that come in turn, under a name such as `sensor` or `type`."""
        for column in (place for place, name in enumerate(self.names) if _LABEL_COLUMN.fullmatch(name)):
            cells = self._first_cells(column)
            counts, changes = Counter(cells), sum(a != b for a, b in pairwise(cells))
            come_in_turn = changes >= max(_CHANGES_THAT_SHOW_LABELS, 2 * len(counts))
            if come_in_turn and len(counts) <= _MOST_LABELS and all(map(is_word, counts)):
                break
        else:
            return None
        filled: dict[str, set[int]] = {label: set() for label in counts}
        for row in self._first_rows:
            filled[row[column]].update(place for place in range(len(self.names)) if is_numeric(row[place]))
        places = {label: float(place) for place, label in enumerate(filled)}
        self._readers[column] = lambda cell: places.get(cell.strip(), math.nan)
        unit_columns = self.find_all("unit") or self.find_all("units")
        units = {row[column]: row[own] for own in unit_columns for row in self._first_rows}
        return Labels(column, {label: sorted(own) for label, own in filled.items()}, units)

    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        """Those columns, with NaN in empty cells. Gives every row before a damaged one, then raises."""
        dialect = self._dialect
        line, previous = dialect.header_lines + 1, ""
        for chunk, text in enumerate(map(one_line_a_row, self._file.chunks())):
            if chunk == 0:
                text = text.split("\n", dialect.header_lines)[-1]
            if not text.endswith("\n") and self._is_cut(text, previous):
                raise InputError(f"{self.path} is cut short in the middle of line {line}.")
            rows = None
            if self._readers.keys().isdisjoint(columns):
                rows = parse_lines(text, dialect.separator, dialect.decimal, len(self.names), columns)
            lines = text.count("\n") if rows is None else len(rows)
            if rows is None:
                rows = self._parse_plain(text, columns)
            for batch in self._parse_cells(text, columns, line) if rows is None else [rows]:
                batch[np.isinf(batch)] = np.nan
                yield batch
            line, previous = line + lines, text

    def progress(self) -> float | None:
        return self._file.progress()

    def close(self) -> None:
        self._file.close()

    def _is_cut(self, last_line: str, previous: str) -> bool:
        """A last line without a line end is whole, unless it lacks cells or its usual decimals."""
        separator, decimal = self._dialect.separator, self._dialect.decimal
        cells = split(last_line, separator)
        if len(cells) < len(self.names):
            return any(cells) and not self._is_skipped(last_line)
        above = previous.rsplit("\n", _ROWS_THAT_SHOW_A_FORMAT + 1)[1:-1]
        usual = [len(line.rpartition(separator)[2].strip().partition(decimal)[2]) for line in above]
        return len(usual) == _ROWS_THAT_SHOW_A_FORMAT and len(cells[-1].partition(decimal)[2]) < min(usual)

    def _parse_plain(self, text: str, columns: Sequence[int]) -> Floats | None:
        """NumPy's parser, for a chunk whose cells may be quoted, padded or dated."""
        separator = self._dialect.separator
        text = text.strip("\n")
        if separator == " ":  # VBOX loggers end each line in one.
            text = text.replace(" \n", "\n").rstrip()
        if not (text.strip() and columns) or "#" in text:
            return None
        if text.count(separator) != (text.count("\n") + 1) * (len(self.names) - 1):
            return None
        if self._dialect.decimal == ",":
            if "." in text or separator == ",":
                return None
            text = text.replace(",", ".")
        readers: dict[int | str, Callable[[str], float]] = {
            column: self._readers[column] for column in columns if column in self._readers
        }

        def load(text: str) -> Floats:
            return np.loadtxt(
                text.split("\n"),
                delimiter=separator,
                comments=None,
                quotechar='"',
                usecols=columns,
                ndmin=2,
                converters=readers or None,
            )

        with suppress(ValueError):
            return load(text)
        if separator == " " or text.startswith(separator) or f"\n{separator}" in text:
            return None
        for _ in range(2):  # Runs of empty cells overlap.
            text = text.replace(separator * 2, f"{separator}nan{separator}")
        with suppress(ValueError):
            return load(f"{text}\n".replace(f"{separator}\n", f"{separator}nan\n"))
        return None

    def _parse_cells(self, text: str, columns: Sequence[int], first_line: int) -> Iterator[Floats]:
        rows, fault = [], None
        for line_number, line in enumerate(text.split("\n"), first_line):
            cells = split(line, self._dialect.separator)
            if not any(cells) or self._is_skipped(line):
                continue
            try:
                has_surplus = any(cells[len(self.names) :]) and not self._dialect.ends_in_remarks
                if len(cells) < self._named_width or has_surplus:
                    raise ValueError(f"it has {len(cells)} cells where the header has {len(self.names)}")
                cells += [""] * (len(self.names) - len(cells))
                rows.append([self._value(cells[column], column) for column in columns])
            except ValueError as error:
                fault = InputError(f"{self.path}, line {line_number}: {error}.")
                break
        if rows:
            yield np.array(rows)
        if fault:
            raise fault

    def _value(self, cell: str, column: int) -> float:
        try:
            reader = self._readers.get(column)
            return reader(cell) if reader else number(cell, self._dialect.decimal)
        except AmbiguousDate as error:
            cause = f"is ambiguous: {error}"
        except ValueError:
            cause = "is not a date or time" if column in self.dated else "is not a number"
        raise ValueError(f"{quoted(cell)} in column {self.names[column]} {cause}")
