"""The tables of a file as a log."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Samples, Signal, Streams, with_sign
from firmware_bridge.suggest import name_key
from firmware_bridge.tables.columns import Hints, Table
from firmware_bridge.tally import Tally
from monitor.config.input_settings import ChannelEntry, InputSettings
from monitor.framework.records import SPEED
from monitor.inputs.channel_map import Catalogue, Recipe, signals_of
from monitor.inputs.logs.lanes import merged
from monitor.inputs.logs.table_time import USUAL_NAMES, RowTimes, Speed, Travelled, find_times

_SAMPLES_THAT_SHOW_A_PERIOD = 5
_ROWS_THAT_SHOW_A_SLOW_COLUMN = 50
_LONGEST_USUAL_STEP = 1.5
"""In periods. A longer one has lost a sample."""
_STEADY_SPEED = Signal("table.speed_m_s", SPEED, "m/s")


class _Place(NamedTuple):
    column: int
    label: int | None = None
    """In a table with a row for each reading: the label of the rows that hold it."""


class _Stream(NamedTuple):
    signals: tuple[Signal, ...]
    label: int | None = None
    skips_empty_cells: bool = False


def hints_for(inputs: InputSettings, wanted: Mapping[str, str]) -> Hints:
    mapped = (name for entry in inputs.channels.values() for name in entry.signal)
    given = filter(None, (inputs.table.time_column, inputs.table.distance_column))
    return Hints(USUAL_NAMES.union(wanted, mapped, given), inputs.table.date_order)


class TableLog:
    wrap_s: float | None = None

    def __init__(
        self, tables: Sequence[Table], inputs: InputSettings, wanted: Mapping[str, str], tally: Tally
    ) -> None:
        self._tally = tally
        offered = {table: _offered(table, is_alone=len(tables) == 1) for table in tables}
        for table in tables:
            for channel in wanted:
                table.find(channel)  # Refuses two columns of this name.
        catalogue = Catalogue([signal for places in offered.values() for signal in places])
        self.recipes = catalogue.column_recipes(inputs, wanted)
        used = {_unsigned(signal) for signal in signals_of(self.recipes)}
        self._readers = []
        for table in [own for own in tables if not used.isdisjoint(offered[own])] or tables[:1]:
            times = find_times(table, inputs.table, partial(_speed_in, offered[table], inputs))
            if isinstance(times, Travelled) and not times.speed.columns and SPEED in wanted:
                self.recipes.setdefault(SPEED, Recipe(ChannelEntry(), (_STEADY_SPEED,), (1.0,), "m/s"))
            self._readers.append(_RowReader(table, times, offered[table], self.recipes))
        self.streams: Streams = tuple(own.signals for reader in self._readers for own in reader.streams)

    def samples(self) -> Iterator[Samples]:
        firsts = accumulate((len(reader.streams) for reader in self._readers), initial=0)
        lanes = [
            reader.samples(first, self._tally) for reader, first in zip(self._readers, firsts, strict=False)
        ]
        return merged(lanes, self._tally)

    def progress(self) -> float | None:
        return self._readers[0].table.progress()


class _RowReader:
    """Turns the rows of one table into samples."""

    def __init__(
        self, table: Table, times: RowTimes, places: Mapping[Signal, _Place], recipes: Mapping[str, Recipe]
    ) -> None:
        self.table, self._times, self._places = table, times, places
        self._steady_m_s = times.speed.offset if isinstance(times, Travelled) else np.nan
        own = [
            signal for signal in signals_of(recipes) if _unsigned(signal) in places or signal == _STEADY_SPEED
        ]
        self.streams = self._streams(own, recipes)
        read = [
            part for signal in own for part in (_unsigned(signal), signal.sign) if part and part in places
        ]
        labels = [table.labels.column] if table.labels else []
        self._columns = [*times.columns, *(places[signal].column for signal in read), *labels]
        self._read_at = {signal: place for place, signal in enumerate(read, len(times.columns))}
        self._plain_run = read == own and len(self.streams) == 1 and self.streams[0] == _Stream(tuple(own))

    def samples(self, first_stream: int, tally: Tally) -> Iterator[Samples]:
        timing = len(self._times.columns)
        for rows in filter(len, self.table.batches(self._columns)):
            tally.add("rows", len(rows))
            with np.errstate(all="ignore"):
                time_s = self._times.seconds(rows[:, :timing])
            if self._plain_run:  # The usual table, which needs no copy.
                values = rows[:, timing : timing + len(self._read_at)]
                yield Samples(np.full(len(rows), first_stream, np.intp), time_s, values)
                continue
            parts, row_numbers = [], []
            for number, stream in enumerate(self.streams, first_stream):
                values = np.column_stack([rows[:, :0], *(self._values(rows, own) for own in stream.signals)])
                row_numbers.append(np.flatnonzero(_is_sample(stream, rows, values)))
                parts.append(
                    Samples(np.full(len(rows), number, np.intp), time_s, values).where(row_numbers[-1])
                )
            yield Samples.join(parts).where(np.concatenate(row_numbers).argsort(kind="stable"))

    def _values(self, rows: Floats, signal: Signal) -> Floats:
        if signal == _STEADY_SPEED:
            return np.full(len(rows), self._steady_m_s)
        values = rows[:, self._read_at[_unsigned(signal)]]
        return with_sign(values, rows[:, self._read_at[signal.sign]]) if signal.sign else values

    def _streams(self, signals: Sequence[Signal], recipes: Mapping[str, Recipe]) -> list[_Stream]:
        """A column whose empty cells are no samples, or gaps to bridge, is a stream by itself."""
        bridged = signals_of(
            {name: own for name, own in recipes.items() if own.entry.timeout_s or own.entry.hold}
        )
        speeds = recipes[SPEED].signals if SPEED in recipes else ()
        stamps = self.table.first_values(self._times.columns[0]) if self._times.columns else None
        together: dict[int | None, list[Signal]] = {}
        apart = []
        for signal in signals:
            column, label = self._places.get(_unsigned(signal), _Place(-1))
            is_column = label is None and signal != _STEADY_SPEED
            if is_column and (signal in bridged or _has_own_rows(self.table.first_values(column), stamps)):
                apart.append(signal)
            else:
                together.setdefault(label, []).append(signal)
        if None in together:  # The time base itself knows a slow speed among faster columns.
            slow_speeds = [own for own in apart if own in speeds and own not in bridged]
            together[None] += slow_speeds
            apart = [own for own in apart if own not in slow_speeds]
        return [
            *(_Stream(tuple(own), label) for label, own in together.items()),
            *(_Stream((signal,), skips_empty_cells=True) for signal in apart),
        ] or [_Stream(())]


def _is_sample(stream: _Stream, rows: Floats, values: Floats) -> Flags:
    if stream.label is not None:
        return rows[:, -1] == stream.label
    return ~np.isnan(values[:, 0]) if stream.skips_empty_cells else np.ones(len(rows), bool)


def _has_own_rows(values: Floats, stamps: Floats | None) -> bool:
    """Whether a column keeps its beat across its empty cells, so that they are other sensors' rows."""
    filled = np.flatnonzero(~np.isnan(values))
    if len(filled) < _SAMPLES_THAT_SHOW_A_PERIOD:
        return len(values) >= _ROWS_THAT_SHOW_A_SLOW_COLUMN
    steps = np.abs(np.diff(filled if stamps is None or len(stamps) != len(values) else stamps[filled]))
    across_empty_cells = steps[np.diff(filled) > 1]
    period = np.median(np.nan_to_num(steps))
    in_beat = int(np.count_nonzero(across_empty_cells <= _LONGEST_USUAL_STEP * period))
    return 2 * in_beat > len(across_empty_cells) > 1


