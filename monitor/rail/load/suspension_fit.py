"""Follows the load, the dampers and all that could be mistaken for them, from one window to the next.

It is a Kalman filter on the parameters. Springs, dashpots, inertias and sensor gains are among them, each
within its tolerance, so that the uncertainty of a damper includes what they could explain as well.
"""

import math
from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core import lib
from firmware_bridge.core.filter import check, kernels_code
from firmware_bridge.core.matrices import array_at
from monitor.control.pieces import Pieces, finish
from monitor.rail.load.balance import WINDOW_S, Balance
from monitor.rail.load.binding import Tables, doubles, matrix_at
from monitor.rail.load.model import Suspension, Term
from monitor.rail.load.wear import CURVE_SIGMA, NUISANCE_TRIALS, FaultEvidence, WearTracker
from monitor.rail.model import SHIFTS, TURNS
from monitor.rail.sheet import RailSheet

# Standard deviations about the data sheet.
_TOLERANCES = {"damper": 0.3, "mass": 0.02, "spring": 0.025, "dashpot": 0.15, "air": 0.15}
_AIR_TOLERANCE = 0.12
"""Of the car body's springs along one axis, which may stiffen with load otherwise than the sheet says."""
_GAIN_TOLERANCE = 0.01
_LOAD_TOLERANCE = 0.3
_INERTIA_TOLERANCE = 0.05
_OWN_TOLERANCE = 1e-5
"""Of every parameter alone. A body's three masses are one, but the covariance must have an inverse."""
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
_LEAST_FREEDOM = 20
"""Degrees of freedom of a window's residual. With fewer there are too few sensors."""
_WORST_MISFIT = 12.0
"""A window with more is dropped."""
_MISFIT_RISE = 3.0
"""So is one with this many times the usual misfit."""
_MISFIT_SMOOTHING = 0.3
_LEAST_USUAL_MISFIT = 0.5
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

    def __init__(
        self, sheet: RailSheet, channels: Sequence[str], rate_hz: float, kernels: str | None = None
    ) -> None:
        self.model = Suspension(sheet, channels)
        self.balance = Balance(self.model, rate_hz, kernels)
        terms = self.model.terms
        self.dampers, self.gains = slice(len(sheet.dampers)), slice(len(terms), len(terms) + len(channels))
        tolerances = np.array([_TOLERANCES[term.kind] for term in terms] + [_GAIN_TOLERANCE] * len(channels))
        settled, unit = np.diag(tolerances**2), np.eye(self.gains.stop)
        masses = {term.name: index for index, term in enumerate(terms) if term.kind == "mass"}
        for body in (body for body in sheet.bodies if body not in sheet.wheelsets):
            shifts = [masses[f"{body}.{motion}"] for motion in SHIFTS]
            settled[np.ix_(shifts, shifts)] = _TOLERANCES["mass"] ** 2
        for axis in SHIFTS:
            stiffening = np.pad([_may_stiffen(sheet, term, axis) for term in terms], (0, len(channels)))
            settled += _AIR_TOLERANCE**2 * np.outer(stiffening, stiffening)
        settled += _OWN_TOLERANCE**2 * unit
        self.load, car = masses["car.x"], [masses[f"car.{motion}"] for motion in SHIFTS + TURNS]
        loaded = np.pad(self.model.load_exponents, (0, len(channels)))
        # A unit change of load, which need not spread evenly over the floor.
        self._loading = np.outer(loaded, loaded)
        self._loading[car[3:], car[3:]] += (_INERTIA_TOLERANCE / _LOAD_TOLERANCE) ** 2
        self._first_covariance = settled + _LOAD_TOLERANCE**2 * self._loading
        kept = np.full(len(unit), 1 - WINDOW_S / _MEMORY_S)
        kept[self.dampers] = kept[car] = 1
        drift = WINDOW_S * _LOAD_DRIFT**2 * self._loading + (1 - np.outer(kept, kept)) * settled
        drift[self.dampers, self.dampers] += WINDOW_S * _DAMPER_DRIFT**2 * np.eye(len(sheet.dampers))
        self._fixed = np.flatnonzero(kept < 1)
        """The parameters that return to what the sheet gives at the present load."""
        self._fixed_exponents, self._fixed_variances = loaded[self._fixed], np.diag(settled)[self._fixed]

        self._tables = tables = Tables()
        fields = {
            "parameters": len(unit),
            "leader": self.load,
            "kept": tables.array(kept),
            "following": tables.array((1 - kept) * loaded),
            "drift": tables.array(drift),
            "jumps": tables.sparse(np.vstack([unit[self.dampers], unit[self.gains], loaded])),
            "linked_jumps": len(sheet.dampers),
            "jump_size": _JUMP_SIZE,
            "jump_sigmas": _JUMP_SIGMAS,
            "rival_share": _RIVAL_SHARE,
            "noise_step": _NOISE_STEP,
            "most_rounds": _MOST_JUMP_ROUNDS,
            "trials": self.balance.sizes.size,
            "nuisance": NUISANCE_TRIALS * len(sheet.dampers),
            "nuisance_sigma": CURVE_SIGMA,
            "kernels": kernels_code(kernels),
        }
        self._core = tables.instance("parameter_filter", fields)
        self._estimate = estimate = lib.rw_parameter_filter_estimate(self._core)
        self._expected, self._tried_mean = (
            array_at(at, len(unit)) for at in (estimate.expected, estimate.mean)
        )
        self._tried_covariance = matrix_at(estimate.covariance, *unit.shape, estimate.stride)
        faults = self.balance.sizes[NUISANCE_TRIALS:].size
        self._tried_faults = matrix_at(estimate.trials, faults, faults + 1, estimate.trials_stride)
        self.reset()

    def reset(self) -> None:
        """Forgets all windows."""
        self.mean, self.covariance = np.ones(self.gains.stop), self._first_covariance.copy()
        self.wear = WearTracker(self.model.sheet, WINDOW_S)
        self._usual_misfit = _WORST_MISFIT
        self._excluded_windows = np.zeros(len(self.model.channels), dtype=int)
        self.failed_gain_checks = np.zeros(len(self.model.channels), dtype=int)
        """By channel: how many times in a row it was tried and found at odds with the vehicle."""
        self.misfit = math.nan
        """The last window's residual power over what noise explains; NaN with too few sensors."""

    def has_enough_sensors(self) -> bool:
        alive = np.ones(len(self.model.channels), dtype=bool)
        return bool(alive.any()) and finish(self._design_for(alive, self.mean))

    def departure(self) -> float:
        """How far springs, inertias and gains have left the sheet, over what their tolerances allow."""
        fixed, exponents, with_load = self._fixed, self._fixed_exponents, self.covariance[self.load]
        errors = self.mean[fixed] - 1 - exponents * (self.mean[self.load] - 1)
        squares = np.minimum(errors**2 / self._fixed_variances, _ONE_FAULT_SIGMAS**2)
        variances = self.covariance.diagonal()[fixed]
        variances += exponents * (exponents * with_load[self.load] - 2 * with_load[fixed])
        told = np.maximum(1 - variances / self._fixed_variances, 0)
        return math.sqrt((squares.sum() + 1) / (told.sum() + 1))

    def recall(self, health: Floats, covariance: Floats) -> None:
        self.mean[self.dampers] = health
        self.covariance[self.dampers, self.dampers] = covariance + _RESTART_SIGMA**2 * np.eye(len(health))

    def rest(self) -> None:
        """A window at rest, in which passengers may come and go."""
        if self.covariance[self.load, self.load] < _LOAD_TOLERANCE**2:
            self.covariance = self.covariance + _BOARDING**2 * WINDOW_S / 60 * self._loading

    def update(self, readings: Floats, present: Flags | None = None) -> Pieces[bool]:
        """Takes a window with a sample at both its ends, and tells whether it was used.

        `present` marks the channels without a gap, if that is known.
        """
        self._excluded_windows = np.maximum(self._excluded_windows - 1, 0)
        alive = (~np.isnan(readings).any(axis=0) if present is None else present) & (
            self._excluded_windows == 0
        )
        check(lib.rw_parameter_filter_predict(self._core, doubles(self.mean), doubles(self.covariance)))
        for _ in range(_MOST_EXCLUDED_AT_ONCE + 1):
            mean, faults = yield from self._try(readings, alive)
            if faults is None:
                return False
            errors = np.abs(mean[self.gains] - 1) * alive
            if errors.max() < _WORST_GAIN_ERROR:
                break
            # So large an error is a fault, which a gain need not describe. It is left out for a while.
            worst = np.argmax(errors / np.sqrt(self._tried_covariance.diagonal()[self.gains]))
            self._excluded_windows[worst] = _EXCLUSION_WINDOWS
            alive = alive & (self._excluded_windows == 0)
        else:
            return False
        if self.misfit < _CLOSE_MISFIT:
            self.failed_gain_checks += self._excluded_windows == _EXCLUSION_WINDOWS
        fits = self.misfit < min(_WORST_MISFIT, _MISFIT_RISE * self._usual_misfit)
        bounded = min(max(self.misfit, _LEAST_USUAL_MISFIT), _WORST_MISFIT)
        self._usual_misfit *= (bounded / self._usual_misfit) ** _MISFIT_SMOOTHING
        if fits:
            self.mean, self.covariance[:] = mean, self._tried_covariance
            self.failed_gain_checks[alive] = 0
            self.wear.add(faults)
        return fits

    def _try(self, readings: Floats, alive: Flags) -> Pieces[tuple[Floats, FaultEvidence | None]]:
        """The correction, linearised anew for as long as it moves far. No evidence with too few sensors."""
        mean, faults, self.misfit = self._expected.copy(), None, math.nan
        for _ in range(_MOST_LINEARISATIONS if alive.any() else 0):
            around = mean
            if not (yield from self._design_for(alive, around)):
                break
            yield from self.balance.weigh(readings, around)
            yield
            self._correct(around)
            check(lib.rw_parameter_filter_weigh_trials(self._core, self.balance.evidence))
            tried, sizes = self._tried_faults.copy(), self.balance.sizes[NUISANCE_TRIALS:].copy()
            faults = FaultEvidence(tried[:, :-1], tried[:, -1], sizes)
            if math.isfinite(self.misfit) and (worn := self.wear.worn(faults)).any():
                yield
                self.balance.allow_for_wear(worn, max(self.misfit, 1.0))
                self._correct(around)
            mean = self._tried_mean.copy()
            np.maximum(mean[: self.gains.start], _LEAST_SCALE, out=mean[: self.gains.start])
            if (
                np.abs(mean - around).max() < _CONVERGED_STEP
                or np.abs(mean[self.gains] - 1).max() > _WORST_GAIN_ERROR
            ):
                break
            yield
        return mean, faults

    def _design_for(self, alive: Flags, mean: Floats) -> Pieces[bool]:
        """Designs the weights anew if they no longer serve, and tells whether there are enough sensors."""
        scales, balance = mean[: self.gains.start], self.balance
        moved = np.abs(scales - balance.scales)
        near = moved[self.load] < _REDESIGN_LOAD and moved[self.dampers].max(initial=0) < _REDESIGN_HEALTH
        if not (near and balance.alive is not None and (balance.alive == alive).all()):
            yield from balance.design(alive, scales)
        return balance.freedom >= _LEAST_FREEDOM

    def _correct(self, around: Floats) -> None:
        noise = max(self._usual_misfit, 1.0)
        check(lib.rw_parameter_filter_correct(self._core, self.balance.evidence, doubles(around), noise))
        self.misfit = self._estimate.misfit


def _may_stiffen(sheet: RailSheet, term: Term, axis: str) -> bool:
    """One run cannot show how a spring depends on the load, so on a commissioned vehicle any may."""
    element = sheet.elements.get(term.name)
    if not element or term.kind == "dashpot" or element.axis != axis or "car" not in element.between:
        return False
    return bool(element.air or sheet.commissioned)
