"""Whole columns of a small table of text."""

from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tables.columns import Hints
from firmware_bridge.tables.text_table import TextTable
from firmware_bridge.text import TextFile


def read_columns(path: Path, units: Mapping[str, str], optional: Collection[str] = ()) -> dict[str, Floats]:
    """Whole columns by name, each in the unit asked for. Only those in `optional` may be absent."""
    with closing(TextFile(path)) as file:
        table = TextTable(file, Hints(frozenset(units)))
        found = {name: column for name in units if (column := table.find(name)) is not None}
        for name in units:
            if name not in found and name not in optional:
                raise InputError(f"{path}: {unknown_name('column', name, table.names)}.")
        factors = [table.factor(column, units[name]) for name, column in found.items()]
        rows = np.concatenate([np.empty((0, len(found))), *table.batches(list(found.values()))])
    return {name: rows[:, place] * factors[place] for place, name in enumerate(found)}