def _unsigned(signal: Signal) -> Signal:
    return replace(signal, sign=None) if signal.sign else signal


def _offered(table: Table, is_alone: bool) -> dict[Signal, _Place]:
    """Columns of one name are told apart as NAME#1 and NAME#2, and labelled rows as LABEL.NAME."""
    namesakes, seen = Counter(map(name_key, table.names)), Counter[str]()
    filled = table.labels.filled if table.labels else {}
    label_units = table.labels.units if table.labels else {}
    places = {}
    for column, (name, unit, aliases) in enumerate(table.headings):
        seen[name_key(name)] += 1
        if namesakes[name_key(name)] > 1:
            name, aliases = f"{name}#{seen[name_key(name)]}", (name, *aliases)
        if is_alone and table.part:
            aliases += (f"{table.part}.{name}",)
        signal = Signal(str(table.path), name, unit, "" if is_alone else table.part, aliases=aliases)
        labels = [(place, label) for place, label in enumerate(filled) if column in filled[label]]
        for place, label in labels:
            is_its_value = name_key(name) in ("value", "val", "wert")
            own = replace(signal, message=label, unit=unit or label_units.get(label, ""))
            places[replace(own, aliases=(*aliases, label)) if is_its_value else own] = _Place(column, place)
        if not labels:
            places[signal] = _Place(column)
    return places


def _speed_in(places: Mapping[Signal, _Place], inputs: InputSettings) -> Speed | None:
    if not (recipe := Catalogue(list(places)).column_recipes(inputs, {SPEED: "m/s"}).get(SPEED)):
        return None
    return Speed([places[_unsigned(own)].column for own in recipe.signals], recipe.gains, recipe.entry.offset)
