"""Reads the store into what the report and the exports show: vehicles by urgency, and the tracks."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from monitor.fleet.comfort import Comfort, RoughSpot, comfort_in, joined, rough_spot_in
from monitor.fleet.passes import Pass
from monitor.fleet.runs import Runs
from monitor.fleet.store import DAY_S, FleetStore, Passage, SetAside
from monitor.fleet.tracks import STEMS, Defect, Suspicion, Track, join_passes
from monitor.fleet.trend import Outlook, Reading, Trend, trend_of
from monitor.framework.records import SEVERITIES, Severity
from monitor.telemetry.messages import AlarmChange, Health, Message

SILENT_S = 1800.0
"""Three of the longest pauses between summaries. A broker that was killed publishes no will."""
NEWEST_PASSES, EARLIER_PASSES = 20, 40
"""Of each line. The earlier ones are spread evenly, for the growth."""
_DAMPER_STEP = 0.15
"""Of health: a smaller step is neither a repair nor a sudden failure."""
_SURE_SIGMAS = 2
_SAME_PLACE_M = 25.0


class Alarm(NamedTuple):
    vehicle: str
    unix_s: float
    change: AlarmChange
    """The last one."""


@dataclass(frozen=True)
class DamperTrend:
    name: str
    limit: float
    readings: list[Reading]
    trend: Trend
    outlook: Outlook | None

    @property
    def wearing(self) -> bool:
        return math.isfinite(self.days_left)

    @property
    def days_left(self) -> float:
        """0 if it is under its limit already."""
        now = self.trend.present
        return (
            0.0
            if now.value + _SURE_SIGMAS * now.sigma < self.limit
            else self.outlook.days
            if self.outlook
            else math.inf
        )


@dataclass
class Vehicle:
    name: str
    link: str
    """online, offline, silent, or by file."""
    heard_unix_s: float | None
    health: Health | None = None
    alarms: list[AlarmChange] = field(default_factory=list)
    """Those that stand and are about the vehicle, not about a place; the worst first."""
    dampers: list[DamperTrend] = field(default_factory=list)
    """The soonest at its limit first."""
    suspicions: list[Suspicion] = field(default_factory=list)
    comfort: dict[float, Comfort] = field(default_factory=dict)
    """By the Unix time of each day's last summary, oldest first."""

    @property
    def latest_comfort(self) -> Comfort:
        return self.comfort[max(self.comfort)]

    @property
    def severity(self) -> Severity | None:
        return self.alarms[0].severity if self.alarms else None

    @property
    def days_left(self) -> float:
        return self.dampers[0].days_left if self.dampers else math.inf

    def urgency(self) -> tuple[int, bool, float, bool, str]:
        """Sorts the most urgent first."""
        rank = SEVERITIES.index(self.severity) if self.severity else -1
        return -rank, not self.suspicions, self.days_left, self.link not in ("offline", "silent"), self.name


@dataclass
class Survey:
    unix_s: float
    days: float
    vehicles: list[Vehicle]
    tracks: list[Track]
    alarms: list[Alarm]
    set_aside: list[SetAside]

    @property
    def today(self) -> float:
        return self.unix_s / DAY_S

    def defects(self) -> list[tuple[Track, Defect]]:
        """The worst first."""
        found = [(track, defect) for track in self.tracks for defect in track.defects]
        return sorted(found, key=lambda pair: pair[1].urgency())

    def by_comfort(self) -> list[Vehicle]:
        """Those that have told their ride comfort, the least comfortable first."""
        return sorted(
            (one for one in self.vehicles if one.comfort), key=lambda one: -one.latest_comfort.median
        )

    def rough_spots(self) -> list[RoughSpot]:
        since_s = self.unix_s - self.days * DAY_S
        standing = (alarm for alarm in self.alarms if alarm.change.standing and alarm.unix_s >= since_s)
        return joined(filter(None, (rough_spot_in(one.change, one.vehicle, one.unix_s) for one in standing)))

    def loose_alarms(self) -> list[Alarm]:
        """Standing track alarms that no geometry accounts for, the worst first and one for each place."""
        since_s, worst = self.unix_s - self.days * DAY_S, dict[object, Alarm]()
        for alarm in sorted(self.alarms, key=lambda a: (-SEVERITIES.index(a.change.severity), -a.unix_s)):
            change = alarm.change
            if rough_spot_in(change, alarm.vehicle, alarm.unix_s):
                continue
            if change.standing and change.distance_m is not None and alarm.unix_s >= since_s:
                place_m = change.evidence.get("place_m")
                place_m = place_m if isinstance(place_m, float) else change.distance_m
                key = change.line, change.subject, place_m // _SAME_PLACE_M
                if change.place_unsure:  # Nothing else at the place that it names tells anything of it.
                    worst[alarm.vehicle, change.number, change.distance_m] = alarm
                elif key not in worst and not (change.subject in STEMS and self._surveyed(alarm, place_m)):
                    worst[key] = alarm
        return list(worst.values())

    def _surveyed(self, alarm: Alarm, place_m: float) -> bool:
        """A trusted pass has been there since. Until then even a suspect vehicle's alarm counts."""
        subject, facts = alarm.change.subject, alarm.change.evidence
        mean_mm, limit_mm = facts.get("mean_d1_mm"), facts.get("limit_mm")
        # Passes are joined on the mean of both rails in D1, which shows only part of some defects.
        if isinstance(mean_mm, float) and isinstance(limit_mm, float) and abs(mean_mm) <= limit_mm:
            return False
        return "d2_size_mm" not in facts and any(
            subject in section.limits_mm and 0 <= place_m - section.from_m <= section.length_m
            for track in self.tracks
            if track.line == alarm.change.line
            for one in track.passes
            if one.source.until_unix_s >= alarm.unix_s
            and not one.source.place_unsure
            and not any((s.vehicle, s.subject) == (one.source.vehicle, subject) for s in track.suspicions)
            for section in one.source.sections
        )


