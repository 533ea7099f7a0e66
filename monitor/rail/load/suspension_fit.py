"""Follows the load, the dampers and all that could be mistaken for them, from one window to the next.

It is a Kalman filter on the parameters. Springs, dashpots, inertias and sensor gains are among them, each
within its tolerance, so that the uncertainty of a damper includes what they could explain as well.
"""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.control.pieces import Pieces, finish
from monitor.rail.load.balance import WINDOW_S, Balance, Evidence
from monitor.rail.load.model import Suspension, Term
from monitor.rail.load.wear import FaultEvidence, WearTracker
from monitor.rail.model import SHIFTS, TURNS
from monitor.rail.sheet import RailSheet

# Standard deviations about the data sheet.
_TOLERANCES = {"damper": 0.3, "mass": 0.02, "spring": 0.025, "dashpot": 0.15, "air": 0.15}
_AIR_TOLERANCE = 0.12
"""Of the car body's springs along one axis, which may stiffen with load otherwise than the sheet says."""
_GAIN_TOLERANCE = 0.01
_LOAD_TOLERANCE = 0.3
_INERTIA_TOLERANCE = 0.05
# In a root second of running.
_DAMPER_DRIFT = 0.002
_LOAD_DRIFT = 0.0005
_MEMORY_S = 120.0
"""Of running. Springs and gains return to the sheet in this time, or a slight bias would add up for hours."""
_BOARDING = 0.1
"""How much the load may change in a root minute at rest."""
_JUMP_SIGMAS = 5.0
_JUMP_SIZE = 0.4
_MOST_JUMP_ROUNDS = 8
_RIVAL_SHARE = 0.8
"""A jump that explains this share of what the best one does is allowed as well."""
_MOST_LINEARISATIONS = 5
_CONVERGED_STEP = 0.05
_REDESIGN_LOAD = 0.04
_REDESIGN_HEALTH = 0.15
_LEAST_SCALE = 0.02
LEAST_FREEDOM = 20
"""Degrees of freedom of a window's residual. With fewer there are too few sensors."""
_WORST_MISFIT = 12.0
"""A window with more is dropped."""
_MISFIT_RISE = 3.0
"""So is one with this many times the usual misfit."""
_MISFIT_SMOOTHING = 0.3
_CLOSE_MISFIT = 3.0
"""Only where the rest fits this well is a channel to blame, and not the sheet."""
_ONE_FAULT_SIGMAS = 5.0
"""One part counts for no more in the departure, since a single fault says nothing of the sheet."""
_RESTART_SIGMA = 0.02
_NOISE_STEP = 1.3
_WORST_GAIN_ERROR = 0.2
_EXCLUSION_WINDOWS = 5
_MOST_EXCLUDED_AT_ONCE = 3


