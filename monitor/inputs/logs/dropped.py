"""Tells when a log lost most of what it holds on the way to the time base, and the likely cause."""

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.tally import Tally

_FEWEST_DROPPED = 10
"""Fewer say nothing about the log as a whole."""
_STAMPS_KEPT = 1000
_LONGEST_DIFFERENCE_S = 10.0
_SHARE_THAT_FALLS = 0.9
_STAMP_COUNTERS = ("bad_stamps", "repeated_stamps", "backward_stamps")
_UNUSABLE = {
    "bad_lines": ("frames", "lines", "they are not frames of this format, or lack their identifier"),
    "wrong_lengths": ("frames", "frames", "they have another number of values than the source's signals"),
    "short_frames": (None, "frames in use", "they are too short for their signals; check that the DBC fits"),
}
"""By counter: the counter of the good ones, if not the samples, what they are, and the cause."""


class DropWatch:
    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self._samples = 0
        self._first_stamps_s = np.empty(0)

    def note(self, stamps_s: Floats) -> None:
        """The stamps of the next samples, as the log has them."""
        self._samples += len(stamps_s)
        if (room := _STAMPS_KEPT - len(self._first_stamps_s)) > 0:
            self._first_stamps_s = np.concatenate((self._first_stamps_s, stamps_s[:room]))

    def verdict(self) -> str | None:
        """The end of a sentence that starts with the log's name, if most was dropped."""
        count = self._tally.count
        for counter, (good, kind, cause) in _UNUSABLE.items():
            kept = count(good) if good else self._samples
            if count(counter) > max(kept, _FEWEST_DROPPED):
                return f"had {count(counter):,} of {count(counter) + kept:,} {kind} dropped: {cause}"
        dropped = min(sum(map(count, _STAMP_COUNTERS)), self._samples)
        if dropped <= max(self._samples / 2, _FEWEST_DROPPED):
            return None
        return f"had {dropped:,} of {self._samples:,} samples dropped: {self._cause()}"

    def _cause(self) -> str:
        commonest = max(_STAMP_COUNTERS, key=self._tally.count)
        stamps_s = self._first_stamps_s[np.isfinite(self._first_stamps_s)]
        if commonest == "bad_stamps" or len(stamps_s) < 2:
            return (
                "their time is missing or is not in seconds; check the time column or signal, and time_unit"
            )
        steps_s = np.diff(stamps_s)
        rises, falls = np.count_nonzero(steps_s > 0), np.count_nonzero(steps_s < 0)
        if falls > _SHARE_THAT_FALLS * (rises + falls):
            return "their time runs backward; sort the log, oldest first"
        is_level = abs(rises - falls) <= 1 + (rises + falls) / 2 and stamps_s.min() >= 0
        if is_level and np.median(stamps_s) > 0 and stamps_s.max() < _LONGEST_DIFFERENCE_S:
            return (
                "the stamps look like differences, each from the one before, as from candump -td; "
                "log absolute times, or add them up"
            )
        if commonest == "repeated_stamps":
            return (
                "they repeat a time, so the clock stands still or the stamps have too few digits; "
                "for a table of evenly sampled rows, give table.rate_hz"
            )
        return "they go back in time; sort the log by time, and keep one clock to a log"