def survey(store: FleetStore, now_unix_s: float, days: float) -> Survey:
    """Trends and geometry reach `days` back; alarms that stand are shown whatever their age."""
    since_s = now_unix_s - days * DAY_S
    runs = Runs(store)
    health = [*store.latest("health"), *_daily(store, runs, "dampers", since_s)]
    comfort = _daily(store, runs, "comfort", since_s)
    alarms = [Alarm(*alarm) for alarm in runs.current_alarms(store.latest("alarm"), health)]
    lines = _passes(store, runs, since_s)
    tracks = [track for line, passes in lines for track in join_passes(line, passes)]
    # Read last, so that it has every vehicle whose messages came in meanwhile.
    vehicles = {
        name: Vehicle(name, _link(online, now_unix_s - (heard_s or now_unix_s)), heard_s)
        for name, online, heard_s in store.vehicles()
    }
    readings: dict[tuple[str, str], list[Reading]] = defaultdict(list)
    limits: dict[tuple[str, str], float] = {}
    for name, message in sorted(health, key=lambda pair: pair[1].unix_s):
        if isinstance(message.body, Health):
            vehicles[name].health = message.body
            for part, damper in message.body.dampers.items():
                readings[name, part].append(Reading(message.unix_s / DAY_S, damper.health, damper.sigma))
                limits[name, part] = damper.limit
    for name, message in comfort:
        if isinstance(message.body, Health) and (figures := comfort_in(message.body)):
            vehicles[name].comfort[message.unix_s] = figures
    for (name, part), own in readings.items():
        trend, limit = trend_of(own, _DAMPER_STEP, worse=-1), limits[name, part]
        outlook = trend.outlook(limit, -1, now_unix_s / DAY_S)
        vehicles[name].dampers.append(DamperTrend(part, limit, own, trend, outlook))
    for name, _, change in sorted(alarms, key=lambda alarm: -SEVERITIES.index(alarm.change.severity)):
        listed = ((one.monitor, one.subject) for one in vehicles[name].alarms)
        if change.standing and change.distance_m is None and (change.monitor, change.subject) not in listed:
            vehicles[name].alarms.append(change)
    for suspicion in (suspicion for track in tracks for suspicion in track.suspicions):
        vehicles[suspicion.vehicle].suspicions.append(suspicion)
    for vehicle in vehicles.values():
        vehicle.dampers.sort(key=lambda damper: (damper.days_left, damper.trend.present.value))
    ranked = sorted(vehicles.values(), key=Vehicle.urgency)
    return Survey(now_unix_s, days, ranked, tracks, alarms, store.set_aside())


def _link(online: bool | None, quiet_s: float) -> str:
    if online is None:
        return "by file"
    return "offline" if not online else "silent" if quiet_s > SILENT_S else "online"


def _daily(store: FleetStore, runs: Runs, kind: str, since_unix_s: float) -> list[tuple[str, Message]]:
    """Each vehicle's last summary of each day, whether it was sent or reprocessed."""
    days = {
        (vehicle, message.unix_s // DAY_S): (vehicle, message)
        for vehicle, message in store.latest(kind, since_unix_s)
        if not runs.replace(kind, vehicle, message)
    }
    return list(days.values())


def _passes(store: FleetStore, runs: Runs, since_unix_s: float) -> list[tuple[str, list[Pass]]]:
    by_line: dict[str, list[Passage]] = defaultdict(list)
    for passage in store.passages(since_unix_s):
        by_line[passage.line].append(passage)
    lines = []
    for line, passages in sorted(by_line.items()):
        # Of a pass whose end was reprocessed, mostly nothing is left, so it takes no other's turn.
        replaced = {one: None for one in passages if runs.replace("track", one.vehicle, one)}
        chosen = [*_spread([one for one in passages if one not in replaced]), *[*replaced][-NEWEST_PASSES:]]
        passes = []
        for one in chosen:
            if left := [m for m in store.sections(one.item) if not runs.replace("track", one.vehicle, m)]:
                passes.append(Pass.of(one.vehicle, left))
        lines.append((line, passes))
    return lines


def _spread(passages: list[Passage]) -> list[Passage]:
    """Evenly in time, since a pruned store has few old passes and many new ones."""
    earlier = passages[:-NEWEST_PASSES]
    if len(earlier) <= EARLIER_PASSES:
        return passages
    times_s = np.array([one.unix_s for one in earlier])
    nearest = np.searchsorted(times_s, np.linspace(times_s[0], times_s[-1], EARLIER_PASSES))
    # Where passes come in bursts, times that fall between them take the next ones in turn.
    turns = np.arange(EARLIER_PASSES)
    picked = np.minimum(np.maximum.accumulate(nearest - turns), len(earlier) - EARLIER_PASSES) + turns
    return [*(earlier[index] for index in picked), *passages[-NEWEST_PASSES:]]
