"""Decodes CAN frames in batches, from tables compiled out of a DBC."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.samples import Indices, Samples, Signal, Streams
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tally import Tally
from firmware_bridge.text import read_text
from firmware_bridge.units import conversion

if TYPE_CHECKING:
    from cantools.database.can import Message
    from cantools.database.can import Signal as DbcSignal

EXTENDED = 1 << 31
"""Set in the key of a frame with a 29-bit identifier."""
Frame = tuple[float, int, bytes | bytearray]
"""Time, key and data."""

_Condition = tuple[str, tuple[int, ...]]
"""A multiplexer, and the raw values for which a signal is present."""


class Dbc:
    """The messages of a DBC file, and the signals that they offer under a source's name."""

    def __init__(self, path: Path, source: str) -> None:
        from cantools.database import Database

        self.path = path
        text, database = read_text(path), Database(strict=False)
        try:
            database.add_dbc_string(text)
        except Exception as error:  # The parser lets errors of many kinds through.
            cause = str(error).partition("\n")[0][:120] if text.strip() else "it is empty"
            raise ConfigError(f"{path} is not a readable DBC file: {cause}.") from None
        self.messages = {message.name: message for message in database.messages}
        self.signals = tuple(
            Signal(source, signal.name, (signal.unit or "").strip(), message.name)
            for message in database.messages
            for signal in message.signals
        )


def _conditions(message: "Message", name: str) -> Iterator[_Condition]:
    signal = message.get_signal_by_name(name)
    for _ in message.signals:  # Bounds a faulty chain that runs in a circle.
        if not signal.multiplexer_signal:
            return
        yield signal.multiplexer_signal, tuple(signal.multiplexer_ids or ())
        signal = message.get_signal_by_name(signal.multiplexer_signal)


def _key(message: "Message") -> int:
    return message.frame_id | EXTENDED * message.is_extended_frame


def _place(signal: "DbcSignal") -> tuple[int, int]:
    """The signal's first byte, and how many bits lie above it in the 64-bit word that starts there."""
    byte, bit = divmod(signal.start, 8)
    return byte, 7 - bit if signal.byte_order == "big_endian" else 64 - bit - signal.length


