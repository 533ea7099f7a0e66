"""The result files: CSV tables, alarms.jsonl and summary.json."""

import csv
import json
import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import IO, Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.tables.number_lines import format_lines
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import AlarmEvent, Block, Column, Table
from monitor.outputs.files.cells import text_cell
from monitor.outputs.files.geojson import DefectMap
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

FORMAT_VERSION = 1
_AXIS_DIGITS = 15
_VALUES_A_PIECE = 8192


class ResultFiles(Sink):
    def __init__(self, folder: Path, pipeline: Pipeline) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._monitors = folder, pipeline.monitors
        self._summary_path = folder / "summary.json"
        # An earlier run's summary must not vouch for this run's files if this one is killed.
        self._summary_path.unlink(missing_ok=True)
        self._columns = {name: monitor.columns() for name, monitor in pipeline.monitors.items()}
        self._tables = {
            name: _Table(folder / f"{name}.csv", columns) for name, columns in self._columns.items()
        }
        self._map = DefectMap(folder / "defects.geojson")
        self._alarms = (folder / "alarms.jsonl").open("w", encoding="utf-8", buffering=1)

    def write(self, block: Block | None, results: Results) -> None:
        for name, rows in results.rows.items():
            self._tables[name].append(rows)
        for event in results.alarms:
            record = alarm_record(event)
            self._alarms.write(json.dumps(record) + "\n")
            self._map.add(record)

    def sync(self) -> int:
        """Hands what is buffered to the system, and gives the bytes written so far."""
        for file in self._streams():
            file.flush()
        return sum(file.tell() for file in self._streams())

    def close_streams(self) -> None:
        with ExitStack() as stack:
            for file in self._streams():
                stack.callback(file.close)

    def _streams(self) -> list[IO[Any]]:
        return [self._alarms, *(table.file for table in self._tables.values())]

    def close(self, summary: RunSummary) -> None:
        self.close_streams()
        for name, monitor in self._monitors.items():
            for title, whole in _tables_of(monitor).items():
                _write_whole(self._folder / f"{name}_{title}.csv", whole)
                self._columns[f"{name}_{title}"] = whole.columns
        columns = {
            name: {column.name: {"unit": column.unit, "meaning": column.meaning} for column in columns}
            for name, columns in self._columns.items()
        }
        head = {"format_version": FORMAT_VERSION, "ridewatch_version": version("ridewatch")}
        record = plain(head | asdict(summary) | {"columns": columns})
        self._summary_path.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")


def _tables_of(monitor: AnyMonitor) -> Mapping[str, Table]:
    try:
        return monitor.tables()
    except Exception as error:  # One that has failed must not cost the others their summary.
        logging.getLogger("ridewatch").warning("%s cannot give its tables: %r.", monitor.name, error)
        return {}


def alarm_record(event: AlarmEvent) -> dict[str, Any]:
    """The event as one flat JSON object."""
    record = asdict(event)
    evidence = record.pop("evidence")
    if event.distance_m is None:
        del record["distance_m"]
    return plain(record | {key: value for key, value in evidence.items() if key not in record})


def plain(value: Any) -> Any:
    """Native values only, and null for what is not a number, since JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _write_whole(path: Path, table: Table) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(column.name for column in table.columns)
        writer.writerows(map(_cell, row, table.columns) for row in table.rows)


def _cell(value: float | str, column: Column) -> str:
    if isinstance(value, str):
        return text_cell(value)
    return "" if math.isnan(value) else f"{value:.{column.digits}g}"


class _Table:
    def __init__(self, path: Path, columns: Sequence[Column]) -> None:
        self._digits = [_AXIS_DIGITS, *(column.digits for column in columns[1:])]
        self.file = path.open("wb")
        self.file.write((",".join(column.name for column in columns) + "\n").encode())

    def append(self, rows: Floats) -> None:
        step = _VALUES_A_PIECE // rows.shape[1] + 1
        for start in range(0, len(rows), step):
            self.file.write(format_lines(rows[start : start + step], self._digits))
