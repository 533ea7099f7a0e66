"""An alarm on a lasting condition: persistence against blips, hysteresis against chatter."""

from typing import Literal

import numpy as np

from firmware_bridge.arrays import Flags
from firmware_bridge.core import ffi, lib

Change = tuple[int, Literal["raised", "cleared"]]
"""The index of the deciding sample in its block, and what was decided."""


def persistence(raise_after_s: float, clear_after_s: float, rate_hz: float) -> dict[str, int]:
    """The fields of a new rw_condition."""
    return {
        "samples_to_raise": max(1, round(raise_after_s * rate_hz)),
        "samples_to_clear": max(1, round(clear_after_s * rate_hz)),
    }


class Condition:
    """Raised once it has been met for a time without a break, and cleared once it has been gone for a time.

    Time is counted in samples, so the decisions do not depend on where blocks are cut.
    """

    def __init__(self, raise_after_s: float, clear_after_s: float, rate_hz: float) -> None:
        self._state = ffi.new("rw_condition *", persistence(raise_after_s, clear_after_s, rate_hz))

    @property
    def active(self) -> bool:
        return bool(self._state.active)

    @active.setter
    def active(self, active: bool) -> None:
        self._state.active = bool(active)

    def update(self, met: Flags, gone: Flags) -> list[Change]:
        """Takes a block's flags. A sample that is neither lies in the hysteresis band and changes nothing."""
        is_met, is_gone = (ffi.from_buffer("bool[]", np.ascontiguousarray(one, bool)) for one in (met, gone))
        count = min(len(is_met), len(is_gone))
        changes: list[Change] = []
        at = lib.rw_condition_scan(self._state, count, is_met, is_gone)
        while at < count:
            changes.append((at, "raised" if self._state.active else "cleared"))
            at += 1
            at += lib.rw_condition_scan(self._state, count - at, is_met + at, is_gone + at)
        return changes
