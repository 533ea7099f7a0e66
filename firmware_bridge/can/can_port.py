"""A CAN bus through python-can, with a receive loop of our own and a send that never waits."""

import math
import queue
import socket
import threading
import time
from collections.abc import Container, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from firmware_bridge.can.bus_options import bus_arguments
from firmware_bridge.can.dbc import BUS_OFF, EXTENDED, LONGEST_FRAME, Frame
from firmware_bridge.can.serial_framing import ERROR_FRAME, SerialFraming
from firmware_bridge.port import DRAIN_S, READ_TIMEOUT_S, Port, PortFault, cause_of
from firmware_bridge.serial.locking import lock, unlock
from firmware_bridge.serial.serial_port import can_be_polled, read_burst, read_waiting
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
_SOCKETCAN_ERROR_CODES = ("socketcan", "virtual")
"""Other adapters give error frames identifiers of their own."""
_NEVER_WAITING = ("socketcan", "udp_multicast", "virtual")
"""Interfaces that are known to return at once when asked to."""
_MOST_FRAMES_A_POLL = 1024
_KEYS_REMEMBERED = 4096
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
        self._framing: SerialFraming | None = None
        self._is_wanted = lru_cache(_KEYS_REMEMBERED)(keys.__contains__)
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
                    serial.write_timeout, self._framing = DRAIN_S, SerialFraming()
            except OSError:
                bus.shutdown()
                raise
        self._bus, self._serial = bus, serial
        self._can_be_polled = can_be_polled(serial) if self._framing else self._interface in _NEVER_WAITING

    def _open_bus(self) -> "can.BusABC":
        if (bus := self._bus) is None:
            raise ConnectionError("the bus is not open")
        return bus

    def _receive(self) -> bool:
        if not self._framing:
            return self._receive_message(READ_TIMEOUT_S)
        if data := read_burst(self._serial):
            self._put_framed(self._framing, data)
        else:
            self._count_garbled(self._framing.drop_unfinished())
            self._check_restart()
        return bool(data)

    def _receive_waiting(self) -> None:
        if self._framing:
            self._put_framed(self._framing, read_waiting(self._serial))
            return
        for _ in range(_MOST_FRAMES_A_POLL):
            if not self._receive_message(0):
                return

    def _put_framed(self, framing: SerialFraming, data: bytes) -> None:
        frames, garbled = framing.feed(data)
        self._count_garbled(garbled)
        wanted = []
        for frame in frames:
            if (key := frame[1]) & ERROR_FRAME:
                self._follow_bus_state(key)
                continue
            self._restart_due_s = math.inf
            if self._is_wanted(key):
                wanted.append(frame)
        if wanted:
            self._put(wanted)

    def _receive_message(self, timeout_s: float) -> bool:
        try:
            message = self._open_bus().recv(timeout_s)
        except Exception as error:
            self._errors_in_a_row += 1
            from_device = isinstance(error, OSError) or isinstance(error.__cause__, OSError)
            if from_device or self._errors_in_a_row > _MOST_ERRORS_IN_A_ROW:
                self._errors_in_a_row = 0
                raise
            return True
        if self._errors_in_a_row:  # Only now is it known that the adapter itself is well.
            self._count_garbled(self._errors_in_a_row)
            self._errors_in_a_row = 0
        if message is None:
            self._check_restart()
        elif message.is_error_frame:
            self._follow_bus_state(message.arbitration_id if self._interface in _SOCKETCAN_ERROR_CODES else 0)
        else:
            self._restart_due_s = math.inf
            key = message.arbitration_id | EXTENDED * message.is_extended_id
            if self._is_wanted(key) and not message.is_remote_frame and len(message.data) <= LONGEST_FRAME:
                self._put([(message.timestamp, key, message.data)])
        return message is not None

    def _count_garbled(self, frames: int) -> None:
        self._tally.add("corrupt_frames", frames, "garbled frames were skipped")

    def _follow_bus_state(self, error_classes: int) -> None:
        self._tally.add("error_frames", 1, "the bus reported errors")
        if error_classes & BUS_OFF:
            self._restart_due_s = min(self._restart_due_s, time.monotonic() + RESTART_S)
            self._tally.add("bus_off")
        elif error_classes & _RESTARTED:
            self._restart_due_s = math.inf

    def _check_restart(self) -> None:
        """Raises once a bus-off has lasted. Reopening resets some adapters, but none under SocketCAN."""
        if time.monotonic() > self._restart_due_s:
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
