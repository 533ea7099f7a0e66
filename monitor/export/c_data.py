"""Python values as C initialisers. Reals are hex floats, so no bit is lost on the way."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

_INDENT = "    "
_VALUES_A_LINE = 4


class Constants:
    """Writes initialisers, and keeps the arrays that they point to as `const` tables."""

    def __init__(self, float32: bool) -> None:
        self._real = np.dtype(np.float32 if float32 else np.float64)
        self.tables: list[str] = []
        self.table_bytes = 0

    def initialiser(self, value: Any, name: str, depth: int = 0) -> str:
        """A mapping is a struct, a list an array in place, an ndarray a pointer, and a string a C name."""
        if isinstance(value, np.ndarray):
            return self._table(value, name)
        if isinstance(value, Mapping):
            parts = [
                f".{key} = {self.initialiser(v, f'{name}_{key}', depth + 1)}" for key, v in value.items()
            ]
        elif isinstance(value, list | tuple):
            parts = [self.initialiser(v, f"{name}_{i}", depth + 1) for i, v in enumerate(value)]
        else:
            return self._scalar(value)
        lines = "".join(f"{_INDENT * (depth + 1)}{part},\n" for part in parts)
        return f"{{\n{lines}{_INDENT * depth}}}" if parts else "{0}"

    def _table(self, values: np.ndarray, name: str) -> str:
        kind, dtype = ("bool", values.dtype) if values.dtype == bool else ("rw_real", self._real)
        texts = [self._scalar(value) for value in values.ravel().tolist()]
        lines = (", ".join(texts[i : i + _VALUES_A_LINE]) for i in range(0, len(texts), _VALUES_A_LINE))
        body = "".join(f"{_INDENT}{line},\n" for line in lines)
        self.tables.append(
            f"static const {kind} {name}[{' * '.join(map(str, values.shape))}] = {{\n{body}}};"
        )
        self.table_bytes += values.size * dtype.itemsize
        return name

    def _scalar(self, value: bool | int | float | str) -> str:
        if not isinstance(value, float):
            return str(value).lower() if isinstance(value, bool) else str(value)
        rounded = float(self._real.type(value))
        if not math.isfinite(rounded):
            return "NAN" if math.isnan(rounded) else "INFINITY" if rounded > 0 else "-INFINITY"
        digits, exponent = rounded.hex().split("p")
        return f"{digits.rstrip('0').rstrip('.')}p{exponent}{'f' * (self._real == np.float32)}"
