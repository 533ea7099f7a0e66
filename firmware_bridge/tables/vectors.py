"""A table of vectors of one length, as MATLAB and TDMS files hold them."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.tables.cells import Heading
from firmware_bridge.tables.columns import FIRST_ROWS, ROWS_AT_ONCE, Table, damage_reported


class Vector(NamedTuple):
    heading: Heading
    length: int
    read: Callable[[slice], Any]
    """Gives those samples as an array, of numbers or of NumPy's dates."""
    is_dated: bool = False


class VectorTable(Table):
    def __init__(
        self, path: Path, kind: str, part: str, vectors: Sequence[Vector], close: Callable[[], None]
    ) -> None:
        super().__init__(path, [vector.heading for vector in vectors], part)
        self._kind, self._vectors, self._close = kind, vectors, close
        self._length, self._rows_read = vectors[0].length, 0
        self.dated = {column for column, vector in enumerate(vectors) if vector.is_dated}

    def first_values(self, column: int) -> Floats:
        return self._rows([column], 0, FIRST_ROWS)[:, 0]

    def batches(self, columns: Sequence[int]) -> Iterator[Floats]:
        for start in range(0, self._length, ROWS_AT_ONCE):
            rows = self._rows(columns, start, ROWS_AT_ONCE)
            self._rows_read += len(rows)
            yield rows

    def progress(self) -> float:
        return self._rows_read / self._length

    def close(self) -> None:
        self._close()

    def _rows(self, columns: Sequence[int], start: int, most: int) -> Floats:
        stop = min(start + most, self._length)
        rows = np.empty((stop - start, len(columns)))
        with damage_reported(self.path, self._kind), np.errstate(all="ignore"):
            for values, column in zip(rows.T, columns, strict=True):
                own = self._vectors[column].read(slice(start, stop))
                values[:] = (
                    (own - np.datetime64(0, "s")) / np.timedelta64(1, "s") if column in self.dated else own
                )
        rows[np.isinf(rows)] = np.nan
        return rows
