"""Lines of plain numbers, read and written in C while other threads run."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge._formats import ffi, lib
from firmware_bridge.arrays import Floats


def format_lines(rows: Floats, digits: Sequence[int]) -> bytes:
    """CSV, each column with its significant digits, and NaN as an empty cell."""
    values = np.ascontiguousarray(rows, np.float64).reshape(len(rows), len(digits))
    counts = bytes(min(max(count, 1), lib.CSV_MOST_DIGITS) for count in digits)
    text = np.empty(values.size * lib.CSV_CELL_BYTES, np.uint8)
    start = ffi.from_buffer("char[]", text)
    return text[: lib.csv_format(start, ffi.from_buffer("double[]", values), *values.shape, counts)].tobytes()


def parse_lines(text: str, separator: str, decimal: str, width: int, columns: Sequence[int]) -> Floats | None:
    """Those columns of whole lines of `width` cells, or None if there is anything unusual in them."""
    if separator == decimal or len(separator) != 1 or not (text.isascii() and text.endswith("\n")):
        return None
    distinct, places = np.unique(np.array(columns, np.intp), return_inverse=True)
    wanted, data = np.isin(np.arange(width), distinct), text.encode()
    rows = np.empty((np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")), len(distinct)))
    marks = separator.encode(), decimal.encode()
    buffers = ffi.from_buffer("bool[]", wanted), ffi.from_buffer("double[]", rows)
    parsed = lib.csv_parse(data, *marks, buffers[0], width, len(rows), buffers[1])
    return rows.take(places, axis=1) if parsed else None
