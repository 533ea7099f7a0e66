"""A device's GPS time, which counts from power-up whenever it is not valid."""

import math

_LONGEST_TRUE_STEP_S = 1.0


class GpsTime:
    def __init__(self) -> None:
        self.is_shared = False
        """Other sources have this clock, so a valid time must stay as it is, even after a start without."""
        self._shifts_s: dict[bool, float] = {}
        """What is added to valid and to invalid stamps."""
        self._was_valid: bool | None = None
        self._last_s, self._step_s = math.nan, 0.0

    def steady(self, stamp_s: float, is_valid: bool) -> float:
        """A time that runs on evenly where the stamps change between valid and not."""
        if not math.isfinite(stamp_s):
            return stamp_s
        if self._was_valid is None or (is_valid and self.is_shared):
            self._shifts_s[is_valid] = 0.0
        elif is_valid != self._was_valid and not (is_valid and is_valid in self._shifts_s):
            shift_s = self._shifts_s[self._was_valid]
            runs_on = 0 <= stamp_s + shift_s - self._last_s <= _LONGEST_TRUE_STEP_S
            self._shifts_s[is_valid] = shift_s if runs_on else self._last_s + self._step_s - stamp_s
        time_s = stamp_s + self._shifts_s[is_valid]
        if 0 < time_s - self._last_s <= _LONGEST_TRUE_STEP_S:
            self._step_s = time_s - self._last_s
        self._was_valid, self._last_s = is_valid, time_s
        return time_s
