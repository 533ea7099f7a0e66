"""Finds how a table was saved. The rows of numbers are found first, and then the header that fits them."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

from firmware_bridge.suggest import name_key
from firmware_bridge.tables.cells import GROUPED, Heading, heading, is_numeric, is_word, split
from firmware_bridge.tables.notes import stated_rate_hz
from firmware_bridge.units import is_unit

HEADER_LINES = 1000
"""The header and the first row of numbers lie within this many lines."""
MOST_COLUMNS = 16_384

_SEPARATORS = "\t;,| "
_ROWS_THAT_SHOW_A_TABLE = 50
_DECIMAL = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_COMMENT_MARKS = "#%/; "
_UNITS_LABEL = re.compile(r"\W*(?:y_unit_label|units?|einheit(?:en)?|unités?)\W*", re.IGNORECASE)
_UNIT_MARKS = re.compile(r"\w[/^]\w|[°²µ%]")
_LONGEST_UNIT_SYMBOL = 4
_NO_UNITS = re.compile(r"[\W_]*|u?int\d*|[fiu]\d+|real|long|bool|text|str|smp|avg|[xyz]|\D+\d", re.IGNORECASE)
"""Rules, types, kinds of sampling, axes and numbered inputs, which stand below a header too."""
_NAMES_LABEL = re.compile(r"(?:headers?|columns|fields):?", re.IGNORECASE)
_REMARKS = re.compile(r"comments?|notes?|remarks?|events?|markers?|annotations?", re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    headings: tuple[Heading, ...]
    header_lines: int
    """Those before the first row of numbers."""
    rate_hz: float | None = None
    """As its notes state it."""
    ends_in_remarks: bool = False
    """Rows may have text after their last column."""
    repeatable_lines: frozenset[str] = frozenset()
    """The lines from the header to the numbers, which come again where files were joined."""


@dataclass
class _Row:
    line: int
    text: str
    cells: list[str]

    @cached_property
    def numbers(self) -> set[int]:
        return {column for column, cell in enumerate(self.cells) if is_numeric(cell)}

    @cached_property
    def filled_width(self) -> int:
        return max((column + 1 for column, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True)
class _Body:
    """The longest run of rows of one width that hold numbers."""

    separator: str
    rows: list[_Row]
    """All that are not empty, down to the run's end."""
    run: list[_Row]

    @cached_property
    def typical(self) -> list[_Row]:
        """Notes of the same width may lead the run."""
        return self.run[len(self.run) // 2 :]

    @cached_property
    def numeric_columns(self) -> list[int]:
        numbers = Counter(column for row in self.typical for column in row.numbers)
        return sorted(
            column
            for column, count in numbers.items()
            if count >= sum(is_word(row.cells[column]) for row in self.typical)
        ) or sorted(numbers)

    def is_data(self, row: _Row) -> bool:
        """A line such as `Maximum,3.1,0.4` has a label where the rows have their first number."""
        first = self.numeric_columns[0]
        if len(row.cells) <= first or row.numbers.isdisjoint(self.numeric_columns):
            return False
        if len(row.cells) == 1 < len(self.run[0].cells) or row.cells[0].startswith("#"):
            return False
        return not is_word(row.cells[first]) or bool(re.search(r"\d[.,]\d", row.cells[first]))


def find_dialect(head: str, expected: Collection[str] = ()) -> Dialect:
    """Of lines that fit the rows equally well, the header is the one with most of the `expected` names.

    Raises a ValueError whose text continues a sentence that starts with the file's name.
    """
    if not head.strip():
        raise ValueError("is empty")
    lines, keys = head.split("\n", HEADER_LINES)[:HEADER_LINES], set(map(name_key, expected))
    bodies = [body for separator in _SEPARATORS if (body := _find_body(lines, separator, 2))]
    longest = max((len(body.run) for body in bodies), default=0)
    # A few notes may have a separator of their own.
    for body in sorted(bodies, key=lambda body: 2 * len(body.run) < longest):
        if header := _find_header(body, keys):
            return _dialect(lines, body, header)
    if (column := _find_body(lines, ";", 1)) and (header := _find_header(column, keys)):
        return _dialect(lines, column, header)
    raise ValueError("has no header of column names with rows of numbers below it")


def _find_body(lines: list[str], separator: str, least_width: int) -> _Body | None:
    def width(row: _Row) -> int:
        return len(row.cells) if len(row.cells) >= least_width and row.numbers else 0

    if least_width > 1 and not any(separator in line for line in lines):
        return None
    rows: list[_Row] = []
    best: list[_Row] = []
    best_weight = 0.0
    every = (_Row(number, line, split(line, separator)) for number, line in enumerate(lines))
    for own_width, members in groupby((row for row in every if any(row.cells)), width):
        if own_width > MOST_COLUMNS:
            raise ValueError(f"has over {MOST_COLUMNS:,} columns, which is the limit")
        run, weight = [], 0.0
        for row in members:
            rows.append(row)
            run.append(row)
            # A run of notes such as "rate,200" may be longer than a short table.
            weight += own_width and (1 if 0 in row.numbers or len(row.numbers) > 1 else 0.01)
            if weight >= _ROWS_THAT_SHOW_A_TABLE:
                return _Body(separator, rows, run)
        if own_width and weight >= best_weight:
            best, best_weight = run, weight
    return _Body(separator, [row for row in rows if row.line <= best[-1].line], best) if best else None


def _find_header(body: _Body, expected: set[str]) -> _Row | None:
    width, filled_width = len(body.run[0].cells), max(row.filled_width for row in body.typical)
    first = next((row for row in body.run if body.is_data(row)), None)
    above = [row for row in body.rows if first and row.line < first.line and not body.is_data(row)]
    candidates = [
        row
        for row in (_Row(row.line, row.text, _names(row, body.separator, width)) for row in above)
        if sum(map(bool, row.cells)) >= min(width, 2) and not _UNITS_LABEL.fullmatch(row.cells[0])
    ]

    def merit(row: _Row) -> tuple[float, ...]:
        names = [name_key(heading(cell).name) for cell in row.cells if cell]
        named = sum(column < len(row.cells) and bool(row.cells[column]) for column in body.numeric_columns)
        has_remarks = row.filled_width == width + 1 and _REMARKS.fullmatch(row.cells[width])
        fits = filled_width <= row.filled_width <= width or bool(has_remarks)
        known = len(expected.intersection(names))
        return (
            fits + (known > 1),
            2 * named >= len(body.numeric_columns),
            known - 1.5 * bool(row.numbers),
            not _known_units(row.cells) or not any(own.line == row.line - 1 for own in candidates),
            2 * len(set(names)) > len(names),
            -row.line if known > 1 else row.line,
        )

    if not (best := max(candidates, key=merit, default=None)) or (width == 1 and best.filled_width > 1):
        return None
    return next(row for row in candidates if row.cells == best.cells)  # Joined files repeat it.


def _names(row: _Row, separator: str, width: int) -> list[str]:
    cells = row.cells
    first = cells[0].lstrip(_COMMENT_MARKS) if cells[0] != "%" or separator == " " else cells[0]
    if len(cells) == width + 1 and _NAMES_LABEL.fullmatch(first):
        return cells[1:]
    if separator != " ":
        return [first, *cells[1:]]
    if len(aligned := re.split(r"\s\s+", row.text.lstrip(_COMMENT_MARKS).strip())) == width:
        return aligned  # Its names may hold single spaces.
    names: list[str] = []
    for cell in filter(None, (first, *cells[1:])):
        if names and cell[0] in "[(" and names[-1][0] not in "[(":
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def _unit(cell: str) -> str:
    cell = cell.lstrip("#; ")
    return "" if _UNITS_LABEL.fullmatch(cell) else cell[1:-1].strip() if cell.startswith(("[", "(")) else cell


def _known_units(cells: list[str]) -> int:
    return sum(cell[0] in "[(" or is_unit(_unit(cell)) for cell in cells if _unit(cell).strip("1-"))


def _looks_like_units(cells: list[str]) -> bool:
    """Though none is known. Its columns are then refused by name, where they would pass as SI."""
    units = [unit for unit in map(_unit, cells) if unit]
    if _UNITS_LABEL.fullmatch(cells[0]):
        return True
    if any(map(is_numeric, units)):
        return False
    symbols = sum(len(own) <= _LONGEST_UNIT_SYMBOL and not _NO_UNITS.fullmatch(own) for own in units)
    return len(cells) > 1 and (any(map(_UNIT_MARKS.search, units)) or 2 * symbols > len(units))


def _find_units(body: _Body, header: _Row, start: int) -> list[str]:
    """In a row below the header, or in one above it that is labelled or holds little else."""

    def is_offered(row: _Row) -> bool:
        if header.line < row.line or (_UNITS_LABEL.fullmatch(row.cells[0]) and len(row.cells) >= width):
            return True
        return row.line == header.line - 1 and len(row.cells) == width < 2 * _known_units(row.cells)

    width = len(body.run[0].cells)
    offered = [row for row in body.rows if row.line < start and is_offered(row)]
    rows = [row.cells for row in offered]
    if body.separator == " ":  # Where a unit is left out, the others cannot be placed.
        rows = [own for row in offered if len(own := _names(row, " ", width)) >= width]
    if known := [cells for cells in rows if _known_units(cells)]:
        return max(known, key=_known_units)
    if any(heading(name).unit for name in header.cells):
        return []
    return next((cells for cells in rows if len(cells) >= width and _looks_like_units(cells)), [])


def _dialect(lines: list[str], body: _Body, header: _Row) -> Dialect:
    data = [row for row in body.rows if row.line > header.line and body.is_data(row)]
    start, width, names = data[0].line, len(body.run[0].cells), header.cells
    if ends_in_remarks := len(names) > width and bool(_REMARKS.fullmatch(names[width])):
        names = names[:width]
    units = [*map(_unit, _find_units(body, header, start)), *[""] * len(names)]
    headings = [heading(name) for name in names]
    if any(own.name.endswith("]") and own.name[-2:-1].isdigit() for own in headings):  # Then [1] is an index.
        headings = [Heading(own.aliases[0]) if own.unit == "1" else own for own in headings]
    return Dialect(
        body.separator,
        _decimal_mark([cell for row in data for cell in row.cells], lines[start:], body.separator),
        tuple(_with_unit(own, unit) for own, unit in zip(headings, units, strict=False)),
        start,
        stated_rate_hz(line for number, line in enumerate(lines[:start]) if number != header.line),
        ends_in_remarks,
        frozenset(lines[header.line : start]),
    )


def _with_unit(own: Heading, unit: str) -> Heading:
    """A dash in a row of units stands for none."""
    return own._replace(unit=unit) if unit and not (unit == "-" and own.unit) else own


def _decimal_mark(cells: list[str], lines: list[str], separator: str) -> str:
    """From the first cells, or else from all the lines."""
    with_comma = None
    for some in (cells, (cell for line in lines for cell in split(line, separator))):
        for cell in (cell for cell in some if ("," in cell or "." in cell) and _DECIMAL.fullmatch(cell)):
            mark = max(".,", key=cell.rfind)
            might_group_thousands = GROUPED["," if mark == "." else "."].fullmatch(cell)
            if cell.count(mark) == 1 and not might_group_thousands:
                return mark
            with_comma = with_comma or (cell if "," in cell else None)
    if with_comma and separator not in ",;":
        raise ValueError(f"has {with_comma!r}, where the comma may mark decimals or thousands; use points")
    return "," if with_comma and separator == ";" else "."
