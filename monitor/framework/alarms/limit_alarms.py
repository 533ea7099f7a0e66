"""Alarms on estimates that leave their limits, decided by the C that an export also holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from monitor.framework.alarms.condition import persistence
from monitor.framework.exporting import Judge, Subject
from monitor.framework.records import Column


@dataclass(frozen=True)
class LimitRule:
    """Met where any of the `watched` columns lies outside `allowed` by so many `sigmas`."""

    subject: Subject
    watched: Sequence[str]
    """Each is followed by the column of its standard uncertainty."""
    allowed: tuple[float, float]
    raise_after_s: float
    clear_after_s: float
    sigmas: float = 1.0
    clearing: tuple[float, float] | None = None
    """Gone where none is known to lie outside this range, which is `allowed` by default."""
    only_from: Sequence[tuple[str, float]] = ()
    """A sample counts only where each of these columns has at least its value."""


class LimitChange(NamedTuple):
    row: int
    subject: str
    event: Literal["raised", "cleared"]


class LimitAlarms:
    def __init__(self, rules: Sequence[LimitRule], columns: Sequence[Column], rate_hz: float) -> None:
        """`columns` are the monitor's. The first is the time, which an export's outputs lack."""
        names = [column.name for column in columns[1:]]
        design = {"count": len(rules), "rules": [_fields(rule, names, rate_hz) for rule in rules]}
        self.exported = Judge(
            "limit_alarms", design, f"1, outputs, {len(names)}", [rule.subject for rule in rules]
        )
        self._design, self._judge = ffi.new("rw_limit_alarms_design *", design), ffi.new("rw_limit_alarms *")
        check(lib.rw_limit_alarms_init(self._judge, self._design))

    def changes(self, rows: Floats) -> list[LimitChange]:
        """Takes the monitor's next rows, which are contiguous."""
        (count, width), estimates = rows.shape, ffi.from_buffer("double[]", rows)
        changes: list[LimitChange] = []
        row = lib.rw_limit_alarms_judge(self._judge, count, estimates + 1, width)
        while row < count:
            for subject, alarm in zip(self.exported.subjects, self._judge.alarms, strict=False):
                if alarm.event != lib.RW_ALARM_UNCHANGED:
                    changes.append(LimitChange(row, subject.name, "raised" if alarm.active else "cleared"))
            row += 1
            row += lib.rw_limit_alarms_judge(self._judge, count - row, estimates + row * width + 1, width)
        return changes


def _fields(rule: LimitRule, names: list[str], rate_hz: float) -> dict[str, Any]:
    """Of rw_limit_rule."""
    gates = [{"column": names.index(name), "least": least} for name, least in rule.only_from]
    return {
        "watched": len(rule.watched),
        "columns": [names.index(name) for name in rule.watched],
        "allowed": rule.allowed,
        "clearing": rule.clearing or rule.allowed,
        "sigmas": rule.sigmas,
        **({"gated": len(gates), "gates": gates} if gates else {}),
        "condition": persistence(rule.raise_after_s, rule.clear_after_s, rate_hz),
    }
