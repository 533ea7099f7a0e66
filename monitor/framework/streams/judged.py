"""`Output.judged` for monitors that decide sample by sample, or window by window."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from firmware_bridge.arrays import Flags
from monitor.framework.records import Judgement


def judged_seconds(
    judged: Flags, rate_hz: float, causes: Mapping[str, Flags], otherwise: str = Judgement.TOO_SHORT
) -> dict[str, float]:
    """A sample that was not judged is put down to the first of `causes` that holds for it."""
    seconds: dict[str, float] = {Judgement.JUDGED: np.count_nonzero(judged) / rate_hz}
    left = ~judged
    for reason, holds in (*causes.items(), (otherwise, left)):
        if not left.any():
            break
        seconds[reason] = seconds.get(reason, 0.0) + np.count_nonzero(left & holds) / rate_hz
        left = left & ~holds
    return seconds


def judged_windows(judgements: Iterable[str], window_s: float) -> dict[str, float]:
    return {judgement: count * window_s for judgement, count in Counter(judgements).items()}
