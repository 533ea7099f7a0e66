"""Assembles the real vehicle, which may differ from its data sheet, for the time loop."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.rig._plant import ffi
from monitor.rig.rail.contact import wheel_contact
from monitor.rig.rail.settings import RailRun
from monitor.sheets.rail import Damper, Element, RailSheet

GRAVITY_M_S2 = 9.81
BODY_COLUMNS = 9
"""Specific force, angular acceleration and rate of turn."""
_Z, _ROLL, _PITCH, _AXES = 2, 3, 4, 6
_BOGIE_OF = {"ws1": "bogie1", "ws2": "bogie1", "ws3": "bogie2", "ws4": "bogie2"}
_SPIN_INERTIA_SHARE = 0.35
"""Of mass * radius^2, typical of a wheelset; used where the sheet gives none."""
_MEMORY = 0.5
"""Halves the ringing of stiff creep at each step, for a third more error than the trapezoidal rule."""
_UNSUPPORTED_N = 1.0
_DRIVE_RAD_S = 1.0
"""The drive holds the speed profile against curve resistance, well below the suspension's modes."""
_HOLDING_NMS = 1e9


class Vehicle:
    """`model` is the `plant_model`; this object owns the memory that it points to."""

    def __init__(self, sheet: RailSheet, run: RailRun, step_s: float, seed: int) -> None:
        self._sheet = sheet
        self._bodies = [*sheet.wheelsets, *(name for name in sheet.bodies if name not in sheet.wheelsets)]
        self._owned: list[Any] = []
        gain = 2 * step_s / ((1 + _MEMORY) * (3 - _MEMORY))
        inertia = self._inertia(run.load_factor)
        scatter = np.random.default_rng([seed, 0, 2]).lognormal(0, run.spring_scatter, len(sheet.elements))
        elements = [
            self._link(part, stiffness=part.stiffness_N_per_m * factor)
            for part, factor in zip(sheet.elements.values(), scatter, strict=True)
        ]
        if run.held_spin:
            held = {"lever": [1.0], "stiffness": 0.0, "damping": _HOLDING_NMS}
            elements += [{"coordinate": [_AXES * axle + _PITCH], **held} for axle in range(len(_BOGIE_OF))]
        dampers = [
            self._link(
                part,
                stiffness=part.series_stiffness_N_per_m,
                knee=part.knee_m_per_s,
                slope_above_knee=part.slope_above_knee,
            )
            for part in sheet.dampers.values()
        ]
        # A damper enters at its stiffest (below the knee, at its best health), so no fault upsets a step.
        best = max([1.0, *(fault.health for fault in run.damper_faults)])
        resistance = [link["damping"] + gain * link["stiffness"] for link in elements]
        resistance += [
            1 / (1 / (gain * link["stiffness"]) + 1 / (best * link["damping"])) for link in dampers
        ]
        mobility = np.linalg.inv(np.diag(inertia / gain) + self._assemble(elements + dampers, resistance))
        blocks = [slice(_AXES * wheelset, _AXES * (wheelset + 1)) for wheelset in range(len(_BOGIE_OF))]

        preload, wheel_load_N = self._statics(inertia)
        self._contact = wheel_contact(sheet.contact, run, self._statics(self._inertia(1.0))[1], wheel_load_N)
        centres_m = np.array([sheet.bodies[name].centre_m for name in self._bodies])
        centres_m[:, 0] -= centres_m[0, 0]
        self.span_m = centres_m[:, 0].min(), centres_m[:, 0].max()
        fields = {
            "bodies": len(self._bodies),
            "element_count": len(elements),
            "damper_count": len(dampers),
            "elements": self._own("plant_link[]", elements),
            "dampers": self._own("plant_link[]", dampers),
            "inertia": self._doubles(inertia),
            "preload": self._doubles(preload),
            "centres": self._doubles(centres_m),
            "mobility": self._doubles(mobility),
            "impedances": self._doubles(
                np.array([np.linalg.inv(mobility[block, block]) for block in blocks])
            ),
            "bogie": [self._bodies.index(name) for name in _BOGIE_OF.values()],
            "car": self._bodies.index("car"),
            "gravity": GRAVITY_M_S2,
            "drive_rad_s": 0.0 if run.held_spin else _DRIVE_RAD_S,
            "gain": gain,
            "memory": _MEMORY,
            "contact": self._contact.fields,
        }
        self.model = ffi.new("plant_model *", fields)
        self.body_columns = BODY_COLUMNS * len(self._bodies)

    def sense(self, bodies: Floats) -> dict[str, Floats]:
        """Every sensor's reading, from the time loop's body columns, given as rows."""
        readings = {}
        for channel, sensor in self._sheet.sensors.items():
            start = BODY_COLUMNS * self._bodies.index(sensor.body)
            force, turning, turn = bodies[start : start + BODY_COLUMNS].reshape(3, 3, -1)
            axis = "xyz".index(sensor.measures[1])
            if sensor.measures[0] == "g":
                readings[channel] = turn[axis].copy()
                continue
            arm_m = np.subtract(sensor.at_m, self._sheet.bodies[sensor.body].centre_m)
            centripetal = turn[axis] * (arm_m @ turn) - arm_m[axis] * (turn**2).sum(axis=0)
            readings[channel] = force[axis] + _moment(arm_m, axis) @ turning + centripetal
        return readings

    def _own(self, kind: str, values: list[Any]) -> Any:
        self._owned.append(ffi.new(kind, values))
        return self._owned[-1]

    def _doubles(self, values: NDArray[np.floating]) -> Any:
        return self._own("double[]", values.ravel().tolist())

    def _inertia(self, load_factor: float) -> Floats:
        rows = []
        for name in self._bodies:
            body = self._sheet.bodies[name]
            row = np.array([*[body.mass_kg] * 3, *body.inertia_kgm2])
            row[_PITCH] = (
                row[_PITCH] or _SPIN_INERTIA_SHARE * body.mass_kg * self._sheet.contact.wheel_radius_m**2
            )
            rows.append(row * (load_factor if name == "car" else 1))
        return np.concatenate(rows)

    def _link(self, part: Element | Damper, **fields: float) -> dict[str, Any]:
        axis = "xyz".index(part.axis)
        coordinates, levers = [], []
        for name, sign in zip(part.between, (1, -1), strict=True):
            moment = _moment(np.subtract(part.at_m, self._sheet.bodies[name].centre_m), axis)
            lever = {axis: 1.0} | {_ROLL + about: moment[about] for about in range(3) if about != axis}
            for own, length in lever.items():
                # A wheelset is held by its axle boxes, which pitch with the bogie.
                owner = _BOGIE_OF.get(name, name) if own == _PITCH else name
                coordinates.append(_AXES * self._bodies.index(owner) + own)
                levers.append(sign * length)
        return {"coordinate": coordinates, "lever": levers, "damping": part.damping_Ns_per_m, **fields}

    def _assemble(self, links: list[dict[str, Any]], rates: list[float]) -> Floats:
        rows = np.zeros((len(links), _AXES * len(self._bodies)))
        for row, link in zip(rows, links, strict=True):
            np.add.at(row, link["coordinate"], link["lever"])
        return (rows.T * rates) @ rows

    def _statics(self, inertia: Floats) -> tuple[Floats, float]:
        """The forces that the springs hold at rest on a level track, and the mean load of a wheel."""
        parts = self._sheet.elements.values()
        stiffness = self._assemble(
            [self._link(part) for part in parts], [part.stiffness_N_per_m for part in parts]
        )
        weight = np.zeros_like(inertia)
        weight[_Z::_AXES] = GRAVITY_M_S2 * inertia[_Z::_AXES]
        sprung = slice(_AXES * len(_BOGIE_OF), None)
        sag = np.linalg.lstsq(stiffness[sprung, sprung], -weight[sprung])[0]
        preload = -stiffness[:, sprung] @ sag
        if (unsupported := np.abs(preload - weight)[sprung]).max() > _UNSUPPORTED_N:
            name = self._bodies[len(_BOGIE_OF) + unsupported.argmax() // _AXES]
            raise ConfigError(f"vehicle.elements: no springs carry the weight of the body {name}.")
        return preload, weight.sum() / (2 * len(_BOGIE_OF))


def _moment(arm_m: Floats, axis: int) -> Floats:
    """Of a unit force along `axis`; also how far each rotation moves the point along it."""
    moment = np.zeros(3)
    moment[axis - 2], moment[axis - 1] = arm_m[axis - 1], -arm_m[axis - 2]
    return moment
