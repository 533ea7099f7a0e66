"""Alarms on how a rail vehicle runs: wheel climb, track shift and hunting."""

from collections.abc import Callable

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.condition import Condition
from monitor.framework.records import AlarmEvent, Fact

_CLEAR_SHARE, _CLEAR_AFTER_S = 0.8, 10.0

Finding = tuple[float | None, str, dict[str, Fact]]
"""The distance, the sentence and the evidence."""


def nadal_limit(flange_angle_deg: float, friction: float) -> float:
    """The Y/Q at which a sliding flange begins to climb."""
    slope = np.tan(np.radians(flange_angle_deg))
    return float((slope - friction) / (1 + friction * slope))


def track_shift_limit_N(axle_load_N: Floats) -> Floats:
    """Prud'homme's limit on a wheelset's sum of Y."""
    return 10e3 + axle_load_N / 3


class TrailingMean:
    """The mean of each column over the last stretch of path; NaN while a gap lies in it."""

    def __init__(self, length_m: float, width: int, most_samples: int) -> None:
        self._length_m, self._most_samples = length_m, most_samples
        self._kept = self._nothing = np.array([[-np.inf, *[np.nan] * width]])

    def update(self, path_m: Floats, values: Floats) -> Floats:
        if path_m[0] < self._kept[-1, 0]:  # The path is counted anew after a restart.
            self._kept = self._nothing
        rows = np.vstack([self._kept, np.column_stack([path_m, values])])
        last = np.arange(len(self._kept), len(rows))
        first = np.searchsorted(rows[:, 0], path_m - self._length_m, "right") - 1
        first = np.maximum(first, np.maximum(last - self._most_samples, 0))
        self._kept = rows[first[-1] :]
        sums, gaps = np.cumsum(np.nan_to_num(rows[:, 1:]), axis=0), np.cumsum(np.isnan(rows[:, 1:]), axis=0)
        means = (sums[last] - sums[first]) / (last - first)[:, None]
        return np.where((gaps[last] > gaps[first]) | np.isnan(rows[first, 1:]), np.nan, means)


class LimitAlarm:
    """One alarm for the worst of several signals, so that one bad place does not raise one for each wheel."""

    def __init__(self, monitor: str, subject: str, raise_after_s: float, rate_hz: float) -> None:
        self._monitor, self._subject = monitor, subject
        self._condition = Condition(raise_after_s, _CLEAR_AFTER_S, rate_hz)
        self.peak_share = np.nan
        """The most of its limit that any signal has reached."""

    def update(
        self, time_s: float, shares: Floats, describe: Callable[[int, int], Finding]
    ) -> list[AlarmEvent]:
        """`shares` are the signals over their limits, a row a sample. `describe` takes a row and a column."""
        worst = np.fmax.reduce(shares, axis=1)
        self.peak_share = np.fmax.reduce(worst, initial=self.peak_share)
        changes = self._condition.update(worst > 1, worst < _CLEAR_SHARE)
        ends = [row for row, _ in changes[1:]] + [len(worst)]
        events = []
        for (row, event), end in zip(changes, ends, strict=False):
            if event == "raised":
                peak = row + int(np.nanargmax(worst[row:end]))
                distance_m, message, evidence = describe(peak, int(np.nanargmax(shares[peak])))
            else:
                distance_m, evidence = None, {}
                words = self._subject.replace("_", " ").capitalize()
                message = (
                    f"{words} has stayed under {_CLEAR_SHARE:.0%} of its limit for {_CLEAR_AFTER_S:g} s."
                )
            about = (time_s, self._monitor, self._subject)
            events.append(AlarmEvent(*about, event, "intervention", message, distance_m, evidence))
        return events
