"""What one cell of a table holds: a number, a time, a word, or a column's name with its unit."""

import csv
import re
from typing import NamedTuple

from firmware_bridge.units import is_unit

_SPREADSHEET_ERRORS = ("#n/a", "#nv", "#div/0!", "#value!", "#wert!", "#num!", "#zahl!")
MISSING = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "nat", "null", "none", *_SPREADSHEET_ERRORS))
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
"""Numbers with their thousands marked, by decimal mark."""
_NUMERIC = re.compile(
    rf"[-+\N{{MINUS SIGN}}]?[.,]?\d(?:[-+\d.,:/eETZ{_SPACERS}]|(?<=[- ])[A-Za-z]{{3}}(?=[- ]\d))*"
    r"(?:[AaPp][Mm]|UTC|GMT)?"
)
_BRACKETED = re.compile(r"[\[({<]((?:[^\[\](){}<>]|(?<=/)\([^()]*\))*)[\])}>]")
_INDEX = re.compile(r"[xyzXYZ02-9]|\d\d+")
_RACE_CAPTURE = re.compile(r'"?([^"|]+)"?\|"([^"|]*)"\|.*')
_CELL_OF_SEVERAL_LINES = re.compile(
    r'(?<![^\n,;\t])("(?![,;\t\n])(?:[^"\n]|"")*+(?:\n(?:[^"\n]|"")*+){1,20}"(?![^\n,;\t]))'
)
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    name: str
    unit: str = ""
    aliases: tuple[str, ...] = ()


def split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip() for cell in cells]


def one_line_a_row(text: str) -> str:
    """Joins the lines of each quoted cell. Empty lines follow its row, so later ones keep their number."""
    if '"' not in text:
        return text
    parts, owed = _CELL_OF_SEVERAL_LINES.split(text), 0
    for place in range(1, len(parts), 2):
        owed += parts[place].count("\n")
        parts[place] = parts[place].replace("\n", " ")
        if "\n" in parts[place + 1]:
            parts[place + 1], owed = parts[place + 1].replace("\n", "\n" * (1 + owed), 1), 0
    return "".join(parts)


def is_numeric(cell: str) -> bool:
    """A number, a date or a time."""
    return bool(_NUMERIC.fullmatch(cell))


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_numeric(cell)


def number(cell: str, decimal: str) -> float:
    """NaN for an empty cell; ValueError for one that is not a number."""
    if cell.lower() in MISSING:
        return float("nan")
    cell = cell.replace("\N{MINUS SIGN}", "-")
    if GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^-\d{decimal}]", "", cell)
    elif decimal == "," and "." in cell:
        raise ValueError(cell)
    return float(cell.replace(decimal, "."))


def heading(cell: str) -> Heading:
    """From `Speed [km/h]`, `Speed / km/h` or `Speed (km/h) *obd`. The whole cell names the column too."""
    cell = "".join(letter if letter.isprintable() else " " for letter in cell[:_LONGEST_HEADING]).strip()
    if found := _RACE_CAPTURE.fullmatch(cell):
        return Heading(found[1], found[2], (cell,))
    name, slash, unit = cell.partition(" / ")
    if slash and unit.strip("1-") and is_unit(unit):
        return Heading(name, unit, (cell,))
    brackets = [own for own in _BRACKETED.finditer(cell) if not _INDEX.fullmatch(own[1])]
    known = [own for own in brackets if is_unit(own[1].strip()) and own[1].strip(" 1-")]
    # Elsewhere, brackets with an unknown word in them are part of the name.
    last = [own for own in brackets if cell[own.end() :].lstrip()[:1] in ("", "*")]
    if not (found := next(reversed(known or last), None)) or not found.start():
        return Heading(cell)
    stem, suffix = cell[: found.start()].rstrip(" _"), cell[found.end() :].strip()
    return Heading(f"{stem} {suffix}".strip(), found[1].strip(), (cell, stem) if suffix else (cell,))
