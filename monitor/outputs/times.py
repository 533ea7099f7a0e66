"""A log's time, for people to read."""

from datetime import UTC, datetime

_FIRST_UNIX_S, _LAST_UNIX_S = 1e9, 1e10
"""The years 2001 to 2286. No run is that long, so such a time is a date."""


def is_date(time_s: float) -> bool:
    return _FIRST_UNIX_S <= time_s < _LAST_UNIX_S


def describe_time(time_s: float) -> str:
    if not is_date(time_s):
        return f"{time_s:.1f} s"
    return datetime.fromtimestamp(round(time_s, 1), UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-5] + " UTC"
