"""When each row of a table was sampled: by a time column, by a rate, or by distance and speed."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.suggest import name_key, unknown_name
from firmware_bridge.tables.columns import Table
from firmware_bridge.tables.dates import DAY_S
from firmware_bridge.units import conversion, converts, unit_in_name
from monitor.config.input_settings import TableSettings

_XSENS_TIME = "sampletimefine"
_LONGEST_XSENS_STEP = 5000
"""In ticks of 100 us. The DOT counts microseconds under the same name."""
_TIME_COLUMNS = {
    **{f"{name}_{unit}": unit for name in ("time", "t", "timestamp") for unit in ("s", "ms", "us", "ns")},
    **dict.fromkeys(("time", "t", "timestamp", "timestamps", "datetime", "date_time", "time_stamp"), ""),
    **dict.fromkeys(("unix_time", "epoch", "elapsed_time", "x_value", "tout"), ""),
    "seconds_elapsed": "s",
    _XSENS_TIME: "",
}
"""Best first, each with the unit that its name tells. The last ones are LabVIEW's, Simulink's and Xsens's."""
_COUNTERS = ("packetcounter", "counter")
_COUNTER_WRAP = 1 << 16
_DISTANCES = [
    f"{name}{unit}" for name in ("distance", "chainage", "dist") for unit in ("", "_m", "_km", "_mm")
]
USUAL_NAMES = frozenset((*_TIME_COLUMNS, *_COUNTERS, *_DISTANCES))

_LIKE_A_TIME = re.compile(
    r"time|zeit|temps|tiempo|tempo|tijd|czas|stamp|clock|utc|millis|micros|\btid|\bse[ck]|\bts\b"
)
_NO_UNIT = re.compile(r"|-|ts|utc|.*(?:unix|epoch|posix|hhmmss).*", re.IGNORECASE)
_UNIX_TIMES_S = (6e8, 4.2e9)
"""From 1989 to 2103."""
_DAY_NUMBERS = (2e4, 8e5)
"""Spreadsheets count days from 1900, and MATLAB from the year 0."""
_USUAL_TICKS_S = (1.0, 1e-3, 1e-6, 1e-9)
_LONGEST_LIKELY_STEP_S = 2.0
"""Longer steps in numbers of no stated unit are not seconds."""
_ROWS_THAT_SHOW_A_STEP = 10
_DATED_CLOCK_DIGITS = (1.97e13, 2.11e13)
"""yyyymmddhhmmss."""


class RowTimes(Protocol):
    columns: Sequence[int]

    def seconds(self, rows: Floats) -> Floats:
        """For the table's next rows, given those columns."""


class Speed(NamedTuple):
    """In m/s: the sum of some columns, each times its gain, and an offset."""

    columns: Sequence[int]
    gains: Sequence[float]
    offset: float


class _Stamped:
    def __init__(self, column: int, to_seconds: float) -> None:
        self.columns: Sequence[int] = [column]
        self._to_seconds = to_seconds

    def seconds(self, rows: Floats) -> Floats:
        return rows[:, 0] * self._to_seconds


