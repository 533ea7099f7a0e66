"""The manifest: a CSV table that gives logs their vehicle, configuration and start time."""

import csv
import io
import re
from collections import defaultdict
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import name_key
from firmware_bridge.tables.cells import MISSING
from firmware_bridge.text import is_binary, path_named, quoted, read_text
from monitor.config.loading import presets
from monitor.reprocessing.dates import Date, date_order, parse_date
from monitor.reprocessing.folders import as_text
from monitor.reprocessing.logs import without_endings
from monitor.telemetry.link import LONGEST_NAME, is_vehicle_name

_COLUMNS = {
    **dict.fromkeys(("log", "logs", "file", "folder", "path", "pattern"), "log"),
    **dict.fromkeys(("config", "configuration"), "config"),
    "vehicle": "vehicle",
    **dict.fromkeys(("start", "start_time", "date"), "start"),
}
_SEPARATORS = ",;\t|"
_MOST_LINES_ABOVE = 100
_WILDCARD = re.compile(r"[*?\[]")
_NAME_ENDS = re.compile(r"[\s_.-]|$")


class Assignment(NamedTuple):
    config: str | None = None
    vehicle: str | None = None
    start: Date | None = None


@dataclass(frozen=True)
class _Row:
    line: int
    wanted: str
    gives: Assignment


class Manifest:
    def __init__(self, path: Path, logs_address: str = "") -> None:
        self.path, self._logs_address = path, _folded(logs_address)
        self._rows: list[_Row] = []
        self._used: set[int] = set()
        self._by_path: dict[str, list[_Row]] = defaultdict(list)
        self._by_vehicle: dict[str, list[_Row]] = defaultdict(list)
        self._by_start: dict[str, list[_Row]] = defaultdict(list)
        """Patterns, by what stands before their first wildcard, so that a log is tried on few."""
        rows = _read_rows(path)
        self._date_order = date_order(
            [cells["start"] for _, cells in rows if cells.get("start", "")[:1].isdigit()]
        )
        for line, cells in rows:
            self._add(line, cells)
        if not self._rows:
            raise ConfigError(f"{path} has no rows below its header.")

    def configs(self) -> list[str]:
        return list(dict.fromkeys(row.gives.config for row in self._rows if row.gives.config))

    def assign(self, log: str) -> Assignment:
        """Each value comes from the first row that has one: those that name this very file, then the rest."""
        path = _folded(log)
        parts = path.split("/")
        own = [path, without_endings(path), parts[-1], without_endings(parts[-1])]
        folders = ["/".join(parts[:depth]) for depth in range(1, len(parts))]
        exact = [row for key in own for row in self._by_path.get(key, ())]
        rest = [row for key in (*folders, *parts[1:-1]) for row in self._by_path.get(key, ())]
        rest += [
            row
            for tried in {path, *folders, *parts}
            for length in range(len(tried) + 1)
            for row in self._by_start.get(tried[:length], ())
            if fnmatchcase(tried, row.wanted)
        ]
        # Of the vehicles `car 1` and `car 1-b`, the file car_1-b_north.csv is the second's.
        starts = [name_key(part[: end.start()]) for part in parts for end in _NAME_ENDS.finditer(part)]
        rest += self._by_vehicle.get(max(filter(self._by_vehicle.get, starts), key=len, default=""), ())
        rows = exact + sorted(rest, key=lambda row: row.line)
        self._used.update(row.line for row in rows)
        columns = zip(Assignment(), *(row.gives for row in rows), strict=True)
        return Assignment._make(next(filter(None, column), None) for column in columns)

    def unused(self) -> list[str]:
        return [f"line {row.line} ({row.wanted})" for row in self._rows if row.line not in self._used]

    def _add(self, line: int, cells: dict[str, str]) -> None:
        place = f"{self.path}, line {line}"
        log, vehicle, config, start = (cells.get(key, "") for key in ("log", "vehicle", "config", "start"))
        if not (log or vehicle):
            raise ConfigError(f"{place} names no log and no vehicle.")
        if vehicle and not is_vehicle_name(vehicle):
            raise ConfigError(
                f"{place}: the vehicle's name {quoted(vehicle)} has a character that is not printable, "
                f"or over {LONGEST_NAME} characters."
            )
        try:
            date = None if start.lower() in MISSING or not start else parse_date(start, self._date_order)
        except ValueError:
            raise ConfigError(
                f"{place}: the start {quoted(start)} is no clear date; write it as 2025-03-14 06:12:00."
            ) from None
        if config and config.lower() not in presets():
            config = str(self.path.parent / path_named(config.replace("\\", "/")).expanduser())
        wanted = _folded(log).removeprefix(f"{self._logs_address}/").removeprefix("./").rstrip("/")
        row = _Row(line, wanted or vehicle, Assignment(config or None, vehicle or None, date))
        same = self._by_path[wanted] if log else self._by_vehicle[name_key(_folded(vehicle))]
        for other in same:
            if any(a and b and a != b for a, b in zip(row.gives, other.gives, strict=True)):
                raise ConfigError(f"{place} contradicts line {other.line} about {quoted(log or vehicle)}.")
        same.append(row)
        if wildcard := _WILDCARD.search(wanted):
            self._by_start[wanted[: wildcard.start()]].append(row)
        self._rows.append(row)


def _folded(path: str) -> str:
    return normalize("NFC", as_text(path)).replace("\\", "/").casefold()


def _read_rows(path: Path) -> list[tuple[int, dict[str, str]]]:
    text = read_text(path)
    if text.startswith("PK") or is_binary(text):
        raise ConfigError(f"{path} is not text; save the manifest as CSV.")
    lines = text.replace("\xa0", " ").split("\n")
    for number, line in enumerate(lines[:_MOST_LINES_ABOVE], 1):
        for separator in _SEPARATORS:
            header = [_COLUMNS.get(name_key(cell.strip(" \"'#"))) for cell in line.split(separator)]
            if len(set(filter(None, header))) > 1 and {"log", "vehicle"} & set(header):
                return _rows_below(path, "\n".join(lines[number:]), number, header, separator)
    raise ConfigError(
        f"{path} has no header; its first line should name the columns, as in log,vehicle,config,start."
    )


def _rows_below(
    path: Path, text: str, lines_above: int, header: list[str | None], separator: str
) -> list[tuple[int, dict[str, str]]]:
    for name in filter(None, header):
        if header.count(name) > 1:
            raise ConfigError(f"{path}, line {lines_above}: two columns give the {name}; rename one.")
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), []
    try:
        for cells in ([cell.strip() for cell in row] for row in reader):
            line = lines_above + reader.line_num
            named = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}
            if (
                not named
                or cells[0].startswith("#")
                or all(_COLUMNS.get(name_key(v)) == k for k, v in named.items())
            ):
                continue
            if any(cells[len(header) :]) or any("\n" in cell for cell in named.values()):
                raise ConfigError(
                    f"{path}, line {line} does not fit the header; put quotes around a cell that holds "
                    f"{separator!r}, and close each quote."
                )
            rows.append((line, named))
    except csv.Error as error:
        raise ConfigError(
            f"{path}, line {lines_above + reader.line_num} is not valid CSV: {error}."
        ) from None
    return rows
