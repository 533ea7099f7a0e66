"""The sampling rate that the notes above a table state."""

import re
from collections.abc import Iterable

from firmware_bridge.units import conversion, is_unit

_START = r"(?:^|[,;\t])\W*"
_RATE = (
    r"(?:\b(?:sampl|update|log|output|data|scan|acquisition|record|measur)\w*[ _]?(?:rate|freq\w*)"
    rf"|\babtast(?:rate|frequenz)|\bsamples per second|{_START}(?:rate|frequency|fs))(?:_hz)?"
)
_PERIOD = rf"(?:\b(?:sampl|log)\w*[ _]?(?:interval|period)|\btime[ _]?step|{_START}(?:delta_x|dt))"
_STATED = re.compile(
    rf"(?:(?P<rate>{_RATE})|{_PERIOD})\b[ \"]*(?:[\[(](?P<unit_before>[\w/]+)[\])])?[\s\":=,;]*"
    r"(?P<number>\d{1,9}(?:[.,]\d+)?(?:e[-+]?\d{1,2})?)(?![\d.:])[\s\",;]*(?P<unit>[^\W\d][\w/]*)?",
    re.IGNORECASE,
)
_HERTZ = {"": 1.0, "hz": 1.0, "sps": 1.0, "s/s": 1.0, "samples/s": 1.0, "khz": 1e3, "ks/s": 1e3}
_LONGEST_NOTE = 500


def stated_rate_hz(notes: Iterable[str]) -> float | None:
    """From `Update Rate: 100.0Hz`, `Sample interval,10 ms` and the like. None if they give several."""
    rates_hz = set()
    for note in notes:
        for found in _STATED.finditer(note[:_LONGEST_NOTE]):
            if re.fullmatch(r"[1-9]\d*,\d{3}", found["number"]):  # Thousands, decimals, or two cells.
                return None
            if rate_hz := _rate_hz(found):
                rates_hz.add(rate_hz)
    return rates_hz.pop() if len(rates_hz) == 1 else None


def _rate_hz(found: re.Match[str]) -> float | None:
    unit = found["unit_before"] or found["unit"] or ""
    value = float(found["number"].replace(",", "."))
    if found["rate"] and unit.lower() in _HERTZ:
        return value * _HERTZ[unit.lower()]
    try:  # Loggers also call a period a rate.
        return 1 / (value * conversion(unit or "s", "s")) if is_unit(unit) else None
    except (ValueError, ZeroDivisionError):
        return None
