"""Assembles the real vehicle, which may differ from its data sheet, for the time loop."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.rail.sheet import AntiRollBar, Damper, Element, RailSheet
from monitor.rig._plant import ffi
from monitor.rig.plant import GRAVITY_M_S2
from monitor.rig.rail.axes import AXES, PITCH, ROLL, Z, lever, unit_vector
from monitor.rig.rail.bending import section_shapes
from monitor.rig.rail.contact import wheel_contact
from monitor.rig.rail.settings import RailRun

_BOGIE_OF = {"ws1": "bogie1", "ws2": "bogie1", "ws3": "bogie2", "ws4": "bogie2"}
_SPIN_INERTIA_SHARE = 0.35
"""Of mass * radius^2, typical of a wheelset; used where the sheet gives none."""
_MEMORY = 0.5
"""Halves the ringing of stiff creep at each step, for a third more error than the trapezoidal rule."""
_UNSUPPORTED_N = 1.0
_DRIVE_RAD_S = 1.0
"""The drive holds the speed profile against curve resistance, well below the suspension's modes."""
_HOLDING_NMS = 1e9
_BELLOWS_SLIP_M, _BELLOWS_CREEP_M_S = 1e-3, 1e-4
"""The rubber's friction builds up over this stroke, and relaxes below this speed."""


@dataclass(frozen=True)
class _Link:
    """A `plant_link`."""

    coordinate: list[int]
    lever: list[float]
    mode_lever: list[float] = field(default_factory=list)
    stiffness: float = 0.0
    damping: float = 0.0
    knee: float = 0.0
    slope_above_knee: float = 1.0


@dataclass(frozen=True)
class _Statics:
    """At rest on a level track."""

    preload: Floats
    """What the springs hold on each coordinate."""
    spring_N: dict[str, float]
    wheel_load_N: float
    """The mean of all wheels."""


