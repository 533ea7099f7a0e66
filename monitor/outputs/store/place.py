"""Carries the vehicle's place on the line over a restart, and says when it has become unsure."""

import logging
import math
import time
from dataclasses import replace
from functools import partial

from monitor.framework.chainage.estimate import UNSURE_M, UNSURE_WORDS
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.line import Start
from monitor.framework.records import SPEED, SUPERVISOR, AlarmEvent, Block, Fact
from monitor.framework.streams.distance import IMPOSSIBLE_M_S, LONGEST_SPEED_GAP_S, STANDSTILL_M_S
from monitor.framework.streams.path import Place
from monitor.outputs.store.database import LastPlace, Store
from monitor.outputs.store.journal import Journal
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import Sink

SUBJECT = "place"
KEEP_S = 5.0
LONGEST_BRIDGED_S = 60.0
"""The last speed says nothing of a longer outage: a train can stop and start again in it."""
_ACCELERATION_M_S2 = 1.0
"""The most that a train speeds up or brakes in service."""
_SAME_CLOCKS_S = 1.0
_UNSURE = (
    f"The chainage may be out by over {UNSURE_M:g} m, as the vehicle moved while its speed was not known. "
    "Set line.start_m to where it stands, and reload."
)

logger = logging.getLogger("ridewatch")


