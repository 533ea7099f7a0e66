"""The linear rail vehicle on straight track, assembled from its data sheet. See docs/rail-model.md.

Every force and reading is a row over the same named variables: coordinates and track inputs, their rates,
damper forces, outside forces and accelerations. A part of the vehicle is then a choice of columns.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.control.linear import LinearSystem, positions
from monitor.framework.section import Point
from monitor.rail.bending import modal_damping, modal_mass, modal_stiffness, mode_coordinate, section_motion
from monitor.rail.sheet import AntiRollBar, Damper, Element, RailSheet, Sensor

SHIFTS, TURNS = ("x", "y", "z"), ("roll", "pitch", "yaw")
VERTICAL, LATERAL = ("z", "pitch"), ("y", "roll", "yaw")
TRACK_INPUTS = ("level", "alignment", "cross_level")
SIDES = {"left": 1, "right": -1}

# The rest of the train holds the car to its speed. Far below every suspension mode, this only keeps
# the whole vehicle from floating along the track.
_SURGE_RAD_S = 0.3
# Hertz: the contact patch's area, and with it the creep coefficients, grow with this power of the load.
_HERTZ_EXPONENT = 2 / 3


@dataclass(frozen=True)
class Condition:
    """How the vehicle differs from its sheet, as factors."""

    load: float = 1.0
    """On the car body's mass and inertia."""
    conicity: float = 1.0
    creep: float = 1.0
    dampers: Mapping[str, float] = field(default_factory=dict)
    """On the damping of the dampers named; above 0."""
    contact_slope: float | None = None
    """The tread's slope, which rolls a shifting wheelset, over the sheet's conicity. Left out, it is a
    cone's and equals `conicity`; a hollow tread has less."""


def rates(names: Sequence[str]) -> list[str]:
    return [f"{name}_rate" for name in names]


def accelerations(names: Sequence[str]) -> list[str]:
    return [f"{name}_acceleration" for name in names]


def point_motion(sheet: RailSheet, body: str, at_m: Point, axis: str) -> dict[str, float]:
    """How far a point of a body moves along an axis for a unit of each of the body's coordinates."""
    x, y, z = (at - centre for at, centre in zip(at_m, sheet.bodies[body].centre_m, strict=True))
    along = {
        "x": (1.0, 0.0, 0.0, 0.0, z, -y),
        "y": (0.0, 1.0, 0.0, -z, 0.0, x),
        "z": (0.0, 0.0, 1.0, y, -x, 0.0),
    }
    shares = dict(zip(SHIFTS + TURNS, along[axis], strict=True))
    return {f"{body}.{motion}": shares[motion] for motion in _motions(sheet, body)}


def point_bending(sheet: RailSheet, body: str, at_m: Point, motion: str) -> dict[str, float]:
    """How far a point moves along one of SHIFTS, or turns about one of TURNS, for a unit of each mode."""
    if body != "car":
        return {}
    levers = {f"car.{motion}": 1.0}
    if motion in SHIFTS:
        levers = point_motion(sheet, body, (sheet.bodies[body].centre_m[0], *at_m[1:]), motion)
    return {
        mode_coordinate(mode): sum(
            levers.get(f"car.{own}", 0.0) * size for own, size in section_motion(sheet, mode, at_m[0]).items()
        )
        for mode in sheet.bending_modes.values()
    }


def stroke_shares(sheet: RailSheet, part: Element | Damper | AntiRollBar) -> dict[str, float]:
    """A part's stroke, or a bar's twist, for a unit of each coordinate that works it, bending included."""
    shares: dict[str, float] = {}
    for body, other, sign in zip(part.between, part.between[::-1], (1, -1), strict=True):
        if isinstance(part, AntiRollBar):
            own = {f"{body}.roll": 1.0} | point_bending(sheet, body, sheet.bodies[other].centre_m, "roll")
        else:
            own = point_motion(sheet, body, part.at_m, part.axis)
            own |= point_bending(sheet, body, part.at_m, part.axis)
        shares |= {name: sign * share for name, share in own.items()}
    return shares


