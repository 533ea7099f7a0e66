"""Decodes CAN frames in batches, in C, from tables compiled out of a DBC."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_bridge._formats import ffi, lib
from firmware_bridge.can.dbc import LONGEST_FRAME, Dbc, Frame, Keys
from firmware_bridge.errors import ConfigError
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tally import Tally
from firmware_bridge.units import conversion

if TYPE_CHECKING:
    from cantools.database.can import Message
    from cantools.database.can import Signal as DbcSignal

_BATCH = 1024
"""Frames to a call of the C code."""
_WARNINGS = {
    "short_frames": "frames shorter than the DBC says were skipped",
    "unknown_multiplexers": "frames with a multiplexer value that the DBC lacks were skipped",
    "sender_changes": "a J1939 message has several senders; end its id in the DBC with the address of one",
}

_Condition = tuple[str, tuple[int, ...]]
"""A multiplexer, and the raw values for which a signal is present."""


def _conditions(message: "Message", name: str) -> Iterator[_Condition]:
    signal = message.get_signal_by_name(name)
    for _ in message.signals:  # Bounds a faulty chain that runs in a circle.
        if not signal.multiplexer_signal:
            return
        yield signal.multiplexer_signal, tuple(signal.multiplexer_ids or ())
        signal = message.get_signal_by_name(signal.multiplexer_signal)


def _known_values(message: "Message") -> Iterator[_Condition]:
    for top in message.signals:
        if top.is_multiplexer and not top.multiplexer_signal:
            parts = [
                own.multiplexer_ids or () for own in message.signals if own.multiplexer_signal == top.name
            ]
            yield top.name, (*(value for part in parts for value in part), *(top.choices or ()))


def _missing_raw(signal: "DbcSignal") -> float:
    """The raw value that the signal's value table calls "not available", or NaN."""
    named = (raw for raw, name in (signal.choices or {}).items() if str(name).casefold() == "not available")
    return next(named, math.nan)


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
        self._dbc, self._tally = dbc, tally
        self._time_signal, self._time_unit = time_signal, time_unit
        groups: dict[tuple[str, tuple[_Condition, ...]], list[Signal]] = {}
        for signal in sorted(signals, key=lambda signal: dbc.messages[signal.message].frame_id):
            conditions = tuple(_conditions(dbc.messages[signal.message], signal.name))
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
        """Frames of other messages are ignored; short ones and unknown multiplexer values are counted."""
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
        self, message: "Message", conditions: Sequence[_Condition], signals: Sequence[Signal]
    ) -> dict[str, Any]:
        if message.length > LONGEST_FRAME:
            raise ConfigError(
                f"{self._dbc.path}: {message.name} has {message.length} bytes; a frame holds {LONGEST_FRAME}."
            )
        fields = [
            self._field(message, own) | {"largest": self._dbc.largest_valid(message, own)}
            for own in (message.get_signal_by_name(signal.name) for signal in signals)
        ]
        selectors = [
            (
                self._field(message, message.get_signal_by_name(name)),
                self._array("double", raw),
                len(raw),
                check,
            )
            for check, own in ((True, _known_values(message)), (False, conditions))
            for name, raw in own
        ]
        return self._dbc.pattern(message)._asdict() | {
            "length": message.length,
            "fields": self._array("can_field", fields),
            "field_count": len(fields),
            "time": self._time_field(message, self._time_signal) if self._time_signal else ffi.NULL,
            "selectors": self._array("can_selector", selectors),
            "selector_count": len(selectors),
            "sender": -1,
        }

    def _field(self, message: "Message", signal: "DbcSignal", factor: float = 1.0) -> dict[str, Any]:
        byte, bit = divmod(signal.start, 8)
        big_endian = signal.byte_order == "big_endian"
        reach = signal.length + (7 - bit if big_endian else bit)
        if byte < 0 or signal.length < 1 or reach > min(64, 8 * (message.length - byte)):
            raise ConfigError(
                f"{self._dbc.path}: {message.name}.{signal.name} runs past its message or 8 bytes."
            )
        return {
            "byte": byte,
            "above": 7 - bit if big_endian else 64 - reach,
            "bits": signal.length,
            "big_endian": big_endian,
            "is_signed": signal.is_signed,
            "is_float": signal.is_float,
            "largest": (1 << signal.length) - 1,
            "missing": _missing_raw(signal),
            "scale": signal.scale * factor,
            "offset": signal.offset * factor,
        }

    def _time_field(self, message: "Message", name: str) -> Any:
        by_name = {signal.name.casefold(): signal for signal in message.signals}
        try:
            if not (signal := by_name.get(name.casefold())):
                raise ValueError(unknown_name("time signal", name, [own.name for own in message.signals]))
            to_seconds = conversion(self._time_unit or signal.unit or "s", "s")
        except ValueError as error:
            raise ConfigError(f"{self._dbc.path}, message {message.name}: {error}.") from None
        return self._array("can_field", [self._field(message, signal, to_seconds)])
