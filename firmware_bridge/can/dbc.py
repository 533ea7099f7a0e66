"""What a DBC file says: its signals, which frames carry each message, and which raw values are no data."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from firmware_bridge.errors import ConfigError
from firmware_bridge.samples import Signal
from firmware_bridge.text import read_text

if TYPE_CHECKING:
    from cantools.database.can import Message
    from cantools.database.can import Signal as DbcSignal

EXTENDED = 1 << 31
"""Set in the key of a frame with a 29-bit identifier."""
BUS_OFF = 0x40
"""Set in the identifier of a SocketCAN error frame when the controller has left the bus."""
LONGEST_FRAME = 64
LARGEST_DBC_CHARACTERS = 8_000_000
Frame = tuple[float, int, bytes | bytearray]
"""Time, key and data."""

_ANY_SENDER = 0xFE
"""J1939's null address, which DBC files put for a sender that they do not know."""
_FIRST_BROADCAST_FORMAT = 240
"""Below this, the PGN's low byte in a J1939 identifier holds the receiver's address."""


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
        from cantools.database import Database

        self.path = path
        text, database = read_text(path, LARGEST_DBC_CHARACTERS), Database(strict=False)
        try:
            database.add_dbc_string(text)
        except Exception as error:  # The parser lets errors of many kinds through.
            cause = str(error).partition("\n")[0][:120] if text.strip() else "it is empty"
            raise ConfigError(f"{path} is not a readable DBC file: {cause}.") from None
        protocol = database.dbc.attributes.get("ProtocolType") if database.dbc else None
        self._j1939 = True if j1939 is None and protocol and protocol.value == "J1939" else j1939
        self.messages = {message.name: message for message in database.messages}
        self.signals = tuple(
            Signal(source, signal.name, (signal.unit or "").strip(), message.name)
            for message in self.messages.values()
            for signal in message.signals
        )

    def is_j1939(self, message: "Message") -> bool:
        declared = message.protocol == "j1939" if self._j1939 is None else self._j1939
        return declared and message.is_extended_frame

    def pattern(self, message: "Message") -> Pattern:
        key, mask = message.frame_id | EXTENDED * message.is_extended_frame, 0xFFFFFFFF
        if self.is_j1939(message):
            mask = EXTENDED | 0x03FF0000
            mask |= 0xFF00 * (key >> 16 & 0xFF >= _FIRST_BROADCAST_FORMAT) | 0xFF * (key & 0xFF < _ANY_SENDER)
        return Pattern(key & mask, mask)

    def largest_valid(self, message: "Message", signal: "DbcSignal") -> int:
        """Higher bit patterns of a measured signal mean "error" or "not available"."""
        bits, ones = signal.length, (1 << signal.length) - 1
        if signal.is_signed or signal.is_float or bits == 1:
            return ones
        if self.is_j1939(message):  # The ranges of SAE J1939-71.
            return ones - 2 if bits < 8 else 0x3FA if bits == 10 else (0xFB << bits - 8) - 1
        # A short signal often uses its top value, so there the DBC's range has to exclude it.
        top = (ones - 0.5) * signal.scale + signal.offset
        low, high = signal.minimum, signal.maximum
        excluded = low is not None and high is not None and not low <= top <= high
        return ones - (bits > 8 or excluded)