class _SecondsOrClockDigits:
    """Seconds, unless they prove to be hhmmss.ss by going straight from 59 to the next hundred.

    Until that minute ends the two run alike, so the time goes on evenly from there.
    """

    def __init__(self, column: int) -> None:
        self.columns: Sequence[int] = [column]
        self._is_clock: bool | None = None
        self._stamp, self._shift_s = math.nan, 0.0

    def seconds(self, rows: Floats) -> Floats:
        if self._is_clock is False:
            return rows[:, 0]
        stamps = _held(rows[:, 0], self._stamp)
        clock_s = _time_of_day_s(stamps)
        if self._is_clock is None:
            steps_s = np.diff(clock_s) % DAY_S
            ends_minute = (np.diff(stamps // 100) != 0) & (steps_s < _LONGEST_LIKELY_STEP_S)
            is_no_clock = np.isnan(clock_s[1:]) & ~np.isnan(stamps[1:])
            if len(telling := np.flatnonzero(ends_minute | is_no_clock)):
                self._is_clock = bool(ends_minute[telling[0]])
                self._shift_s = stamps[telling[0]] - clock_s[telling[0]]
        self._stamp = stamps[-1]
        if not self._is_clock:
            return rows[:, 0]
        midnights = np.cumsum(np.diff(_held(clock_s[1:], clock_s[0])) < -DAY_S / 2)
        time_s = clock_s[1:] + self._shift_s + DAY_S * midnights
        self._shift_s += DAY_S * midnights[-1]
        return np.where(np.isnan(rows[:, 0]), np.nan, time_s)


def _time_of_day_s(digits: Floats) -> Floats:
    """NaN where they are no hhmmss.ss."""
    is_dated = (_DATED_CLOCK_DIGITS[0] < digits) & (digits < _DATED_CLOCK_DIGITS[1])
    hours, rest = np.divmod(np.where(is_dated, digits % 1e6, digits), 10_000)
    minutes, seconds = np.divmod(rest, 100)
    is_time = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 60)
    return np.where(is_time, 3600 * hours + 60 * minutes + seconds, np.nan)


class _Counted:
    """A packet counter, if there is one, shows the rows that were lost."""

    def __init__(self, table: Table, rate_hz: float) -> None:
        counters = (column for name in _COUNTERS for column in table.find_all(name))
        self.columns: Sequence[int] = [own for own in counters if _usual_step(table.first_values(own)) == 1][
            :1
        ]
        self._rate_hz, self._start_s = rate_hz, table.start_s
        self._sample, self._counter = -1.0, math.nan

    def seconds(self, rows: Floats) -> Floats:
        steps = np.ones(len(rows))
        if self.columns:
            counted = np.diff(rows[:, 0], prepend=self._counter) % _COUNTER_WRAP
            steps = np.where(counted < _COUNTER_WRAP / 2, counted, steps)
            self._counter = rows[-1, 0]
        samples = self._sample + np.cumsum(steps)
        self._sample = samples[-1]
        return self._start_s + samples / self._rate_hz


class Travelled:
    """Each step in distance takes the time that the mean of the speeds at its ends gives."""

    def __init__(self, column: int, to_metres: float, speed: Speed) -> None:
        self.columns: Sequence[int] = [column, *speed.columns]
        self._to_metres, self.speed = to_metres, speed
        self._distance_m, self._speed_m_s, self._time_s = math.nan, math.nan, 0.0

    def seconds(self, rows: Floats) -> Floats:
        speed_m_s = np.abs(rows[:, 1:] @ np.array(self.speed.gains) + self.speed.offset)
        # The last speed holds where there is none, and at a stop, which takes no distance.
        speed_m_s = _held(np.where(speed_m_s > 0, speed_m_s, np.nan), self._speed_m_s)
        distance_m = _held(rows[:, 0] * self._to_metres, self._distance_m)
        steps_s = np.abs(np.diff(distance_m)) / ((speed_m_s[1:] + speed_m_s[:-1]) / 2)
        time_s = np.cumsum([self._time_s, *np.nan_to_num(steps_s)])[1:]
        self._distance_m, self._speed_m_s, self._time_s = distance_m[-1], speed_m_s[-1], time_s[-1]
        return np.where(np.isnan(rows[:, 0] + speed_m_s[1:]), np.nan, time_s)


def _held(values: Floats, before: float) -> Floats:
    """`before` and the values, with the last number in place of each NaN."""
    values = np.concatenate(([before], values))
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


def find_times(table: Table, given: TableSettings, speed: Callable[[], Speed | None]) -> RowTimes:
    """The usual names serve if the given one is absent, so that logs from `simulate` replay too."""
    rate_hz = given.rate_hz or table.rate_hz
    if (column := _time_column(table, given)) is not None:
        is_coarse = _usual_step(table.first_values(column)) == 0 and not table.labels
        if not (is_coarse and given.rate_hz):
            to_seconds = _to_seconds(table, column, given)
            is_unstated = column not in table.dated and _NO_UNIT.fullmatch(table.headings[column].unit)
            if to_seconds == 1 and is_unstated and not (given.time_unit or _named_unit(table.names[column])):
                return _SecondsOrClockDigits(column)
            return _Stamped(column, to_seconds)
    elif given.time_column:
        cause = unknown_name("column", given.time_column, table.names)
        raise InputError(f"{table.path} does not fit table.time_column: {cause}.")
    if rate_hz and (given.rate_hz or not given.distance_column):
        return _Counted(table, rate_hz)
    likely = [
        name
        for place, name in enumerate(table.names)
        if _LIKE_A_TIME.search(name.casefold().replace("_", " ")) or _is_stated_time(table, place)
        if _rises(table.first_values(place))
    ]
    if likely and not given.distance_column:
        raise InputError(
            f"{table.path} has no time column named time_s, time_ms, time or timestamp; "
            f'give its name under [table], as in time_column = "{likely[0]}".'
        )
    return _by_distance(table, given, speed)


def _time_column(table: Table, given: TableSettings) -> int | None:
    if given.time_column and (column := _find_clock(table, given.time_column)) is not None:
        return column
    for name in _TIME_COLUMNS:
        # Loggers leave the column empty for a clock that they lack.
        if (column := _find_clock(table, name)) is not None and not table.is_blank(column):
            return column
    if given.time_column or given.rate_hz or given.distance_column or table.rate_hz:
        return None
    stated = [own for own in range(len(table.names)) if _is_stated_time(table, own)]
    rising = [own for own in stated if _rises(table.first_values(own))]
    return rising[0] if len(rising) == 1 else None


def _find_clock(table: Table, name: str) -> int | None:
    """A temperature T may stand beside the time t, and some loggers repeat the time for each channel."""
    found = table.find_all(name)
    found = [column for column in found if table.names[column] == name] or found
    if found and all(
        np.array_equal(table.first_values(own), table.first_values(found[0]), True) for own in found[1:]
    ):
        return found[0]
    return table.find(name)


def _is_stated_time(table: Table, column: int) -> bool:
    return column in table.dated or converts(table.headings[column].unit, "s")


def _named_unit(name: str) -> str:
    return _TIME_COLUMNS.get(name_key(name)) or unit_in_name(name, "s")


def _to_seconds(table: Table, column: int, given: TableSettings) -> float:
    unit, named_unit = table.headings[column].unit, _named_unit(table.names[column])
    is_given = column in table.find_all(given.time_column) if given.time_column else not named_unit
    if column in table.dated:
        return 1.0
    if given.time_unit and is_given:
        return conversion(given.time_unit, "s")
    if not _NO_UNIT.fullmatch(unit):
        return table.factor(column, "s")
    if named_unit:
        return conversion(named_unit, "s")
    return _implied_tick_s(table, column)


def _implied_tick_s(table: Table, column: int) -> float:
    """For numbers of no stated unit: by the stated rate, by their size, or else seconds."""
    name, stamps = table.names[column], table.first_values(column)
    stamps = stamps[~np.isnan(stamps)]
    size, step = (np.median(stamps), _usual_step(np.unique(stamps))) if len(stamps) else (0.0, math.nan)
    if table.rate_hz:
        for tick_s in (*_USUAL_TICKS_S, *[1 / table.rate_hz] * (step == 1)):
            if math.isclose(step * tick_s * table.rate_hz, 1, rel_tol=0.2):
                if tick_s != 1:
                    warning = "%s: by the rate that it states, %s is taken to count in steps of %g s."
                    logging.getLogger("ridewatch").warning(warning, table.path, name, tick_s)
                return tick_s
    if name_key(name) == _XSENS_TIME:
        return 1e-6 if step > _LONGEST_XSENS_STEP else 1e-4
    if _DAY_NUMBERS[0] < size < _DAY_NUMBERS[1] and step * DAY_S < _LONGEST_LIKELY_STEP_S:
        return DAY_S
    earliest_s, latest_s = _UNIX_TIMES_S
    factor = next((own for own in _USUAL_TICKS_S if earliest_s < size * own < latest_s), 1.0)
    if len(stamps) >= _ROWS_THAT_SHOW_A_STEP and step * factor >= _LONGEST_LIKELY_STEP_S:
        raise InputError(
            f"{table.path}: the column {name} steps by {step:g} and states no unit; "
            'give it under [table], as in time_unit = "ms".'
        )
    return factor


def _by_distance(table: Table, given: TableSettings, speed: Callable[[], Speed | None]) -> Travelled:
    names = [given.distance_column] if given.distance_column else _DISTANCES
    column = next((column for name in names if (column := table.find(name)) is not None), None)
    if column is None and given.distance_column:
        cause = unknown_name("column", given.distance_column, table.names)
        raise InputError(f"{table.path} does not fit table.distance_column: {cause}.")
    if column is None:
        raise InputError(
            f"{table.path} has no time column, and states no rate. Under [table], give its rate_hz, "
            "or name the column that holds its time or distance."
        )
    if not (own := speed() or (given.speed_m_s and Speed((), (), given.speed_m_s))):
        raise InputError(
            f"{table.path} is indexed by distance, in {table.names[column]}, and has no time or speed. "
            "Map a column to channels.speed_m_s, or give a steady table.speed_m_s."
        )
    return Travelled(column, table.factor(column, "m", unit_in_name(table.names[column], "m")), own)


def _usual_step(values: Floats) -> float:
    steps = np.diff(values[~np.isnan(values)])
    return float(np.median(steps)) if len(steps) else math.nan


def _rises(values: Floats) -> bool:
    """Steadily, unlike a lap time that is held or a duration that varies."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    return len(values) == 1 or bool(
        len(values) and np.sum(steps > 0) > 9 * np.sum(steps < 0) + len(steps) / 100
    )
