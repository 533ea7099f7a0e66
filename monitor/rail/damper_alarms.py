"""From the dampers' estimated health to what is shown and to alarms, for one side or for a pair."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.findings import pair_of
from monitor.framework.records import AlarmEvent, Fact, Severity

_UNKNOWN_SIGMA = 0.15
_SIDES_SIGMA = 0.08
"""Two sides are told when their difference is known this well."""
_SIDES_APART_SIGMAS = 4.0
"""Or when it is this many times its uncertainty."""
_LIMIT_SIGMAS = 2.0
"""An alarm needs the health this far under its limit."""
_NOMINAL_SIGMAS = 5.0
"""And this far under 1."""
_HYSTERESIS = 0.05
_ALWAYS_SOUND = 0.95
# In windows that were used. A pair waits longer, since its side may yet be told.
_TO_RAISE_SIDE = 2
_TO_RAISE_PAIR = 6
_TO_CLEAR = 10


@dataclass(frozen=True)
class Wear:
    """A fault that changes the shape of the force, in one damper or in a pair whose sides cannot be told."""

    members: tuple[int, ...]
    blow_off: float | None = None
    """Roughly the share of its nominal force at which the valve opens."""
    free_play_mm: float | None = None

    def describe(self) -> str:
        if self.blow_off is not None:
            percent = max(round(100 * self.blow_off, -1), 10)
            return f"a weak blow-off valve, which opens at roughly {percent:.0f} % of its set force"
        return f"free play of roughly {self.free_play_mm:.1f} mm"

    def evidence(self) -> dict[str, Fact]:
        if self.blow_off is not None:
            return {"fault": "blow_off", "blow_off": self.blow_off}
        return {"fault": "free_play", "free_play_mm": self.free_play_mm}


@dataclass(frozen=True)
class Figure:
    """The health of one damper, or the mean health of a pair whose sides cannot be told."""

    subject: str
    members: tuple[int, ...]
    health: float
    sigma: float
    wear: Wear | None = None

    @property
    def known(self) -> bool:
        return self.sigma < _UNKNOWN_SIGMA


def figures(
    names: Sequence[str], health: Floats, covariance: Floats, wear: Sequence[Wear] = ()
) -> list[Figure]:
    """Every damper is in exactly one. Wear may tell the sides where the health does not, and the reverse."""
    healths, covariances = health.tolist(), covariance.tolist()

    def figure(subject: str, *members: int) -> Figure:
        variance = sum([covariances[a][b] for a in members for b in members]) / len(members) ** 2
        mean = sum([healths[member] for member in members]) / len(members)
        worn = next((found for found in wear if set(found.members) <= set(members)), None) if wear else None
        return Figure(subject, members, mean, math.sqrt(variance) if variance >= 0 else math.nan, worn)

    groups: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        groups.setdefault(pair_of(name), []).append(index)
    found = []
    for pair, members in groups.items():
        sides = [figure(names[index], index) for index in members]
        if len(members) == 2:
            (a, b), both = members, figure(pair, *members)
            apart = math.sqrt(max(covariances[a][a] + covariances[b][b] - 2 * covariances[a][b], 0))
            differ = abs(healths[a] - healths[b]) > _SIDES_APART_SIGMAS * apart
            if both.wear and len(both.wear.members) == 2:
                weaker, other = sorted(sides, key=lambda side: side.health)
                sides = [replace(weaker, wear=both.wear), other] if differ else [both]
            elif not (both.wear or differ or apart < _SIDES_SIGMA) and both.sigma <= min(
                side.sigma for side in sides
            ):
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
        self._wear_named: set[str] = set()

    def update(self, time_s: float, shown: Sequence[Figure]) -> Iterator[AlarmEvent]:
        """Takes the figures after a window that was used."""
        severities = {figure.subject: self._severity(figure) for figure in shown}
        news = {s for s, now in severities.items() if now and self.active.get(s) not in (now, "intervention")}
        news |= {figure.subject for figure in shown if figure.wear} - self._wear_named
        self._weak = Counter({subject: self._weak[subject] + 1 for subject in news})
        for figure in shown:
            is_pair, severity = len(figure.members) > 1, severities[figure.subject]
            if is_pair and any(side != figure.subject for side in self._covered(figure)):
                continue
            if severity and self._weak[figure.subject] >= (_TO_RAISE_PAIR if is_pair else _TO_RAISE_SIDE):
                if self.active.get(figure.subject) == "intervention":
                    severity = "intervention"
                self.active[figure.subject] = severity
                if figure.wear:
                    self._wear_named.add(figure.subject)
                yield self._raised(time_s, figure, severity)
        for subject in list(self.active):
            related = [figure for figure in shown if subject in self._covered(figure)]
            sound = all(self._is_sound(figure) for figure in related)
            self._sound[subject] = self._sound[subject] + 1 if sound else 0
            named = [side for side in self.active if side != subject == pair_of(side)]
            if named or self._sound[subject] >= _TO_CLEAR:
                cause = f"is narrowed down to {named[0]}" if named else "is within its limit again"
                severity, self._sound[subject] = self.active.pop(subject), 0
                self._wear_named.discard(subject)
                yield AlarmEvent(time_s, self._monitor, subject, "cleared", severity, f"{subject} {cause}.")

    def _covered(self, figure: Figure) -> list[str]:
        """The active alarms on which a figure bears."""
        return [s for s in self.active if figure.subject in (s, pair_of(s)) or s == pair_of(figure.subject)]

    def _severity(self, figure: Figure) -> Severity | None:
        """A pair is judged as if one side had all the loss, but that alone is only ever an alert."""
        loss, highest = 1 - figure.health, figure.health + _LIMIT_SIGMAS * figure.sigma
        weak = figure.known and loss >= _NOMINAL_SIGMAS * figure.sigma
        if weak and highest < self._limits["intervention"]:
            return "intervention"
        return (
            "alert" if figure.wear or (weak and _weakest(highest, figure) < self._limits["alert"]) else None
        )

    def _is_sound(self, figure: Figure) -> bool:
        clear_of = min(self._limits["alert"] + _HYSTERESIS, _ALWAYS_SOUND)
        return not figure.wear and _weakest(figure.health - figure.sigma, figure) > clear_of

    def _raised(self, time_s: float, figure: Figure, severity: Severity) -> AlarmEvent:
        state = f"gives {100 * figure.health:.0f} ± {200 * figure.sigma:.0f} % of its nominal force"
        evidence: dict[str, Fact] = {
            "health": figure.health,
            "health_sigma": figure.sigma,
            "limit": self._limits[severity],
        }
        if figure.wear:
            state = f"has {figure.wear.describe()}" + f", and on this track {state}" * figure.known
            evidence |= figure.wear.evidence()
        message = f"{figure.subject} {state}."
        if len(figure.members) > 1:
            message = f"The pair {figure.subject} {state}; the side cannot be told."
        return AlarmEvent(
            time_s, self._monitor, figure.subject, "raised", severity, message, evidence=evidence
        )


def _weakest(health: float, figure: Figure) -> float:
    return 1 - len(figure.members) * (1 - health)
