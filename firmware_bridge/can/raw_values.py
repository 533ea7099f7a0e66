"""Which raw values of a DBC's signal are measurements, and which are codes for "no data"."""

import math
from typing import NamedTuple

from firmware_bridge.can.dbc_text import DbcSignal, Span
from firmware_bridge.no_data import SHARE_FOR_CODES, means_no_data

ANY_VALUE = Span(-math.inf, math.inf)
_PLACEHOLDER_RANGE = Span(0, 1)
"""What editors fill in."""
_LARGEST_OVERSHOOT = 0.1
"""A range that passes what the bits can hold by more than this share was never worked out."""


class RawValues(NamedTuple):
    valid: Span = ANY_VALUE
    codes: tuple[float, ...] = ()
    """Those within `valid` that are no data either."""
    expected: Span = ANY_VALUE
    """A measurement beyond this is kept and counted, since real signals do leave their DBC's range."""


def raw_values(signal: DbcSignal, is_j1939: bool) -> RawValues:
    held = _held(signal)
    stated = _stated(signal)
    codes = [
        raw
        for raw, label in _labels(signal, held).items()
        if not stated.low <= raw <= stated.high or means_no_data(label, raw * signal.scale + signal.offset)
    ]
    if signal.is_float:
        return RawValues(ANY_VALUE, tuple(codes), stated)
    width = held.high - held.low
    if max(held.low - stated.low, stated.high - held.high) > _LARGEST_OVERSHOOT * width:
        stated = ANY_VALUE
    margin = max(1.0, SHARE_FOR_CODES * width)
    is_zero_at_bottom = held.low * signal.scale + signal.offset == 0
    low = held.low if is_zero_at_bottom else min(stated.low, held.low + margin)
    high = min(max(stated.high, held.high - margin), _largest_measurement(signal, is_j1939, held))
    if not signal.is_signed and signal.bits > 8:  # The codes of a signed number, sent in an unsigned one.
        codes += [raw for raw in (held.high // 2, held.high // 2 + 1) if raw > stated.high]
    return RawValues(Span(low, high), tuple(codes), stated)


def _held(signal: DbcSignal) -> Span:
    count = 1 << signal.bits
    return Span(-count // 2, count // 2 - 1) if signal.is_signed else Span(0, count - 1)


def _stated(signal: DbcSignal) -> Span:
    """In raw values, and half a step wider, since its ends are rounded."""
    low, high = signal.stated_range
    if not (low < high and signal.scale) or signal.stated_range == _PLACEHOLDER_RANGE:
        return ANY_VALUE
    low, high = sorted((end - signal.offset) / signal.scale for end in (low, high))
    return Span(low, high) if signal.is_float else Span(low - 0.5, high + 0.5)


def _labels(signal: DbcSignal, held: Span) -> dict[float, str]:
    """People write a code as its bit pattern or as a signed number, whichever the signal is."""
    count = held.high - held.low + 1
    return {
        raw if signal.is_float else (raw - held.low) % count + held.low: label
        for raw, label in signal.labels.items()
        if signal.is_float or -count / 2 <= raw < count
    }


def _largest_measurement(signal: DbcSignal, is_j1939: bool, held: Span) -> float:
    bits = signal.bits
    if signal.is_signed or bits == 1:
        return held.high
    if is_j1939:  # The ranges of SAE J1939-71.
        return held.high - 2 if bits < 8 else 0x3FA if bits == 10 else (0xFB << bits - 8) - 1
    # A short signal often uses its top value, so there the DBC's range has to exclude all ones.
    low, high = signal.stated_range
    excluded = low < high and not low <= (held.high - 0.5) * signal.scale + signal.offset <= high
    return math.nextafter(held.high, 0) if bits > 8 or excluded else held.high
