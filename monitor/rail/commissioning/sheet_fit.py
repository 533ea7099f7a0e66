"""Fits a rail sheet and its sensors' errors to a run, by damped Gauss-Newton steps under priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.commissioning.residual import Residual, Slopes, Stretch
from monitor.rail.commissioning.unknowns import Key, Unknown, Unknowns, put
from monitor.rail.load.model import Spectra, Suspension
from monitor.rail.model import TURNS
from monitor.rail.sheet import RailSheet

_BOARDING = 0.15
"""The spread of the logarithm of a later stretch's load about the first's."""
_CORRELATED_BINS = 8.0
"""What a model leaves is not white noise, so this many frequencies count as one."""
# The first noises, as shares of each row's signal: wide, so that the first steps are nearly linear.
_FIRST_SENSOR_ERROR, _FIRST_EQUATION_ERROR, _FIRST_MODE_ERROR = 0.03, 0.1, 1.0
_LEAST_EQUATION_ERROR = 0.002
_NOISE_PRIOR_BINS = 5.0
_IDENTIFIED_SHARE = 0.6
"""Of its prior's spread: a value that is known no better rests on the prior."""
_HELD = 1e3
_REVERSED_SHARE = 0.25
_DIFFERENCE_SIGMAS = 1e-4
_MOST_HALVINGS, _LONGEST_STEP_SIGMAS = 6, 2.0
_SETTLED_COST, _SETTLED_NOISE = 3.0, 1.15


@dataclass(frozen=True)
class _Trial:
    coordinates: Floats
    """Those of the unknowns, then the logarithm of the load in each stretch after the first."""
    tables: dict[str, Any]
    residuals: list[Residual]


