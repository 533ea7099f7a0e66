"""From the dampers' estimated health to what is shown and to alarms, for one side or for a pair."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.findings import pair_of
from monitor.framework.records import AlarmEvent, Severity

_UNKNOWN_SIGMA = 0.15
_SIDES_SIGMA, _SIDES_APART_SIGMAS = 0.08, 4.0
"""Two sides are told when their difference is known this well, or is this many times its uncertainty."""
_LIMIT_SIGMAS, _NOMINAL_SIGMAS = 2.0, 5.0
"""An alarm needs the health this far under its limit, and this far under 1."""
_HYSTERESIS = 0.05
# In windows that were used. A pair waits longer, since its side may yet be told.
_TO_RAISE_SIDE, _TO_RAISE_PAIR, _TO_CLEAR = 2, 6, 10


@dataclass(frozen=True)
class Figure:
    """The health of one damper, or the mean health of a pair whose sides cannot be told."""

    subject: str
    members: tuple[int, ...]
    health: float
    sigma: float

    @property
    def known(self) -> bool:
        return self.sigma < _UNKNOWN_SIGMA


def figures(names: Sequence[str], health: Floats, covariance: Floats) -> list[Figure]:
    """Every damper is in exactly one."""

    def figure(subject: str, *members: int) -> Figure:
        variance = sum(covariance[a, b] for a in members for b in members) / len(members) ** 2
        mean = sum(health[member] for member in members) / len(members)
        return Figure(subject, members, float(mean), float(np.sqrt(variance)))

    groups: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(pair_of(name), []).append(index)
    found = []
    for pair, members in groups.items():
        sides = [figure(names[index], index) for index in members]
        if len(members) == 2:
            (a, b), both = members, figure(pair, *members)
            apart = np.sqrt(max(covariance[a, a] + covariance[b, b] - 2 * covariance[a, b], 0))
            told = apart < max(_SIDES_SIGMA, abs(health[a] - health[b]) / _SIDES_APART_SIGMAS)
            if not told and both.sigma <= min(side.sigma for side in sides):
                sides = [both]
        found += sides
    return found


class DamperAlarms:
    def __init__(self, monitor: str, alert: float, intervention: float) -> None:
        self._monitor = monitor
        self._limits: dict[Severity, float] = {"intervention": intervention, "alert": alert}
        self.active: dict[str, Severity] = {}
        self._weak: Counter[str] = Counter()
        self._sound: Counter[str] = Counter()

    def update(self, time_s: float, shown: Sequence[Figure]) -> Iterator[AlarmEvent]:
        """Takes the figures after a window that was used."""
        severities = {figure.subject: self._severity(figure) for figure in shown}
        worse = (
            s for s, now in severities.items() if now and self.active.get(s) not in (now, "intervention")
        )
        self._weak = Counter({subject: self._weak[subject] + 1 for subject in worse})
        for figure in shown:
            is_pair, severity = len(figure.members) > 1, severities[figure.subject]
            if is_pair and any(side != figure.subject for side in self._covered(figure)):
                continue
            if severity and self._weak[figure.subject] >= (_TO_RAISE_PAIR if is_pair else _TO_RAISE_SIDE):
                self.active[figure.subject] = severity
                yield self._raised(time_s, figure, severity)
        for subject in list(self.active):
            related = [figure for figure in shown if subject in self._covered(figure)]
            sound = all(self._is_sound(figure) for figure in related)
            self._sound[subject] = self._sound[subject] + 1 if sound else 0
            named = [side for side in self.active if side != subject == pair_of(side)]
            if named or self._sound[subject] >= _TO_CLEAR:
                news = f"is narrowed down to {named[0]}" if named else "is within its limit again"
                severity, self._sound[subject] = self.active.pop(subject), 0
                yield AlarmEvent(time_s, self._monitor, subject, "cleared", severity, f"{subject} {news}.")

    def _covered(self, figure: Figure) -> list[str]:
        """The active alarms on which a figure bears."""
        return [s for s in self.active if figure.subject in (s, pair_of(s)) or s == pair_of(figure.subject)]

    def _severity(self, figure: Figure) -> Severity | None:
        """A pair is judged as if one side had all the loss, but that alone is only ever an alert."""
        loss, highest = 1 - figure.health, figure.health + _LIMIT_SIGMAS * figure.sigma
        if not figure.known or loss < _NOMINAL_SIGMAS * figure.sigma:
            return None
        if highest < self._limits["intervention"]:
            return "intervention"
        return "alert" if _weakest(highest, figure) < self._limits["alert"] else None

    def _is_sound(self, figure: Figure) -> bool:
        return _weakest(figure.health - figure.sigma, figure) > min(self._limits["alert"] + _HYSTERESIS, 0.95)

    def _raised(self, time_s: float, figure: Figure, severity: Severity) -> AlarmEvent:
        share = f"{100 * figure.health:.0f} ± {200 * figure.sigma:.0f} % of"
        message = f"{figure.subject} gives {share} its nominal force."
        if len(figure.members) > 1:
            message = f"The pair {figure.subject} gives {share} its nominal force; the side cannot be told."
        evidence = {"health": figure.health, "health_sigma": figure.sigma, "limit": self._limits[severity]}
        return AlarmEvent(
            time_s, self._monitor, figure.subject, "raised", severity, message, evidence=evidence
        )


def _weakest(health: float, figure: Figure) -> float:
    return 1 - len(figure.members) * (1 - health)
