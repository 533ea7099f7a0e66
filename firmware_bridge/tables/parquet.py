"""Parquet files, through pyarrow."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.tables.cells import heading
from firmware_bridge.tables.columns import FIRST_ROWS, ROWS_AT_ONCE, Hints, Table, damage_reported, library
from firmware_bridge.tables.dates import AmbiguousDate, DateReader
from firmware_bridge.tables.notes import stated_rate_hz
from firmware_bridge.units import conversion

KIND = "a Parquet file"
LARGEST_COLUMN_CHUNK_BYTES = 1 << 30
_BUFFER_BYTES = 1 << 16


def open_parquet(path: Path, hints: Hints) -> list[Table]:
    with damage_reported(path, KIND):
        return [ParquetTable(path, hints)]


class ParquetTable(Table):
    def __init__(self, path: Path, hints: Hints) -> None:
        self._arrow = library("pyarrow", "parquet", path, KIND)
        parquet = library("pyarrow.parquet", "parquet", path, KIND)
        self._file = parquet.ParquetFile(path, buffer_size=_BUFFER_BYTES, pre_buffer=False)
        self._fields, self._rows_read = list(self._file.schema_arrow), 0
        headings = [heading(field.name) for field in self._fields]
        units = [_notes(field).get("unit") or _notes(field).get("units") for field in self._fields]
        super().__init__(
            path, [own._replace(unit=unit or own.unit) for own, unit in zip(headings, units, strict=True)]
        )
        self.rate_hz = stated_rate_hz(
            f"{key}: {text}" for key, text in _notes(self._file.schema_arrow).items()
        )
        groups = map(self._file.metadata.row_group, range(self._file.num_row_groups))
        sizes = (own.column(at).total_uncompressed_size for own in groups for at in range(own.num_columns))
        if max(sizes, default=0) > LARGEST_COLUMN_CHUNK_BYTES:
            raise InputError(f"{path} has over 1 GiB of a column in one row group, which is the limit.")
        self._dates: dict[int, DateReader] = {}
        for column, field in enumerate(self._fields):
            if self._arrow.types.is_temporal(field.type):
                self.dated.add(column)
            elif "string" in str(field.type) and not field.type.num_fields:
                cells = [cell for cell in self._first(column).to_pylist() if cell]
                if cells and ":" in cells[0]:
                    self._dates[column] = DateReader(cells, hints.date_order)
                    self.dated.add(column)

    def first_values(self, column: int) -> Floats:
        with damage_reported(self.path, KIND):
            try:
                return self._numbers(self._first(column), column)
            except InputError:
                return np.full(1, np.nan)

    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        names = [self._fields[column].name for column in columns]
        with damage_reported(self.path, KIND):
            for batch in self._file.iter_batches(ROWS_AT_ONCE, columns=[*{*names}], use_threads=False):
                rows = np.empty((len(batch), len(columns)))
                for values, column, name in zip(rows.T, columns, names, strict=True):
                    values[:] = self._numbers(batch.column(name), column)
                rows[np.isinf(rows)] = np.nan
                self._rows_read += len(rows)
                yield rows

    def progress(self) -> float:
        return self._rows_read / max(self._file.metadata.num_rows, 1)

    def close(self) -> None:
        self._file.close()

    def _first(self, column: int) -> Any:
        batches = self._file.iter_batches(FIRST_ROWS, columns=[self._fields[column].name], use_threads=False)
        return next((batch.column(0) for batch in batches), self._arrow.array([], self._fields[column].type))

    def _numbers(self, array: Any, column: int) -> Floats:
        try:
            if dates := self._dates.get(column):
                return np.array([dates.seconds(cell or "") for cell in array.to_pylist()])
            factor = 1.0
            if column in self.dated:
                factor, array = conversion(array.type.unit, "s"), array.view(f"int{array.type.bit_width}")
            return factor * array.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        except (ValueError, AttributeError, NotImplementedError) as error:
            kind = "times" if column in self.dated else "plain numbers"
            advice = f": {error}" if isinstance(error, AmbiguousDate) else ""
            raise InputError(
                f"{self.path}: the column {self.names[column]} does not hold {kind}{advice}."
            ) from None


def _notes(owner: Any) -> dict[str, str]:
    metadata = owner.metadata or {}
    return {
        key.decode(errors="replace").lower(): text.decode(errors="replace") for key, text in metadata.items()
    }
