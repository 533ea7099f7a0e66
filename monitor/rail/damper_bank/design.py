"""The predictors of the damper bank, over speed and load. See docs/monitors/damper_bank.md."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.predictors import Predictors
from monitor.control.doubling import hold, riccati
from monitor.control.linear import positions
from monitor.control.pieces import Pieces
from monitor.framework.bundle import Bundle
from monitor.rail.disturbances import irregularity, push, shaken
from monitor.rail.model import Condition, RailModel, rates
from monitor.rail.sheet import RailSheet

FAULT = 0.2
"""The share of its damping that a damper has lost under its hypothesis."""
EXTRA_LOAD = 0.1
"""What the last hypothesis adds to the car's load factor."""
SPEEDS_M_S, LOADS = (20.0, 40.0, 80.0), (0.8, 1.0, 1.25)

# Noise as root densities. The contact is trusted so little that its direction and its wear do not matter, the
# bogies little, and the car's own equations almost fully: in N or N m, then in m/s2 or rad/s2.
_CONTACT_NOISE, _CONTACT_CORNER_RAD_S = 3e3, 30.0
_WHEELSET_ROLL_NOISE = 2e3
_BOGIE_NOISE = 0.05
_BOGIE_PLAN_NOISE = 0.1
_CAR_NOISE = 1e-4
# The same for the pistons' speeds, in knee speeds. Strokes must be found whatever the dampers' state.
_HYPOTHESIS_SLIP, _STROKE_SLIP = 1e-4, 0.05
# No sensor tells the vehicle's place along the track, and left to wander it costs the design its digits.
_SURGE_RAD_S = 1.0
# Usual sizes of coordinates, of their rates and of forces. States are counted in these.
_SIZE_M, _SIZE_M_S, _SIZE_N = 1e-4, 1e-3, 100.0
_PLAIN_STEPS = 8
# Form filters that no sensor sees keep their repeated poles, which have no modal form until they are parted.
_POLE_PERTURBATION = 1e-12


class DesignPoint(NamedTuple):
    """Indices into SPEEDS_M_S and LOADS."""

    speed: int
    load: int


class _Model(NamedTuple):
    """x+ = a x + pistons v + b w and y = c x + d w, for white w of unit variance."""

    a: Floats
    pistons: Floats
    b: Floats
    c: Floats
    d: Floats
    stroke_rates: Floats


def unseen_bodies(sheet: RailSheet, sensors: Sequence[str]) -> list[str]:
    """Those to which a damper is fixed, but none of these sensors."""
    joined = {body for damper in sheet.dampers.values() for body in damper.between}
    return sorted(joined - {sheet.sensors[name].body for name in sensors})


def design_damper_bank(sheet: RailSheet, sensors: Sequence[str], rate_hz: float) -> Bundle:
    """The filter that finds the strokes, and a bank for each speed and load. All are in modal form.

    A bank has F, G and C by hypothesis: healthy, each damper weak, and more load. G has further columns for
    the speed that each piston gains above its knee. W whitens the healthy innovations, and is part of C.
    """
    plan = _Plan(sheet, sensors, np.ones(len(sensors), bool), rate_hz)
    banks = [[_bank(list(plan.hypotheses(speed_m_s, load))) for load in LOADS] for speed_m_s in SPEEDS_M_S]
    return {"strokes": plan.strokes(), "banks": banks}


def design_in_pieces(
    sheet: RailSheet, sensors: Sequence[str], used: Flags, rate_hz: float, point: DesignPoint
) -> Pieces[tuple[Bundle, Bundle]]:
    """The strokes' filter and one bank, deaf to the sensors not `used`. It pauses after each filter."""
    plan, hypotheses = _Plan(sheet, sensors, used, rate_hz), []
    for hypothesis in plan.hypotheses(SPEEDS_M_S[point.speed], LOADS[point.load]):
        hypotheses.append(hypothesis)
        yield
    return plan.strokes(), _bank(hypotheses)


class _Plan(NamedTuple):
    sheet: RailSheet
    sensors: Sequence[str]
    used: Flags
    rate_hz: float

    def hypotheses(self, speed_m_s: float, load: float) -> Iterator[tuple[Floats, ...]]:
        """F, G and C of each, and the whitener of its innovations."""
        weak = (Condition(load, dampers={name: 1 - FAULT}) for name in self.sheet.dampers)
        for condition in [Condition(load), *weak, Condition(load + EXTRA_LOAD)]:
            model, r = self._sensed(RailModel(self.sheet, speed_m_s, condition), _HYPOTHESIS_SLIP)
            gain, s, _ = _predictor(model, r)
            f, basis, inverse = _modes(model, gain, s)
            whitener = np.linalg.inv(np.linalg.cholesky(s)) * self.used
            yield f, inverse @ np.hstack([gain, model.pistons]), model.c @ basis, whitener

    def strokes(self) -> Bundle:
        model, r = self._sensed(RailModel(self.sheet, SPEEDS_M_S[1]), _STROKE_SLIP)
        gain, s, p = _predictor(model._replace(d=0 * model.d), r + model.d @ model.d.T)
        f, basis, inverse = _modes(model, gain, s)
        direct = model.stroke_rates @ np.linalg.solve(s, model.c @ p).T
        return {
            "F": f,
            "G": inverse @ gain,
            "C": (model.stroke_rates - direct @ model.c) @ basis,
            "D": direct,
        }

    def _sensed(self, vehicle: RailModel, slip: float) -> tuple[_Model, Floats]:
        """The model, in which a sensor that is not used reads only its noise, and that noise's covariance."""
        model, used = _model(vehicle, self.sensors, slip, self.rate_hz), self.used[:, None]
        noises = [self.sheet.sensors[name].noise_rms ** 2 for name in self.sensors]
        return model._replace(c=model.c * used, d=model.d * used), np.diag(noises)


