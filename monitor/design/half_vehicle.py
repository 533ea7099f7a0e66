"""The tables of the C core's half-vehicle model, over speed. See docs/monitors/yaw_damper.md."""

from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.design.bundle import Bundle
from monitor.design.disturbances import irregularity, push, shaken
from monitor.design.doubling import hold
from monitor.models.linear import LinearSystem, positions
from monitor.models.rail import LATERAL, Condition, RailModel
from monitor.sheets.rail import Element, RailSheet

SPEEDS_KMH = (80.0, 360.0)
# Creep goes as 1 / speed, which a straight line between nodes this far apart follows within 2 %.
_NODES = 7
_PAIR = "pair"
_LOCKED = 1e12
_FACTOR_STEP = 0.05

# What the half vehicle leaves out, as forces on it: a root density in N or N m at _NOISE_SPEED_M_S, growing
# with speed, then corners in rad/s. The car's stand for the other bogie, the wheelsets' for the real contact.
_NOISE_SPEED_M_S = 50.0
_PUSHES: dict[str, dict[str, tuple[float, ...]]] = {
    "car": {"y": (800.0, 35.0, 35.0), "roll": (900.0, 10.0)},
    "bogie": {"yaw": (250.0,), "roll": (150.0,)},
    "wheelset": {"y": (900.0, 75.0), "yaw": (1000.0, 45.0)},
}
# The form filter of cross-level is broader than real track, and would overstate the roll.
_CROSS_LEVEL_SHARE = 0.5
# Random walks: the root density of a contact force's or moment's second derivative. Left wholly free, they
# take up the roll that the plan view lacks and drift to ten times the real forces. So they relax.
_WALK, _RELAXING_RAD_S = 5e6, 50.0
_ROLL_PUSH = (3000.0, 100.0)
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
    """`health`, then any of `stiffness`, `conicity`, `slip` (1 / creep) and `sway` (lateral damping)."""
    random_walk: bool
    rate_hz: float


def design_half_vehicle(half: Half) -> Bundle:
    """A, C, piston and Q of rw_half_vehicle_tables by speed. A and C have a last slope, by 1 / load."""
    forward = np.geomspace(*SPEEDS_KMH, 2 if half.random_walk else _NODES) / 3.6
    speeds_m_s = np.concatenate([-forward[::-1], forward])
    names, nodes = zip(*(_node(half, speed_m_s) for speed_m_s in speeds_m_s), strict=True)
    tables = {name: np.array([node[name] for node in nodes]) for name in nodes[0]}
    return {"speed_m_s": speeds_m_s, "states": names[0], "tables": tables}


def _node(half: Half, speed_m_s: float) -> tuple[list[str], dict[str, Floats]]:
    sampled = _sampled(half, speed_m_s, {})
    changed = [
        _sampled(half, speed_m_s, {name: 1 + _FACTOR_STEP}) for name in (*half.factors[1:], "lightness")
    ]
    a = np.array([sampled.a, *((other.a - sampled.a) / _FACTOR_STEP for other in changed)])
    c = np.array([sampled.c, *((other.c - sampled.c) / _FACTOR_STEP for other in changed)])
    count = len(half.factors)
    a, b = np.pad(a, ((0, 0), (count, 0), (count, 0))), np.pad(sampled.b, ((count, 0), (0, 0)))
    a[0, :count, :count] = np.eye(count)
    tables = {
        "A": a,
        "C": np.pad(c, ((0, 0), (0, 0), (count, 0))),
        "piston": b[:, 0],
        "Q": b[:, 1:] @ b[:, 1:].T,
    }
    return [*half.factors, *sampled.states], tables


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
    """The pair becomes one damper of twice the strength, and all others become plain dashpots."""
    sheet, elements = half.sheet, {}
    for name, part in (half.sheet.elements | half.sheet.dampers).items():
        secondary = "car" in part.between
        ours = secondary and half.bogie in part.between
        if name in half.dampers or (half.random_walk and secondary and not ours and part.axis != "z"):
            continue
        stiffness = part.stiffness_N_per_m if isinstance(part, Element) else 0.0
        elements[name] = Element.model_construct(
            between=part.between,
            at_m=part.at_m,
            axis=part.axis,
            stiffness_N_per_m=stiffness * (changes.get("stiffness", 1) if ours and part.axis == "x" else 1),
            damping_Ns_per_m=part.damping_Ns_per_m
            * (changes.get("sway", 1) if ours and part.axis == "y" else 1),
        )
    one = sheet.dampers[half.dampers[0]]
    pair = one.model_copy(
        update={"series_stiffness_N_per_m": len(half.dampers) * one.series_stiffness_N_per_m}
    )
    sensors = {name: sheet.sensors[name] for name in half.sensors}
    return sheet.model_copy(update={"elements": elements, "dampers": {_PAIR: pair}, "sensors": sensors})


def _creep_contact(
    half: Half, sheet: RailSheet, speed_m_s: float, changes: dict[str, float]
) -> tuple[LinearSystem, list[LinearSystem]]:
    """Linear creep on a track of form filters, which the trailing wheelset meets a wheelbase later."""
    load, creep = 1 / changes.get("lightness", 1), 1 / changes.get("slip", 1)
    vehicle = RailModel(
        sheet, speed_m_s, Condition(load, changes.get("conicity", 1), creep, {_PAIR: _LOCKED})
    )
    system = vehicle.system(vehicle.select(LATERAL, ["car", half.bogie, *half.wheelsets]))
    leading, trailing = half.wheelsets if speed_m_s > 0 else half.wheelsets[::-1]
    base_m = abs(sheet.bodies[leading].centre_m[0] - sheet.bodies[trailing].centre_m[0])
    alignment, cross_level = (
        irregularity(f"{leading}.{kind}", speed_m_s, (f"{trailing}.{kind}", base_m))
        for kind in ("alignment", "cross_level")
    )
    sources = [alignment, replace(cross_level, b=_CROSS_LEVEL_SHARE * cross_level.b)]
    for kind, bodies in (("car", ["car"]), ("bogie", [half.bogie]), ("wheelset", half.wheelsets)):
        for motion, (size, *corners) in _PUSHES[kind].items():
            sources += [
                push(f"{b}.{motion}", size * abs(speed_m_s) / _NOISE_SPEED_M_S, *corners) for b in bodies
            ]
    return system, sources


def _free_contact(
    half: Half, sheet: RailSheet, speed_m_s: float, changes: dict[str, float]
) -> tuple[LinearSystem, list[LinearSystem]]:
    """Tordela's plan view under half the car. Each contact force and moment has a rate that wanders."""
    condition = Condition(0.5 / changes.get("lightness", 1), conicity=0, creep=0, dampers={_PAIR: _LOCKED})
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
    return system, [*walks, push("car.y", *_PUSHES["car"]["y"]), push(f"{half.bogie}.y", *_ROLL_PUSH)]
