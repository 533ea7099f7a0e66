"""Withholds the messages of which a faulty link damages too many.

The monitors bridge a lost sample with a straight line. Done often, that smooths vibration away, and they
would blame the dampers or the track.
"""

import math

import numpy as np

from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.inputs.live.source_watch import LINGER_S

MOST_DAMAGED = 0.02
"""With 4 % lost, `damper_bank` has raised an alarm on the healthy simulated coach."""
_DAMAGE = ("short_frames", "corrupt_frames", "lost_frames", "bad_lines")
_WINDOW_S = 1.0
_SURE_SIGMAS = 3.0
_HOLE_PERIODS = 1.5


class DamageScreen:
    """Of one source. It looks at the streams only while the link reports damage."""

    def __init__(self, streams: int, rate_hz: float, tally: Tally) -> None:
        self._hole_s, self._tally = _HOLE_PERIODS / rate_hz, tally
        self._until_s = np.full(streams, -math.inf)
        self._last_until_s = self._judged_s = -math.inf
        self._window: list[Samples] = []
        self._damaged = 0

    def screen(self, samples: Samples) -> Samples:
        """Takes one sample or more. Those withheld keep their times, and have no values."""
        now_s = samples.time_s.item(-1)
        self._window.append(samples)
        if not 0 <= now_s - self._judged_s < _WINDOW_S:
            self._judge(now_s)
        if samples.time_s.item(0) > self._last_until_s:
            return samples
        withheld = samples.time_s <= self._until_s[samples.stream]
        self._tally.add("withheld_samples", np.count_nonzero(withheld))
        return samples._replace(values=np.where(withheld[:, None], np.nan, samples.values))

    def _judge(self, now_s: float) -> None:
        window, self._window, self._judged_s = self._window, [], now_s
        before, self._damaged = self._damaged, sum(map(self._tally.count, _DAMAGE))
        if self._damaged - before <= MOST_DAMAGED * sum(len(part.time_s) for part in window):
            return
        stream, time_s, _ = Samples.join(window)
        is_hole = {index: np.diff(time_s[stream == index]) > self._hole_s for index in np.unique(stream)}
        # A stream that is slower than the grid has nothing but holes, and no vibration to lose.
        fast = {index: own for index, own in is_hole.items() if not own.all()}
        holes, steps = sum(own.sum() for own in fast.values()), sum(map(len, fast.values()))
        # A replug or a burst of noise makes one hole in each stream, however many frames it costs.
        if holes > max(len(fast), MOST_DAMAGED * steps + _SURE_SIGMAS * math.sqrt(MOST_DAMAGED * steps)):
            self._until_s[list(fast)] = self._last_until_s = now_s + LINGER_S
