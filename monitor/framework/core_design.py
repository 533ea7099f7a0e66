"""A design for the C core, from the same mapping that an export writes as `const` tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge.core import ffi, lib


class CoreDesign:
    """C reads `pointer` and its tables in place, so this must outlive whatever was initialised with it."""

    def __init__(self, c_type: str, fields: Mapping[str, Any]) -> None:
        self._tables: list[Any] = []
        self.pointer = ffi.new(f"{c_type} *", self._initialiser(fields))

    def _initialiser(self, value: Any) -> Any:
        """A mapping is a struct, a list an array in place, an ndarray a pointer, and a string a C name."""
        if isinstance(value, Mapping):
            return {name: self._initialiser(field) for name, field in value.items()}
        if isinstance(value, np.ndarray):
            kind, dtype = ("bool[]", bool) if value.dtype == bool else ("double[]", float)
            self._tables.append(ffi.from_buffer(kind, np.ascontiguousarray(value, dtype)))
            return self._tables[-1]
        return getattr(lib, value) if isinstance(value, str) else value
