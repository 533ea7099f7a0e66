"""The rig's ends of a CAN bus and a serial line, and a virtual cable for a desk with neither."""

import fcntl
import os
import select
import termios
import threading
import time
import tty
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import can

from firmware_bridge.can.can_port import CanPort
from firmware_bridge.can.can_reports import Frame
from firmware_bridge.errors import InputError
from firmware_bridge.serial.serial_port import SerialPort

BLOCKED_S = 20.0
"""A link that takes nothing for this long has nobody at its other end."""
CABLE_BAUD = 115_200
"""A pseudo-terminal ignores its speed, but on macOS refuses one that is not standard."""
_RETRY_S = 0.0005
_RELAY_POLL_S = 0.05


class RigBus(CanPort):
    """Unlike a monitor, the rig waits for a busy bus: only the scenario may lose a frame."""

    def _open(self) -> None:
        super()._open()
        if self._interface == "serial":
            self._serial.write_timeout = BLOCKED_S

    def write(self, frames: Sequence[Frame]) -> None:
        give_up_s = time.monotonic() + BLOCKED_S
        for frame_id, data in frames:
            message = can.Message(arbitration_id=frame_id, is_extended_id=False, data=data)
            while True:
                try:
                    self._open_bus().send(message, BLOCKED_S)
                    break
                except (can.CanError, OSError) as error:  # SocketCAN refuses at once when its queue is full.
                    if time.monotonic() > give_up_s:
                        cause = str(error) or "nothing reads it"
                        raise InputError(f"The {self._device} takes no frames: {cause}.") from None
                    time.sleep(_RETRY_S)


class RigLine(SerialPort):
    def _open(self) -> None:
        super()._open()
        self._serial.write_timeout = BLOCKED_S

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise InputError(f"The serial port {self._device} takes no bytes: {error}.") from None


@contextmanager
def virtual_cable(plug: Path) -> Iterator[tuple[str, str]]:
    """Two pseudo-terminals joined like a null modem. Gives the paths of the rig's end and of the other.

    The other is a link at `plug` that goes with the cable, because a monitor keeps reopening a lost port
    and the system hands the terminal's own path to whoever asks next.
    """
    with ExitStack() as stack:
        (one, one_end), (other, other_end) = os.openpty(), os.openpty()
        for descriptor in (one, one_end, other, other_end):
            stack.callback(os.close, descriptor)
            tty.setraw(descriptor)
            os.set_blocking(descriptor, False)
        unplugged = threading.Event()
        for ends in ((one, one_end, other), (other, other_end, one)):
            relay = threading.Thread(target=_relay, args=(*ends, unplugged), name="cable", daemon=True)
            relay.start()
            stack.callback(relay.join)
            stack.callback(unplugged.set)
        plug.parent.mkdir(parents=True, exist_ok=True)
        if plug.is_symlink():
            plug.unlink()
        plug.symlink_to(os.ttyname(other_end))
        stack.callback(plug.unlink, missing_ok=True)
        yield os.ttyname(one_end), str(plug.absolute())


def _relay(source: int, source_end: int, sink: int, unplugged: threading.Event) -> None:
    data = b""
    while not unplugged.is_set():
        with suppress(BlockingIOError):
            if not data and select.select([source], [], [], _RELAY_POLL_S)[0]:
                data = os.read(source, 1 << 16)
            elif not data:
                # A real port loses the lock of a killed monitor. This one would not, since we hold it open.
                fcntl.ioctl(source_end, termios.TIOCNXCL)
            if data and select.select([], [sink], [], _RELAY_POLL_S)[1]:
                data = data[os.write(sink, data) :]
