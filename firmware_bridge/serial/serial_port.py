"""A serial port, opened exclusively."""

import os
from contextlib import suppress
from typing import Any

from firmware_bridge.port import LONGEST_UNREAD_S, READ_TIMEOUT_S, Port
from firmware_bridge.serial.locking import lock, unlock
from firmware_bridge.tally import Tally

_KERNEL_BYTES = 4095
"""A terminal's buffer. When it is full, a USB adapter is no longer read, and loses bytes."""
_MOST_READS, _MOST_READS_A_POLL = 8192, 16
_BITS_A_BYTE = 10
_BREAK = b"\0"
"""Marks where the port failed, so that the halves of two lines of numbers never pass as one."""


def can_be_polled(serial: Any) -> bool:
    """A local terminal whose buffer outlasts the time for which a polled port may go unread."""
    return hasattr(serial, "fd") and serial.baudrate / _BITS_A_BYTE * LONGEST_UNREAD_S < _KERNEL_BYTES


def read_burst(serial: Any) -> bytes:
    """Waits for a byte, and takes those behind it."""
    if data := serial.read(1):
        with suppress(OSError):  # The next read fails too.
            data += serial.read(serial.in_waiting)
    return bytes(data)


def read_waiting(serial: Any) -> bytes:
    data = b""
    for _ in range(_MOST_READS_A_POLL):
        try:
            data += (part := os.read(serial.fd, _KERNEL_BYTES))
        except OSError:  # Nothing waits; or the port has failed, as the next `read_burst` finds.
            break
        if len(part) < _KERNEL_BYTES // 2:
            break
    return data


class SerialPort(Port[bytes]):
    def __init__(self, device: str, baud: int, tally: Tally, may_be_absent: bool = False) -> None:
        self._baud = baud
        super().__init__(device, _MOST_READS, tally, may_be_absent)

    def _open(self) -> None:
        import serial

        self._serial = serial.Serial(self._device, self._baud, timeout=READ_TIMEOUT_S, exclusive=True)
        lock(self._serial)
        self._can_be_polled = can_be_polled(self._serial)

    def _receive(self) -> bool:
        if data := read_burst(self._serial):
            self._put([_BREAK + data if self.fault else data])
        return bool(data)

    def _receive_waiting(self) -> None:
        if data := read_waiting(self._serial):
            self._put([data])

    def _close(self) -> None:
        unlock(self._serial)
        self._serial.close()
