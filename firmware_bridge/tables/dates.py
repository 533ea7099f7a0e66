"""Times that a table writes as text."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime

from firmware_bridge.tables.cells import MISSING

_CLOCK = re.compile(
    r"(?:(?P<hours>\d{1,6}):)?(?P<minutes>\d\d?):(?P<seconds>\d\d(?:\.\d*)?)(?::(?P<milliseconds>\d{3}))?"
    r" ?(?P<half>[AP]M)?",
    re.IGNORECASE,
)
_DATE_AND_CLOCK = re.compile(r"(\d{1,4})([-/. ])(\d\d?|[A-Za-z]{3})\2(\d{1,4})[ T_.]+(\d.*)")
_ZONE = re.compile(r" ?(?:Z|UTC|GMT|([-+])(\d\d):?(\d\d))$")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_UNIX_EPOCH = date(1970, 1, 1)
DAY_S = 86_400


class AmbiguousDate(ValueError):
    """Its day and month could be either way round."""

    def __str__(self) -> str:
        return 'its day and month could be either way round; set table.date_order to "dmy", "mdy" or "ymd"'


class DateReader:
    """Reads one column, in which the dates that can be read only one way settle the others."""

    def __init__(self, first_cells: Iterable[str] = (), order: str | None = None) -> None:
        """`order` is "dmy", "mdy" or "ymd"."""
        self._order = order
        self._written, self._day = ("", "", "", ""), _UNIX_EPOCH
        for cell in first_cells:
            with suppress(ValueError):
                self.seconds(cell)
            if self._written[0]:
                break

    def seconds(self, cell: str) -> float:
        """A date and time (UTC unless it says otherwise) as Unix time, or h:mm:ss as seconds."""
        cell = cell.strip().replace(",", ".")
        if cell.lower() in MISSING:
            return float("nan")
        if _CLOCK.fullmatch(cell):
            return _clock_s(cell)
        try:
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        except ValueError:
            if not (found := _DATE_AND_CLOCK.fullmatch(cell)):
                raise
        if (written := (found[1], found[2], found[3], found[4])) != self._written:
            self._day, self._written = self._choose(_days(*written, self._order)), written
        return (self._day - _UNIX_EPOCH).days * DAY_S + _time_of_day_s(found[5])

    def _choose(self, days: set[date]) -> date:
        if len(days) > 1 and not self._written[0]:
            raise AmbiguousDate
        return min(days, key=lambda day: (abs(day - self._day), day))  # ValueError if there is none.


def _days(first: str, mark: str, second: str, third: str, order: str | None) -> set[date]:
    if second.isalpha():
        second, order = str(_MONTHS.index(second.lower()) + 1), "dmy"
    if len(first) > 2:
        order = "ymd"
    days = set()
    for own in [order] if order else ["dmy"] if mark == "." else ["dmy", "mdy", "ymd"]:
        parts = dict(zip(own, (first, second, third), strict=True))
        year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
        with suppress(ValueError):
            if len(parts["y"]) in (2, 4):
                days.add(date(year, int(parts["m"]), int(parts["d"])))
    return days


def _time_of_day_s(text: str) -> float:
    offset_s = 0
    if zone := _ZONE.search(text):
        text = text[: zone.start()]
        offset_s = int(f"{zone[1]}1") * (3600 * int(zone[2]) + 60 * int(zone[3])) if zone[1] else 0
    if text.count(":") == 1:  # After a date, these are hours and minutes.
        text = re.sub(r"^\d+:\d\d", r"\g<0>:00", text)
    return _clock_s(text) - offset_s


def _clock_s(text: str) -> float:
    if not (clock := _CLOCK.fullmatch(text)):
        raise ValueError(text)
    hours = int(clock["hours"] or 0)
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].upper() == "PM")
    return (
        3600 * hours
        + 60 * int(clock["minutes"])
        + float(clock["seconds"])
        + int(clock["milliseconds"] or 0) / 1e3
    )
