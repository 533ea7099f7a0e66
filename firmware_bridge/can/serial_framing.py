"""Reads the framing of python-can's `serial` interface, a burst at a time.

Its own reader makes twelve system calls a frame, and waits for the rest of one that has begun.
"""

import struct

from firmware_bridge.can.dbc import EXTENDED, Frame

ERROR_FRAME, _REMOTE_FRAME, _EXTENDED_FRAME = 1 << 29, 1 << 30, 1 << 31
"""Flags in the identifier, as in linux/can.h."""
_STANDARD_ID, _EXTENDED_ID = 0x7FF, ERROR_FRAME - 1
_START, _END = 0xAA, 0xBB
_HEADER = struct.Struct("<xIBI")
"""After the start byte: the stamp in milliseconds, the data's length and the identifier."""
_UP_TO_LENGTH_BYTES, _LONGEST_DATA = 6, 8


class SerialFraming:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> tuple[list[Frame], int]:
        """The data and error frames that these bytes complete, and how many were garbled.

        The key of an error frame is ERROR_FRAME with its classes.
        """
        data, frames = self._rest + data, list[Frame]()
        header_bytes, size, unpack = _HEADER.size, len(data), _HEADER.unpack_from
        at = garbled = 0
        while (at := data.find(_START, at)) >= 0 and at + header_bytes < size:
            stamp_ms, length, key = unpack(data, at)
            if length > _LONGEST_DATA:
                at, garbled = at + _UP_TO_LENGTH_BYTES, garbled + 1
                continue
            if (end := at + header_bytes + length) >= size:
                break
            if data[end] != _END:
                garbled += 1
            elif key <= _STANDARD_ID:
                frames.append((stamp_ms / 1000, key, data[end - length : end]))
            elif key & ERROR_FRAME or not key & _REMOTE_FRAME:
                frames.append((stamp_ms / 1000, _key_of(key), data[end - length : end]))
            at = end + 1
        self._rest = data[at:] if at >= 0 else b""
        return frames, garbled

    def drop_unfinished(self) -> bool:
        """Whether a frame had begun. After a silence, it would take the next one's bytes for its own."""
        rest, self._rest = self._rest, b""
        return bool(rest)


def _key_of(identifier: int) -> int:
    if identifier & ERROR_FRAME:
        return ERROR_FRAME | identifier & _STANDARD_ID
    return identifier & _EXTENDED_ID | EXTENDED if identifier & _EXTENDED_FRAME else identifier & _STANDARD_ID
