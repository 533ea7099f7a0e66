"""Makes each source's stamps run forward, and maps different clocks onto the host's."""

import math

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.config.input_settings import LONGEST_TIMEOUT_S
from monitor.inputs.time_base import REORDER_S

JUMP_S = 1.5
"""A larger step between two stamps is believed only when the next stamp bears it out."""
FASTEST_DRIFT = 1e-3
"""Ten times what a poor crystal does."""

_USUAL_WRAPS_S = (2**32 * 1e-6, 2**32 * 1e-4, 2**32 * 1e-3, 86_400.0, 604_800.0)
"""32-bit counters of three tick lengths, the time of day, and GPS's time of week."""
_FEW_SAMPLES = 100
_SUDDEN = 5
"""A step forward of this many times the one before is doubted too: it could make good samples late.

Steps of zero do not count, since several messages may tell of one instant.
"""
_LAG_WINDOW_S = 2.0
_LARGEST_STAMP_S = 1e11
"""Unix time stays below this; beyond it a float cannot tell the ticks apart."""


class Clock:
    """What the sources that are stamped by one clock share."""

    def __init__(self) -> None:
        self.shift_s = 0.0
        """The sum of its wraps and resets."""
        self.jumps = 0
        """How often its offset to the host has had to move by more than samples may be out of order."""
        self.resets = 0
        self.keeps_real_time = False
        """Whether its offset to the host held over the last window, as that of a fast playback does not."""
        self._settled_s = math.inf
        self._offset_s = self._window_offset_s = math.inf
        self._mapped_to_s = math.nan
        self._window_end_s = -math.inf
        self._least_lag_s = 0.0

    def to_host(self, time_s: Floats, arrival_s: float) -> Floats:
        """Host times of stamps whose newest arrived at `arrival_s`."""
        self.follow(float(time_s.max()), arrival_s)
        return time_s + self._offset_s

    def follow(self, newest_s: float, arrival_s: float) -> None:
        """Learns its offset to the host from a stamp and the time at which that arrived.

        No sample arrives before it is taken, and the least delayed ones tell the offset. So the offset falls
        at once to any arrival that is earlier than it predicts, and creeps up no faster than a clock drifts.
        """
        if newest_s > self._mapped_to_s:
            self._offset_s += FASTEST_DRIFT * (newest_s - self._mapped_to_s)
        if not newest_s <= self._mapped_to_s:
            self._mapped_to_s = newest_s
        expected_s = self._offset_s
        self._offset_s = min(self._offset_s, arrival_s - newest_s)
        lag_s = arrival_s - newest_s - self._offset_s
        self._least_lag_s = min(self._least_lag_s, lag_s)
        if arrival_s > self._window_end_s:
            # A lag that a whole window never undercut is no queue: the clock stood still or is very slow.
            self._offset_s += self._least_lag_s
            self._least_lag_s, self._window_end_s = lag_s - self._least_lag_s, arrival_s + _LAG_WINDOW_S
            self.keeps_real_time = abs(self._offset_s - self._window_offset_s) < JUMP_S / 3
            self._window_offset_s = self._offset_s
        # At first the offset is still being found, among samples that waited in buffers.
        self._settled_s = min(self._settled_s, arrival_s + _LAG_WINDOW_S)
        self.jumps += arrival_s > self._settled_s and abs(self._offset_s - expected_s) > REORDER_S

    def reading_at(self, host_s: float) -> float:
        return host_s - self._offset_s

    def restart(self) -> None:
        self.resets += 1
        self._offset_s = self._settled_s = math.inf
        self._least_lag_s = 0.0


