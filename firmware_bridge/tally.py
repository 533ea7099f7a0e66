"""Counts of what was read, skipped or lost, with warnings that cannot flood the log."""

import logging
import math
import threading
import time
from typing import SupportsInt

_QUIET_S = 10.0


class Tally:
    """Counters under one prefix, such as a source's name. Safe to share between threads."""

    def __init__(self, name: str, quiet: bool = False) -> None:
        self.name, self._quiet = name, quiet
        self._counts: dict[str, int] = {}
        self._warned_s: dict[str, float] = {}
        self._lock = threading.Lock()

    def add(self, counter: str, count: SupportsInt = 1, warning: str = "") -> None:
        """Each counter's warning is logged at most once in ten seconds."""
        if not count:
            return
        warning = "" if self._quiet else warning
        with self._lock:
            total = self._counts[counter] = self._counts.get(counter, 0) + int(count)
        if warning and time.monotonic() - self._warned_s.get(counter, -math.inf) > _QUIET_S:
            self._warned_s[counter] = time.monotonic()
            logging.getLogger("ridewatch").warning("%s: %s (%d so far).", self.name, warning, total)

    def count(self, counter: str) -> int:
        return self._counts.get(counter, 0)

    def counters(self) -> dict[str, int]:
        with self._lock:
            return {f"{self.name}.{counter}": count for counter, count in self._counts.items()}
