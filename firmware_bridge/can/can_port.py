"""A CAN bus through python-can, with a receive loop of our own and a send that never waits."""

import math
import queue
import socket
import threading
import time
from collections.abc import Container, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from firmware_bridge.can.bus_options import bus_arguments
from firmware_bridge.can.dbc import BUS_OFF, EXTENDED, LONGEST_FRAME, Frame
from firmware_bridge.port import DRAIN_S, READ_TIMEOUT_S, Port, PortFault, cause_of
from firmware_bridge.serial.locking import lock, unlock
from firmware_bridge.tally import Tally

if TYPE_CHECKING:
    import can

MOST_RECEIVED = 200_000
MOST_UNSENT = 1024
STEADY_S = 2.0
"""How long sending must fail, or work again, to tell of a bus that nothing is read from."""
RESTART_S = 1.0
"""How long a controller that went bus-off has to come back. Linux restarts it after `restart-ms`."""
_KERNEL_BYTES = 1 << 22
"""For frames that wait in a socket. The kernel drops them unseen when it is full."""
_MOST_ERRORS_IN_A_ROW = 100
"""Fewer are garbled frames; more mean that the adapter is gone."""
_SOCKETCAN_ERROR_CODES = ("socketcan", "serial", "virtual")
"""Other adapters give error frames identifiers of their own."""
_RESTARTED = 0x100
"""CAN_ERR_RESTARTED in linux/can/error.h."""
_SERIAL_ATTRIBUTES = {
    "serial": "_ser",
    "slcan": "serialPortOrig",
    "robotell": "serialPortOrig",
    "seeedstudio": "ser",
}
"""Where python-can's drivers keep their serial port."""
_BUS_OFF_FAULT = PortFault(
    "bus_off",
    "is bus-off and has not restarted; check its wiring and bit rate, then take its link down and up",
)


class _ReadAhead:
    """python-can's serial bus makes twelve system calls a frame; reading ahead leaves three a burst."""

    def __init__(self, serial: Any) -> None:
        self._serial, self._read, self._data, self._at = serial, serial.read, b"", 0

    def __call__(self, size: int = 1) -> bytes:
        if (lacking := self._at + size - len(self._data)) > 0:
            self._data = self._data[self._at :] + self._read(max(lacking, self._serial.in_waiting))
            self._at = 0
        data = self._data[self._at : self._at + size]
        self._at += len(data)
        return data


class CanPort(Port[Frame]):
    """Queues the data frames whose key is in `keys`."""

    def __init__(
        self,
        interface: str,
        channel: str | int,
        options: Mapping[str, Any],
        tally: Tally,
        keys: Container[int] = (),
        may_be_absent: bool = False,
    ) -> None:
        self._interface, self._channel, self._options = interface, channel, options
        self._bus: can.BusABC | None = None
        self._serial: Any = None
        self._keys = keys
        self.only_sends = False
        """No frame will come to end its `fault`, so that follows the sending."""
        self._errors_in_a_row, self._restart_due_s = 0, math.inf
        self._unsent: queue.Queue[can.Message | None] = queue.Queue(MOST_UNSENT)
        super().__init__(f"{interface} bus {channel}", MOST_RECEIVED, tally, may_be_absent)
        self._sender = threading.Thread(target=self._send_queued, name=f"send {tally.name}", daemon=True)
        self._sender.start()

    def send(self, message: "can.Message") -> bool:
        """Returns at once: False if the queue is full, and the frame dropped and counted."""
        try:
            self._unsent.put_nowait(message)
        except queue.Full:
            self._tally.add("unsent_frames", 1, "the bus does not take frames as fast as they are sent")
            return False
        return True

    def close(self) -> None:
        """Gives queued frames a moment to leave."""
        with suppress(queue.Full):
            self._unsent.put(None, timeout=DRAIN_S)
        self._sender.join(DRAIN_S)
        super().close()

    def _open(self) -> None:
        import can

        arguments = bus_arguments(self._interface, self._options)
        arguments |= {"interface": self._interface, "channel": self._channel}
        if self._interface == "slcan" and arguments.get("fd") and "timing" not in arguments:
            self._tally.add("unused_options", 1, "slcan sets up CAN FD only with bitrate and data_bitrate")
        bus = can.Bus(ignore_config=True, **arguments)
        with suppress(AttributeError, OSError):  # SocketCAN has one.
            bus.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BYTES)  # type: ignore[attr-defined]
        if serial := getattr(bus, _SERIAL_ATTRIBUTES.get(self._interface, ""), None):
            try:
                lock(serial)
                if self._interface == "serial":
                    serial.write_timeout, serial.read = DRAIN_S, _ReadAhead(serial)
            except OSError:
                bus.shutdown()
                raise
        self._bus, self._serial = bus, serial

    def _open_bus(self) -> "can.BusABC":
        if (bus := self._bus) is None:
            raise ConnectionError("the bus is not open")
        return bus

    def _receive(self) -> bool:
        try:
            message = self._open_bus().recv(READ_TIMEOUT_S)
        except Exception as error:
            self._errors_in_a_row += 1
            from_device = isinstance(error, OSError) or isinstance(error.__cause__, OSError)
            if from_device or self._errors_in_a_row > _MOST_ERRORS_IN_A_ROW:
                self._errors_in_a_row = 0
                raise
            return True
        if self._errors_in_a_row:  # Only now is it known that the adapter itself is well.
            self._tally.add("corrupt_frames", self._errors_in_a_row, "garbled frames were skipped")
            self._errors_in_a_row = 0
        if message is None or message.is_error_frame:
            self._follow_bus_state(message)
            return message is not None
        self._restart_due_s = math.inf
        key = message.arbitration_id | EXTENDED * message.is_extended_id
        if key in self._keys and not message.is_remote_frame and len(message.data) <= LONGEST_FRAME:
            self._put((message.timestamp, key, message.data))
        return True

    def _follow_bus_state(self, error_frame: "can.Message | None") -> None:
        """Raises once a bus-off has lasted. Reopening resets some adapters, but none under SocketCAN."""
        if error_frame is not None:
            self._tally.add("error_frames", 1, "the bus reported errors")
            classes = error_frame.arbitration_id if self._interface in _SOCKETCAN_ERROR_CODES else 0
            if classes & BUS_OFF:
                self._restart_due_s = min(self._restart_due_s, time.monotonic() + RESTART_S)
                self._tally.add("bus_off")
            elif classes & _RESTARTED:
                self._restart_due_s = math.inf
        elif time.monotonic() > self._restart_due_s:
            self._restart_due_s, self.fault = math.inf, _BUS_OFF_FAULT
            raise ConnectionError("it is bus-off")

    def _close(self) -> None:
        bus, self._bus = self._open_bus(), None
        if self._serial:
            unlock(self._serial)
        bus.shutdown()

    def _send_queued(self) -> None:
        worked, since_s = True, time.monotonic()
        while (message := self._unsent.get()) is not None:
            refusal = None
            try:
                self._open_bus().send(message, READ_TIMEOUT_S)
            except Exception as error:  # A full buffer, bus-off, or a port that is being reopened.
                self._tally.add("unsent_frames", 1, f"frames could not be sent: {error}")
                refusal = PortFault(
                    "lost", f"takes no frames; check its wiring and bit rate: {cause_of(error)}"
                )
            if worked != (refusal is None):
                worked, since_s = refusal is None, time.monotonic()
            elif self.only_sends and time.monotonic() - since_s > STEADY_S:
                if worked:
                    self._recovered()
                else:
                    self.fault = self.fault or refusal
