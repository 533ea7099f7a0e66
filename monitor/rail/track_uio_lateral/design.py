"""Arici's lateral observer: from the bodies' sway, roll and yaw to the track under each bogie."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.control.discrete import Sampled
from monitor.control.linear import LinearSystem
from monitor.control.observer import design_observer
from monitor.control.pade import pade_delay
from monitor.control.schedule import speed_nodes, stable_schedule, switched_schedule
from monitor.rail.model import LATERAL, RailModel, rates
from monitor.rail.observers.pole_placement import arici_real_part
from monitor.rail.sheet import RailSheet

_BOGIE_AXLES = {"bogie1": ("ws1", "ws2"), "bogie2": ("ws3", "ws4")}
# Creep goes as 1 / speed. A straight line between nodes this far apart misses it by under 0.6 %.
_NODE_RATIO = 1.16

# What the sheet's errors and the uncertain contact add to an acceleration, in (m/s2)^2 s or (rad/s2)^2 s.
_CAR_DENSITY, _SPRUNG_DENSITY, _WHEELSET_YAW_DENSITY = 1e-3, 1e-2, 1e-1
# The trailing axle does not quite meet what the leading one did; in m^2 or rad^2 for each metre run.
_REPEAT_DENSITY = 1e-9
# The white part of a velocity's error, in (m/s)^2 s: small, since nearly all of it wanders.
_VELOCITY_DENSITY = 1e-11
# Of a twice-integrated acceleration, in m^2 s at 1 m/s: so large that it only holds the longest waves in
# place. It falls with the square of the speed, so that those waves keep their length.
_DISPLACEMENT_DENSITY = 0.12
# An integral's error is forgotten this slowly, which is well below the lowest frequency of interest.
_LEAK_RAD_S = 0.03


class LateralObserverDesigner:
    """Measures the velocity of each coordinate in `noise_density`, then the displacement of `anchors`.

    A density is that of the coordinate's acceleration. For those in `gyros` it holds at `gyro_rad_s`.
    """

    def __init__(
        self,
        sheet: RailSheet,
        noise_density: Mapping[str, float],
        anchors: Sequence[str],
        gyros: Sequence[str],
        *,
        gyro_rad_s: float,
        pade_order: int,
        step_s: float,
        place_poles: bool = False,
    ) -> None:
        self._place_poles = place_poles
        self._sheet, self._noise_density, self._anchors = sheet, noise_density, anchors
        self._gyros, self._gyro_rad_s = gyros, gyro_rad_s
        self._pade, self._step_s = pade_delay(pade_order), step_s

    def schedule(self, direction: int, slowest_m_s: float, fastest_m_s: float) -> dict[str, Any]:
        """Observers over speed. `readout` gives alignment and cross-level at each bogie's centre."""
        speeds_m_s = list(speed_nodes(slowest_m_s, fastest_m_s, _NODE_RATIO))
        plant, readout = self.plant(direction * fastest_m_s)
        neutral = np.empty((len(plant.a), 0))
        schedule = switched_schedule if self._place_poles else stable_schedule
        tables = schedule(lambda speed: self._observer(direction * speed), speeds_m_s, neutral)
        gains = {"F": tables["a"], "K": tables["b"], "H": tables["d"]}
        return {"speed_m_s": tables["speed_m_s"], **gains, "readout": readout, "switched": self._place_poles}

    def plant(self, speed_m_s: float) -> tuple[LinearSystem, Floats]:
        """The vehicle, driven by the alignment and the roll rate at each bogie's leading axle."""
        sheet = self._sheet
        model = RailModel(sheet, speed_m_s, series_springs=False, coned_roll=False)
        rolls = model.select(["roll"], sheet.wheelsets)
        vehicle = model.system([name for name in model.select(LATERAL) if name not in rolls], rolls)
        lines = [f"{bogie}.{kind}" for bogie in _BOGIE_AXLES for kind in ("alignment", "axle_roll")]
        delays = [name for line in lines for name in self._delay_states(line)]
        # Errors as states are there to be weighed by their noise, of which pole placement knows nothing.
        integrated = [] if self._place_poles else [n for n in self._noise_density if n not in self._gyros]
        states = (*vehicle.states, *lines[1::2], *delays, *(f"{name}_error" for name in integrated))
        inputs = (*lines[::2], *rates(lines[1::2]))
        # Each quantity is a row over the states and the unknown inputs.
        rows = dict(zip((*states, *inputs), np.eye(len(states) + len(inputs)), strict=True))
        changes: dict[str, Floats] = {}
        readout = [row for bogie in _BOGIE_AXLES for row in self._add_track(bogie, speed_m_s, rows, changes)]

        nothing = np.zeros(len(states) + len(inputs))
        x, u = (np.array([rows.get(n, nothing) for n in names]) for names in (vehicle.states, vehicle.inputs))
        changes |= zip(vehicle.states, vehicle.a @ x + vehicle.b @ u, strict=True)
        for name in integrated:
            body, motion = name.split(".")
            tilt = GRAVITY_M_S2 * rows[f"{body}.roll"] if motion == "y" else nothing
            changes[f"{name}_error"] = tilt - _LEAK_RAD_S * rows[f"{name}_error"]
        seen = [rows[f"{name}_rate"] + rows.get(f"{name}_error", nothing) for name in self._noise_density]
        a, e = np.hsplit(np.array([changes[name] for name in states]), [len(states)])
        c, d = np.hsplit(np.array([*seen, *(rows[name] for name in self._anchors)]), [len(states)])
        outputs = (*rates(list(self._noise_density)), *self._anchors)
        return LinearSystem(states, inputs, outputs, a, e, c, d), np.array(readout)[:, : len(states)]

    def _delay_states(self, line: str) -> list[str]:
        return [f"{line}_delay{i}" for i in range(len(self._pade[0]))]

    def _add_track(
        self, bogie: str, speed_m_s: float, rows: dict[str, Floats], changes: dict[str, Floats]
    ) -> tuple[Floats, Floats]:
        """Hands the inputs on to the trailing axle, and gives alignment and cross-level between the axles."""
        (pade_a, pade_b, pade_c, pade_d), contact = self._pade, self._sheet.contact
        axles = _BOGIE_AXLES[bogie]
        lead, trail = axles if speed_m_s > 0 else axles[::-1]
        front_m, rear_m = (self._sheet.bodies[axle].centre_m[0] for axle in axles)
        # The delay's states are Legendre coefficients of the input along the wheelbase.
        degree = np.arange(len(pade_a))
        at_middle = np.sqrt(2 * degree + 1) * np.polynomial.legendre.legvander(0.0, degree[-1])[0]
        middle = {}
        for kind, line in (("alignment", f"{bogie}.alignment"), ("roll", f"{bogie}.axle_roll")):
            names = self._delay_states(line)
            delay = np.array([rows[name] for name in names])
            change = (pade_a @ delay + np.outer(pade_b, rows[line])) * abs(speed_m_s) / (front_m - rear_m)
            changes |= zip(names, change, strict=True)
            rows[f"{lead}.{kind}"], rows[f"{trail}.{kind}"] = rows[line], pade_c @ delay + pade_d * rows[line]
            middle[kind] = at_middle @ delay
        changes[line] = rows[f"{lead}.roll_rate"] = rows[f"{line}_rate"]
        rows[f"{trail}.roll_rate"] = pade_c @ change + pade_d * changes[line]
        # A coned wheelset rolls as it shifts, and that part of its roll is not the track's.
        tread = np.mean(
            [rows[f"{ws}.y"] + contact.wheel_radius_m * rows[f"{ws}.roll"] for ws in axles], axis=0
        )
        cone = contact.conicity * (tread - middle["alignment"])
        return middle["alignment"], 2 * (contact.half_contact_spacing_m * middle["roll"] - cone)

    def _observer(self, speed_m_s: float) -> Sampled:
        plant, _ = self.plant(speed_m_s)
        if self._place_poles:
            return design_observer(plant.a, plant.c, plant.b, poles=arici_real_part).sampled(self._step_s)
        noise = [
            _VELOCITY_DENSITY + (name in self._gyros) * density / self._gyro_rad_s**2
            for name, density in self._noise_density.items()
        ]
        return design_observer(
            plant.a,
            plant.c,
            plant.b,
            process_noise=np.diag([self._stirring(state, abs(speed_m_s)) for state in plant.states]),
            measurement_noise=np.diag([*noise, *[_DISPLACEMENT_DENSITY / speed_m_s**2] * len(self._anchors)]),
        ).sampled(self._step_s)

    def _stirring(self, state: str, speed_m_s: float) -> float:
        body, motion = state.split(".")
        if motion.endswith("_error"):
            return self._noise_density[state.removesuffix("_error")]
        if not motion.endswith("_rate"):
            return _REPEAT_DENSITY * speed_m_s if "_delay" in motion else 0.0
        if body in self._sheet.wheelsets and motion == "yaw_rate":
            return _WHEELSET_YAW_DENSITY
        return _CAR_DENSITY if body == "car" else _SPRUNG_DENSITY
