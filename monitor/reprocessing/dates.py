"""When a log was recorded. Its file's modification time is never used: copying changes that."""

import re
import struct
from collections.abc import Collection
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from firmware_bridge.errors import InputError
from firmware_bridge.logs.blf import is_blf
from firmware_bridge.logs.mdf import is_mdf
from firmware_bridge.tables.dates import DAY_S, DateReader
from firmware_bridge.text import SNIFFED_CHARACTERS, TextFile
from monitor.outputs.times import is_date

_IN_A_NAME = re.compile(
    r"(?<!\d)(20\d\d)([-_./]?)(\d\d)\2(\d\d)(?:[T _-]?(\d\d)[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?(?!\d)"
)
_ASC_DATE = re.compile(r"^date +\S+ +(\w{3})\w* +(\d\d?) +([\d:.]+(?: [ap]m)?) +(\d{4})", re.I | re.M)
_GERMAN_MONTHS = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_TRC_DAYS = re.compile(r"^;\$STARTTIME=(\d{5}(?:\.\d+)?)", re.M)
_VBOX_DATE = re.compile(r"^File created on (\d\d)/(\d\d)/(\d{4})", re.M)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30, tzinfo=UTC)
_MF4_HEADER = struct.Struct("<64x4s68xQ")
"""The header block's tag, and its start time in ns."""
_BLF_START = struct.Struct("<40xHH2xHHHH")


class Date(NamedTuple):
    unix_s: float
    has_time: bool
    """Otherwise it is the day's midnight."""


class Start(NamedTuple):
    unix_s: float
    source: str
    exact: bool
    """Not so a time of unknown zone, or a day alone."""


def start_of(first_sample_s: float, given: Date | None, in_header: Date | None, path: str) -> Start | None:
    """The time of a log's first sample."""
    if is_date(first_sample_s):
        return Start(first_sample_s, "time stamps", True)
    for source, date in (("manifest", given), ("header", in_header), ("name", _date_in_name(path))):
        if date:
            # With a day alone, the log's own time may be that of the day. A header dates its time zero.
            counts_on = (source == "header" or not date.has_time) and 0 <= first_sample_s < DAY_S
            return Start(date.unix_s + first_sample_s * counts_on, source, date is given and date.has_time)
    return None


def parse_date(text: str, order: str | None = None) -> Date:
    """In UTC unless it has a zone. Raises ValueError, also if day and month could be either way round."""
    unix_s = DateReader(order=order).seconds(_with_time(text))
    if not is_date(unix_s):
        raise ValueError(text)
    return Date(unix_s, ":" in text)


def date_order(texts: Collection[str]) -> str | None:
    """A spreadsheet writes a column's dates alike, so if only one order reads them all, that is theirs."""
    orders = []
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            reader = DateReader(order=order)
            for text in texts:
                reader.seconds(_with_time(text))
            orders.append(order)
    return orders[0] if len(orders) == 1 else None


def _with_time(text: str) -> str:
    return text if ":" in text else f"{text} 00:00:00"


def date_in_header(log: Path) -> Date | None:
    """Of MF4, BLF, ASC, TRC or VBOX. Most give local time, which is taken for UTC."""
    with suppress(InputError, ValueError, OverflowError, struct.error), closing(TextFile(log)) as file:
        if (date := _header_date(file)) and is_date(date.unix_s):
            return date
    return None


def _header_date(file: TextFile) -> Date | None:
    if is_mdf(head := file.raw_head()):
        tag, unix_ns = _MF4_HEADER.unpack_from(head)
        return Date(unix_ns / 1e9, True) if tag == b"##HD" else None
    if is_blf(head):
        return _date(*_BLF_START.unpack_from(head))
    text = file.head()[:SNIFFED_CHARACTERS]
    if found := _ASC_DATE.search(text):
        month, day, clock, year = found.groups()
        return parse_date(f"{day}-{_GERMAN_MONTHS.get(month.lower(), month)}-{year} {clock}")
    if found := _TRC_DAYS.search(text):
        return Date((_SPREADSHEET_EPOCH + timedelta(days=float(found[1]))).timestamp(), True)
    if found := _VBOX_DATE.search(text):
        return _date(*map(int, found.groups()[::-1]))
    return None


def _date_in_name(path: str) -> Date | None:
    """The last in the path, so a file's own comes before its folder's."""
    for year, _, *rest in reversed(_IN_A_NAME.findall(path)):
        for parts in (rest, rest[:2]):  # What follows the day may be a number, and no time.
            with suppress(ValueError):
                if is_date((date := _date(int(year), *(int(part) for part in parts if part))).unix_s):
                    return date
    return None


def _date(year: int, month: int, day: int, *clock: int) -> Date:
    hour, minute, second = (*clock, 0, 0, 0)[:3]
    return Date(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp(), bool(clock))
