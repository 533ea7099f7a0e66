"""Takes the steps of a clock out of live stamps.

Left in, a step would pass for time without samples, through which the odometer holds the last speed.
"""

import math
import time

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.can.dbc import Frame
from firmware_bridge.tally import Tally
from monitor.inputs.clocks import JUMP_S, Clock

SYSTEM_CLOCK_INTERFACES = (
    "socketcan",
    "slcan",
    "udp_multicast",
    "virtual",
    "iscan",
    "robotell",
    "seeedstudio",
)
"""Those of python-can that stamp each frame with the system clock. The others count from their start."""
_LEAST_STEP_S = 1e-3
_LONGEST_WAIT_S = 60.0
"""Of a frame in the kernel. An older stamp is its sender's own, as a virtual bus allows."""
_READINGS = 3


def unix_minus_monotonic_s() -> float:
    """Changes only when the system clock is set, since NTP slews both clocks alike."""
    # A thread can be put aside between two calls, so the quickest reading counts.
    readings = [(time.monotonic(), time.time(), time.monotonic()) for _ in range(_READINGS)]
    _, offset_s = min((after_s - before_s, unix_s - after_s) for before_s, unix_s, after_s in readings)
    return offset_s


class SystemClockStamps:
    """Gives one bus's stamps as they would be had nobody set the system clock since the start."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._first_offset_s = self._offset_s = unix_minus_monotonic_s()

    def without_steps(self, received: list[tuple[float, Frame]]) -> list[Frame]:
        offset_s = unix_minus_monotonic_s()
        was_set = abs(offset_s - self._offset_s) > _LEAST_STEP_S
        if not was_set and self._offset_s == self._first_offset_s:
            return [frame for _, frame in received]
        frames: list[Frame] = []
        for arrival_s, (stamp_s, key, data) in received:
            if was_set and self._is_after_step(arrival_s - stamp_s, offset_s):
                step_s, self._offset_s, was_set = offset_s - self._offset_s, offset_s, False
                warning = (
                    f"the system clock was set by {step_s:+.3f} s; the samples' time runs on without that"
                )
                self._tally.add("system_clock_steps", 1, warning)
            frames.append((stamp_s - (self._offset_s - self._first_offset_s), key, data))
        return frames

    def _is_after_step(self, lag_s: float, new_offset_s: float) -> bool:
        """Frames from before a step may still be queued. The right offset gives the least true wait."""
        old_wait_s, new_wait_s = lag_s + self._offset_s, lag_s + new_offset_s
        return -_LEAST_STEP_S < new_wait_s < _LONGEST_WAIT_S and not -_LEAST_STEP_S < old_wait_s < new_wait_s


class SoleClock:
    """The clock of all sources, whose time is the time base. Arrivals tell how long its jumps took."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._resets = clock, clock.resets
        self._against_host = Clock()
        self._newest_s = self._arrival_s = math.nan
        # Sources pass a jump one after another, so the stamps on both sides of it keep their own shift.
        self._jump_at_s, self._shift_before_s, self._shift_s = -math.inf, 0.0, 0.0

    def without_steps(self, time_s: Floats, arrival_s: float, tally: Tally) -> Floats:
        """Takes stamps from a `Timeline`, which has turned each reset into a gap of about two seconds."""
        newest_s = time_s.item(time_s.argmax())
        was_reset, self._resets = self._clock.resets > self._resets, self._clock.resets
        if was_reset or newest_s - self._newest_s > JUMP_S:
            self._measure_gap(time_s, arrival_s, was_reset, tally)
        if not newest_s <= self._newest_s:
            self._newest_s, self._arrival_s = newest_s, arrival_s
        if self._jump_at_s > -math.inf:
            time_s = time_s + np.where(time_s < self._jump_at_s, self._shift_before_s, self._shift_s)
            newest_s = float(time_s.max())
        self._against_host.follow(newest_s, arrival_s)
        return time_s

    def _measure_gap(self, time_s: Floats, arrival_s: float, was_reset: bool, tally: Tally) -> None:
        stamps_s = np.maximum.accumulate(np.fmax(np.append(self._newest_s, time_s), self._newest_s))
        widest = int(np.diff(stamps_s).argmax())
        gap_s = stamps_s[widest + 1] - stamps_s[widest]
        if not was_reset:
            if not gap_s > JUMP_S + arrival_s - self._arrival_s:
                return
            tally.add("clock_jumps")
        if self._against_host.keeps_real_time and gap_s > 0:
            lead_s = stamps_s[-1] + self._shift_s - self._against_host.reading_at(arrival_s)
            if was_reset or lead_s > JUMP_S:
                self._jump_at_s, self._shift_before_s = stamps_s[widest] + gap_s / 2, self._shift_s
                self._shift_s -= min(lead_s, gap_s)
