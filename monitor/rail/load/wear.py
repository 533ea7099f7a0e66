"""Finds a weak blow-off valve and free play by the shape of a damper's force, whatever its size.

A trial is what one such fault would change in the force along the window's strokes, less the part that a
weaker curve would change too. Its weight is 0 on a sound damper, and 1 on a damper with just that fault.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.alarms.findings import pair_of
from monitor.rail.damper_alarms import Wear
from monitor.rail.sheet import RailSheet


class _Trial(NamedTuple):
    health: float = 1.0
    blow_off: float = 1.0
    free_play_mm: float = 0.0


_CURVES = (_Trial(), _Trial(health=0.5))
"""The force itself, and how its lag behind the bushing changes with the health. Neither is wear."""
_FAULTS = (
    *(_Trial(blow_off=share) for share in (0.5, 0.25)),
    *(_Trial(free_play_mm=mm) for mm in (0.5, 1.0, 2.0, 4.0)),
)
NUISANCE_TRIALS, CURVE_SIGMA = len(_CURVES), 1.0
_FAULT_SIGMA = 1.0
_WORN_HEALTH_SCATTER = 0.05
"""From one window to the next: the share of its force that a worn damper gives depends on its strokes."""
_MEMORY_S = 30.0
_SUSPECT_SIGMAS = 5.0
_LEAST_SUSPECT_WEIGHT = 0.2
_WEIGHT_ERROR = 0.05
"""What the model's errors leave, however long the run."""
_LIMIT_SIGMAS = 2.0
_LEAST_BLOW_OFF = 0.7
_MOST_FREE_PLAY_MM = 0.4
_REPAIRED_SHARE = 0.5
"""Of the weight at a limit. A finding stands until its weight is surely under this."""
_SIDE_MARGIN = 0.15
"""The side is told when the other one explains this much less."""


def trial_curves(dampers: NDArray[np.void]) -> NDArray[np.void]:
    """By damper and trial."""
    health, blow_off, free_play_mm = np.array(_CURVES + _FAULTS).T
    curves = np.tile(dampers[:, None], len(health))
    curves["damping"] *= health
    curves["knee"] *= blow_off
    curves["free_play"] = free_play_mm / 1000
    return curves


def free_weights(worn: Flags) -> tuple[Flags, Floats]:
    """Which weights the fit must allow for, so that these dampers mislead it no more, and their variances."""
    sigmas = [_WORN_HEALTH_SCATTER, CURVE_SIGMA, *[_FAULT_SIGMA] * len(_FAULTS)]
    return np.tile(worn, len(sigmas)), np.repeat(sigmas, worn.sum()) ** 2


@dataclass(frozen=True)
class FaultEvidence:
    """Normal equations for the faults' weights alone, with all else marginalised."""

    information: Floats
    score: Floats
    sizes: Floats
    """By fault and damper: the RMS change of the force, over that of the sound damper."""

    def then(self, later: "FaultEvidence", kept: float) -> "FaultEvidence":
        return FaultEvidence(
            kept * self.information + later.information,
            kept * self.score + later.score,
            kept * self.sizes + (1 - kept) * later.sizes,
        )

    def weights(self, besides: Sequence[int]) -> tuple[Floats, Floats]:
        """Weights and uncertainties by fault and damper, each alone, while those dampers may have any."""
        information, score = self.information.diagonal(), self.score
        if besides:
            free = np.arange(self.sizes.size).reshape(self.sizes.shape)[:, besides].ravel()
            coupling = self.information[free]
            gain = np.linalg.inv(coupling[:, free] + np.eye(len(free)) / _FAULT_SIGMA**2) @ coupling
            information, score = information - np.sum(gain * coupling, axis=0), score - score[free] @ gain
        variance = 1 / (np.maximum(information, 0) + _FAULT_SIGMA**-2)
        return (score * variance).reshape(self.sizes.shape), np.sqrt(variance).reshape(self.sizes.shape)

    def suspects(self) -> list[int]:
        """The fewest dampers whose wear explains the evidence, taken one by one."""
        found: list[int] = []
        while len(found) < self.sizes.shape[1]:
            weights, sigmas = self.weights(found)
            surprise = np.where(weights > _LEAST_SUSPECT_WEIGHT, weights / sigmas, 0).max(axis=0)
            surprise[found] = 0
            if surprise.max() < _SUSPECT_SIGMAS:
                break
            found.append(int(surprise.argmax()))
        return found