class SensorShares(NamedTuple):
    """What a sensor reads for a unit of each coordinate's acceleration, rate and, through gravity, value."""

    accelerations: dict[str, float]
    rates: dict[str, float]
    angles: dict[str, float]


def sensor_shares(sheet: RailSheet, sensor: Sensor) -> SensorShares:
    """With its tilt and the body's bending. Its gain and delay are undone before any model sees it."""
    (kind, own_axis), body, at_m = sensor.measures, sensor.body, sensor.at_m
    (x, y, z), shares = map(math.radians, sensor.tilt_deg), SensorShares({}, {}, {})
    pointing = {"x": (1.0, z, -y), "y": (-z, 1.0, x), "z": (y, -x, 1.0)}[own_axis]

    def add(to: dict[str, float], factor: float, more: Mapping[str, float]) -> None:
        for name, share in more.items():
            to[name] = to.get(name, 0.0) + factor * share

    def turning(turn: str) -> dict[str, float]:
        rigid = {f"{body}.{turn}": 1.0} if turn in _motions(sheet, body) else {}
        return rigid | point_bending(sheet, body, at_m, turn)

    for axis, turn, part in zip(SHIFTS, TURNS, pointing, strict=True):
        if part and kind == "g":
            add(shares.rates, part, turning(turn))
        elif part:
            moving = point_motion(sheet, body, at_m, axis) | point_bending(sheet, body, at_m, axis)
            add(shares.accelerations, part, moving)
            if axis != "z":
                leaning, sign = ("pitch", -1) if axis == "x" else ("roll", 1)
                add(shares.angles, sign * part * GRAVITY_M_S2, turning(leaning))
    return shares


def static_stiffness(element: Element, load: float) -> float:
    """In N/m. `load` is the car body's mass over the sheet's."""
    return element.stiffness_N_per_m * (load**element.air.load_exponent if element.air else 1.0)


def _motions(sheet: RailSheet, body: str) -> tuple[str, ...]:
    """A wheelset's pitch is its rolling, which follows from its x."""
    return (*SHIFTS, "roll", "yaw") if body in sheet.wheelsets else SHIFTS + TURNS


def _air_force(element: str) -> str:
    """The state that holds what an air spring's force exceeds its static one by."""
    return f"{element}_air_force"


