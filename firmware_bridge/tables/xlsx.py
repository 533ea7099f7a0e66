"""Excel workbooks, through openpyxl. Each sheet is read as the text that a spreadsheet would save."""

import warnings
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

from firmware_bridge.errors import InputError
from firmware_bridge.tables.columns import Hints, Table, damage_reported, library
from firmware_bridge.tables.dialect import HEADER_LINES
from firmware_bridge.tables.text_table import TextTable

KIND = "an Excel workbook (xlsx)"
LARGEST_SHEET_BYTES = 1 << 31
LARGEST_OTHER_PARTS_BYTES = 1 << 26
"""openpyxl holds these in memory."""
MOST_SHEETS = 64
_MOST_ROWS = 1 << 20
"""Excel's own limit."""
_ONE_LINE = str.maketrans('\t\n\r"', "   '")


def open_xlsx(path: Path, hints: Hints) -> list[Table]:
    """The sheets that hold a table."""
    with damage_reported(path, "a ZIP archive or Excel workbook"):
        _check_parts(path)
    openpyxl, tables = library("openpyxl", "xlsx", path, KIND), list[Table]()
    file = path.open("rb")  # By its path, openpyxl would insist on the name's ending.
    try:
        with damage_reported(path, KIND), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        if len(book.worksheets) > MOST_SHEETS:
            raise InputError(f"{path} has over {MOST_SHEETS} sheets, which is the limit.")
        for sheet in (_Sheet(path, file, own) for own in book.worksheets):
            with suppress(InputError):
                tables.append(TextTable(sheet, hints, part=sheet.title))
        if not tables:
            raise InputError(f"{path} is {KIND} in which no sheet has column names above rows of numbers.")
    except BaseException:
        file.close()
        raise
    return tables


def _check_parts(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        sizes = {part.filename: part.file_size for part in archive.infolist()}
    if "xl/workbook.xml" not in sizes:
        kind = "an OpenDocument file; save it as xlsx or CSV" if "content.xml" in sizes else None
        raise InputError(f"{path} is {kind or 'a ZIP archive; unpack it, and give the log that it holds'}.")
    sheets = [size for name, size in sizes.items() if name.startswith("xl/worksheets/")]
    others = sum(size for name, size in sizes.items() if name.endswith(".xml") and "/worksheets/" not in name)
    if max(sheets, default=0) > LARGEST_SHEET_BYTES or others > LARGEST_OTHER_PARTS_BYTES:
        raise InputError(
            f"{path} unpacks to over 2 GiB a sheet or 64 MiB of text and styles, which is the limit."
        )


class _Sheet:
    """A line for each row, with tabs between the cells."""

    def __init__(self, path: Path, file: BinaryIO, sheet: Any) -> None:
        self.path, self.title, self._file = path, sheet.title, file
        self._stated_rows, self._rows_read, self._width = sheet.max_row, 0, 0
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the table.
        self._rows = islice(sheet.iter_rows(values_only=True), _MOST_ROWS)
        self._head = self._next_chunk()

    def head(self) -> str:
        return self._head

    def chunks(self) -> Iterator[str]:
        yield self._head
        yield from iter(self._next_chunk, "")

    def progress(self) -> float | None:
        return min(1.0, self._rows_read / self._stated_rows) if self._stated_rows else None

    def close(self) -> None:
        self._file.close()

    def _next_chunk(self) -> str:
        with damage_reported(self.path, KIND), warnings.catch_warnings(action="ignore"):
            rows = [[_text(value) for value in row] for row in islice(self._rows, HEADER_LINES)]
        self._rows_read += len(rows)
        self._width = self._width or max(map(len, rows), default=0)
        return "".join("\t".join(row + [""] * (self._width - len(row))) + "\n" for row in rows)


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return "" if value is None else str(int(value) if isinstance(value, bool) else value).translate(_ONE_LINE)
