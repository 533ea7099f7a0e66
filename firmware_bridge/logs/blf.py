"""Vector's binary logs. python-can's reader ends silently at a cut, and never ends at an object of size 0."""

import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain

from firmware_bridge.can.dbc import EXTENDED, LONGEST_FRAME
from firmware_bridge.can.dbc_text import ID_BITS
from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches, BusFrame
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile

LARGEST_OBJECT = 1 << 24

_FILE = struct.Struct("<4xI8xQ")
"""The sizes of the header and of the file; the second is filled in when the logger stops."""
_OBJECT = struct.Struct("<4sH2xII")
_STAMP = struct.Struct("<16xI4xQ")
_CLASSIC = struct.Struct("<HBBI8s")
_FD = struct.Struct("<HBxI6xB5x64s")
_FD_64 = struct.Struct("<BxBxI4xI24x")
_CONTAINER_TYPE, _CLASSIC_TYPES, _FD_TYPE, _FD_64_TYPE, _ERROR_TYPES = 10, (1, 86), 100, 101, (2, 73, 104)
_REMOTE, _REMOTE_64 = 0x80, 0x10
_TEN_MICROSECONDS = 1
_LONGEST_PADDING = 7


def is_blf(head: bytes) -> bool:
    return head.startswith(b"LOGG") and len(head) >= _FILE.size and head[7] == 0


def read_blf(file: TextFile, tally: Tally) -> Batches:
    header_bytes, file_bytes = _FILE.unpack_from(file.raw_head())
    pieces, last_s = file.raw_chunks(), 0.0
    outer = _objects(chain([next(pieces)[header_bytes:]], pieces))
    try:
        for objects in _objects(_unpacked(own) for own in chain.from_iterable(outer)):
            frames = [frame for own in objects if (frame := _frame(own, tally))]
            last_s = frames[-1][1][0] if frames else last_s
            tally.add("frames", len(frames))
            yield frames
        if file.bytes_read < file_bytes:
            raise EOFError
    except EOFError:
        raise InputError(f"{file.path} is cut short after {last_s:.3f} s.") from None
    except (ValueError, struct.error, zlib.error):
        raise InputError(f"{file.path} is damaged after {last_s:.3f} s.") from None


def _objects(pieces: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Objects run on from one piece into the next. An unfinished last one is given only if a container."""
    rest = b""
    for piece in pieces:
        data, at, objects, damaged = rest + piece, 0, [], False
        while len(data) - at >= _OBJECT.size + _LONGEST_PADDING:
            start = data.find(b"LOBJ", at, at + _LONGEST_PADDING + 4)
            size = _OBJECT.unpack_from(data, start)[2] if start >= 0 else 0
            if (damaged := not _OBJECT.size <= size <= LARGEST_OBJECT) or start + size > len(data):
                break
            objects.append(data[start : start + size])
            at = start + size
        yield objects
        if damaged:
            raise ValueError
        rest = data[at:]
    if rest := rest.lstrip(b"\0"):
        if len(rest) > _STAMP.size and _OBJECT.unpack_from(rest)[3] == _CONTAINER_TYPE:
            yield [rest]
        raise EOFError


def _unpacked(own: bytes) -> bytes:
    if _OBJECT.unpack_from(own)[3] != _CONTAINER_TYPE:
        return own
    is_packed, data = struct.unpack_from("<16xH", own)[0], own[32:]
    return zlib.decompressobj().decompress(data, LARGEST_OBJECT) if is_packed else data


def _frame(own: bytes, tally: Tally) -> BusFrame | None:
    _, at, _, kind = _OBJECT.unpack_from(own)
    if kind in _CLASSIC_TYPES:
        bus, flags, length, key, data = _CLASSIC.unpack_from(own, at)
    elif kind == _FD_TYPE:
        bus, flags, key, length, data = _FD.unpack_from(own, at)
    elif kind == _FD_64_TYPE:
        bus, length, key, flags = _FD_64.unpack_from(own, at)
        flags, data = _REMOTE * bool(flags & _REMOTE_64), own[at + _FD_64.size :][:LONGEST_FRAME]
    else:
        tally.add("error_frames", kind in _ERROR_TYPES, "the bus reported errors")
        return None
    unit, ticks = _STAMP.unpack_from(own)
    time_s = ticks / (1e5 if unit == _TEN_MICROSECONDS else 1e9)
    return None if flags & _REMOTE else (str(bus), (time_s, key & (EXTENDED | ID_BITS), data[:length]))