class Timeline:
    """One source's stamps, with wraps undone, resets spliced, and stray or late stamps dropped."""

    def __init__(
        self, clock: Clock, tally: Tally, wrap_s: float | None = None, from_start: bool = False
    ) -> None:
        """Unless it is read `from_start`, it joins its clock after the wraps and resets so far."""
        self._from_start = from_start
        self.newest_s = -math.inf
        self._clock, self._tally = clock, tally
        self._wraps_s = (wrap_s,) if wrap_s else _USUAL_WRAPS_S
        self._jump_s = min(JUMP_S, self._wraps_s[0] / 2)
        self._shift_s = 0.0
        self._previous_s, self._previous_step_s = math.nan, math.inf
        self._doubted: Samples | None = None

    def straighten(self, samples: Samples, last: bool = False) -> Samples:
        """A sample that jumps is kept back until the next one comes, or until the `last` call."""
        if self._doubted:
            samples = Samples.join((self._doubted, samples))
            self._doubted = None
        elif in_step := self._in_step(samples):
            return in_step
        if not (timed := np.abs(samples.time_s) < _LARGEST_STAMP_S).all():
            self._tally.add(
                "bad_stamps", np.count_nonzero(~timed), "samples without a valid time were dropped"
            )
            samples = samples.where(timed)
        stamps_s = samples.time_s
        if not len(stamps_s):
            return samples
        if math.isnan(self._previous_s):
            self._previous_s, self._shift_s = stamps_s[0], 0.0 if self._from_start else self._clock.shift_s
        steps_s = stamps_s - np.concatenate(([self._previous_s], stamps_s[:-1]))
        if np.abs(steps_s).max() > min(REORDER_S, self._jump_s):
            samples = self._across_jumps(samples, last)
        else:
            self._previous_s = stamps_s[-1]
            if len(nonzero_s := steps_s[steps_s != 0]):
                self._previous_step_s = nonzero_s[-1]
            samples = samples._replace(time_s=stamps_s + self._shift_s)
        newest_s = np.maximum(np.maximum.accumulate(samples.time_s), self.newest_s)
        self.newest_s = float(newest_s[-1]) if len(newest_s) else self.newest_s
        late = samples.time_s < newest_s - REORDER_S
        if not late.any():
            return samples
        self._tally.add(
            "backward_stamps", np.count_nonzero(late), "samples that go back in time were dropped"
        )
        return samples.where(~late)

    def _in_step(self, samples: Samples) -> Samples | None:
        """The usual live batch, whose stamps only creep forward. NumPy would cost more than it saves."""
        if not 0 < len(samples.time_s) <= _FEW_SAMPLES or self._previous_s + self._shift_s < self.newest_s:
            return None
        previous_s, last_step_s = self._previous_s, self._previous_step_s
        longest_s = min(REORDER_S, self._jump_s)
        for stamp_s in samples.time_s.tolist():
            previous_s, step_s = stamp_s, stamp_s - previous_s
            if not 0 <= step_s <= longest_s:
                return None
            last_step_s = step_s or last_step_s
        self._previous_s, self._previous_step_s = previous_s, last_step_s
        self.newest_s = previous_s + self._shift_s
        return samples._replace(time_s=samples.time_s + self._shift_s) if self._shift_s else samples

    def _across_jumps(self, samples: Samples, last: bool) -> Samples:
        stamps_s = samples.time_s.tolist()
        time_s = np.full(len(stamps_s), np.nan)
        for row, stamp_s in enumerate(stamps_s):
            step_s = stamp_s - self._previous_s
            sudden = step_s > max(REORDER_S, _SUDDEN * abs(self._previous_step_s))
            if sudden or abs(step_s) > self._jump_s:
                if row + 1 < len(stamps_s):
                    next_s = stamps_s[row + 1]
                    stray = abs(next_s - self._previous_s) < abs(next_s - stamp_s)
                elif last:
                    stray = not 0 < step_s <= LONGEST_TIMEOUT_S
                else:
                    self._doubted = samples.where(np.array([row]))
                    break
                if stray:
                    self._tally.add(
                        "bad_stamps", 1, f"a sample with the stray time {stamp_s:g} s was dropped"
                    )
                    continue
                if step_s < 0:
                    self._splice(stamp_s)
            self._previous_s, self._previous_step_s = stamp_s, step_s or self._previous_step_s
            time_s[row] = stamp_s + self._shift_s
        return samples._replace(time_s=time_s).where(~np.isnan(time_s))

    def _splice(self, stamp_s: float) -> None:
        fall_s = self._previous_s - stamp_s
        wrap_s = next((wrap_s for wrap_s in self._wraps_s if abs(wrap_s - fall_s) <= self._jump_s), None)
        if wrap_s:
            self._tally.add("clock_wraps")
            self._shift_s += wrap_s
        else:
            self._tally.add(
                "clock_jumps", 1, f"the time fell back from {self._previous_s:.3f} to {stamp_s:.3f} s"
            )
            if self._clock.shift_s > self._shift_s:  # Another source of this clock saw the reset first.
                self._shift_s = self._clock.shift_s
            else:
                self._shift_s += math.ceil(fall_s + JUMP_S)  # Whole seconds keep samples on the grid.
                self._clock.restart()
        self._clock.shift_s = max(self._clock.shift_s, self._shift_s)
