"""The alarms that a scenario expects, held against those that came."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Self
from xml.etree import ElementTree

from pydantic import model_validator

from firmware_bridge.can.can_reports import AlarmReport
from monitor.framework.records import Severity
from monitor.framework.section import Name, NonNegative, Positive, Section


class Expectation(Section):
    """One `[[expect]]` table: an alarm that must be raised."""

    subject: Name
    by_s: Positive
    """The latest scenario time at which it may be decided. Leave room for the monitor's lag."""
    after_s: NonNegative = 0.0
    monitor: Name | None = None
    severity: Severity | None = None
    distance_m: float | None = None
    within_m: Positive = 5.0

    @model_validator(mode="after")
    def _can_be_met(self) -> Self:
        if self.by_s <= self.after_s:
            raise ValueError("by_s must come after after_s")
        return self

    def __str__(self) -> str:
        place = "" if self.distance_m is None else f" at {self.distance_m:g} m"
        return " ".join(filter(None, (self.monitor, self.subject, self.severity))) + (
            f" alarm{place} by {self.by_s:g} s"
        )

    def concerns(self, alarm: AlarmReport) -> bool:
        """Whether the alarm is about the same thing in the same place, whatever its time and severity."""
        place_m = math.inf if alarm.distance_m is None else alarm.distance_m
        in_place = self.distance_m is None or abs(place_m - self.distance_m) <= self.within_m
        return in_place and alarm.subject == self.subject and self.monitor in (None, alarm.monitor)

    def met_by(self, alarm: AlarmReport) -> bool:
        in_time = self.after_s <= alarm.time_s <= self.by_s
        return in_time and self.concerns(alarm) and self.severity in (None, alarm.severity)


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    detail: str = ""


def describe(alarm: AlarmReport) -> str:
    place = "" if alarm.distance_m is None else f" at {alarm.distance_m:.1f} m"
    return f"{alarm.monitor} {alarm.subject} {alarm.severity}{place}, {alarm.event} at {alarm.time_s:.1f} s"


def judge(
    expected: Sequence[Expectation], tolerated: Sequence[str], alarms: Sequence[AlarmReport]
) -> list[Check]:
    """A check for each expectation, and one that nothing else was raised. Times are the scenario's.

    An alarm meets one expectation at most. Raised again later, or at another severity, it is no surprise.
    """
    raised = [alarm for alarm in alarms if alarm.event == "raised"]
    free = sorted(raised, key=lambda alarm: alarm.time_s)
    checks = []
    for expectation in sorted(expected, key=lambda expectation: expectation.by_s):
        if alarm := next(filter(expectation.met_by, free), None):
            free.remove(alarm)
            checks.append(Check(str(expectation), True, describe(alarm)))
        else:
            near = "; ".join(describe(alarm) for alarm in free if alarm.subject == expectation.subject)
            checks.append(Check(str(expectation), False, f"came only as: {near}" if near else "never came"))
    surprises = [
        describe(alarm)
        for alarm in free
        if not any(fnmatchcase(alarm.subject, pattern) for pattern in tolerated)
        and not any(known.concerns(alarm) and alarm.time_s >= known.after_s for known in expected)
    ]
    return [*checks, Check("no unexpected alarm", not surprises, "; ".join(surprises))]


def junit_xml(suite: str, checks: Sequence[Check], seconds: float, properties: dict[str, object]) -> bytes:
    def add(parent: ElementTree.Element, tag: str, /, **attributes: object) -> ElementTree.Element:
        # XML 1.0 has no way to write control characters.
        texts = {key: re.sub(r"[\x00-\x1f]", "?", str(value)) for key, value in attributes.items()}
        return ElementTree.SubElement(parent, tag, texts)

    root = ElementTree.Element("testsuites")
    failures = sum(not check.passed for check in checks)
    tests = add(root, "testsuite", name=suite, tests=len(checks), failures=failures, time=f"{seconds:.3f}")
    listed = add(tests, "properties")
    for name, value in properties.items():
        add(listed, "property", name=name, value=value)
    for check in checks:
        case = add(tests, "testcase", classname=suite, name=check.name)
        if not check.passed:
            add(case, "failure", message=check.detail)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)
