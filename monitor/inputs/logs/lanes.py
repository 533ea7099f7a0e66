"""Merges the parts of a file that each run through the same span of time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.time_base import REORDER_S


def merged(
    lanes: Sequence[Iterator[Samples]], tally: Tally, wrap_s: float | None = None
) -> Iterator[Samples]:
    """In time order, holding about one batch of each lane. A lane's stamps are straightened first."""
    if len(lanes) == 1:
        yield from lanes[0]
        return
    clock = Clock()
    timelines = {lane: Timeline(clock, tally, wrap_s, from_start=True) for lane in lanes}
    waiting = nothing = Samples(np.empty(0, np.intp), np.empty(0), np.empty((0, 0)))
    while timelines:
        lane = min(timelines, key=lambda lane: timelines[lane].newest_s)
        batch = next(lane, None)
        timeline = timelines[lane] if batch else timelines.pop(lane)
        waiting = Samples.join((waiting, timeline.straighten(batch or nothing, last=not batch)))
        complete_s = min((own.newest_s for own in timelines.values()), default=math.inf) - REORDER_S
        ready = np.flatnonzero(waiting.time_s < complete_s)
        if len(ready):
            yield waiting.where(ready[waiting.time_s[ready].argsort(kind="stable")])
            waiting = waiting.where(waiting.time_s >= complete_s)
