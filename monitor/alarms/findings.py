"""Joins the alarms of several monitors about one part into one finding, for people to read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from monitor.records import SEVERITIES, AlarmEvent, Severity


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

    @property
    def severity(self) -> Severity:
        return max((event.severity for event in self.evidence), key=SEVERITIES.index)


class Findings:
    """Holds only the findings that are open. An alarm with a place on the line is a finding of its own."""

    def __init__(self) -> None:
        self._open: list[Finding] = []

    def take(self, event: AlarmEvent) -> list[Finding]:
        """The findings that the event bears on. It has opened a new one if it is that one's `first`."""
        key = event.monitor, event.subject
        if event.event == "cleared":
            touched = [finding for finding in self._open if key in finding.standing]
            for finding in touched:
                finding.standing.remove(key)
                if not finding.standing:
                    finding.cleared_s = event.time_s
                    self._open.remove(finding)
            return touched
        if event.distance_m is not None:
            return [Finding(event.subject, [event], event)]
        touched = [finding for finding in self._open if _may_be_one(finding.subject, event.subject)]
        if not touched:
            touched = [Finding(event.subject, [], event)]
            self._open += touched
        for finding in touched:
            finding.subject = max(finding.subject, event.subject, key=len)
            finding.evidence = [*(e for e in finding.evidence if e.monitor != event.monitor), event]
            finding.standing.add(key)
        return touched

    def forget(self, monitors: Sequence[str]) -> None:
        """For monitors that will never clear their alarms."""
        if monitors:
            for finding in self._open:
                finding.standing = {key for key in finding.standing if key[0] not in monitors}
            self._open = [finding for finding in self._open if finding.standing]


def _may_be_one(first: str, second: str) -> bool:
    return first in (second, pair_of(second)) or second == pair_of(first)
