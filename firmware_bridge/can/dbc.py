"""What a DBC file offers: its signals, and which frames carry each."""

import logging
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from firmware_bridge.can.dbc_text import ID_BITS, DbcMessage, DbcSignal, DbcText, Statement
from firmware_bridge.errors import ConfigError
from firmware_bridge.samples import Signal
from firmware_bridge.text import is_binary, quoted, read_text

EXTENDED = 1 << 31
"""Set in the key of a frame with a 29-bit identifier."""
BUS_OFF = 0x40
"""Set in the identifier of a SocketCAN error frame when the controller has left the bus."""
SENDER_BITS = 0xFF
"""Of a J1939 identifier."""
LONGEST_FRAME = 64
FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
"""In bytes, by the length code (DLC) of a CAN FD frame."""
LARGEST_DBC_CHARACTERS = 8_000_000
Frame = tuple[float, int, bytes | bytearray]
"""Time, key and data."""

_ANY_SENDER = 0xFE
"""J1939's null address, which DBC files put for a sender that they do not know."""
_FIRST_BROADCAST_FORMAT = 240
"""Below this, the PGN's low byte in a J1939 identifier holds the receiver's address."""
_MOST_FLAWS_SHOWN = 5


class Pattern(NamedTuple):
    """Matches the frames whose key, masked, equals `key`."""

    key: int
    mask: int


class Keys:
    """The keys that match any of some patterns."""

    def __init__(self, patterns: Iterable[Pattern]) -> None:
        self._patterns = frozenset(patterns)
        self._masks = {pattern.mask for pattern in self._patterns}

    def __contains__(self, key: Any) -> bool:
        for mask in self._masks:  # noqa: SIM110 - Runs for each frame, and `any` takes three times as long.
            if (key & mask, mask) in self._patterns:
                return True
        return False


class Dbc:
    """The messages of a DBC file, and the signals that they offer under a source's name."""

    def __init__(self, path: Path, source: str, j1939: bool | None = None) -> None:
        """`j1939` overrules what the file says about its messages with 29-bit identifiers."""
        self.path = path
        text = read_text(path, LARGEST_DBC_CHARACTERS)
        self._text = DbcText(text)
        if all(message.flaw for message in self._text.messages):
            raise ConfigError(
                f"{path} is not a readable DBC file: {_why_unreadable(text, self._text.flaws)}."
            )
        self._warn_of(self._text.flaws)
        self._j1939 = True if j1939 is None and self._text.protocol == "J1939" else j1939
        # A file that was joined from several may repeat a message. The last one counts.
        distinct = {(own.name, own.identifier): own for own in self._text.messages}.values()
        namesakes = Counter(message.name for message in distinct)
        self.messages = {
            own.name if namesakes[own.name] == 1 else f"{own.name}@0x{own.identifier:X}": own
            for own in distinct
        }
        self.signals = tuple(
            Signal(source, own.name, own.unit, name, aliases=(f"{message.name}.{own.name}",))
            for name, message in self.messages.items()
            for own in message.signals.values()
        )

    def is_j1939(self, message: DbcMessage) -> bool:
        declared = message.has_j1939_format if self._j1939 is None else self._j1939
        return declared and message.is_extended

    def pattern(self, message: DbcMessage) -> Pattern:
        key = key_of(message)
        mask = EXTENDED | ID_BITS
        if self.is_j1939(message):
            mask = pgn_mask(key) | SENDER_BITS * (key & SENDER_BITS < _ANY_SENDER)
        return Pattern(key & mask, mask)

    def multiplexer_of(self, message: DbcMessage, signal: DbcSignal) -> DbcSignal:
        """For a signal that has pages."""
        others = [own for own in message.signals.values() if own is not signal]
        if signal.multiplexer:
            found = [own for own in others if own.name == signal.multiplexer]
        else:
            found = [own for own in others if own.is_multiplexer]
            if signal.is_multiplexer:
                found = [own for own in found if not own.pages]
        if len(found) == 1:
            return found[0]
        cause = "no SG_MUL_VAL_ tells by which multiplexer" if found else "it has no multiplexer (M)"
        raise self.refusal(message, signal, f"it is multiplexed, but {cause}")

    def refusal(self, message: DbcMessage, signal: DbcSignal, cause: str) -> ConfigError:
        return ConfigError(
            f"{self.path}, line {signal.line}: {message.name}.{signal.name} cannot be decoded: {cause}."
        )

    def _warn_of(self, flaws: list[Statement]) -> None:
        warn = logging.getLogger("ridewatch").warning
        for flaw in flaws[:_MOST_FLAWS_SHOWN]:
            warn(
                "%s, line %d: %s is not sound DBC; the rest is used.", self.path, flaw.line, quoted(flaw.text)
            )
        if further := flaws[_MOST_FLAWS_SHOWN:]:
            warn("%s has %d more such flaws, from line %d on.", self.path, len(further), further[0].line)


def key_of(message: DbcMessage) -> int:
    return message.identifier | EXTENDED * message.is_extended


def pgn_mask(key: int) -> int:
    """The bits of a J1939 frame's key that tell its parameter group."""
    return EXTENDED | 0x03FF0000 | 0xFF00 * (key >> 16 & 0xFF >= _FIRST_BROADCAST_FORMAT)


def _why_unreadable(text: str, flaws: list[Statement]) -> str:
    if not text.strip():
        return "it is empty"
    if is_binary(text):
        return "it is binary, not text"
    return "it has no message (BO_)" + (
        f", and line {flaws[0].line} is {quoted(flaws[0].text)}" if flaws else ""
    )
