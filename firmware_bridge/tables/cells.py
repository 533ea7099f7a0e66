"""What one cell of a table holds: a number, a time, a word, or a column's name with its unit."""

import csv
import re
from typing import NamedTuple

from firmware_bridge.units import is_unit

MISSING = frozenset(("", "-", "--", "nan", "-nan", "na", "n/a", "#n/a", "#nv", "null", "none"))
_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
GROUPED = {
    decimal: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group}{_SPACERS}]\d{{3}})+(?:[{decimal}]\d*)?")
    for decimal, group in (".,", ",.")
}
"""Numbers with their thousands marked, by decimal mark."""
_NUMERIC = re.compile(
    rf"[-+\N{{MINUS SIGN}}]?[.,]?\d(?:[-+\d.,:/eETZ{_SPACERS}]|(?<=-)[A-Za-z]{{3}}(?=-))*"
    r"(?:[AaPp][Mm]|UTC|GMT)?"
)
_BRACKETED = re.compile(r"[\[({<]([^\[\](){}<>]*)[\])}>]")
_RACE_CAPTURE = re.compile(r'"?([^"|]+)"?\|"([^"|]*)"\|.*')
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
    """From `Speed`, `Speed [km/h]` or `Speed (km/h) *obd`. The whole cell names the column too."""
    cell = "".join(letter if letter.isprintable() else " " for letter in cell[:_LONGEST_HEADING]).strip()
    if found := _RACE_CAPTURE.fullmatch(cell):
        return Heading(found[1], found[2], (cell,))
    brackets = list(_BRACKETED.finditer(cell))
    known = [own for own in brackets if is_unit(own[1].strip()) and own[1].strip(" 1-")]
    # Elsewhere, brackets with an unknown word in them are part of the name.
    last = [own for own in brackets if cell[own.end() :].lstrip()[:1] in ("", "*")]
    if not (found := next(reversed(known or last), None)) or not found.start():
        return Heading(cell)
    stem, suffix = cell[: found.start()].rstrip(" _"), cell[found.end() :].strip()
    if found[1].isdigit() and found[1] != "1":  # An index.
        return Heading(cell)
    return Heading(f"{stem} {suffix}".strip(), found[1].strip(), (cell, stem) if suffix else (cell,))
