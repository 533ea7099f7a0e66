"""Works through live blocks on a thread of its own, so that a long piece of work holds up nothing else."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Generic, TypeVar

from monitor.records import Block

T = TypeVar("T")
_BATCH_S = 0.2
LONGEST_LAG_S = 15.0
"""Of samples. Beyond it the caller waits, so overload still shows at the sources' queues."""
IDLE_S = 1.0
"""After this long without input the caller waits for all, so that its heartbeat does not seem stuck."""


class Aside(Generic[T]):
    def __init__(self, work: Callable[[Block], T], rate_hz: float) -> None:
        self._work, self._rate_hz = work, rate_hz
        self._thread = ThreadPoolExecutor(1, "aside", initializer=_step_down)
        self._batch: list[Block] = []
        self._pending: deque[tuple[int, Future[list[T]]]] = deque()
        self._samples = self._submitted = self._finished = 0
        self._fed_s = time.monotonic()

    @property
    def behind_s(self) -> float:
        """How much of what was pushed has not been given back yet."""
        return (self._samples - self._finished) / self._rate_hz

    def push(self, block: Block) -> Iterator[T]:
        """Gives what is finished, in order. An empty block says that the input is idle."""
        if len(block):
            self._batch.append(block)
            self._samples += len(block)
            self._fed_s = time.monotonic()
        if not len(block) or self._samples - self._submitted >= _BATCH_S * self._rate_hz:
            self._submit()
        yield from self._take(LONGEST_LAG_S if time.monotonic() - self._fed_s < IDLE_S else 0)

    def finish(self) -> Iterator[T]:
        self._submit()
        self._thread.shutdown()
        yield from self._take(0)

    def _take(self, lag_s: float) -> Iterator[T]:
        while self._pending and (self._pending[0][1].done() or self.behind_s > lag_s):
            self._finished, future = self._pending.popleft()
            yield from future.result()

    def _submit(self) -> None:
        if self._batch:
            batch, self._batch, self._submitted = self._batch, [], self._samples
            self._pending.append((self._samples, self._thread.submit(lambda: list(map(self._work, batch)))))


def _step_down() -> None:
    """Under SCHED_FIFO, this thread would keep its core from an equal until its work was done."""
    with suppress(OSError, AttributeError):
        if (priority := os.sched_getparam(0).sched_priority) > 1:
            os.sched_setparam(0, os.sched_param(priority - 1))
