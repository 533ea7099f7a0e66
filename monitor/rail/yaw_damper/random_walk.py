"""Tordela's method: a constrained unscented filter on half a vehicle, with random-walk contact forces."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.unscented import UnscentedKalmanFilter
from monitor.control.doubling import hold
from monitor.control.linear import LinearSystem, positions
from monitor.framework.bundle import Bundle
from monitor.rail.disturbances import push, shaken
from monitor.rail.model import Condition, RailModel
from monitor.rail.sheet import Element, RailSheet
from monitor.rail.straight_running import HOP_S
from monitor.rail.yaw_damper.binding import HalfVehicle
from monitor.rail.yaw_damper.pair import Pair

_PAIR = "pair"
_LOCKED = 1e12
_FACTOR_STEP = 0.4
_WALK = 5e6
"""The root spectral density of a contact force's or moment's second derivative."""
# The roll that a plan view lacks, as forces: a root spectral density in N, then corners in rad/s.
_CAR_FORCE, _BOGIE_FORCE = (800.0, 35.0, 35.0), (3000.0, 100.0)
# Nothing tells where the free vehicle lies across the track. A tether this soft keeps that variance finite.
_TETHER_RAD_S = 0.3
# The motions converge first, so that their start does not move the factors.
_SETTLING_S = 3.0
_FIRST_VARIANCE_STEPS = 10.0
# The process noise follows the track's roughness: by this power of the innovations' excess at each hop.
_ADAPTATION, _FIRST_ADAPTATION, _ROUGHNESS_RANGE = 0.2, 0.7, (0.01, 100.0)
# A hop whose innovations have this many times their expected power, as at a flange impact, moves no factor.
_OUTLIER_POWER_RATIO = 3.0
# Times the sheet's variance: axle boxes also feel what the model lacks.
_AXLE_BOX_NOISE = 2.0
_GATE_SIGMAS, _GATE_PATIENCE = 10.0, 2


class _Factor(NamedTuple):
    lower: float
    upper: float
    first_sigma: float
    wander: float
    """In one second."""


# The damping is a share of the sheet's value, and the stiffness a departure from it.
_FACTORS = {"damping": _Factor(0.05, 2.0, 0.15, 0.015), "stiffness": _Factor(-0.95, 3.0, 0.5, 0.005)}


class Estimates(NamedTuple):
    """For each sample of a hop."""

    states: Floats
    sigmas: Floats
    fitted_readings: Floats


def design_random_walk(pair: Pair, stiffness: bool, relaxation_rad_s: float) -> Bundle:
    """The tables of rw_half_vehicle_tables. `terms` is A stacked on C, then its slopes."""
    factors = list(_FACTORS)[: 1 + stiffness]
    count, middle = len(factors), _sampled(pair, relaxation_rad_s)
    changed = [
        _sampled(pair, relaxation_rad_s, **{name: _FACTOR_STEP}) for name in (*factors[1:], "lightness")
    ]
    slopes = [np.vstack([other.a - middle.a, other.c - middle.c]) / _FACTOR_STEP for other in changed]
    terms = np.pad([np.vstack([middle.a, middle.c]), *slopes], ((0, 0), (count, 0), (count, 0)))
    terms[0, :count, :count] = np.eye(count)
    b = np.pad(middle.b, ((count, 0), (0, 0)))
    return {
        "states": [*factors, *middle.states],
        "terms": terms,
        "piston": b[:, 0],
        "Q": b[:, 1:] @ b[:, 1:].T,
    }


def _sampled(pair: Pair, relaxation_rad_s: float, stiffness: float = 0, lightness: float = 0) -> LinearSystem:
    """The plan view under half the car, in discrete time. `lightness` is 1 / load - 1.

    The pair's force is the first state, and its pistons' speed the first input.
    """
    sheet = _reduced_sheet(pair, 1 + stiffness)
    condition = Condition(0.5 / (1 + lightness), conicity=0, creep=0, dampers={_PAIR: _LOCKED})
    vehicle = RailModel(sheet, 1.0, condition, coned_roll=False)  # without creep, any speed will do
    system = vehicle.system(("car.y", *vehicle.select(("y", "yaw"), [pair.bogie, *pair.wheelsets])))
    for body in ("car", pair.bogie, *pair.wheelsets):
        place, rate = positions(system.states, [f"{body}.y", f"{body}.y_rate"])
        system.a[rate, [place, rate]] -= _TETHER_RAD_S**2, 2 * _TETHER_RAD_S
    sources = [
        _walk(f"{ws}.{motion}_force", relaxation_rad_s) for motion in ("y", "yaw") for ws in pair.wheelsets
    ]
    sources += [push("car.y", *_CAR_FORCE), push(f"{pair.bogie}.y", *_BOGIE_FORCE)]
    whole = shaken(system.pick(system.inputs, pair.sensors), sources, pair.rate_hz)
    states = (_PAIR, *(name for name in whole.states if name != _PAIR))
    order = positions(whole.states, states)
    piston = -sheet.dampers[_PAIR].series_stiffness_N_per_m * np.eye(len(order), 1)
    a, b = hold(whole.a[np.ix_(order, order)], np.hstack([piston, whole.b[order]]), 1 / pair.rate_hz)
    c, d = whole.c[:, order], np.zeros((len(whole.c), b.shape[1]))
    return LinearSystem(states, ("piston", *whole.inputs), whole.outputs, a, b, c, d)


def _walk(force: str, relaxation_rad_s: float) -> LinearSystem:
    """Equation 3.2, with its two poles moved from 0 to -relaxation."""
    a = np.array([[-relaxation_rad_s, 1], [0, -relaxation_rad_s]])
    b = np.array([[0], [_WALK]])
    return LinearSystem((force, f"{force}_rate"), (force,), (force,), a, b, np.eye(1, 2), np.zeros((1, 1)))


def _reduced_sheet(pair: Pair, stiffness: float) -> RailSheet:
    """The pair becomes one damper of twice the strength, and the others lose their series springs.

    Air springs stiffen with the load alone.
    """
    sheet, elements = pair.sheet, {}
    for name, part in (sheet.elements | sheet.dampers).items():
        secondary = "car" in part.between
        ours = secondary and pair.bogie in part.between
        if name in pair.dampers or (secondary and not ours and part.axis != "z"):
            continue
        air, stiffness_N_per_m = (
            (part.air, part.stiffness_N_per_m) if isinstance(part, Element) else (None, 0)
        )
        elements[name] = Element.model_construct(
            between=part.between,
            at_m=part.at_m,
            axis=part.axis,
            stiffness_N_per_m=stiffness_N_per_m * (stiffness if ours and part.axis == "x" else 1),
            damping_Ns_per_m=part.damping_Ns_per_m,
            air=air and air.model_copy(update={"dynamic_ratio": 1.0}),
        )
    one = pair.mean_damper
    both = one.model_copy(
        update={"series_stiffness_N_per_m": len(pair.dampers) * one.series_stiffness_N_per_m}
    )
    sensors = {name: sheet.sensors[name] for name in pair.sensors}
    return sheet.model_copy(update={"elements": elements, "dampers": {_PAIR: both}, "sensors": sensors})


class RandomWalkFilter:
    def __init__(self, pair: Pair, bundle: Mapping[str, Any]) -> None:
        self.states: list[str] = bundle["states"]
        self._bundle, self._factors = bundle, slice(len(bundle["terms"]) - 1)
        self._roughness, self._running_s = 1.0, 0.0
        damper = pair.mean_damper
        self._vehicle = HalfVehicle(
            {
                "factors": self._factors.stop,
                "states": len(self.states),
                "measurements": len(pair.sensors),
                "damping_Ns_per_m": len(pair.dampers) * damper.damping_Ns_per_m,
                "knee_m_per_s": damper.knee_m_per_s,
                "slope_above_knee": damper.slope_above_knee,
            }
        )
        sensors = [pair.sheet.sensors[name] for name in pair.sensors]
        self._noise = np.diag(
            [s.noise_rms**2 * (_AXLE_BOX_NOISE if s.body in pair.wheelsets else 1) for s in sensors]
        )
        motion = _Factor(-np.inf, np.inf, np.inf, 0.0)
        lower, upper, first_sigma, wander = np.transpose([_FACTORS.get(name, motion) for name in self.states])
        self._wander = np.diag(wander**2 / pair.rate_hz)
        self._held_covariance = np.diag(first_sigma[self._factors] ** 2)
        self._filter = UnscentedKalmanFilter(
            self._vehicle.model,
            self._wander,
            self._noise,
            P0=self._wander,
            x0=np.eye(len(self.states))[0],
            parameters=self._vehicle.parameters,
            lower=lower,
            upper=upper,
            max_variance=first_sigma**2,
            gate_sigmas=_GATE_SIGMAS,
            gate_patience=_GATE_PATIENCE,
            innovations=True,
        )

    @property
    def settled(self) -> bool:
        return self._running_s > _SETTLING_S

    def hold(self) -> None:
        """Keeps the factors over a stretch that the model does not fit."""
        if self.settled:
            self._held_covariance = self._filter.P[self._factors, self._factors].copy()
        self._running_s = 0.0

    def run(self, readings: Floats, load: float) -> Estimates:
        """Steps one hop. The factors come out as shares of the sheet's values."""
        tables, ukf = self._tables(load), self._filter
        if not self._running_s:
            ukf.x[self._factors.stop :] = 0
            ukf.P[:] = _FIRST_VARIANCE_STEPS * tables["Q"]
        was_settled, self._running_s = self.settled, self._running_s + HOP_S
        if self.settled:
            tables["Q"] += self._wander
            if not was_settled:
                ukf.P[self._factors, self._factors] += self._held_covariance
        self._vehicle.tune(tables)
        factors, variances = ukf.x[self._factors].copy(), ukf.P.diagonal()[self._factors].copy()
        run = ukf.run(readings)
        normalised = run.innovation / np.sqrt(run.innovation_variance)
        excess = float(np.nanmean(normalised.clip(-_GATE_SIGMAS, _GATE_SIGMAS) ** 2))
        adaptation = _ADAPTATION if self.settled else _FIRST_ADAPTATION
        self._roughness = float(np.clip(self._roughness * excess**adaptation, *_ROUGHNESS_RANGE))
        if excess > _OUTLIER_POWER_RATIO:
            ukf.x[self._factors] = run.x[:, self._factors] = factors
            gained = variances - ukf.P.diagonal()[self._factors]
            ukf.P[self._factors, self._factors] += np.diag(gained.clip(min=0))
        fitted = run.x @ tables["C"][0].T  # no sensor feels the yaw springs directly
        run.x[:, 1 : self._factors.stop] += 1
        return Estimates(run.x, np.sqrt(run.x_variance), fitted)

    def _tables(self, load: float) -> dict[str, Floats]:
        terms = self._bundle["terms"][self._factors].copy()
        terms[0] += (1 / load - 1) * self._bundle["terms"][-1]
        return {
            "A": terms[:, : len(self.states)],
            "C": terms[:, len(self.states) :],
            "piston": self._bundle["piston"],
            "Q": self._roughness * self._bundle["Q"],
            # On rough track the sensors' gain errors outgrow their noise.
            "R": np.sqrt(max(self._roughness, 1)) * self._noise,
        }
