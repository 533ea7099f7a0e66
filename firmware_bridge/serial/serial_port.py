"""A serial port, opened exclusively."""

from firmware_bridge.port import READ_TIMEOUT_S, Port
from firmware_bridge.serial.locking import lock, unlock
from firmware_bridge.tally import Tally

_MOST_READS = 8192
"""Each of at most 4 kB, the size of the kernel's buffer."""
_BREAK = b"\0"
"""Marks where the port failed, so that the halves of two lines of numbers never pass as one."""


class SerialPort(Port[bytes]):
    def __init__(self, device: str, baud: int, tally: Tally, may_be_absent: bool = False) -> None:
        self._baud = baud
        super().__init__(device, _MOST_READS, tally, may_be_absent)

    def _open(self) -> None:
        import serial

        self._serial = serial.Serial(self._device, self._baud, timeout=READ_TIMEOUT_S, exclusive=True)
        lock(self._serial)

    def _receive(self) -> bool:
        if data := self._serial.read(1):
            try:
                data += self._serial.read(self._serial.in_waiting)
            finally:
                self._put(_BREAK + data if self.fault else data)
        return bool(data)

    def _close(self) -> None:
        unlock(self._serial)
        self._serial.close()