class SheetFit:
    def __init__(
        self,
        tables: dict[str, Any],
        channels: Sequence[str],
        stretches: Sequence[Stretch],
        earlier: "SheetFit | None" = None,
    ) -> None:
        """`tables` are the priors' means. It goes on from an `earlier` fit with more unknowns."""
        self._channels, self._stretches = tuple(channels), stretches
        model = self._model(tables)
        self._rows = (*channels, *model.coordinates[: model.equations])
        self._least_noise, self.noise = _first_noises(model, stretches[0])
        self._most_noise = np.append(stretches[0].most_noise, [np.inf] * model.equations)
        self.unknowns = Unknowns(tables, channels)
        count, later = len(self.unknowns), len(stretches) - 1
        prior = np.diag(np.full(count + later, _BOARDING**2))
        prior[:count, :count] = self.unknowns.prior
        self._spreads = np.sqrt(np.diag(prior))
        self._precision = np.linalg.inv(prior / np.outer(self._spreads, self._spreads))
        # Raising all gains alike would only shrink the equations, so their mean is held.
        is_gain = np.array([unknown.effect == "gain" for unknown in self.unknowns] + [False] * later)
        self._precision += np.outer(is_gain, is_gain) * _HELD
        self._bounds = (
            np.append(self.unknowns.lowest, [-1] * later),
            np.append(self.unknowns.highest, [1] * later),
        )
        start = np.zeros(count + later)
        if earlier:
            found = dict(
                zip((unknown.keys for unknown in earlier.unknowns), earlier.coordinates, strict=False)
            )
            start = np.array([*(found[u.keys] for u in self.unknowns), *earlier.coordinates[len(found) :]])
            noises = dict(zip(earlier._rows, earlier.noise, strict=True))
            self.noise = np.array([noises[name] for name in self._rows])
        self._best = self._try(start)
        self.covariance = prior

    @property
    def tables(self) -> dict[str, Any]:
        return self._best.tables

    @property
    def coordinates(self) -> Floats:
        return self._best.coordinates

    @property
    def first_residual(self) -> Residual:
        return self._best.residuals[0]

    @property
    def redundancy(self) -> float:
        """How many more rows than motions there are, at a frequency."""
        return float(np.trace(self.first_residual.projectors, axis1=1, axis2=2).real.mean())

    def reversed_channel(self) -> str | None:
        """The one that most surely points the other way, if any does."""
        shares = self.first_residual.reversed_shares()
        return self._channels[shares.argmin()] if shares.min() < _REVERSED_SHARE else None

    def is_identified(self, key: Key) -> bool:
        index = next((i for i, unknown in enumerate(self.unknowns) if key in unknown.keys), None)
        return (
            index is not None
            and self.covariance[index, index] < (_IDENTIFIED_SHARE * self._spreads[index]) ** 2
        )

    def run(self, most_steps: int, on_step: Callable[[], None]) -> None:
        for _ in range(most_steps):
            gained, before = self._step(), self.noise
            self._learn_noise()
            on_step()
            if gained < _SETTLED_COST and np.abs(np.log(self.noise / before)).max() < np.log(_SETTLED_NOISE):
                break

    def _model(self, tables: dict[str, Any]) -> Suspension:
        return Suspension(RailSheet.model_validate(tables), self._channels)

    def _try(self, coordinates: Floats) -> _Trial:
        own, later = np.split(coordinates, [len(self.unknowns)])
        tables = self.unknowns.tables(own)
        model, loads = self._model(tables), np.exp([0, *later]).tolist()
        pairs = zip(self._stretches, loads, strict=True)
        return _Trial(
            coordinates, tables, [Residual(model, stretch, load, self.noise) for stretch, load in pairs]
        )

    def _step(self) -> float:
        """Gives what it took off the cost."""
        best, spreads = self._best, self._spreads
        # A band in which the model is poor counts for less.
        weights = [
            1 / _CORRELATED_BINS / np.maximum(r.powers.sum(axis=1) / r.freedoms.sum(axis=1).clip(1e-9), 1)
            for r in best.residuals
        ]

        def cost(trial: _Trial) -> float:
            sigmas = trial.coordinates / spreads
            data = sum(w @ r.powers.sum(axis=1) for w, r in zip(weights, trial.residuals, strict=True))
            return float(data + sigmas @ self._precision @ sigmas / 2)

        information, gradient = self._precision.copy(), self._precision @ (best.coordinates / spreads)
        neighbours = self._neighbours()
        for index, (residual, weight) in enumerate(zip(best.residuals, weights, strict=True)):
            order, slopes = self._slopes(residual, index, neighbours)
            more, pull = residual.normal_equations(slopes, 2 * weight)
            information[np.ix_(order, order)] += more * np.outer(spreads[order], spreads[order])
            gradient[order] += pull * spreads[order]
        self.covariance = np.linalg.inv(information) * np.outer(spreads, spreads)

        lowest, highest = self._bounds
        free = ~(
            ((best.coordinates <= lowest) & (gradient > 0)) | ((best.coordinates >= highest) & (gradient < 0))
        )
        before, step = cost(best), np.zeros(len(spreads))
        nonlinear = [
            index
            for index, unknown in enumerate(self.unknowns)
            if unknown.effect not in ("gain", "delay", "tilt")
        ]
        for halving in range(_MOST_HALVINGS):
            damped = information + (10.0**halving - 1) * self._precision
            step[free] = -np.linalg.solve(damped[np.ix_(free, free)], gradient[free])
            # No unknown moves by more than its prior allows, where slopes no longer hold.
            step /= max(np.abs(step[nonlinear]).max() / _LONGEST_STEP_SIGMAS, 1)
            try:
                trial = self._try((best.coordinates + step * spreads / 2**halving).clip(lowest, highest))
            except ValueError:  # No vehicle has such a sheet.
                continue
            if cost(trial) < before:
                self._best = trial
                return before - cost(trial)
        return 0.0

    def _learn_noise(self) -> None:
        residuals = self._best.residuals
        seen, due = (sum(getattr(r, name).sum(axis=0) for r in residuals) for name in ("powers", "freedoms"))
        ratio = (seen + _NOISE_PRIOR_BINS / 2) / (due + _NOISE_PRIOR_BINS)
        self.noise = np.maximum(np.minimum(self.noise * np.sqrt(ratio), self._most_noise), self._least_noise)
        self._best = self._try(self._best.coordinates)

    def _neighbours(self) -> dict[object, tuple[Suspension, float]]:
        """Models a small step away, with that step: by an unknown's index, and for tilts by the axis."""
        best, found = self._best, dict[object, tuple[Suspension, float]]()
        moves: dict[object, list[int]] = {}
        for index, unknown in enumerate(self.unknowns):
            if unknown.effect in ("any", "tilt"):
                moves.setdefault(
                    index if unknown.effect == "any" else TURNS[int(unknown.keys[0][-1])], []
                ).append(index)
        for name, members in moves.items():
            step = _DIFFERENCE_SIGMAS * self._spreads[members[0]]
            for index in members:
                put(best.tables, self.unknowns[index], best.coordinates[index] + step)
            found[name] = self._model(best.tables), step
            for index in members:
                put(best.tables, self.unknowns[index], best.coordinates[index])
        return found

    def _slopes(
        self, residual: Residual, stretch: int, neighbours: dict[object, tuple[Suspension, float]]
    ) -> tuple[list[int], Slopes]:
        """With the coordinates' indices, in the slopes' order."""
        model, s, channels = residual.model, residual.stretch.s, len(self._channels)
        forces, read = residual.impedances * (residual.motion @ model.levers.T), residual.read(model)
        curves = {field: residual.curve_slopes(field) for field in ("damping", "series_stiffness", "knee")}
        tilted = {
            turn: (residual.read(neighbours[turn][0]) - read) / neighbours[turn][1]
            for turn in TURNS
            if turn in neighbours
        }
        terms: dict[tuple[str, str], int] = {
            (term.name, term.kind): index for index, term in enumerate(model.terms)
        }

        def closed_form(unknown: Unknown) -> tuple[Floats, Spectra]:
            direction, part, effect = np.zeros(len(residual.weights)), unknown.part, unknown.effect
            if effect in ("gain", "delay", "tilt"):
                row = self._channels.index(part)
                direction[row] = -1
                if effect == "tilt":
                    return direction, tilted[TURNS[int(unknown.keys[0][-1])]][:, row]
                return direction, read[:, row] * (1 if effect == "gain" else -s)
            if effect in curves:
                term = terms[part, "damper"]
                signal = curves[effect][:, term]
            else:
                name = f"{part}.{TURNS[int(unknown.keys[0][-1])]}" if effect == "mass" else part
                term = terms[name, effect]
                signal = forces[:, term]
                if effect == "spring" and (name, "air") in terms:
                    signal = signal + forces[:, terms[name, "air"]]
            direction[channels:] = -model.pushes[:, term]
            return direction, signal

        here = residual.unexplained(model, residual.impedances)

        def difference(near: Suspension, load: float, step: float) -> Spectra:
            return (residual.unexplained(near, near.impedances(s, load**near.load_exponents)) - here) / step

        simple = [index for index, unknown in enumerate(self.unknowns) if unknown.effect != "any"]
        others = {
            i: difference(near, residual.load, step)
            for i, (near, step) in neighbours.items()
            if isinstance(i, int)
        }
        if stretch:
            loaded = residual.load * np.exp(_DIFFERENCE_SIGMAS)
            others[len(self.unknowns) + stretch - 1] = difference(model, loaded, _DIFFERENCE_SIGMAS)
        directions, signals = zip(*(closed_form(self.unknowns[index]) for index in simple), strict=True)
        return [*simple, *others], Slopes(
            np.array(directions).T, np.array(signals).T, np.stack(list(others.values()), axis=2)
        )


def _first_noises(model: Suspension, stretch: Stretch) -> tuple[Floats, Floats]:
    """By row: the least noise that is believed, and the one to start from."""
    sensors = [model.sheet.sensors[name] for name in model.channels]
    on_sheet = np.array([sensor.noise_rms for sensor in sensors])
    sizes = np.sqrt(np.mean(np.abs(stretch.spectra) ** 2, axis=0))
    accelerating = [size for size, sensor in zip(sizes, sensors, strict=True) if sensor.unit == "m/s2"]
    # As if every body shook as much as the quietest accelerometers.
    forces = model.unit_forces * np.percentile(accelerating or [0.1], 10)
    is_mode = np.array(["_mode_" in name for name in model.coordinates[: model.equations]])
    least = np.concatenate([on_sheet, _LEAST_EQUATION_ERROR * forces])
    first = np.concatenate(
        [_FIRST_SENSOR_ERROR * sizes, np.where(is_mode, _FIRST_MODE_ERROR, _FIRST_EQUATION_ERROR) * forces]
    )
    return least.clip(1e-9), np.maximum(first, least).clip(1e-9)
