"""The tables of the C core's half-vehicle model, over speed. See docs/monitors/yaw_damper.md."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.doubling import hold
from monitor.control.linear import LinearSystem, positions
from monitor.framework.bundle import Bundle
from monitor.rail.bending import mode_coordinate
from monitor.rail.disturbances import irregularity, push, shaken
from monitor.rail.model import LATERAL, Condition, RailModel, point_bending, point_motion
from monitor.rail.sheet import Damper, Element, RailSheet

SPEEDS_KMH = (80.0, 360.0)
# Creep goes as 1 / speed, which a straight line between nodes this far apart follows within 2 %.
_NODES = 7
DAMPER_VALUES = ("damping_Ns_per_m", "series_stiffness_N_per_m", "knee_m_per_s", "slope_above_knee")
_PAIR = "pair"
_LOCKED = 1e12
_FACTOR_STEP = 0.4
_BENT_PAIRS = (("slip", "slip"), ("slip", "conicity"), ("slip", "lightness"))
# Over the sheet's creep and conicity: creep is partly saturated on any track, and treads are hollow.
_USUAL_CREEP, _USUAL_SLOPE = 0.7, 0.65

# What the half vehicle leaves out, as forces on it: a root density in N or N m at _NOISE_SPEED_M_S, growing
# with speed, then corners in rad/s. The car's stand for the other bogie, the wheelsets' for the real contact.
# A wheelset's roll stands for waves shorter than the wheelbase, whose delay the form filters get wrong.
_NOISE_SPEED_M_S = 50.0
_PUSHES: dict[str, dict[str, tuple[float, ...]]] = {
    "car": {"yaw": (7000.0, 17.0, 17.0), "roll": (150.0, 4.0)},
    "bogie": {"yaw": (80.0,)},
    "wheelset": {"y": (300.0, 17.0), "yaw": (60.0,), "roll": (1000.0,)},
}
_FAR_PUSH = (700.0, 15.0)
# Random walks: the root density of a contact force's or moment's second derivative. Left wholly free, they
# take up the roll that the plan view lacks and drift to ten times the real forces. So they relax.
_WALK, _RELAXING_RAD_S = 5e6, 50.0
_SWAY_PUSH, _ROLL_PUSH = (800.0, 35.0, 35.0), (3000.0, 100.0)
# Nothing tells where the free vehicle lies across the track. A tether this soft keeps that variance finite.
_TETHER_RAD_S = 0.3


@dataclass(frozen=True)
class Half:
    """One bogie with its wheelsets from the front and its yaw dampers, and how it is watched."""

    sheet: RailSheet
    bogie: str
    wheelsets: tuple[str, ...]
    dampers: tuple[str, ...]
    sensors: tuple[str, ...]
    factors: tuple[str, ...]
    """`health`, then any of `stiffness`, `conicity`, `slip` (-log creep) and `sway` (lateral damping)."""
    random_walk: bool
    rate_hz: float

    @property
    def mean_damper(self) -> Damper:
        dampers = [self.sheet.dampers[name] for name in self.dampers]
        means = {key: float(np.mean([getattr(damper, key) for damper in dampers])) for key in DAMPER_VALUES}
        return dampers[0].model_copy(update=means)


def design_half_vehicle(half: Half) -> Bundle:
    """By speed: piston and Q of rw_half_vehicle_tables, and the `terms` of A stacked on C."""
    forward = np.geomspace(*SPEEDS_KMH, 2 if half.random_walk else _NODES) / KMH_PER_M_S
    speeds_m_s = np.concatenate([-forward[::-1], forward])
    names, nodes = zip(*(_node(half, speed_m_s) for speed_m_s in speeds_m_s), strict=True)
    tables = {name: np.array([node[name] for node in nodes]) for name in nodes[0]}
    return {"speed_m_s": speeds_m_s, "states": names[0], "tables": tables}


def _node(half: Half, speed_m_s: float) -> tuple[list[str], dict[str, Floats]]:
    """A and C are parabolas in the factors and in 1 / load, since creep alone changes threefold."""
    count, names = len(half.factors), (*half.factors[1:], "lightness")
    middle = _sampled(half, speed_m_s, {})

    def change(**steps: float) -> Floats:
        other = _sampled(half, speed_m_s, steps)
        return np.vstack([other.a - middle.a, other.c - middle.c])

    ahead = {name: change(**{name: _FACTOR_STEP}) for name in names}
    slopes, bends = {name: ahead[name] / _FACTOR_STEP for name in names}, []
    for first, second in bent_pairs(half):
        if first == second:
            behind = change(**{first: -_FACTOR_STEP})
            slopes[first], bend = (ahead[first] - behind) / (2 * _FACTOR_STEP), (ahead[first] + behind) / 2
        else:
            bend = change(**{first: _FACTOR_STEP, second: _FACTOR_STEP}) - ahead[first] - ahead[second]
        bends.append(bend / _FACTOR_STEP**2)
    terms = np.array([np.vstack([middle.a, middle.c]), *slopes.values(), *bends])
    terms, b = np.pad(terms, ((0, 0), (count, 0), (count, 0))), np.pad(middle.b, ((count, 0), (0, 0)))
    terms[0, :count, :count] = np.eye(count)
    tables = {"terms": terms, "piston": b[:, 0], "Q": b[:, 1:] @ b[:, 1:].T}
    return [*half.factors, *middle.states], tables


def bent_pairs(half: Half) -> list[tuple[str, str]]:
    """The products of factors that have a term of their own, after the constant and the slopes."""
    return [pair for pair in _BENT_PAIRS if set(pair) <= {*half.factors, "lightness"}]


def _sampled(half: Half, speed_m_s: float, changes: dict[str, float]) -> LinearSystem:
    """In discrete time. The pair's force is the first state, and its pistons' speed the first input."""
    sheet = _reduced_sheet(half, changes)
    system, sources = (_free_contact if half.random_walk else _creep_contact)(half, sheet, speed_m_s, changes)
    whole = shaken(system.pick(system.inputs, half.sensors), sources, half.rate_hz)
    states = (_PAIR, *(name for name in whole.states if name != _PAIR))
    order = positions(whole.states, states)
    piston = -sheet.dampers[_PAIR].series_stiffness_N_per_m * np.eye(len(order), 1)
    a, b = hold(whole.a[np.ix_(order, order)], np.hstack([piston, whole.b[order]]), 1 / half.rate_hz)
    c, d = whole.c[:, order], np.zeros((len(whole.c), b.shape[1]))
    return LinearSystem(states, ("piston", *whole.inputs), whole.outputs, a, b, c, d)


def _reduced_sheet(half: Half, changes: dict[str, float]) -> RailSheet:
    """The pair becomes one damper of twice the strength. Only lateral dampers keep their series springs.

    Air springs stiffen with the load alone.
    """
    sheet, elements, dampers = half.sheet, {}, {}
    for name, part in (half.sheet.elements | half.sheet.dampers).items():
        secondary = "car" in part.between
        ours = secondary and half.bogie in part.between
        if name in half.dampers or (half.random_walk and secondary and not ours and part.axis != "z"):
            continue
        stiffer = 1 + changes.get("stiffness", 0) * (ours and part.axis == "x")
        damping = part.damping_Ns_per_m * (1 + changes.get("sway", 0) * (ours and part.axis == "y"))
        if isinstance(part, Damper) and ours and part.axis == "y" and not half.random_walk:
            dampers[name] = part.model_copy(update={"damping_Ns_per_m": damping})
            continue
        air = part.air if isinstance(part, Element) else None
        elements[name] = Element.model_construct(
            between=part.between,
            at_m=part.at_m,
            axis=part.axis,
            stiffness_N_per_m=stiffer * part.stiffness_N_per_m if isinstance(part, Element) else 0.0,
            damping_Ns_per_m=damping,
            air=air and air.model_copy(update={"dynamic_ratio": 1.0}),
        )
    one = half.mean_damper
    pair = one.model_copy(
        update={"series_stiffness_N_per_m": len(half.dampers) * one.series_stiffness_N_per_m}
    )
    sensors = {name: sheet.sensors[name] for name in half.sensors}
    return sheet.model_copy(
        update={"elements": elements, "dampers": {_PAIR: pair} | dampers, "sensors": sensors}
    )


def _creep_contact(
    half: Half, sheet: RailSheet, speed_m_s: float, changes: dict[str, float]
) -> tuple[LinearSystem, list[LinearSystem]]:
    """Linear creep on a track of form filters, which the trailing wheelset meets a wheelbase later."""
    load, conicity = 1 / (1 + changes.get("lightness", 0)), 1 + changes.get("conicity", 0)
    creep = _USUAL_CREEP * float(np.exp(-changes.get("slip", 0)))
    vehicle = RailModel(sheet, speed_m_s, Condition(load, conicity, creep, {_PAIR: _LOCKED}, _USUAL_SLOPE))
    system = vehicle.system(
        (*vehicle.select(LATERAL, ["car", half.bogie, *half.wheelsets]), *_sideways_modes(sheet))
    )
    leading, trailing = half.wheelsets if speed_m_s > 0 else half.wheelsets[::-1]
    base_m = abs(sheet.bodies[leading].centre_m[0] - sheet.bodies[trailing].centre_m[0])
    sources = [
        irregularity(f"{leading}.{kind}", speed_m_s, (f"{trailing}.{kind}", base_m))
        for kind in ("alignment", "cross_level")
    ]
    for kind, bodies in (("car", ["car"]), ("bogie", [half.bogie]), ("wheelset", half.wheelsets)):
        for motion, (size, *corners) in _PUSHES[kind].items():
            sources += [
                push(f"{b}.{motion}", size * abs(speed_m_s) / _NOISE_SPEED_M_S, *corners) for b in bodies
            ]
    return system, [*sources, _far_push(half, speed_m_s)]


def _sideways_modes(sheet: RailSheet) -> list[str]:
    return [mode_coordinate(mode) for mode in sheet.bending_modes.values() if mode.kind != "vertical"]


def _far_push(half: Half, speed_m_s: float) -> LinearSystem:
    """The other bogie's sideways force, which shifts, rolls, yaws and bends the car all at once."""
    x_m, _, z_m = half.sheet.bodies[half.bogie].centre_m
    far_m = (2 * half.sheet.bodies["car"].centre_m[0] - x_m, 0.0, z_m)
    shares = point_motion(half.sheet, "car", far_m, "y") | point_bending(half.sheet, "car", far_m, "y")
    pushed = (*(f"car.{motion}" for motion in LATERAL), *_sideways_modes(half.sheet))
    lever = np.array([[shares[name]] for name in pushed])
    far = push("far.y", _FAR_PUSH[0] * abs(speed_m_s) / _NOISE_SPEED_M_S, *_FAR_PUSH[1:])
    forces = tuple(f"{name}_force" for name in pushed)
    return replace(far, outputs=forces, c=lever @ far.c, d=lever @ far.d)