class PlaceKeeper(Sink):
    """Lives as long as the daemon. It adds to the alarms, so it comes before the sinks that tell of them.

    On a map it only hands the last chainage on: the locator then judges gaps in the speed itself.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal, future = journal, journal.submit(Store.place)
        self._last = future.result() if journal.settle(future) else None

    def resume(self, pipeline: Pipeline, path_m: float) -> None:
        """Puts a pipeline where the vehicle should be by now. Call it when the sources have just opened."""
        self._pipeline, line, last = pipeline, pipeline.config.line, self._last
        self.reconfigure()
        self._told = False
        self._kept_s = self._sample_s = -math.inf
        self._held_m_s = self._counted_m = self._doubt_m = travel_m = 0.0
        start: Start | None = None
        self._seen: tuple[float, float] | None = None
        """The last known speed, and `time.monotonic()` then."""
        if last and (last.start_m, last.direction) == (line.start_m, line.direction):
            outage_s = time.monotonic() - last.monotonic_s
            # The clocks disagree after a reboot, and a vehicle's date may then be anything.
            if abs(time.time() - last.unix_s - outage_s) > _SAME_CLOCKS_S:
                outage_s = math.inf
            if outage_s <= LONGEST_BRIDGED_S:
                self._counted_m = last.speed_m_s * outage_s
            self._seen, self._doubt_m = (last.speed_m_s, time.monotonic() - outage_s), last.doubt_m
            travel_m = last.travel_m + self._counted_m
            # A map may have been added or taken away since. Off the map, there is nothing to go on from.
            if last.start and bool(last.start.line) == bool(line.map):
                start = _moved(last.start, self._counted_m)
            if start and line.map:
                error_m = _largest_error_m(last.speed_m_s, last.speed_m_s, outage_s, self._counted_m)
                start = start._replace(sigma_m=math.hypot(start.sigma_m, error_m))
            elif line.map:
                start = Start(None, line.start_m, 1 if line.direction == "increasing" else -1, math.inf, 1.0)
        if line.map:
            self._doubt_m = 0.0
        if path_m or travel_m or start:
            pipeline.resume(Checkpoint(Place(path_m, travel_m, start)))
        if line.map and start and start.line:
            logger.info(
                "Until fixes tell, the vehicle is taken to be at %.0f m on %s.", start.place_m, start.line
            )
        elif self._matters and not line.map:
            place_m = line.start_m + (travel_m if line.direction == "increasing" else -travel_m)
            basis = "going on from the last run" if self._seen else "as line.start_m says"
            logger.info("The vehicle is taken to be at %.0f m on the line, %s.", place_m, basis)

    def reconfigure(self) -> None:
        self._mapped, monitors = bool(self._pipeline.config.line.map), self._pipeline.monitors.values()
        self._matters = self._mapped or any(own.columns()[0].name == "distance_m" for own in monitors)

    def write(self, block: Block | None, results: Results) -> None:
        now_s = time.monotonic()
        if block and SPEED in block.channels:
            self._follow(block, now_s)
        if block is None or (block and now_s - self._kept_s >= KEEP_S):
            self._keep(now_s)
        results.place_unsure = self._doubt_m > UNSURE_M
        if self._doubt_m and results.alarms:
            results.alarms = list(map(self._doubted, results.alarms))
        if block and self._doubt_m > UNSURE_M and self._matters and not self._told:
            self._told, time_s = True, float(block.time_s[-1])
            results.alarms.append(AlarmEvent(time_s, SUPERVISOR, SUBJECT, "raised", "alert", _UNSURE))

    def forget(self) -> None:
        """The next run begins at `line.start_m`."""
        self._journal.submit(partial(Store.keep_place, place=None))

    def _follow(self, block: Block, now_s: float) -> None:
        for sample_s, speed_m_s in zip(block.time_s.tolist(), block.column(SPEED).tolist(), strict=True):
            if not abs(speed_m_s) < IMPOSSIBLE_M_S:  # The odometer runs on at the last speed.
                self._counted_m += self._held_m_s / self._pipeline.config.rate_hz
                continue
            if self._seen and not self._mapped and (gap_s := sample_s - self._sample_s) > LONGEST_SPEED_GAP_S:
                # A sensor whose clock starts anew hides how long it was away.
                gap_s = max(now_s - self._seen[1], gap_s if gap_s < math.inf else 0.0)
                self._doubt_m += _largest_error_m(self._seen[0], speed_m_s, gap_s, self._counted_m)
            self._held_m_s = speed_m_s if abs(speed_m_s) >= STANDSTILL_M_S else 0.0
            self._seen, self._sample_s, self._counted_m = (self._held_m_s, now_s), sample_s, 0.0

    def _keep(self, now_s: float) -> None:
        """As it was at the last known speed, so that the next run judges a gap that this one ends in."""
        if not self._seen or self._sample_s == -math.inf:
            return
        line, (speed_m_s, seen_s) = self._pipeline.config.line, self._seen
        place = self._pipeline.place()
        travel_m, start = (
            place.travel_m - self._counted_m,
            place.start and _moved(place.start, -self._counted_m),
        )
        clocks = time.time() - (now_s - seen_s), seen_s
        self._kept_s = now_s
        self._last = LastPlace(
            line.start_m, line.direction, travel_m, self._doubt_m, speed_m_s, *clocks, start
        )
        if self._matters and not self._journal.fault:
            self._journal.submit(partial(Store.keep_place, place=self._last))

    def _doubted(self, event: AlarmEvent) -> AlarmEvent:
        if event.distance_m is None:
            return event
        if self._doubt_m > UNSURE_M:
            evidence: dict[str, Fact] = {**event.evidence, "place_unsure": True}
            return replace(event, message=f"{event.message} {UNSURE_WORDS}", evidence=evidence)
        return replace(event, evidence={**event.evidence, "place_doubt_m": math.ceil(self._doubt_m)})


def _moved(start: Start, travel_m: float) -> Start:
    return start._replace(place_m=start.place_m + start.facing * travel_m)


def _largest_error_m(before_m_s: float, after_m_s: float, gap_s: float, counted_m: float) -> float:
    """Of the travel counted in a gap. A vehicle that stood at both ends is taken not to have moved."""
    if max(abs(before_m_s), abs(after_m_s)) < STANDSTILL_M_S:
        return 0.0
    if gap_s > LONGEST_BRIDGED_S:
        return math.inf
    # The most is added to an even change of speed by speeding up for half of the gap and then braking.
    return abs((before_m_s + after_m_s) / 2 * gap_s - counted_m) + _ACCELERATION_M_S2 * gap_s**2 / 4