class SuspensionFit:
    """`mean` and `covariance` are over the model's terms, then the factors that undo the sensors' gains."""

    def __init__(self, sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> None:
        self.model, self._rate_hz = Suspension(sheet, channels), rate_hz
        terms = self.model.terms
        self.dampers, self.gains = slice(len(sheet.dampers)), slice(len(terms), len(terms) + len(channels))
        self.mean = np.ones(self.gains.stop)
        tolerances = np.array([_TOLERANCES[term.kind] for term in terms] + [_GAIN_TOLERANCE] * len(channels))
        settled, unit = np.diag(tolerances**2), np.eye(len(self.mean))
        masses = {term.name: index for index, term in enumerate(terms) if term.kind == "mass"}
        for body in (body for body in sheet.bodies if body not in sheet.wheelsets):
            shifts = [masses[f"{body}.{motion}"] for motion in SHIFTS]
            settled[np.ix_(shifts, shifts)] = _TOLERANCES["mass"] ** 2
        for axis in SHIFTS:
            stiffening = np.pad([_may_stiffen(sheet, term, axis) for term in terms], (0, len(channels)))
            settled += _AIR_TOLERANCE**2 * np.outer(stiffening, stiffening)
        self.load, car = masses["car.x"], [masses[f"car.{motion}"] for motion in SHIFTS + TURNS]
        loaded = np.pad(self.model.load_exponents, (0, len(channels)))
        # A unit change of load, which need not spread evenly over the floor.
        self._loading = np.outer(loaded, loaded)
        self._loading[car[3:], car[3:]] += (_INERTIA_TOLERANCE / _LOAD_TOLERANCE) ** 2
        self.covariance = settled + _LOAD_TOLERANCE**2 * self._loading
        kept = np.full(len(self.mean), 1 - WINDOW_S / _MEMORY_S)
        kept[self.dampers] = kept[car] = 1
        # All else returns to what the sheet gives at the present load.
        self._transition = np.diag(kept) + np.outer((1 - kept) * loaded, unit[self.load])
        self._drift = WINDOW_S * _LOAD_DRIFT**2 * self._loading + (1 - np.outer(kept, kept)) * settled
        self._drift[self.dampers, self.dampers] += WINDOW_S * _DAMPER_DRIFT**2 * np.eye(len(sheet.dampers))
        self._jumps = np.vstack([unit[self.dampers], unit[self.gains], loaded]).T
        fixed = np.flatnonzero(kept < 1)
        self._fixed_parts = (
            (unit - np.outer(loaded, unit[self.load]))[fixed],
            np.sqrt(np.diag(settled)[fixed]),
        )

        self.wear = WearTracker(sheet, WINDOW_S)
        self._balance: Balance | None = None
        self._usual_misfit = _WORST_MISFIT
        self._excluded_windows = np.zeros(len(channels), dtype=int)
        self.failed_gain_checks = np.zeros(len(channels), dtype=int)
        """By channel: how many times in a row it was tried and found at odds with the vehicle."""
        self.misfit = np.nan
        """The last window's residual power over what noise explains; NaN with too few sensors."""

    def has_enough_sensors(self) -> bool:
        alive = np.ones(len(self.failed_gain_checks), dtype=bool)
        return bool(alive.any()) and finish(self._balance_for(alive, self.mean)).freedom >= LEAST_FREEDOM

    def departure(self) -> float:
        """How far springs, inertias and gains have left the sheet, over what their tolerances allow."""
        rows, tolerances = self._fixed_parts
        sigmas = (rows @ (self.mean - 1) / tolerances).clip(-_ONE_FAULT_SIGMAS, _ONE_FAULT_SIGMAS)
        told = 1 - np.sum(rows @ self.covariance * rows, axis=1) / tolerances**2
        return float(np.sqrt((sigmas @ sigmas + 1) / (told.clip(0).sum() + 1)))

    def recall(self, health: Floats, covariance: Floats) -> None:
        self.mean[self.dampers] = health
        self.covariance[self.dampers, self.dampers] = covariance + _RESTART_SIGMA**2 * np.eye(len(health))

    def rest(self) -> None:
        """A window at rest, in which passengers may come and go."""
        if self.covariance[self.load, self.load] < _LOAD_TOLERANCE**2:
            self.covariance = self.covariance + _BOARDING**2 * WINDOW_S / 60 * self._loading

    def drop_weights(self) -> None:
        """They take 15 MB for a coach, and are designed anew when needed."""
        self._balance = None

    def update(self, readings: Floats) -> Pieces[bool]:
        """Takes a window with a sample at both its ends, and tells whether it was used."""
        self._excluded_windows = (self._excluded_windows - 1).clip(0)
        alive = ~np.isnan(readings).any(axis=0) & (self._excluded_windows == 0)
        for _ in range(_MOST_EXCLUDED_AT_ONCE + 1):
            mean, covariance, faults = yield from self._try(readings, alive)
            errors = np.abs(mean[self.gains] - 1) * alive
            if errors.max(initial=0) < _WORST_GAIN_ERROR:
                break
            # So large an error is a fault, which a gain need not describe. It is left out for a while.
            worst = np.argmax(errors / np.sqrt(np.diag(covariance)[self.gains]))
            self._excluded_windows[worst] = _EXCLUSION_WINDOWS
            alive = alive & (self._excluded_windows == 0)
        else:
            return False
        if faults is None or np.isnan(self.misfit):
            return False
        if self.misfit < _CLOSE_MISFIT:
            self.failed_gain_checks += self._excluded_windows == _EXCLUSION_WINDOWS
        fits = self.misfit < min(_WORST_MISFIT, _MISFIT_RISE * self._usual_misfit)
        self._usual_misfit *= (
            np.clip(self.misfit, 0.5, _WORST_MISFIT) / self._usual_misfit
        ) ** _MISFIT_SMOOTHING
        if fits:
            self.mean, self.covariance = mean, (covariance + covariance.T) / 2
            self.failed_gain_checks[alive] = 0
            self.wear.add(faults)
        return bool(fits)

    def _try(self, readings: Floats, alive: Flags) -> Pieces[tuple[Floats, Floats, FaultEvidence | None]]:
        """The update, linearised anew for as long as it moves far."""
        expected = 1 + self._transition @ (self.mean - 1)
        prior = self._transition @ self.covariance @ self._transition.T + self._drift
        mean, covariance, faults, self.misfit = expected, prior, None, np.nan
        for _ in range(_MOST_LINEARISATIONS if alive.any() else 0):
            around = mean
            balance = yield from self._balance_for(alive, around)
            if balance.freedom < LEAST_FREEDOM:
                break
            evidence = yield from balance.weigh(readings, around)
            del balance  # Or it would stay while the next is designed.
            yield
            change, covariance, self.misfit = self._absorb(evidence, expected - around, prior)
            noise = max(self.misfit, 1.0)
            faults = FaultEvidence.of(evidence.wear, expected + change - around, covariance, noise)
            if (worn := self.wear.worn(faults)).any():
                evidence = evidence.allowing_for_wear(worn, noise)
                change, covariance, self.misfit = self._absorb(evidence, expected - around, prior)
            mean = expected + change
            mean[: self.gains.start] = mean[: self.gains.start].clip(_LEAST_SCALE)
            if (
                np.abs(mean - around).max() < _CONVERGED_STEP
                or np.abs(mean[self.gains] - 1).max() > _WORST_GAIN_ERROR
            ):
                break
        return mean, covariance, faults

    def _balance_for(self, alive: Flags, mean: Floats) -> Pieces[Balance]:
        scales, old = mean[: self.gains.start], self._balance
        if old is not None and (old.alive == alive).all():
            moved = np.abs(scales - old.scales)
            if moved[self.load] < _REDESIGN_LOAD and (moved[self.dampers] < _REDESIGN_HEALTH).all():
                return old
        del old
        self.drop_weights()
        balance = Balance(self.model, self._rate_hz, alive, scales.copy())
        yield from balance.design()
        self._balance = balance
        return balance

    def _absorb(self, evidence: Evidence, offset: Floats, prior: Floats) -> tuple[Floats, Floats, float]:
        """Change, covariance and misfit, after letting go of any damper, gain or load that has jumped.

        The prior's mean lies at `offset` from where the evidence was weighed.
        """
        pull = evidence.score - evidence.information @ offset
        cost = evidence.cost - offset @ (evidence.score + pull)
        noise = max(self._usual_misfit, 1.0)
        for _ in range(_MOST_JUMP_ROUNDS):
            information = evidence.information / noise
            covariance = np.linalg.solve(np.eye(len(pull)) + prior @ information, prior)
            change = covariance @ pull / noise
            left = pull - evidence.information @ change
            misfit = float(cost - change @ (pull + left)) / evidence.freedom
            if not 1 / _NOISE_STEP < max(misfit, 1.0) / noise < _NOISE_STEP:
                noise = max(misfit, 1.0)
                continue
            along = information @ self._jumps
            spread = np.sum(along * (self._jumps - covariance @ along), axis=0) + _JUMP_SIZE**-2
            surprise = (left @ self._jumps / noise) ** 2 / spread
            if surprise.max() < _JUMP_SIGMAS**2:
                break
            released = surprise > _RIVAL_SHARE * surprise.max()
            # The others too, or the first guess of which damper it is would look certain.
            released[self.dampers] = released[self.dampers].any()
            prior = prior + _JUMP_SIZE**2 * self._jumps[:, released] @ self._jumps[:, released].T
        return change, np.asarray(covariance, float), misfit


def _may_stiffen(sheet: RailSheet, term: Term, axis: str) -> bool:
    """One run cannot show how a spring depends on the load, so on a commissioned vehicle any may."""
    element = sheet.elements.get(term.name)
    if not element or term.kind == "dashpot" or element.axis != axis or "car" not in element.between:
        return False
    return bool(element.air or sheet.commissioned)
