"""An outbox in a file, carried by hand. Each record has a length and a checksum; the last is empty."""

import os
import struct
import zlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import BinaryIO

from firmware_bridge.errors import InputError
from monitor.telemetry.messages import LARGEST_BYTES
from monitor.telemetry.outbox import Outbox

_NAME, _VERSION = b"ridewatch outbox ", b"1\n"
_HEAD = struct.Struct("<II")


def write_parcel(outbox: Outbox, path: Path) -> list[bytes]:
    """Gives the receipts of what is then on the disk. Never overwrites: that may be the only copy."""
    vehicle, written = outbox.state().vehicle, []
    with path.open("xb") as file:
        file.write(_NAME + _VERSION + _record(vehicle.encode()))
        for receipt in outbox.first():
            if payload := outbox.payload(receipt):
                file.write(_record(payload))
                written.append(receipt)
        file.write(_record(b""))
        file.flush()
        os.fsync(file.fileno())
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
    return written


def read_parcel(path: Path) -> Iterator[tuple[str, bytes]]:
    """The vehicle's name with each message. A damaged file gives all that is good, then raises."""
    try:
        yield from _read_parcel(path)
    except OSError as error:  # Such as a folder on the stick, which must not keep the files after it out.
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _read_parcel(path: Path) -> Iterator[tuple[str, bytes]]:
    with path.open("rb") as file:
        if file.read(len(_NAME)) != _NAME:
            raise InputError(f"{path} was not written by `ridewatch fleet unload`.")
        if file.read(len(_VERSION)) != _VERSION:
            raise InputError(f"{path} has a later format version; upgrade ridewatch to read it.")
        vehicle = (_read_record(file) or b"").decode(errors="replace")
        for number in count():
            if (payload := _read_record(file) if vehicle else None) is None:
                raise InputError(f"{path} is cut short or damaged after {number:,} good messages.")
            if not payload:
                return
            yield vehicle, payload


def _record(payload: bytes) -> bytes:
    return _HEAD.pack(len(payload), _checksum(payload)) + payload


def _checksum(payload: bytes) -> int:
    """Begun with the name, so that a run of zeros is no empty record."""
    return zlib.crc32(payload, zlib.crc32(_NAME))


def _read_record(file: BinaryIO) -> bytes | None:
    if len(head := file.read(_HEAD.size)) < _HEAD.size:
        return None
    length, checksum = _HEAD.unpack(head)
    payload = file.read(min(length, LARGEST_BYTES))
    return payload if len(payload) == length and _checksum(payload) == checksum else None
