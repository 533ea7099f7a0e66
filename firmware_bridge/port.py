"""The receive loop that buses and serial ports share."""

import errno
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from contextlib import suppress
from typing import Generic, NamedTuple, TypeVar

from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally

Item = TypeVar("Item")

READ_TIMEOUT_S = 0.05
DRAIN_S = 1.0
"""How long a port that never falls quiet is still read after it was told to stop."""
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
"""Before reopening."""
_TAKES_A_QUEUE, _LEAST_TAKEN = 32, 256
"""A backlog is handed over in parts: decoded, a full queue would take hundreds of megabytes."""


class PortFault(NamedTuple):
    cause: str
    """In a word, as the source's alarm gives it."""
    wording: str
    """Follows the source's name in a sentence."""


class Port(ABC, Generic[Item]):
    """Receives on a thread of its own into a bounded queue, and reopens the device when it fails."""

    def __init__(self, device: str, capacity: int, tally: Tally, may_be_absent: bool = False) -> None:
        self._device, self._tally = device, tally
        self._queue: deque[tuple[float, Item]] = deque(maxlen=capacity)
        self._most_taken = max(capacity // _TAKES_A_QUEUE, _LEAST_TAKEN)
        self.fault: PortFault | None = None
        """From a failure until data comes again."""
        self._pause_s = _FIRST_PAUSE_S
        self._stopping = threading.Event()
        self._drain_until_s = float("inf")
        try:
            self._open()
        except Exception as error:  # Each driver has errors of its own.
            if not may_be_absent:
                raise InputError(f"Source {tally.name} cannot open {device}: {cause_of(error)}.") from None
            self.fault = PortFault("lost", f"cannot open {device}, and keeps trying: {cause_of(error)}")
        self._receiver = threading.Thread(target=self._run, name=f"receive {tally.name}", daemon=True)
        self._receiver.start()

    def take(self) -> list[tuple[float, Item]]:
        """What has come since the last call, each with its `time.monotonic()` of arrival."""
        return [self._queue.popleft() for _ in range(min(len(self._queue), self._most_taken))]

    def stop_receiving(self) -> None:
        """Asks the thread to end once it has read what is waiting."""
        self._drain_until_s = min(self._drain_until_s, time.monotonic() + DRAIN_S)
        self._stopping.set()

    @property
    def receiving(self) -> bool:
        """Whether later calls of `take` may give more than the next one."""
        return self._receiver.is_alive() or len(self._queue) > self._most_taken

    def close(self) -> None:
        self._drain_until_s = 0.0
        self._stopping.set()
        self._receiver.join(DRAIN_S)
        with suppress(Exception):
            self._close()

    def _put(self, item: Item) -> None:
        """A full queue drops its oldest, because the present matters most to a monitor."""
        if len(self._queue) == self._queue.maxlen:
            self._tally.add(
                "overruns", 1, "input came faster than it was processed, and the oldest was dropped"
            )
        self._queue.append((time.monotonic(), item))
        self._recovered()

    def _recovered(self) -> None:
        self.fault, self._pause_s = None, _FIRST_PAUSE_S

    def _run(self) -> None:
        if self.fault and not self._reopen():
            return
        while time.monotonic() < self._drain_until_s:
            stopping = self._stopping.is_set()
            try:
                if not self._receive() and stopping:
                    return
            except Exception as error:
                if self._stopping.is_set():
                    return
                self._tally.add(
                    "failures", 1, f"{self._device} failed and will be reopened: {cause_of(error)}"
                )
                self.fault = self.fault or PortFault("lost", f"is lost and being reopened: {cause_of(error)}")
                if not self._reopen():
                    return

    def _reopen(self) -> bool:
        """False if told to stop first. The pause grows until data comes, not just until the device opens."""
        with suppress(Exception):
            self._close()
        while not self._stopping.wait(self._pause_s):
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            with suppress(Exception):
                self._open()
                self._tally.add("reopened")
                return True
        return False

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _receive(self) -> bool:
        """Waits briefly and puts what comes. False if nothing did."""

    @abstractmethod
    def _close(self) -> None: ...


def cause_of(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EWOULDBLOCK, errno.EBUSY):
        return "another program is using it"
    return (
        os.strerror(number).lower()
        if isinstance(number, int) and number
        else str(error).partition("\n")[0].rstrip(".")
    )
