"""A table with a time column as a log."""

from collections.abc import Iterator, Mapping

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tables.table import Table
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from firmware_bridge.units import conversion
from monitor.config.input_settings import InputSettings, TableSettings
from monitor.inputs.channel_map import Catalogue, signals_of

_TIME_COLUMNS = {
    **{f"{name}_{unit}": unit for name in ("time", "t", "timestamp") for unit in ("s", "ms", "us", "ns")},
    **dict.fromkeys(("time", "t", "timestamp", "timestamps", "datetime"), "s"),
}


class TableLog:
    wrap_s: float | None = None

    def __init__(
        self, file: TextFile, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally
    ) -> None:
        self._table = table = Table(file)
        self._tally = tally
        time_column, self._to_seconds = _find_time(table, inputs.table)
        offered = [Signal(str(file.path), *column) for column in zip(table.names, table.units, strict=False)]
        for channel in wanted:
            table.find(channel)  # Refuses two columns of this name.
        self.recipes = Catalogue(offered).column_recipes(inputs, wanted)
        # With a timeout of its own, a column's empty cells are gaps to bridge, so it is a stream by itself.
        sparse = signals_of(
            {name: r for name, r in self.recipes.items() if r.entry.timeout_s or r.entry.hold}
        )
        dense = tuple(signal for signal in signals_of(self.recipes) if signal not in sparse)
        self.streams: Streams = (dense, *((signal,) for signal in sparse))
        self._columns = [time_column, *(offered.index(signal) for signal in (*dense, *sparse))]

    def samples(self) -> Iterator[Samples]:
        dense, streams = len(self.streams[0]), len(self.streams)
        for rows in self._table.batches(self._columns):
            self._tally.add("rows", len(rows))
            time_s = rows[:, 0] * self._to_seconds
            if streams == 1:
                yield Samples(np.zeros(len(rows), dtype=np.intp), time_s, rows[:, 1:])
                continue
            row, stream = np.nonzero(np.column_stack((np.ones(len(rows)), ~np.isnan(rows[:, 1 + dense :]))))
            values = rows[row, 1 : 1 + max(dense, 1)]
            values[stream > 0, 0] = rows[row, dense + stream][stream > 0]
            yield Samples(stream, time_s[row], values)


def _find_time(table: Table, given: TableSettings) -> tuple[int, float]:
    """The usual names serve if the given one is absent, so that logs from `simulate` replay too."""
    if given.time_column and (column := table.find(given.time_column)) is not None:
        return column, conversion(given.time_unit, "s") if given.time_unit else table.factor(column, "s")
    for name, unit in _TIME_COLUMNS.items():
        if (column := table.find(name)) is not None:
            return column, table.factor(column, "s", unit)
    if given.time_column:
        cause = unknown_name("column", given.time_column, table.names)
        raise InputError(f"{table.path} does not fit table.time_column: {cause}.")
    raise InputError(
        f"{table.path} has no time column named time_s, time_ms, time or timestamp; "
        f'give its name under [table], as in time_column = "{table.names[0]}".'
    )
