"""Racelogic's VBOX files, after its "VBO File Format" and its loggers' manuals."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.tables.cells import Heading
from firmware_bridge.tables.columns import Hints
from firmware_bridge.tables.dialect import Dialect
from firmware_bridge.tables.text_table import TextTable
from firmware_bridge.text import SNIFFED_CHARACTERS, TextFile
from firmware_bridge.units import is_unit

_SECTION = re.compile(r"^[ \t]*\[([A-Za-z ]+)\][ \t]*$", re.MULTILINE)
_STANDARD = {
    "sats": Heading("sats"),
    "time": Heading("time", "s"),
    "lat": Heading("lat", "deg", ("latitude_deg",)),
    "long": Heading("long", "deg", ("longitude_deg",)),
    "velocity": Heading("velocity", "kmh"),
    "heading": Heading("heading", "deg"),
    "height": Heading("height", "m"),
    "longacc": Heading("longacc", "g"),
    "latacc": Heading("latacc", "g"),
}
"""The receiver's own channels, which have no line under [channel units]."""
_SPELT_OUT = {"satellites": "sats", "latitude": "lat", "longitude": "long"}
_MINUTES_PER_DEGREE = 60
_SATELLITE_FLAGS = 64
"""64 and 128 are added to the count for the brake trigger and for DGPS."""


def is_vbox(head: str) -> bool:
    sections = {name.lower() for name in _SECTION.findall(head)}
    begins_so = "[header]" in head[:SNIFFED_CHARACTERS].lower() and "satellites" in head[:SNIFFED_CHARACTERS]
    return "data" in sections and ("column names" in sections or begins_so)


class VboxTable(TextTable):
    """The time is in seconds of the UTC day, and the position in degrees north and east."""

    def __init__(self, file: TextFile) -> None:
        super().__init__(file, Hints(), _dialect(file))
        self._standard: dict[str, int] = {}
        for column, name in enumerate(self.names):
            self._standard.setdefault(_standard_name(name), column)

    def first_values(self, column: int) -> Floats:
        return self._converted(column, super().first_values(column))

    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        satellites = self._standard.get("sats")
        from_the_fix = [self._standard.get(name) for name in ("time", "lat", "long", "velocity")]
        for rows in super().batches([*columns, satellites or 0]):
            no_fix = (rows[:, -1] % _SATELLITE_FLAGS == 0) & (satellites is not None)
            for values, column in zip(rows.T, columns, strict=False):
                if column in from_the_fix:  # Zero until there is one, unless an IMU carries it on.
                    values[no_fix & (values == 0)] = np.nan
                values[:] = self._converted(column, values)
            yield rows[:, :-1]

    def _converted(self, column: int, values: Floats) -> Floats:
        if column == self._standard.get("time"):  # Written as hhmmss.ss.
            return values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100
        if column == self._standard.get("lat"):
            return values / _MINUTES_PER_DEGREE
        return -values / _MINUTES_PER_DEGREE if column == self._standard.get("long") else values


def _standard_name(name: str) -> str:
    return _SPELT_OUT.get(name.lower(), name.lower())


def _dialect(file: TextFile) -> Dialect:
    head = file.head()
    data = next(found for found in _SECTION.finditer(head) if found[1].lower() == "data")
    _, *parts = _SECTION.split(head[: data.start()])
    sections = {name.lower(): text.strip("\n") for name, text in zip(parts[::2], parts[1::2], strict=True)}
    titles = [line.strip() for line in sections.get("header", "").split("\n") if line.strip()]
    names = sections.get("column names", "").split()
    first_row = head[data.end() :].lstrip().partition("\n")[0].split()
    if len(names) != len(first_row) == len(titles):  # Some names hold spaces.
        names = [title.rpartition(" ")[0] if _unit_in(title) else title for title in titles]
    if len(names) != len(first_row) or not names:
        raise InputError(
            f"{file.path} is a VBOX file with {len(names)} column names for {len(first_row)} values."
        )
    if len(titles) != len(names):
        titles = [
            next((own for own in titles if own.lower().startswith(f"{name.lower()} ")), "") for name in names
        ]
    # The input modules' channels come last, and only they are listed.
    listed = [line.strip() for line in sections.get("channel units", "").split("\n")][-len(names) :]
    units = [""] * (len(names) - len(listed)) + listed
    headings = tuple(map(_heading, names, titles, units))
    decimal = "," if any("," in cell for cell in first_row) else "."
    return Dialect(" ", decimal, headings, head.count("\n", 0, data.end()) + 1)


def _unit_in(title: str) -> str:
    """As in `velocity kmh`."""
    stem, _, last = title.rpartition(" ")
    return last if stem and last.strip("1-") and is_unit(last) else ""


def _heading(name: str, title: str, listed_unit: str) -> Heading:
    standard = _STANDARD.get(_standard_name(name), Heading(name))
    unit = "" if listed_unit == "(null)" else listed_unit
    if standard.aliases or standard.name == "time":
        unit = standard.unit
    else:
        unit = _unit_in(title) or (unit if is_unit(unit) else "") or standard.unit or unit
    return Heading(name, unit, (*standard.aliases, *filter(None, [title])))