class RailModel:
    """The whole vehicle at one speed, which is negative in reverse and never 0.

    Without `series_springs` a damper is a plain dashpot with no state, and an air spring keeps its static
    stiffness. Without `coned_roll` a wheelset shifts without rolling, as plan-view models assume; its
    gravitational stiffness stays.
    """

    def __init__(
        self,
        sheet: RailSheet,
        speed_m_s: float,
        condition: Condition | None = None,
        *,
        series_springs: bool = True,
        coned_roll: bool = True,
    ) -> None:
        self.sheet, self.condition = sheet, condition or Condition()
        self._modes = {mode_coordinate(mode): mode for mode in sheet.bending_modes.values()}
        rigid = (f"{body}.{motion}" for body in sheet.bodies for motion in _motions(sheet, body))
        self.coordinates = (*rigid, *self._modes)
        self.track_inputs = tuple(f"{ws}.{kind}" for ws in sheet.wheelsets for kind in TRACK_INPUTS)
        self.mass = np.array([self._inertia(name) for name in self.coordinates])
        """The diagonal of the mass matrix."""
        self._coned_roll = coned_roll
        trapping = (name for name, e in sheet.elements.items() if e.air and e.air.dynamic_ratio > 1)
        self._force_states = (*sheet.dampers, *map(_air_force, trapping)) if series_springs else ()
        moving = (*self.coordinates, *self.track_inputs)
        pushes = (f"{name}_force" for name in self.coordinates)
        self._variables = (*moving, *rates(moving), *self._force_states, *pushes)
        self._variables += tuple(accelerations(self.coordinates))
        self._unit = dict(zip(self._variables, np.eye(len(self._variables)), strict=True))
        self._columns = {name: column for column, name in enumerate(self._variables)}
        self._moving_count = len(moving)
        self._forces = np.array([self._unit[f"{name}_force"] for name in self.coordinates])
        self._derivatives: dict[str, Floats] = {}
        self._outputs: dict[str, Floats] = {}

        self._add_springs()
        self._add_dampers()
        self._add_tether()
        self._add_bending()
        self._add_rail_support()
        self.static_wheel_load_N = self._static_wheel_loads(self.condition.load)
        """By wheelset: the mean load of its two wheels at rest."""
        loaded = self.condition.load != 1
        self._sheet_wheel_load_N = self._static_wheel_loads(1.0) if loaded else self.static_wheel_load_N
        self._readings = {channel: self._reading(sensor) for channel, sensor in sheet.sensors.items()}
        self._forces_without_creep = self._forces
        self._roll_at(speed_m_s)

    def at_speed(self, speed_m_s: float) -> "RailModel":
        """The same vehicle, far more quickly than by assembling it anew."""
        other = copy.copy(self)
        other._roll_at(speed_m_s)
        return other

    def _roll_at(self, speed_m_s: float) -> None:
        if speed_m_s == 0:
            raise ValueError("creep forces are not defined at rest")
        self.speed_m_s, self._forces = speed_m_s, self._forces_without_creep.copy()
        self._derivatives, self._outputs = dict(self._derivatives), dict(self._outputs)
        for wheelset, sheet_load_N in self._sheet_wheel_load_N.items():
            self._add_wheel_forces(wheelset, sheet_load_N)
        for name, acceleration in zip(self.coordinates, self._forces / self.mass[:, None], strict=True):
            self._derivatives[name] = self._unit[f"{name}_rate"]
            self._derivatives[f"{name}_rate"] = acceleration
            self._outputs[f"{name}_acceleration"] = self._unit[f"{name}_acceleration"]
        self._outputs |= self._readings

    def select(self, motions: Sequence[str], bodies: Sequence[str] | None = None) -> tuple[str, ...]:
        """The rigid coordinates of those kinds, such as LATERAL, of those bodies or of all."""
        wanted = {f"{body}.{motion}" for body in bodies or self.sheet.bodies for motion in motions}
        return tuple(name for name in self.coordinates if name in wanted)

    def system(self, free: Sequence[str] | None = None, driven: Sequence[str] = ()) -> LinearSystem:
        """The part in which `free` coordinates move, `driven` ones are inputs and all others stay at 0.

        States: the free coordinates, their rates, and the force of each damper and air spring that they work.
        Inputs: track inputs and driven coordinates, their rates, the driven ones' accelerations, and
        `NAME_force` on each free coordinate.
        Outputs: sensor channels, `NAME_acceleration`, `DAMPER_N`, `y_ws1_left_N`, `q_ws1_left_N` and so on,
        all as departures from rest.
        """
        free = tuple(self.coordinates if free is None else free)
        for wheelset in self.sheet.wheelsets:
            if self._coned_roll and f"{wheelset}.y" in free and f"{wheelset}.roll" not in (*free, *driven):
                raise ValueError(
                    f"{wheelset} would wedge between the rails: free its roll or drop coned_roll"
                )
        worked = positions(self._variables, rates([*free, *driven]))
        forces = [name for name in self._force_states if self._derivatives[name][worked].any()]
        states = (*free, *rates(free), *forces)
        imposed = (*self.track_inputs, *driven)
        inputs = (*imposed, *rates(imposed), *accelerations(driven), *(f"{name}_force" for name in free))
        x, u = positions(self._variables, states), positions(self._variables, inputs)
        dynamics = np.array([self._derivatives[name] for name in states])
        outputs = np.array(list(self._outputs.values()))
        felt = outputs[:, positions(self._variables, accelerations(free))]
        outputs += felt @ dynamics[len(free) : 2 * len(free)]
        return LinearSystem(
            states, inputs, tuple(self._outputs), dynamics[:, x], dynamics[:, u], outputs[:, x], outputs[:, u]
        )

    def _inertia(self, coordinate: str) -> float:
        if coordinate in self._modes:
            return modal_mass(self.sheet, self._modes[coordinate]) * self.condition.load
        name, motion = coordinate.split(".")
        body = self.sheet.bodies[name]
        inertia = body.inertia_kgm2[TURNS.index(motion)] if motion in TURNS else body.mass_kg
        if motion == "x" and name in self.sheet.wheelsets:
            inertia += body.inertia_kgm2[1] / self.sheet.contact.wheel_radius_m**2
        return inertia * (self.condition.load if name == "car" else 1.0)

    def _rate(self, row: Floats) -> Floats:
        """The time derivative of a row over coordinates and track inputs, whose rates come next in order."""
        return np.concatenate([row[-self._moving_count :], row[: -self._moving_count]])

    def _row(self, shares: Mapping[str, float]) -> Floats:
        row = np.zeros(len(self._variables))
        for name, share in shares.items():
            row[self._columns[name]] = share
        return row

    def _stroke(self, part: Element | Damper | AntiRollBar) -> Floats:
        return self._row(stroke_shares(self.sheet, part))

    def _resist(self, stroke: Floats, force: Floats) -> None:
        """Virtual work: a force that opposes a stroke acts on each coordinate by its share in the stroke."""
        moved = stroke[: len(self.coordinates)].nonzero()[0]
        self._forces[moved] -= stroke[moved, None] * force

    def _add_spring(self, stroke: Floats, stiffness: float, damping: float) -> None:
        self._resist(stroke, stiffness * stroke + damping * self._rate(stroke))

    def _add_springs(self) -> None:
        for name, element in self.sheet.elements.items():
            stroke, stiffness = self._stroke(element), static_stiffness(element, self.condition.load)
            self._add_spring(stroke, stiffness, element.damping_Ns_per_m)
            if element.air and (state := _air_force(name)) in self._force_states:
                trapping = stiffness * (element.air.dynamic_ratio - 1) * self._rate(stroke)
                self._derivatives[state] = trapping - 2 * math.pi * element.air.corner_hz * self._unit[state]
                self._resist(stroke, self._unit[state])
        for bar in self.sheet.anti_roll_bars.values():
            self._add_spring(self._stroke(bar), bar.stiffness_Nm_per_rad, bar.damping_Nms_per_rad)

    def _add_bending(self) -> None:
        for name, mode in self._modes.items():
            damping = modal_damping(self.sheet, mode, self.condition.load)
            self._add_spring(self._unit[name], modal_stiffness(self.sheet, mode), damping)

    def _add_dampers(self) -> None:
        for name, damper in self.sheet.dampers.items():
            stroke = self._stroke(damper)
            damping = damper.damping_Ns_per_m * self.condition.dampers.get(name, 1.0)
            if self._force_states:
                force = self._unit[name]
                bushing_rate = self._rate(stroke) - force / damping
                self._derivatives[name] = damper.series_stiffness_N_per_m * bushing_rate
            else:
                force = damping * self._rate(stroke)
            self._resist(stroke, force)
            self._outputs[f"{name}_N"] = force

    def _add_tether(self) -> None:
        surge = self._unit["car.x"]
        pull = _SURGE_RAD_S**2 * surge + 2 * _SURGE_RAD_S * self._rate(surge)
        self._resist(surge, self._inertia("car.x") * pull)

    def _tread_shift(self, wheelset: str) -> Floats:
        """The wheelset's sideways shift where it meets the rails, one radius below its centre."""
        roll = self._unit[f"{wheelset}.roll"]
        return self._unit[f"{wheelset}.y"] + self.sheet.contact.wheel_radius_m * roll

    def _radius_change(self, wheelset: str) -> Floats:
        """How much the left rolling radius grows, and the right one shrinks, as the wheelset shifts."""
        shift = self._tread_shift(wheelset) - self._unit[f"{wheelset}.alignment"]
        return self.sheet.contact.conicity * self.condition.conicity * shift

    def _contact_slope(self) -> float:
        factor = self.condition.contact_slope or self.condition.conicity
        return self.sheet.contact.conicity * factor if self._coned_roll else 0.0

    def _add_rail_support(self) -> None:
        contact = self.sheet.contact
        for wheelset in self.sheet.wheelsets:
            z, roll, level, cross_level = (
                self._unit[f"{wheelset}.{name}"] for name in ("z", "roll", "level", "cross_level")
            )
            cone = self._contact_slope() * (self._tread_shift(wheelset) - self._unit[f"{wheelset}.alignment"])
            for side, sign in SIDES.items():
                wheel_rise = z + sign * (contact.half_contact_spacing_m * roll - cone)
                squeeze = level + sign * cross_level / 2 - wheel_rise
                q = contact.track_stiffness_N_per_m * squeeze
                q += contact.track_damping_Ns_per_m * self._rate(squeeze)
                self._resist(squeeze, q)
                self._outputs[f"q_{wheelset}_{side}_N"] = q

    def _static_wheel_loads(self, load: float) -> dict[str, float]:
        count, weight = len(self.coordinates), np.zeros(len(self.coordinates))
        for name, body in self.sheet.bodies.items():
            mass_kg = body.mass_kg * (load if name == "car" else 1.0)
            weight[self.coordinates.index(f"{name}.z")] = mass_kg * GRAVITY_M_S2
        # Least squares, since without creep nothing holds the vehicle sideways.
        sag = np.linalg.lstsq(self._forces[:, :count], weight)[0]
        return {
            wheelset: float(np.mean([self._outputs[f"q_{wheelset}_{s}_N"][:count] @ sag for s in SIDES]))
            for wheelset in self.sheet.wheelsets
        }

    def _add_wheel_forces(self, wheelset: str, sheet_load_N: float) -> None:
        """Kalker's linear creep forces, and the tilt of the wheel load that gives gravitational stiffness."""
        contact, wheel_load_N = self.sheet.contact, self.static_wheel_load_N[wheelset]
        scale = self.condition.creep * (wheel_load_N / sheet_load_N) ** _HERTZ_EXPONENT
        f11, f22, f23 = scale * contact.f11_N, scale * contact.f22_N, scale * contact.f23_Nm
        radius_m, half_m = contact.wheel_radius_m, contact.half_contact_spacing_m
        speed, direction = abs(self.speed_m_s), np.sign(self.speed_m_s)
        roll, yaw = self._unit[f"{wheelset}.roll"], self._unit[f"{wheelset}.yaw"]

        tread = self._tread_shift(wheelset)
        spin = self._rate(yaw) / speed
        sideways = self._rate(tread) / speed - direction * yaw
        lengthways = half_m * spin + direction * self._radius_change(wheelset) / radius_m
        tilt = roll if self._coned_roll else roll + self._radius_change(wheelset) / half_m
        lateral = -f22 * sideways - f23 * spin - wheel_load_N * tilt
        self._resist(tread, -2 * lateral)
        self._resist(yaw, 2 * (f11 * half_m * lengthways - f23 * sideways))
        for side, sign in SIDES.items():
            q = self._outputs[f"q_{wheelset}_{side}_N"]
            self._outputs[f"y_{wheelset}_{side}_N"] = lateral - sign * self._contact_slope() * q

    def _reading(self, sensor: Sensor) -> Floats:
        shares = sensor_shares(self.sheet, sensor)
        felt = dict(
            zip(accelerations(list(shares.accelerations)), shares.accelerations.values(), strict=True)
        )
        return self._row(felt) + self._rate(self._row(shares.rates)) + self._row(shares.angles)
