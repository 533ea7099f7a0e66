"""Finds how a table was saved: its separator, decimal mark, header and units."""

import csv
import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime

from firmware_bridge.units import is_unit

HEADER_LINES = 200
"""The header and the first row of numbers lie within this many lines."""

_SEPARATORS = "\t;,| "
_MISSING = frozenset(("", "-", "nan", "na", "n/a", "#n/a", "#nv", "null", "none"))
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_NUMERIC = re.compile(rf"[-+\N{{MINUS SIGN}}]?[.,]?\d[-+\d.,:/eETZ{_SPACERS}]*")
_DECIMAL = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
_NAME_AND_UNIT = re.compile(r"(.*?)\s*[\[(]([^\[\]()]*)[\])]")
_CLOCK_TIME = re.compile(r"(\d+):(\d\d):(\d\d(?:\.\d*)?)")


@dataclass(frozen=True)
class Dialect:
    separator: str
    decimal: str
    names: tuple[str, ...]
    units: tuple[str, ...]
    header_lines: int
    first_row: tuple[str, ...]

    def number(self, cell: str) -> float:
        """NaN for an empty cell; ValueError for one that is not a number."""
        if cell.lower() in _MISSING:
            return math.nan
        cell = cell.replace("\N{MINUS SIGN}", "-")
        if _GROUPED[self.decimal].fullmatch(cell):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        elif self.decimal == "," and "." in cell:
            raise ValueError(cell)
        return float(cell.replace(self.decimal, "."))


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def seconds(cell: str) -> float:
    """An ISO 8601 time (UTC unless it says otherwise) as Unix time, or h:mm:ss as seconds."""
    cell = cell.strip().replace(",", ".")
    if match := _CLOCK_TIME.fullmatch(cell):
        return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3])
    moment = datetime.fromisoformat(cell)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def find_dialect(head: str) -> Dialect:
    """Raises a ValueError whose text continues a sentence that starts with the file's name."""
    lines = head.split("\n", HEADER_LINES)[:HEADER_LINES]
    if not head.strip():
        raise ValueError("is empty")
    for separator in _SEPARATORS:
        if dialect := _try_separator(lines, separator):
            return dialect
    raise ValueError("has no header of column names with rows of numbers below it")


def _try_separator(lines: list[str], separator: str) -> Dialect | None:
    rows = [(number, cells) for number, line in enumerate(lines) if any(cells := split(line, separator))]
    numeric = [_is_numeric(cells) for _, cells in rows]
    starts = [place for place in range(1, len(rows)) if numeric[place] and not numeric[place - 1]]
    # Lines such as "rate,200" may stand above the header, which is then the widest candidate.
    start = max(starts, key=lambda place: len(rows[place - 1][1]), default=0)
    if not start:
        return None
    header, units = rows[start - 1][1], []
    if start > 1 and _is_units_row(header, rows[start - 2][1]):
        header, units = rows[start - 2][1], [cell.strip("[]() ") for cell in header]
    if _filled(header) < 2 or len(rows[start][1]) < 2:
        return None
    header = [header[0].lstrip("# "), *header[1:]]
    units += [""] * (len(header) - len(units))
    for place, cell in enumerate(header):
        if match := _NAME_AND_UNIT.fullmatch(cell):
            header[place], units[place] = match[1], units[place] or match[2].strip()
    decimal = _decimal_mark([cell for _, cells in rows[start:] for cell in cells], separator)
    return Dialect(separator, decimal, tuple(header), tuple(units), rows[start][0], tuple(rows[start][1]))


def _filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _is_numeric(cells: list[str]) -> bool:
    numbers = sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells)
    words = sum(cell.lower() not in _MISSING for cell in cells) - numbers
    return numbers > 0 and (numbers >= words or bool(_NUMERIC.fullmatch(cells[0])))


def _is_units_row(cells: list[str], above: list[str]) -> bool:
    known = sum(cell[0] in "[(" or is_unit(cell) for cell in cells if cell)
    return _filled(above) >= max(_filled(cells), 2) and 2 * known >= _filled(cells)


def _decimal_mark(cells: list[str], separator: str) -> str:
    marked = [cell for cell in cells if ("," in cell or "." in cell) and _DECIMAL.fullmatch(cell)]
    for cell in marked:
        mark = max(".,", key=cell.rfind)
        might_group_thousands = _GROUPED["," if mark == "." else "."].fullmatch(cell)
        if cell.count(mark) == 1 and not might_group_thousands:
            return mark
    with_comma = next((cell for cell in marked if "," in cell), None)
    if with_comma and separator not in ",;":
        raise ValueError(f"has {with_comma!r}, where the comma may mark decimals or thousands; use points")
    return "," if with_comma and separator == ";" else "."
