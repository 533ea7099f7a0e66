"""An alarm on a lasting condition: persistence against blips, hysteresis against chatter."""

from typing import Literal

import numpy as np

from firmware_bridge.arrays import Flags

Change = tuple[int, Literal["raised", "cleared"]]
"""The index of the deciding sample in its block, and what was decided."""


class Condition:
    """Raised once it has been met for a time without a break, and cleared once it has been gone for a time.

    Time is counted in samples, so the decisions do not depend on where blocks are cut.
    """

    def __init__(self, raise_after_s: float, clear_after_s: float, rate_hz: float) -> None:
        self.active = False
        self._samples_to_raise = max(1, round(raise_after_s * rate_hz))
        self._samples_to_clear = max(1, round(clear_after_s * rate_hz))
        self._streak = 0

    def update(self, met: Flags, gone: Flags) -> list[Change]:
        """Takes a block's flags. A sample that is neither lies in the hysteresis band and changes nothing."""
        changes: list[Change] = []
        start = 0
        while start < len(met):
            found = self._completed_streak((gone if self.active else met)[start:])
            if found is None:
                break
            self.active, self._streak = not self.active, 0
            changes.append((start + found, "raised" if self.active else "cleared"))
            start += found + 1
        return changes

    def _completed_streak(self, flags: Flags) -> int | None:
        """Where the flags have first held for long enough. Otherwise their last streak is carried over."""
        if not np.count_nonzero(flags):
            self._streak = 0
            return None
        index = np.arange(len(flags))
        streaks = index - np.maximum.accumulate(np.where(flags, -1 - self._streak, index))
        complete = streaks >= (self._samples_to_clear if self.active else self._samples_to_raise)
        self._streak = int(streaks[-1])
        return int(complete.argmax()) if complete.any() else None
