"""The receive loop that buses and serial ports share."""

import errno
import math
import os
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import repeat
from typing import Generic, NamedTuple, TypeVar

from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally

Item = TypeVar("Item")

READ_TIMEOUT_S = 0.05
DRAIN_S = 1.0
"""How long a port that never falls quiet is still read after it was told to stop."""
_STAND_BY_S, _POLL_OVERDUE_S = 0.025, 0.018
LONGEST_UNREAD_S = _STAND_BY_S + _POLL_OVERDUE_S
"""When the polls stop, the port's own thread is reading again by then."""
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
        self._device, self._capacity, self._tally = device, capacity, tally
        self._queue: deque[tuple[float, Item]] = deque(maxlen=capacity)
        self._most_taken = max(capacity // _TAKES_A_QUEUE, _LEAST_TAKEN)
        self.fault: PortFault | None = None
        """From a failure until data comes again."""
        self._pause_s = _FIRST_PAUSE_S
        self._stopping = threading.Event()
        self._drain_until_s = math.inf
        self._reading, self._can_be_polled = threading.Lock(), False
        self._polled_s, self._read_s = -math.inf, math.inf
        self._poll_failure: Exception | None = None
        try:
            self._open()
        except Exception as error:  # Each driver has errors of its own.
            if not may_be_absent:
                raise InputError(f"Source {tally.name} cannot open {device}: {cause_of(error)}.") from None
            self.fault = PortFault("lost", f"cannot open {device}, and keeps trying: {cause_of(error)}")
        self._receiver = threading.Thread(target=self._run, name=f"receive {tally.name}", daemon=True)
        self._receiver.start()

    def poll(self) -> float:
        """Reads what waits, in the caller's thread. While polls bring data the port's own thread stands by.

        That spares a change of threads for each burst, but the arrivals are then only as exact as the polls.
        Gives the time since which that input may have waited, or inf if the port's own thread has read it.
        """
        if not self._can_be_polled or self.fault or self._poll_failure or self._stopping.is_set():
            return math.inf
        since_s = math.inf
        if self._reading.acquire(blocking=False):
            since_s, self._read_s = self._read_s, time.monotonic()
            try:
                self._receive_waiting()
            except Exception as error:
                self._poll_failure = error
            finally:
                self._reading.release()
        if self._queue:
            self._polled_s = time.monotonic()
        return since_s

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

    def _put(self, items: Sequence[Item]) -> None:
        """A full queue drops its oldest, because the present matters most to a monitor."""
        if (lost := len(self._queue) + len(items) - self._capacity) > 0:
            self._tally.add(
                "overruns", lost, "input came faster than it was processed, and the oldest was dropped"
            )
        self._queue.extend(zip(repeat(time.monotonic()), items))
        self._recovered()

    def _recovered(self) -> None:
        self.fault, self._pause_s = None, _FIRST_PAUSE_S

    def _run(self) -> None:
        if self.fault and not self._reopen():
            return
        while time.monotonic() < self._drain_until_s:
            stopping = self._stopping.is_set()
            if not stopping and time.monotonic() - self._polled_s < _POLL_OVERDUE_S:
                time.sleep(_STAND_BY_S)
                continue
            try:
                with self._reading:
                    if self._poll_failure:
                        raise self._poll_failure
                    if not self._receive() and stopping:
                        return
                    self._read_s = time.monotonic()
            except Exception as error:
                if self._stopping.is_set():
                    return
                self._tally.add(
                    "failures", 1, f"{self._device} failed and will be reopened: {cause_of(error)}"
                )
                self.fault = self.fault or PortFault("lost", f"is lost and being reopened: {cause_of(error)}")
                with self._reading:
                    self._poll_failure = None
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
    def _receive_waiting(self) -> None:
        """Puts what has come, and never waits. Called only if `_open` has set `_can_be_polled`."""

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
