"""Text and numbers in a CSV file."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.outputs._digits import ffi, lib


def text_cell(text: str) -> str:
    """A spreadsheet would run text that begins like a formula."""
    return "'" + text if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")) else text


def number_lines(rows: Floats, digits: Sequence[int]) -> bytes:
    """Each column with its significant digits, and NaN as an empty cell. Other threads run meanwhile."""
    values = np.ascontiguousarray(rows, np.float64).reshape(len(rows), len(digits))
    counts = bytes(min(max(count, 1), lib.CSV_MOST_DIGITS) for count in digits)
    text = np.empty(values.size * lib.CSV_CELL_BYTES, np.uint8)
    start = ffi.from_buffer("char[]", text)
    return text[: lib.csv_format(start, ffi.from_buffer("double[]", values), *values.shape, counts)].tobytes()
