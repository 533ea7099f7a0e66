"""Moves a sink that may wait, for a disk or a terminal, off the filters' thread."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from firmware_bridge.tally import Tally
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Results
from monitor.supervisor.session import RunSummary, Sink

MOST_WAITING = 3000
"""Half a minute of live blocks. Beyond it estimates are dropped, and beyond twice that alarms too."""
_WAKE_S = 0.1
_QUIET_S = 0.25
_CLOSE_S = 60.0


class Worker:
    """Runs calls in order on a thread of its own. What they raise is counted, and stops nothing."""

    def __init__(self, name: str, tally: Tally) -> None:
        self._name, self._tally = name, tally
        self._calls: deque[Callable[[], object]] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, call: Callable[[], object], most_waiting: int = MOST_WAITING) -> None:
        if len(self._calls) < most_waiting:
            self._calls.append(call)
        else:
            self._tally.add(
                f"{self._name}_dropped", 1, f"writing {self._name} is too slow, so some are dropped"
            )

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_CLOSE_S)

    def _run(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_WAKE_S)
            while self._calls:
                try:
                    self._calls.popleft()()
                except Exception as error:
                    self._tally.add(f"{self._name}_failures", 1, f"writing {self._name} failed: {error}")


class Background(Sink):
    """Its sink gets all results, but of the blocks that brought none only a few a second."""

    def __init__(self, name: str, sink: Sink, tally: Tally) -> None:
        self._sink, self._worker = sink, Worker(name, tally)
        self._written_s = -math.inf

    def write(self, block: Block | None, results: Results) -> None:
        now_s, is_news = time.monotonic(), results.rows or results.alarms or results.forgetful
        if not (is_news or block is None or now_s - self._written_s >= _QUIET_S):
            return
        self._written_s = now_s
        self._worker.put(partial(self._sink.write, block, results), MOST_WAITING * (1 + bool(results.alarms)))

    def reconfigure(self) -> None:
        self._worker.put(self._sink.reconfigure, 3 * MOST_WAITING)

    def close(self, summary: RunSummary) -> None:
        self._worker.put(partial(self._sink.close, summary), 3 * MOST_WAITING)
        self._worker.close()
