"""The predictors of the damper bank, over speed and load. See docs/monitors/damper_bank.md."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.predictors import Predictors
from monitor.control.doubling import hold, riccati
from monitor.control.linear import LinearSystem, positions
from monitor.control.pieces import Pieces
from monitor.framework.bundle import Bundle
from monitor.rail.damper_bank.step_design import EXTRA_LOAD, FAULT, decimation, design_step
from monitor.rail.disturbances import irregularity, push, shaken
from monitor.rail.model import Condition, RailModel, rates
from monitor.rail.sheet import RailSheet

SPEEDS_M_S, LOADS = (20.0, 40.0, 80.0), (0.8, 1.0, 1.25)

# Noise as root densities. The contact is trusted so little that its direction and its wear do not matter, the
# bogies little, and the car's own equations almost fully: in N or N m, then in m/s2 or rad/s2.
_CONTACT_NOISE, _CONTACT_CORNER_RAD_S = 3e3, 30.0
_WHEELSET_ROLL_NOISE = 2e3
_BOGIE_NOISE = 0.05
_BOGIE_PLAN_NOISE = 0.1
_CAR_NOISE = 1e-4
# On the track's irregularities. Designed for rough track, the filters lean on no spectrum.
_TRACK_SCALE = 5.0
# The wheels follow the longitudinal level at once. Unless the noise that makes it is smoothed, their
# accelerometers lag the motion by half a sample.
_LEVEL_CORNER_RAD_S = 60.0
# What gain errors of a few per mille leave in the running gear's accelerations, in m/s2 over the root of a
# hertz. It outweighs their noise, and would swell every sigma with a misfit that is no damper's.
_AXLE_BOX_ERROR, _BOGIE_ERROR = 0.01, 0.005
# The noise of the pistons' speeds, in blow-off speeds. Strokes must be found whatever the dampers' state.
_HYPOTHESIS_SLIP, _STROKE_SLIP = 1e-4, 0.25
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


class Hypothesis(NamedTuple):
    """A predictor in modal form. `g` has columns for the readings, and then for the blow-off flows."""

    f: Floats
    g: Floats
    c: Floats
    root: Floats
    """Cholesky's factor of the innovations' covariance."""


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

    The tables are those of core_c/include/ridewatch/damper_bank.h.
    """
    plan = Plan(sheet, sensors, np.ones(len(sensors), bool), rate_hz)
    banks = [
        [plan.bank(list(plan.hypotheses(speed_m_s, load))) for load in LOADS] for speed_m_s in SPEEDS_M_S
    ]
    step = design_step(sheet, sensors, rate_hz, states=banks[0][0]["Ft"].shape[-1])
    return {"step": step, "strokes": plan.strokes(), "banks": banks}


def design_in_pieces(
    sheet: RailSheet, sensors: Sequence[str], used: Flags, rate_hz: float, point: DesignPoint
) -> Pieces[tuple[Bundle, Bundle]]:
    """The strokes' filter and one bank, deaf to the sensors not `used`. It pauses after each filter."""
    plan, hypotheses = Plan(sheet, sensors, used, rate_hz), []
    for hypothesis in plan.hypotheses(SPEEDS_M_S[point.speed], LOADS[point.load]):
        hypotheses.append(hypothesis)
        yield
    return plan.strokes(), plan.bank(hypotheses)


class Plan(NamedTuple):
    sheet: RailSheet
    sensors: Sequence[str]
    used: Flags
    rate_hz: float

    def hypotheses(self, speed_m_s: float, load: float) -> Iterator[Hypothesis]:
        """The sound vehicle, each damper weak, and more load."""
        weak = (Condition(load, dampers={name: 1 - FAULT}) for name in self.sheet.dampers)
        step_rate_hz = self.rate_hz / decimation(self.rate_hz)
        r = self._reading_errors(step_rate_hz)
        for condition in [Condition(load), *weak, Condition(load + EXTRA_LOAD)]:
            model = self._sensed(RailModel(self.sheet, speed_m_s, condition), _HYPOTHESIS_SLIP, step_rate_hz)
            gain, s, _ = _predictor(model, r)
            f, basis, inverse = _modes(model, gain, s)
            yield Hypothesis(
                f,
                inverse @ np.hstack([gain, model.pistons]),
                model.c @ basis,
                np.asarray(np.linalg.cholesky(s)),
            )

    def strokes(self) -> Bundle:
        model = self._sensed(RailModel(self.sheet, SPEEDS_M_S[1]), _STROKE_SLIP, self.rate_hz)
        gain, s, p = _predictor(model, self._reading_errors(self.rate_hz))
        f, basis, inverse = _modes(model, gain, s)
        direct = model.stroke_rates @ np.linalg.solve(s, model.c @ p).T
        return _transposed(F=f, G=inverse @ gain, C=(model.stroke_rates - direct @ model.c) @ basis, D=direct)

    def bank(self, hypotheses: Sequence[Hypothesis]) -> Bundle:
        f, g, c, roots = map(np.array, zip(*hypotheses, strict=True))
        whitener = np.linalg.inv(roots[0]) * self.used
        return _transposed(F=f, G=g, C=whitener @ c, M=np.linalg.inv(roots) @ roots[0], W=whitener)

    def _sensed(self, vehicle: RailModel, slip: float, rate_hz: float) -> _Model:
        """The model, in which a sensor that is not used reads only its noise."""
        model, used = _model(vehicle, self.sensors, slip, rate_hz), self.used[:, None]
        return model._replace(c=model.c * used, d=model.d * used)

    def _reading_errors(self, rate_hz: float) -> Floats:
        """Their covariance, in readings that are decimated to this rate."""
        variances = []
        for sensor in (self.sheet.sensors[name] for name in self.sensors):
            error = _AXLE_BOX_ERROR if sensor.body in self.sheet.wheelsets else _BOGIE_ERROR
            error *= sensor.body != "car" and sensor.measures.startswith("a")
            variances.append(rate_hz * (sensor.noise_rms**2 / self.rate_hz + error**2 / 2))
        return np.diag(variances)


def _transposed(**tables: Floats) -> Bundle:
    return {f"{name}t": np.ascontiguousarray(table.mT) for name, table in tables.items()}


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
    sources = [_form_filter(name, vehicle.speed_m_s) for name in vehicle.track_inputs]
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


def _form_filter(name: str, speed_m_s: float) -> LinearSystem:
    """Of a track input and its rate."""
    plain = irregularity(name, speed_m_s)
    if not name.endswith(".level"):
        return replace(plain, b=_TRACK_SCALE * plain.b)
    a = np.block([[plain.a, plain.b / _SIZE_M], [np.zeros_like(plain.b.T), -_LEVEL_CORNER_RAD_S]])
    b = np.vstack([np.zeros_like(plain.b), _TRACK_SCALE * _LEVEL_CORNER_RAD_S * _SIZE_M])
    return replace(
        plain, states=(*plain.states, f"{name}_lag"), a=a, b=b, c=np.pad(plain.c, ((0, 0), (0, 1)))
    )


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
