"""What the daemon asks of the operating system: systemd's notifications and real-time scheduling."""

import ctypes
import logging
import math
import os
import socket
import sys
import time
from contextlib import suppress

from monitor.framework.records import Block
from monitor.inputs.live.live_feed import LiveFeed
from monitor.supervisor.pipeline import Results
from monitor.supervisor.session import RunSummary, Sink

STALLED_S = 15.0
"""Samples have been arriving for this long, and none was stepped."""
_SILENT_S = 5.0
_PINGS_A_PERIOD = 4
_MCL_CURRENT_FUTURE_ONFAULT = 7
_SWITCH_S = 0.0005
"""How long a busy thread keeps the interpreter from one that asks for it. Python's usual is 5 ms."""
_MALLOC_OPTIONS = {-1: 2**24, -3: 2**18, -8: 1}
"""M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX. A design's matrices are reused without page faults,
a window's large arrays leave no holes in the heap, and the threads share what each has freed."""
_PR_SET_THP_DISABLE = 41
"""NumPy asks for huge pages, of which each stays resident for a single byte in use."""
_TRIM_S = 10.3
"""Of samples. It is no multiple of the monitors' hops, so the two seldom delay the same block."""
_GLIBC = libc if hasattr(libc := ctypes.CDLL(None), "malloc_trim") else None

logger = logging.getLogger("ridewatch")


def is_service() -> bool:
    return bool(os.environ.get("NOTIFY_SOCKET"))


def notify(*lines: str) -> None:
    """sd_notify(3). Does nothing outside systemd, and never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            text = "\n".join(line.replace("\n", " ") for line in lines).encode(errors="replace")
            sender.sendto(text, "\0" + address[1:] if address.startswith("@") else address)


class Watchdog(Sink):
    """Pings while the filters' thread steps what arrives. Silent sources are no reason for a restart."""

    def __init__(self, feed: LiveFeed) -> None:
        self._feed = feed
        self._period_s = float(os.environ.get("WATCHDOG_USEC") or math.inf) / 1e6 / _PINGS_A_PERIOD
        self._pinged_s = self._well_s = time.monotonic()

    def write(self, block: Block | None, results: Results) -> None:
        now_s = time.monotonic()
        if block or now_s - max(self._feed.heard_s.values(), default=-math.inf) > _SILENT_S:
            self._well_s = now_s
        if now_s - self._pinged_s >= self._period_s and now_s - self._well_s < STALLED_S:
            self._pinged_s = now_s
            notify("WATCHDOG=1")


def tune_process() -> None:
    """For short waits and little memory, in a process that is the daemon and nothing else."""
    sys.setswitchinterval(_SWITCH_S)
    # Where it is installed, python-can would load this reader of logs, and pandas with it: 50 MB and 0.4 s.
    sys.modules.setdefault("asammdf", None)  # type: ignore[arg-type]
    if _GLIBC:
        _GLIBC.prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        for option, value in _MALLOC_OPTIONS.items():
            _GLIBC.mallopt(option, value)


class Trim(Sink):
    """Returns freed memory, of which glibc would keep the most that a design of gains ever took."""

    def __init__(self) -> None:
        self._trimmed_s = -math.inf

    def write(self, block: Block | None, results: Results) -> None:
        if _GLIBC and block and abs(block.time_s.item(-1) - self._trimmed_s) >= _TRIM_S:
            self._trimmed_s = float(block.time_s[-1])
            _GLIBC.malloc_trim(0)

    def close(self, summary: RunSummary) -> None:
        """Makes room for the report, from what the monitors and the earlier sinks have let go."""
        if _GLIBC:
            _GLIBC.malloc_trim(0)


def go_realtime(priority: int) -> None:
    """Before any thread starts: all must inherit it, as one that holds the GIL holds up the filters."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(priority))
        if ctypes.CDLL(None, use_errno=True).mlockall(_MCL_CURRENT_FUTURE_ONFAULT):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    except (OSError, AttributeError) as error:
        logger.warning(
            "Real-time priority with locked memory is refused (%s); see LimitRTPRIO and LimitMEMLOCK.", error
        )


def give_way(pid: int) -> None:
    """Puts a child process behind everything else that wants the processor."""
    with suppress(OSError, AttributeError):
        os.sched_setscheduler(pid, os.SCHED_OTHER, os.sched_param(0))
        os.setpriority(os.PRIO_PROCESS, pid, 10)