class WearTracker:
    """Adds up the evidence of the windows that were used, and keeps the findings."""

    def __init__(self, sheet: RailSheet, window_s: float) -> None:
        names = list(sheet.dampers)
        self._pairs = [tuple(i for i, b in enumerate(names) if pair_of(b) == pair_of(a)) for a in names]
        self._baseline_sigmas = np.array([damper.baseline_sigma for damper in sheet.dampers.values()])
        self._kept = 1 - window_s / _MEMORY_S
        self._evidence: FaultEvidence | None = None
        self._suspects: list[int] = []
        self._standing: dict[int, tuple[int, Wear]] = {}
        """By damper: the fault that fitted best, and the finding."""

    @property
    def findings(self) -> tuple[Wear, ...]:
        return tuple(wear for _, wear in self._standing.values())

    def worn(self, latest: FaultEvidence) -> Flags:
        """By damper: whether it or its other side shows wear, in this window or over the earlier ones."""
        worn = np.zeros(len(self._pairs), dtype=bool)
        for damper in (*self._suspects, *latest.suspects()):
            worn[list(self._pairs[damper])] = True
        return worn

    def add(self, latest: FaultEvidence) -> None:
        evidence = self._evidence = self._evidence.then(latest, self._kept) if self._evidence else latest
        self._suspects = evidence.suspects()
        for damper, (fault, wear) in list(self._standing.items()):
            weights, sigmas = evidence.weights([d for d in self._suspects if d not in wear.members])
            highest = weights[fault, damper] + _LIMIT_SIGMAS * sigmas[fault, damper]
            if highest < _REPAIRED_SHARE * _limit_weight(_FAULTS[fault]):
                del self._standing[damper]
        for damper, fault, wear in self._beyond_limits(evidence):
            self._standing = {
                other: (best, old)
                for other, (best, old) in self._standing.items()
                if damper not in old.members and other not in wear.members
            } | {damper: (fault, wear)}

    def _beyond_limits(self, evidence: FaultEvidence) -> Iterator[tuple[int, int, Wear]]:
        for damper in self._suspects:
            weights, sigmas = evidence.weights([other for other in self._suspects if other != damper])
            # A negative weight competes too: a valve that opens late looks a little like free play.
            explained = (weights / sigmas) ** 2
            fault = int(explained[:, damper].argmax())
            trial, weight, best = _FAULTS[fault], weights[fault, damper], explained[fault, damper]
            doubt = self._baseline_sigmas[damper] / max(evidence.sizes[fault, damper], 1e-9)
            sigma = np.linalg.norm([sigmas[fault, damper], _WEIGHT_ERROR, doubt])
            if best < _SUSPECT_SIGMAS**2 or weight - _LIMIT_SIGMAS * sigma < _limit_weight(trial):
                continue
            rival = best - max(_SIDE_MARGIN * best, _SUSPECT_SIGMAS**2)
            rivals = (explained * (weights > 0)).max(axis=0) > rival
            members = tuple(side for side in self._pairs[damper] if rivals[side])
            if trial.free_play_mm:
                wear = Wear(members, free_play_mm=float(weight * trial.free_play_mm))
            else:
                wear = Wear(members, blow_off=float(max(1 - weight * (1 - trial.blow_off), 0)))
            yield damper, fault, wear


def _limit_weight(trial: _Trial) -> float:
    if trial.free_play_mm:
        return _MOST_FREE_PLAY_MM / trial.free_play_mm
    return (1 - _LEAST_BLOW_OFF) / (1 - trial.blow_off)