def _bank(hypotheses: Sequence[tuple[Floats, ...]]) -> Bundle:
    f, g, c, whiteners = map(np.array, zip(*hypotheses, strict=True))
    return {"F": f, "G": g, "C": whiteners[0] @ c, "W": whiteners[0]}


def _modes(model: _Model, gain: Floats, s: Floats) -> tuple[Floats, ...]:
    """The predictor's modal factors, their basis and its inverse."""
    perturbation = _POLE_PERTURBATION * np.random.default_rng(0).standard_normal(model.a.shape)
    modal = Predictors(model.a - gain @ model.c + perturbation, gain, model.c, s).modal()
    return tuple(map(np.asarray, (modal.F, modal.basis, modal.inverse_basis)))


def _model(vehicle: RailModel, sensors: Sequence[str], slip: float, rate_hz: float) -> _Model:
    system, dampers = vehicle.system(), vehicle.sheet.dampers
    surge = np.ix_(
        positions(system.states, rates(vehicle.select(["x"]))),
        positions(system.states, ["car.x", "car.x_rate"]),
    )
    system.a[surge] -= _SURGE_RAD_S**2, 2 * _SURGE_RAD_S
    sources = [irregularity(name, vehicle.speed_m_s) for name in vehicle.track_inputs]
    sources += [push(name, *_noise(vehicle.sheet, name)) for name in vehicle.coordinates]
    whole = shaken(system.pick(system.inputs, sensors), sources, rate_hz)

    forces = positions(whole.states, list(dampers))
    stiffness = np.array([damper.series_stiffness_N_per_m for damper in dampers.values()])
    moving = np.array([name.endswith("_rate") for name in whole.states])
    pushing = [name in dampers or name.endswith("_force") for name in whole.states]
    sizes = np.select([moving, pushing], [_SIZE_M_S, _SIZE_N], _SIZE_M)
    inputs = np.hstack([-np.eye(len(sizes))[:, forces] * stiffness, whole.b])
    a, b = hold(whole.a * sizes / sizes[:, None], inputs / sizes[:, None], 1 / rate_hz)
    pistons, b = np.hsplit(b, [len(dampers)])
    slips = slip * np.sqrt(rate_hz) * np.array([damper.knee_m_per_s for damper in dampers.values()])
    d = np.pad(whole.d, ((0, 0), (0, len(dampers))))
    stroke_rates = whole.a[forces] * moving * sizes / stiffness[:, None]
    return _Model(a, pistons, np.hstack([b, pistons * slips]), whole.c * sizes, d, stroke_rates)


def _noise(sheet: RailSheet, coordinate: str) -> tuple[float, ...]:
    name, motion = coordinate.split(".")
    body = sheet.bodies[name]
    inertia = dict(zip(("roll", "pitch", "yaw"), body.inertia_kgm2, strict=True)).get(motion, body.mass_kg)
    if name == "car":
        arm_m = sheet.bodies["bogie1"].centre_m[0] - body.centre_m[0] if motion in ("pitch", "yaw") else 1.0
        return (_CAR_NOISE * inertia / arm_m,)
    if name not in sheet.wheelsets or motion == "z":
        return ((_BOGIE_PLAN_NOISE if motion in ("x", "yaw") else _BOGIE_NOISE) * inertia,)
    # A force that jumps from sample to sample would put the accelerometers half a sample ahead of the motion.
    return (_WHEELSET_ROLL_NOISE,) if motion == "roll" else (_CONTACT_NOISE, _CONTACT_CORNER_RAD_S)


def _predictor(model: _Model, r: Floats) -> tuple[Floats, Floats, Floats]:
    """The steady gain, and the covariances of the innovation and of the predicted state.

    Doubling from zero loses all digits when the noise dwarfs the sensors'. So plain steps come first, and
    doubling finds only what is still to be added.
    """
    a, _, b, c, d, _ = model

    def gain_for(p: Floats) -> tuple[Floats, Floats]:
        s = c @ p @ c.T + d @ d.T + r
        return np.linalg.solve(s, c @ p @ a.T + d @ b.T).T.astype(float), s

    p = np.zeros_like(a)
    for _ in range(_PLAIN_STEPS):
        before, (gain, s) = p, gain_for(p)
        f, left = a - gain @ c, b - gain @ d
        p = f @ p @ f.T + left @ left.T + gain @ r @ gain.T
    p = before + riccati(f, c.T @ np.linalg.solve(s, c), p - before)
    gain, s = gain_for(p)
    return gain, s, p