def _free_contact(
    half: Half, sheet: RailSheet, speed_m_s: float, changes: dict[str, float]
) -> tuple[LinearSystem, list[LinearSystem]]:
    """Tordela's plan view under half the car. Each contact force and moment has a rate that wanders."""
    condition = Condition(
        0.5 / (1 + changes.get("lightness", 0)), conicity=0, creep=0, dampers={_PAIR: _LOCKED}
    )
    vehicle = RailModel(sheet, speed_m_s, condition, coned_roll=False)
    system = vehicle.system(("car.y", *vehicle.select(("y", "yaw"), [half.bogie, *half.wheelsets])))
    for body in ("car", half.bogie, *half.wheelsets):
        place, rate = positions(system.states, [f"{body}.y", f"{body}.y_rate"])
        system.a[rate, [place, rate]] -= _TETHER_RAD_S**2, 2 * _TETHER_RAD_S
    walks = [
        push(f"{wheelset}.{motion}", _WALK / _RELAXING_RAD_S**2, _RELAXING_RAD_S, _RELAXING_RAD_S)
        for motion in ("y", "yaw")
        for wheelset in half.wheelsets
    ]
    return system, [*walks, push("car.y", *_SWAY_PUSH), push(f"{half.bogie}.y", *_ROLL_PUSH)]
