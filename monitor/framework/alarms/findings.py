"""Joins the alarms of several monitors about one part into one finding, for people to read."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from monitor.framework.line import ONE_DEFECT_M, SECTION_M
from monitor.framework.records import SEVERITIES, AlarmEvent, Severity

# Monitors decide about a place within a minute of each other, and even bad track has fewer defects in that.
_PLACES_KEPT = 512


def same_place(subject: str, first_m: float, second_m: float) -> bool:
    """Whether two monitors' alarms on this subject, at these distances run, are about one thing."""
    return abs(first_m - second_m) <= (SECTION_M / 4 if subject.endswith(("_sd", "_d2")) else ONE_DEFECT_M)


def pair_of(subject: str) -> str:
    """`yaw_damper_front` for `yaw_damper_front_left`, and any subject without a side for itself."""
    return subject.removesuffix("_left").removesuffix("_right")


@dataclass(eq=False)
class Finding:
    subject: str
    """The side, once any monitor has told it."""
    evidence: list[AlarmEvent]
    """The latest raising event of each monitor, oldest first."""
    first: AlarmEvent
    cleared_s: float | None = None
    standing: set[tuple[str, str]] = field(default_factory=set)
    """The monitors and subjects whose alarms have not cleared."""
    withdrawn: dict[str, AlarmEvent] = field(default_factory=dict)
    """By monitor: the event that cleared its evidence, while another monitor's still stands."""

    @property
    def current(self) -> list[AlarmEvent]:
        return [event for event in self.evidence if event.monitor not in self.withdrawn]

    @property
    def severity(self) -> Severity:
        return max((event.severity for event in self.current), key=SEVERITIES.index)

    def urgency(self) -> tuple[int, bool, bool]:
        """Sorts the worst first; then what still stands, and the vehicle's faults before the track's."""
        return -SEVERITIES.index(self.severity), self.cleared_s is not None, self.first.distance_m is not None


class Findings:
    """Holds only the findings that are open, and the latest of those with a place on the line."""

    def __init__(self) -> None:
        self._open: list[Finding] = []
        self._placed: deque[Finding] = deque(maxlen=_PLACES_KEPT)

    def take(self, event: AlarmEvent) -> list[Finding]:
        """The findings that the event bears on. It has opened a new one if it is that one's `first`."""
        key = event.monitor, event.subject
        if event.event == "cleared":
            touched = [finding for finding in self._open if key in finding.standing]
            for finding in touched:
                finding.standing.remove(key)
                if not finding.standing:
                    finding.cleared_s = event.time_s
                    finding.withdrawn.clear()
                    self._open.remove(finding)
                elif all(monitor != event.monitor for monitor, _ in finding.standing):
                    finding.withdrawn[event.monitor] = event
                    finding.subject = max(sorted(subject for _, subject in finding.standing), key=len)
            return touched
        if event.distance_m is not None:
            return [self._at_place(event, event.distance_m)]
        touched = [finding for finding in self._open if _may_be_one(finding.subject, event.subject)]
        if not touched:
            touched = [Finding(event.subject, [], event)]
            self._open += touched
        for finding in touched:
            finding.subject = max(finding.subject, event.subject, key=len)
            finding.evidence = [*(e for e in finding.evidence if e.monitor != event.monitor), event]
            finding.standing.add(key)
            finding.withdrawn.pop(event.monitor, None)
        return touched

    def _at_place(self, event: AlarmEvent, distance_m: float) -> Finding:
        """Two alarms of one monitor are two defects, however close."""
        for finding in self._placed:
            fresh = all(earlier.monitor != event.monitor for earlier in finding.evidence)
            near = same_place(event.subject, finding.first.distance_m or 0.0, distance_m)
            if finding.subject == event.subject and near and fresh:
                finding.evidence.append(event)
                return finding
        self._placed.append(Finding(event.subject, [event], event))
        return self._placed[-1]

    def forget(self, monitors: Sequence[str]) -> None:
        """For monitors that will never clear their alarms."""
        if monitors:
            for finding in self._open:
                finding.standing = {key for key in finding.standing if key[0] not in monitors}
            self._open = [finding for finding in self._open if finding.standing]


def _may_be_one(first: str, second: str) -> bool:
    return first in (second, pair_of(second)) or second == pair_of(first)