def _missing_raw(signal: "DbcSignal") -> float:
    """The raw value that the signal's value table calls "not available", or NaN."""
    named = (raw for raw, name in (signal.choices or {}).items() if str(name).casefold() == "not available")
    return next(named, np.nan)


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
        groups: dict[tuple[str, tuple[_Condition, ...]], list[Signal]] = {}
        for signal in sorted(signals, key=lambda signal: _key(dbc.messages[signal.message])):
            conditions = tuple(_conditions(dbc.messages[signal.message], signal.name))
            groups.setdefault((signal.message, conditions), []).append(signal)
        self.streams: Streams = tuple(map(tuple, groups.values()))
        messages = [dbc.messages[name] for name, _ in groups]
        self.keys = frozenset(map(_key, messages))
        self._keys = np.array([_key(message) for message in messages], dtype=np.int64)
        self._lengths = np.array([message.length for message in messages], dtype=np.intp)
        self._width = max(map(len, self.streams), default=0)
        self._one_stream_a_key = len(self.keys) == len(messages)

        # After a stream's signals come columns for its time and for its multiplexers.
        fields: list[list[DbcSignal]] = []
        self._selectors: list[tuple[int, int, tuple[int, ...], bool]] = []
        self._to_seconds = np.ones(len(messages)) if time_signal else None
        for stream, ((_, conditions), members) in enumerate(groups.items()):
            message = messages[stream]
            row = [message.get_signal_by_name(signal.name) for signal in members]
            row += row[:1] * (self._width - len(row))
            if time_signal and self._to_seconds is not None:
                clock, self._to_seconds[stream] = self._time_field(message, time_signal, time_unit)
                row.append(clock)
            for name, values, is_check in (*self._known_values(message), *((*c, False) for c in conditions)):
                self._selectors.append((stream, len(row), values, is_check))
                row.append(message.get_signal_by_name(name))
            self._check(message, row)
            fields.append(row)
        self._compile(fields)

    def decode(self, frames: Sequence[Frame]) -> Samples:
        """Frames of other messages are ignored; short ones and unknown multiplexer values are counted."""
        if not frames or not self.streams:
            return Samples(np.empty(0, dtype=np.intp), np.empty(0), np.empty((0, self._width)))
        stamps_s, keys, payloads = zip(*frames, strict=True)
        lengths = np.fromiter(map(len, payloads), np.intp, len(frames))
        frame, stream = self._match(np.array(keys))
        if (short := lengths[frame] < self._lengths[stream]).any():
            self._tally.add(
                "short_frames", len(set(frame[short])), "frames shorter than the DBC says were skipped"
            )
            frame, stream = frame[~short], stream[~short]
        raw = self._raw(b"".join((*payloads, bytes(8))), (lengths.cumsum() - lengths)[frame], stream)
        if self._has_missing:
            raw[raw == self._missing.take(stream, 0)] = np.nan
        values = raw * self._scale.take(stream, 0) + self._offset.take(stream, 0)
        time_s = (
            np.array(stamps_s)[frame]
            if self._to_seconds is None
            else values[:, self._width] * self._to_seconds[stream]
        )
        samples = Samples(stream, time_s, values[:, : self._width])
        return samples.where(self._selected(raw, frame, stream)) if self._selectors else samples

    def _time_field(self, message: "Message", name: str, unit: str | None) -> tuple["DbcSignal", float]:
        by_name = {signal.name.casefold(): signal for signal in message.signals}
        try:
            if not (signal := by_name.get(name.casefold())):
                raise ValueError(unknown_name("time signal", name, [own.name for own in message.signals]))
            return signal, conversion(unit or signal.unit or "s", "s")
        except ValueError as error:
            raise ConfigError(f"{self._dbc.path}, message {message.name}: {error}.") from None

    @staticmethod
    def _known_values(message: "Message") -> Iterator[tuple[str, tuple[int, ...], bool]]:
        for top in message.signals:
            if top.is_multiplexer and not top.multiplexer_signal:
                parts = [
                    own.multiplexer_ids or () for own in message.signals if own.multiplexer_signal == top.name
                ]
                yield top.name, (*(value for part in parts for value in part), *(top.choices or ())), True

    def _check(self, message: "Message", row: list["DbcSignal"]) -> None:
        for signal in row:
            byte, above = _place(signal)
            first_bits = above if signal.byte_order == "big_endian" else signal.start % 8
            if first_bits + signal.length > min(64, 8 * (message.length - byte)):
                raise ConfigError(
                    f"{self._dbc.path}: {message.name}.{signal.name} runs past its message or 8 bytes."
                )

    def _compile(self, fields: list[list["DbcSignal"]]) -> None:
        columns = max(map(len, fields), default=0)
        padded = [signal for row in fields for signal in row + row[:1] * (columns - len(row))]

        def table(entries: list[Any], dtype: type) -> Any:
            return np.array(entries, dtype=dtype).reshape(len(fields), columns)

        self._byte = table([_place(signal)[0] for signal in padded], np.intp)
        self._above = table([_place(signal)[1] for signal in padded], np.uint64)
        self._spare = table([64 - signal.length for signal in padded], np.uint64)
        self._big = table([signal.byte_order == "big_endian" for signal in padded], bool)
        self._signed = table([signal.is_signed for signal in padded], bool)
        self._float_bits = table([signal.length * signal.is_float for signal in padded], np.intp)
        self._scale = table([signal.scale for signal in padded], float)
        self._offset = table([signal.offset for signal in padded], float)
        self._missing = table([_missing_raw(signal) for signal in padded], float)
        self._has_missing = np.isfinite(self._missing).any()
        self._has_big, self._has_floats = self._big.any(), self._float_bits.any()

    def _match(self, keys: Indices) -> tuple[Indices, Indices]:
        """Pairs of a frame and a stream of its message."""
        first = self._keys.searchsorted(keys)
        counts = self._keys.searchsorted(keys, "right") - first
        frame = np.arange(len(keys)).repeat(counts)
        if self._one_stream_a_key:
            return frame, first[frame]
        return frame, first[frame] + np.arange(len(frame)) - (counts.cumsum() - counts)[frame]

    def _raw(self, data: bytes, starts: Indices, stream: Indices) -> Floats:
        word_at_each_byte = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
        words = word_at_each_byte[starts[:, None] + self._byte.take(stream, 0)]
        if self._has_big:
            words = np.where(self._big.take(stream, 0), words.byteswap(), words)
        words <<= self._above.take(stream, 0)
        spare = self._spare.take(stream, 0)
        bits = words >> spare
        raw = np.where(self._signed.take(stream, 0), words.view(np.int64) >> spare.view(np.int64), bits)
        if self._has_floats:
            float_bits = self._float_bits.take(stream, 0)
            with np.errstate(invalid="ignore"):
                raw = np.where(float_bits == 32, bits.astype(np.uint32).view(np.float32), raw)
            raw = np.where(float_bits == 64, bits.view(np.float64), raw)
            raw[~np.isfinite(raw)] = np.nan
        return raw

    def _selected(self, raw: Floats, frame: Indices, stream: Indices) -> Flags:
        unknown, absent = np.zeros((2, len(stream)), dtype=bool)
        for own, column, values, is_check in self._selectors:
            rows = np.flatnonzero(stream == own)
            (unknown if is_check else absent)[rows] |= (raw[rows, column, None] != values).all(axis=1)
        warning = "frames with a multiplexer value that the DBC lacks were skipped"
        self._tally.add("unknown_multiplexers", len(set(frame[unknown])), warning)
        return ~(unknown | absent)