class Vehicle:
    """`model` is the `plant_model`; this object owns the memory that it points to."""

    def __init__(self, sheet: RailSheet, run: RailRun, step_s: float, seed: int) -> None:
        self._sheet, self._run = sheet, run
        self.bodies = [*sheet.wheelsets, *(name for name in sheet.bodies if name not in sheet.wheelsets)]
        self._rigid_count = AXES * len(self.bodies)
        self._owned: list[Any] = []
        gain_s = 2 * step_s / ((1 + _MEMORY) * (3 - _MEMORY))
        inertia = self._inertia(run.load_factor)
        self._springs = self._scattered_springs(seed)
        elements = [*self._springs.values(), *self._anti_roll_bars(), *self._bending(), *self._spin_holders()]
        dampers = [self._damper(part) for part in sheet.dampers.values()]
        self._air_branches = self._branches_of_air_springs()
        self.series_links = len(dampers) + len(self._air_branches)
        """The sheet's dampers, then the branches of its air springs."""
        dampers += [link for _, link in self._air_branches]
        gauges = [self._springs[sensor.element] for sensor in sheet.pressure_sensors.values()]

        # A damper enters at its stiffest (valve shut, at its best health), so no fault upsets a step.
        best = max([1.0, *(fault.health or 0 for fault in run.damper_faults)])
        resistance = [link.damping + gain_s * link.stiffness for link in elements]
        resistance += [1 / (1 / (gain_s * link.stiffness) + 1 / (best * link.damping)) for link in dampers]
        mobility = np.linalg.inv(np.diag(inertia / gain_s) + self._assemble(elements + dampers, resistance))
        blocks = [slice(AXES * wheelset, AXES * (wheelset + 1)) for wheelset in range(len(_BOGIE_OF))]

        self._loaded, self._as_sheet = self._statics(run.load_factor), self._statics(1.0)
        self._contact = wheel_contact(
            sheet.contact, run, self._as_sheet.wheel_load_N, self._loaded.wheel_load_N
        )
        centres_m = np.array([sheet.bodies[name].centre_m for name in self.bodies])
        centres_m[:, 0] -= centres_m[0, 0]
        self.span_m = centres_m[:, 0].min(), centres_m[:, 0].max()
        fields = {
            "bodies": len(self.bodies),
            "modes": len(sheet.bending_modes),
            "element_count": len(elements),
            "damper_count": len(dampers),
            "gauge_count": len(gauges),
            "elements": self._links(elements),
            "dampers": self._links(dampers),
            "gauges": self._links(gauges),
            "inertia": self._doubles(inertia),
            "preload": self._doubles(np.pad(self._loaded.preload, (0, len(sheet.bending_modes)))),
            "centres": self._doubles(centres_m),
            "mobility": self._doubles(mobility),
            "impedances": self._doubles(
                np.array([np.linalg.inv(mobility[block, block]) for block in blocks])
            ),
            "bogie": [self.bodies.index(name) for name in _BOGIE_OF.values()],
            "car": self.bodies.index("car"),
            "gravity": GRAVITY_M_S2,
            "drive_rad_s": 0.0 if run.held_spin else _DRIVE_RAD_S,
            "gain": gain_s,
            "memory": _MEMORY,
            "contact": self._contact.fields,
        }
        self.model = ffi.new("plant_model *", fields)

    def pressures_Pa(self, stretches_m: Floats, branches_N: Floats) -> dict[str, Floats]:
        """From a row for each gauge, and one for each branch of the air springs."""
        pressures = {}
        for (channel, sensor), stretch_m in zip(
            self._sheet.pressure_sensors.items(), stretches_m, strict=True
        ):
            name = sensor.element
            force_N = self._loaded.spring_N[name] + self._springs[name].stiffness * stretch_m
            force_N += branches_N[[owner == name for owner, _ in self._air_branches]].sum(axis=0)
            pressures[channel] = sensor.rest_pressure_Pa * force_N / self._as_sheet.spring_N[name]
        return pressures

    def _links(self, links: Sequence[_Link]) -> Any:
        self._owned.append(ffi.new("plant_link[]", [asdict(link) for link in links]))
        return self._owned[-1]

    def _doubles(self, values: NDArray[np.floating]) -> Any:
        self._owned.append(ffi.new("double[]", values.ravel().tolist()))
        return self._owned[-1]

    def _inertia(self, load_factor: float) -> Floats:
        """Of each body's coordinates, then of each bending mode."""
        sheet, rows = self._sheet, {}
        for name in self.bodies:
            body = sheet.bodies[name]
            row = np.array([*[body.mass_kg] * 3, *body.inertia_kgm2])
            row[PITCH] = row[PITCH] or _SPIN_INERTIA_SHARE * body.mass_kg * sheet.contact.wheel_radius_m**2
            rows[name] = row * (load_factor if name == "car" else 1)
        modal = [rows["car"][ROLL if mode.kind == "torsion" else Z] for mode in sheet.bending_modes.values()]
        return np.concatenate([*rows.values(), modal])

    def _between(self, part: Element | Damper) -> _Link:
        """The levers of a part that acts along one axis at one point."""
        axis, direction = "xyz".index(part.axis), unit_vector(part.axis)
        moving = [axis, *(ROLL + about for about in range(3) if about != axis)]
        coordinates, levers, mode_levers = [], [], []
        for name, sign in zip(part.between, (1, -1), strict=True):
            arm_m = np.subtract(part.at_m, self._sheet.bodies[name].centre_m)
            levers += (sign * lever(arm_m, direction)[moving]).tolist()
            for own in moving:
                # A wheelset is held by its axle boxes, which pitch with the bogie.
                owner = _BOGIE_OF.get(name, name) if own == PITCH else name
                coordinates.append(AXES * self.bodies.index(owner) + own)
            if name == "car":
                shapes = section_shapes(self._sheet, part.at_m[0])
                mode_levers = (sign * lever(arm_m * [0, 1, 1], direction) @ shapes).tolist()
        return _Link(coordinates, levers, mode_levers, damping=part.damping_Ns_per_m)

    def _scattered_springs(self, seed: int) -> dict[str, _Link]:
        elements, springs = self._sheet.elements, {}
        scatter = np.random.default_rng([seed, 0, 2]).lognormal(0, self._run.spring_scatter, len(elements))
        for (name, part), factor in zip(elements.items(), scatter, strict=True):
            inflation = self._run.load_factor**part.air.load_exponent if part.air else 1
            springs[name] = replace(
                self._between(part), stiffness=part.stiffness_N_per_m * factor * inflation
            )
        return springs

    def _damper(self, part: Damper) -> _Link:
        return replace(
            self._between(part),
            stiffness=part.series_stiffness_N_per_m,
            knee=part.knee_m_per_s,
            slope_above_knee=part.slope_above_knee,
        )

    def _branches_of_air_springs(self) -> list[tuple[str | None, _Link]]:
        """The air that an orifice traps, with the spring whose pressure it raises; the bellows' friction."""
        branches: list[tuple[str | None, _Link]] = []
        for name, part in self._sheet.elements.items():
            if not part.air:
                continue
            spring = self._springs[name]
            if trapped := spring.stiffness * (part.air.dynamic_ratio - 1):
                orifice = trapped / (2 * math.pi * part.air.corner_hz)
                branches.append((name, replace(spring, stiffness=trapped, damping=orifice)))
            if friction_N := self._run.air_spring_friction_N:
                rubber = replace(
                    spring,
                    stiffness=friction_N / _BELLOWS_SLIP_M,
                    damping=friction_N / _BELLOWS_CREEP_M_S,
                    knee=_BELLOWS_CREEP_M_S,
                    slope_above_knee=0.0,
                )
                branches.append((None, rubber))
        return branches

    def _anti_roll_bars(self) -> list[_Link]:
        def link(bar: AntiRollBar) -> _Link:
            twist = np.zeros(len(self._sheet.bending_modes))
            for name, other, sign in zip(bar.between, bar.between[::-1], (1, -1), strict=True):
                if name == "car":
                    twist = sign * section_shapes(self._sheet, self._sheet.bodies[other].centre_m[0])[ROLL]
            rolls = [AXES * self.bodies.index(name) + ROLL for name in bar.between]
            return _Link(rolls, [1, -1], twist.tolist(), bar.stiffness_Nm_per_rad, bar.damping_Nms_per_rad)

        return [link(bar) for bar in self._sheet.anti_roll_bars.values()]

    def _bending(self) -> list[_Link]:
        """The structure's own stiffness, which a load does not change, and its damping."""
        links, as_sheet, loaded = [], self._inertia(1.0), self._inertia(self._run.load_factor)
        for index, mode in enumerate(self._sheet.bending_modes.values(), self._rigid_count):
            stiffness = as_sheet[index] * (2 * math.pi * mode.frequency_hz) ** 2
            damping = 2 * mode.damping_ratio * math.sqrt(stiffness * loaded[index])
            links.append(_Link([index], [1.0], stiffness=stiffness, damping=damping))
        return links

    def _spin_holders(self) -> list[_Link]:
        axles = range(len(_BOGIE_OF)) if self._run.held_spin else ()
        return [_Link([AXES * axle + PITCH], [1.0], damping=_HOLDING_NMS) for axle in axles]

    def _levers(self, links: Sequence[_Link]) -> Floats:
        """A row a link, and a column a coordinate."""
        rows = np.zeros((len(links), self._rigid_count + len(self._sheet.bending_modes)))
        for row, link in zip(rows, links, strict=True):
            np.add.at(row, link.coordinate, link.lever)
            row[self._rigid_count :][: len(link.mode_lever)] += link.mode_lever
        return rows

    def _assemble(self, links: Sequence[_Link], resistances: Sequence[float]) -> Floats:
        rows = self._levers(links)
        return (rows.T * resistances) @ rows

    def _statics(self, load_factor: float) -> _Statics:
        """Bending counts from the body's shape at rest, so it plays no part here."""
        elements, rigid = self._sheet.elements, slice(self._rigid_count)
        links = [replace(self._springs[name], stiffness=e.stiffness_N_per_m) for name, e in elements.items()]
        links += self._anti_roll_bars()
        stiffness = self._assemble(links, [link.stiffness for link in links])[rigid, rigid]
        weight = np.zeros(self._rigid_count)
        weight[Z::AXES] = GRAVITY_M_S2 * self._inertia(load_factor)[rigid][Z::AXES]
        sprung = slice(AXES * len(_BOGIE_OF), self._rigid_count)
        sag = np.linalg.lstsq(stiffness[sprung, sprung], -weight[sprung])[0]
        preload = -stiffness[:, sprung] @ sag
        if (unsupported := np.abs(preload - weight)[sprung]).max() > _UNSUPPORTED_N:
            name = self.bodies[len(_BOGIE_OF) + unsupported.argmax() // AXES]
            raise ConfigError(f"vehicle.elements: no springs carry the weight of the body {name}.")
        forces = self._levers(links)[:, sprung] @ sag * [link.stiffness for link in links]
        spring_N = dict(zip(elements, forces[: len(elements)], strict=True))
        return _Statics(preload, spring_N, weight.sum() / (2 * len(_BOGIE_OF)))
