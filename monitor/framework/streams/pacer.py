"""Spreads the work on each window over the samples that follow it, so that a live loop never waits long."""

from collections.abc import Callable

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces, finish
from monitor.framework.streams.windows import Windows

TICK_S = 0.025


class Pacer:
    """Does a piece at each tick of the sample count, so results depend neither on blocks nor on the clock.

    The first column of the rows is the time. What is left when the next window is full is done at once.
    The work is given a copy of its window, which it may change.
    """

    def __init__(
        self, windows: Windows, rate_hz: float, work: Callable[[Floats, slice], Pieces[None]]
    ) -> None:
        self._windows, self._start_work = windows, work
        self._tick = self._until_tick = max(round(TICK_S * rate_hz), 1)
        self._work: Pieces[None] | None = None
        self.now_s = 0.0
        """Time of the newest sample taken."""

    @property
    def lacking(self) -> int:
        """Rows until the next piece or window."""
        return min(self._until_tick, self._windows.lacking) if self._work else self._windows.lacking

    def push(self, rows: Floats) -> None:
        while len(rows):
            count = self.lacking
            part, rows = rows[:count], rows[count:]
            self.now_s = float(part[-1, 0])
            self._until_tick -= len(part)
            for window, hop in self._windows.push(part):
                self._finish_work()
                # Other monitors' hops often end with this window, so the ticks fall between.
                self._work, self._until_tick = self._start_work(window.copy(), hop), 3 * self._tick // 2
            if self._work and not self._until_tick:
                self._until_tick = self._tick
                if next(self._work, True):
                    self._work = None

    def flush(self, last_windows: bool) -> None:
        """Ends the work begun. With `last_windows`, also works on those that the stream left short."""
        self._finish_work()
        for window, hop in self._windows.flush() if last_windows else ():
            finish(self._start_work(window.copy(), hop))

    def _finish_work(self) -> None:
        work, self._work = self._work, None
        if work:
            finish(work)
