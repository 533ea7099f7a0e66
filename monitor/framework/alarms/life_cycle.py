"""The life of an alarm, after ISA-18.2. Each step gives a new alarm and stores nothing."""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from firmware_bridge.errors import RidewatchError
from monitor.framework.alarms.findings import pair_of, same_place
from monitor.framework.records import SEVERITIES, AlarmEvent, Severity

LONGEST_SHELF_H = 7 * 24
FURTHEST_EXPIRY_S = 3600 * (LONGEST_SHELF_H + 1)
"""One that lies further ahead means that the clock has fallen back, as it may to 1970 at a boot."""


class AlarmError(RidewatchError):
    """There is no such alarm, or its state does not allow the action."""


# Monitors decide about one place within this time, even across a stop. Each run counts distance anew.
_ONE_PASS_S = 600.0
_DEFECTS_BETWEEN = 128
"""The most that two monitors' alarms about one may lie apart, which keeps a full store quick."""


@dataclass(frozen=True)
class Alarm:
    id: int
    monitor: str
    subject: str
    severity: Severity
    message: str
    distance_m: float | None
    evidence: Mapping[str, Any]
    time_s: float
    """Of the sample that last raised it."""
    raised_unix_s: float
    times_raised: int = 1
    active: bool = True
    """The condition holds, as far as anyone knows."""
    confirmed: bool = True
    """False once its monitor has restarted, until that raises it again."""
    acknowledged: bool = False
    latching: bool = False
    shelved_until_unix_s: float | None = None
    clip: str | None = None

    def shelved(self, now_s: float) -> bool:
        return 0 < (self.shelved_until_unix_s or 0) - now_s < FURTHEST_EXPIRY_S

    @property
    def finished(self) -> bool:
        return self.acknowledged and not (self.active or self.latching)

    def state(self, now_s: float) -> str:
        if self.shelved(now_s):
            return "shelved"
        if self.active:
            return "acknowledged" if self.acknowledged else "raised"
        return "latched" if self.latching else "closed" if self.acknowledged else "cleared"

    def actions(self, now_s: float) -> list[str]:
        """What an operator may do with it now."""
        allowed = {
            "acknowledge": not self.acknowledged,
            "shelve": not self.finished or self.shelved(now_s),
            "unshelve": self.shelved(now_s),
            "reset": not self.confirmed if self.active else self.latching,
        }
        return [action for action, possible in allowed.items() if possible]


def raised(earlier: Alarm | None, event: AlarmEvent, latching: bool, now_s: float) -> Alarm:
    """`earlier` is the open alarm on the same subject. A new alarm has id 0."""
    what = (event.monitor, event.subject, event.severity, event.message, event.distance_m)
    new = Alarm(0, *what, event.evidence, event.time_s, now_s, latching=latching)
    if not earlier:
        return new
    rise = SEVERITIES.index(event.severity) - SEVERITIES.index(earlier.severity)
    worse = rise > 0
    return replace(
        earlier if earlier.latching and rise < 0 else new,  # What has latched is shown until its reset.
        id=earlier.id,
        active=True,
        confirmed=True,
        times_raised=earlier.times_raised + 1,
        acknowledged=earlier.acknowledged and earlier.active and not worse,
        latching=latching or earlier.latching,
        shelved_until_unix_s=None if worse else earlier.shelved_until_unix_s,
        clip=earlier.clip,
    )


def acted_on(alarm: Alarm, action: str, now_s: float, hours: float = 0.0) -> Alarm:
    if action not in alarm.actions(now_s):
        raise AlarmError(f"Alarm {alarm.id} {_obstacle(alarm, action, now_s)}.")
    if action == "acknowledge":
        # The vehicle has left a place behind, so no monitor will ever clear it.
        return replace(alarm, acknowledged=True, active=alarm.active and alarm.distance_m is None)
    if action == "reset":
        return replace(alarm, acknowledged=True, active=False, latching=False)
    if action == "unshelve":
        return replace(alarm, shelved_until_unix_s=None)
    if not 0 < hours <= LONGEST_SHELF_H:
        raise AlarmError(
            f"An alarm is shelved for more than 0 and at most {LONGEST_SHELF_H} h, not {hours:g}."
        )
    return replace(alarm, shelved_until_unix_s=now_s + 3600 * hours)


def by_finding(alarms: Sequence[Alarm], now_s: float) -> list[list[Alarm]]:
    """Joins open alarms about one part, in the order of each group's first. A pair goes with a named side."""
    lasting = [a for a in alarms if a.distance_m is None and a.state(now_s) != "closed"]
    sides = {pair_of(a.subject): a.subject for a in reversed(lasting) if pair_of(a.subject) != a.subject}
    parts = {alarm.id: sides.get(alarm.subject, alarm.subject) for alarm in lasting}
    defects = _defects([a for a in alarms if a.distance_m is not None and a.state(now_s) != "closed"])
    groups: dict[str | int, list[Alarm]] = {}
    for alarm in alarms:
        groups.setdefault(parts.get(alarm.id) or defects.get(alarm.id, alarm.id), []).append(alarm)
    return list(groups.values())


def _defects(placed: Sequence[Alarm]) -> dict[int, int]:
    """For each alarm with a place, the id of the first that any monitor raised about the same defect."""
    firsts: dict[int, int] = {}
    recent: deque[list[Alarm]] = deque(maxlen=_DEFECTS_BETWEEN)
    for alarm in sorted(placed, key=lambda one: one.raised_unix_s):
        while recent and alarm.raised_unix_s - recent[0][0].raised_unix_s >= _ONE_PASS_S:
            recent.popleft()
        for group in recent:
            first = group[0]
            near = same_place(alarm.subject, first.distance_m or 0.0, alarm.distance_m or 0.0)
            if first.subject == alarm.subject and near and all(one.monitor != alarm.monitor for one in group):
                group.append(alarm)
                firsts[alarm.id] = first.id
                break
        else:
            recent.append([alarm])
    return firsts


def _obstacle(alarm: Alarm, action: str, now_s: float) -> str:
    if action == "reset" and alarm.active:
        advice = "shelve it, or wait until it clears" if alarm.distance_m is None else "acknowledge it first"
        return f"still stands and cannot be reset; {advice}"
    if action == "acknowledge":
        return "has been acknowledged already"
    return f"is {alarm.state(now_s)}, so there is nothing to {action}"
