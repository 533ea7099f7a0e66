"""Decodes CAN frames in batches, in C, from tables compiled out of a DBC."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge._formats import ffi, lib
from firmware_bridge.can.dbc import LONGEST_FRAME, Dbc, Frame, Keys
from firmware_bridge.can.dbc_text import DbcMessage, DbcSignal, Span
from firmware_bridge.can.raw_values import RawValues, raw_values
from firmware_bridge.errors import ConfigError
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tally import Tally
from firmware_bridge.units import conversion

_BATCH = 1024
"""Frames to a call of the C code."""
_WORD_BITS = 64
_WARNINGS = {
    "short_frames": "frames are too short to hold a signal in use, which is then missing",
    "unknown_multiplexers": "frames have a multiplexer value that the DBC lacks",
    "sender_changes": "a J1939 message has several senders; end its id in the DBC with the address of one",
    "out_of_range": "values lie outside their range in the DBC and were kept; check that it fits this bus",
}


class _Condition(NamedTuple):
    """A signal is present when this multiplexer has one of these raw values."""

    multiplexer: str
    pages: tuple[Span, ...]


def _conditions(dbc: Dbc, message: DbcMessage, signal: DbcSignal) -> tuple[_Condition, ...]:
    """The outermost first."""
    chain: list[_Condition] = []
    while signal.pages:
        if signal.is_multiplexer and sum(own.is_multiplexer for own in message.signals.values()) == 1:
            break  # Editors write m0M for a sole multiplexer too.
        if len(chain) == len(message.signals):
            raise dbc.refusal(message, signal, "its multiplexers depend on each other")
        pages, signal = signal.pages, dbc.multiplexer_of(message, signal)
        chain.append(_Condition(signal.name, pages))
    return tuple(reversed(chain))


def _known_pages(message: DbcMessage, multiplexer: DbcSignal) -> list[Span]:
    paged = (own for own in message.signals.values() if own.multiplexer in ("", multiplexer.name))
    return [*(span for own in paged for span in own.pages), *(Span(raw, raw) for raw in multiplexer.labels)]


class CanDecoder:
    """Gives a stream for each message, and for each multiplexed part of one."""

    def __init__(
        self,
        dbc: Dbc,
        signals: Collection[Signal],
        tally: Tally,
        time_signal: str | None = None,
        time_unit: str | None = None,
    ) -> None:
        self.dbc, self._tally = dbc, tally
        self._time_signal, self._time_unit = time_signal, time_unit
        groups: dict[tuple[str, tuple[_Condition, ...]], list[Signal]] = {}
        for signal in sorted(signals, key=lambda signal: dbc.messages[signal.message].identifier):
            message = dbc.messages[signal.message]
            conditions = _conditions(dbc, message, message.signals[signal.name])
            groups.setdefault((signal.message, conditions), []).append(signal)
        self.streams: Streams = tuple(map(tuple, groups.values()))
        patterns = Counter(dbc.pattern(dbc.messages[name]) for name, _ in groups)
        self.keys = Keys(patterns)
        self.needs_fd = any(dbc.messages[name].length > 8 for name, _ in groups)

        # A frame matches at most one pattern of each mask.
        rows = _BATCH * max(patterns.values(), default=0) * len({pattern.mask for pattern in patterns})
        width = max(map(len, self.streams), default=0)
        self._out = Samples(np.empty(rows, np.intp), np.empty(rows), np.empty((rows, width)))
        self._owned: list[Any] = []
        self._unpacker = ffi.new("can_unpacker *", {"stream_count": len(groups), "width": width})
        self._unpacker.streams = self._array(
            "can_stream", [self._stream(dbc.messages[name], own, groups[name, own]) for name, own in groups]
        )
        self._unpacker.stream = ffi.from_buffer("intptr_t[]", self._out.stream)
        self._unpacker.time_s = ffi.from_buffer("double[]", self._out.time_s)
        self._unpacker.values = ffi.from_buffer("double[]", self._out.values)

    def decode(self, frames: Sequence[Frame]) -> Samples:
        """Frames of other messages are ignored. A short frame gives the signals that lie wholly in it."""
        if len(frames) > _BATCH:
            return Samples.join(
                [self.decode(frames[at : at + _BATCH]) for at in range(0, len(frames), _BATCH)]
            )
        stamps_s, keys, payloads = zip(*frames) if frames else ((), (), ())  # noqa: B905
        rows = lib.can_unpack(
            self._unpacker, len(keys), stamps_s, keys, bytes(map(len, payloads)), b"".join(payloads)
        )
        if self._unpacker.has_counted:
            self._unpacker.has_counted = False
            for counter, warning in _WARNINGS.items():
                self._tally.add(counter, getattr(self._unpacker, counter), warning)
                setattr(self._unpacker, counter, 0)
        stream, time_s, values = self._out
        return Samples(stream[:rows].copy(), time_s[:rows].copy(), values[:rows].copy())

    def _array(self, kind: str, items: Sequence[Any]) -> Any:
        """A C array that lives as long as the decoder."""
        self._owned.append(ffi.new(f"{kind}[]", items))
        return self._owned[-1]

    def _stream(
        self, message: DbcMessage, conditions: Sequence[_Condition], signals: Sequence[Signal]
    ) -> dict[str, Any]:
        if message.length > LONGEST_FRAME:
            raise ConfigError(
                f"{self.dbc.path}: {message.name} has {message.length} bytes; a frame holds {LONGEST_FRAME}."
            )
        fields = [self._measured_field(message, signal, conditions) for signal in signals]
        selectors = [self._selector(message, condition) for condition in conditions]
        time = [self._time_field(message, self._time_signal)] if self._time_signal else []
        shortest = min(fields, key=lambda field: field["frame_length"])
        needed = (shortest, *time, *(selector["field"] for selector in selectors))
        return self.dbc.pattern(message)._asdict() | {
            "least_length": max(field["frame_length"] for field in needed),
            "fields": self._array("can_field", fields),
            "field_count": len(fields),
            "time": self._array("can_field", time) if time else ffi.NULL,
            "selectors": self._array("can_selector", selectors),
            "selector_count": len(selectors),
            "sender": -1,
        }

    def _selector(self, message: DbcMessage, condition: _Condition) -> dict[str, Any]:
        multiplexer = message.signals[condition.multiplexer]
        known = _known_pages(message, multiplexer)
        return {
            "field": self._layout(message, multiplexer),
            "pages": self._array("can_span", condition.pages),
            "page_count": len(condition.pages),
            "known": self._array("can_span", known),
            "known_count": len(known),
        }

    def _measured_field(
        self, message: DbcMessage, signal: Signal, conditions: Sequence[_Condition]
    ) -> dict[str, Any]:
        own = message.signals[signal.name]
        field = self._layout(message, own) | self._values(own, raw_values(own, self.dbc.is_j1939(message)))
        if signal.sign:
            if not set(_conditions(self.dbc, message, message.signals[signal.sign.name])) <= set(conditions):
                raise self.dbc.refusal(message, own, f"its sign {signal.sign.name} is multiplexed otherwise")
            sign = self._measured_field(message, signal.sign, conditions)
            field["sign"] = self._array("can_field", [sign])
            field["frame_length"] = max(field["frame_length"], sign["frame_length"])
        return field

    def _time_field(self, message: DbcMessage, name: str) -> dict[str, Any]:
        by_name = {own.casefold(): signal for own, signal in message.signals.items()}
        try:
            if not (signal := by_name.get(name.casefold())):
                raise ValueError(unknown_name("time signal", name, message.signals))
            to_seconds = conversion(self._time_unit or signal.unit or "s", "s")
        except ValueError as error:
            raise ConfigError(f"{self.dbc.path}, message {message.name}: {error}.") from None
        layout = self._layout(message, signal)
        counter = RawValues(codes=raw_values(signal, is_j1939=False).codes)  # It passes through all ones.
        return layout | self._values(signal, counter, to_seconds)

    def _layout(self, message: DbcMessage, signal: DbcSignal) -> dict[str, Any]:
        if flaw := message.flaw or signal.flaw:
            raise self.dbc.refusal(message, signal, flaw)
        byte, bit = divmod(signal.start_bit, 8)
        reach = signal.bits + (7 - bit if signal.big_endian else bit)
        frame_length = byte + (reach + 7) // 8
        if not signal.bits or reach > _WORD_BITS or frame_length > LONGEST_FRAME:
            raise self.dbc.refusal(message, signal, "it has no bits, or runs past 8 bytes or past any frame")
        return {
            "byte": byte,
            "above": 7 - bit if signal.big_endian else _WORD_BITS - reach,
            "bits": signal.bits,
            "frame_length": frame_length,
            "big_endian": signal.big_endian,
            "is_signed": signal.is_signed,
            "is_float": signal.is_float,
        }

    def _values(self, signal: DbcSignal, raw: RawValues, factor: float = 1.0) -> dict[str, Any]:
        return {
            "valid": raw.valid,
            "codes": self._array("double", raw.codes),
            "code_count": len(raw.codes),
            "expected": raw.expected,
            "scale": signal.scale * factor,
            "offset": signal.offset * factor,
        }
