"""Arici's vertical observer: from the bodies' bounce and pitch velocities to the level under each bogie."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import null_space

from firmware_bridge.arrays import Floats
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.discrete import Sampled, sample_linear
from monitor.control.linear import LinearSystem, positions
from monitor.control.observer import design_observer
from monitor.control.pade import pade_delay
from monitor.control.schedule import stable_schedule, switched_schedule
from monitor.rail.model import RailModel, rates
from monitor.rail.observers.pole_placement import arici_real_part
from monitor.rail.sheet import RailSheet

_BOGIE_AXLES = (("ws1", "ws2"), ("ws3", "ws4"))
_NODE_SPACING_KMH = 5
# Below the first regular node the delay changes quickly with speed, so the nodes lie closer.
_CRAWLING_NODES_KMH = (0.5, 1.5, 3)

# What an unknown load and springs off their sheet add to a body's acceleration, in (m/s2)^2 s.
_ACCELERATION_DENSITY = 2e-4
# The white part of a velocity's error, in (m/s)^2 s: small, since nearly all of it wanders.
_VELOCITY_DENSITY = 1e-9
# The trailing axle does not quite repeat the leading one's motion; in m^2 for each metre run.
_REPEAT_DENSITY = 1e-9


def leaky_integrators(count: int, cutoff_rad_s: float, step_s: float, twice: bool = False) -> Sampled:
    """Integrators behind a second-order Butterworth high-pass, so that offsets do not wind them up.

    With `twice`, each integral is followed by its own integral.
    """
    a = np.array([[-np.sqrt(2) * cutoff_rad_s, -cutoff_rad_s], [cutoff_rad_s, 0]])
    b, c, d = np.array([[1.0], [0]]), np.diag([1, 1 / cutoff_rad_s])[: 1 + twice], np.zeros((1 + twice, 1))
    return Sampled._make(np.kron(np.eye(count), matrix) for matrix in sample_linear(a, b, c, d, step_s))


class LevelObserverDesigner:
    """The measurements are the integrated accelerations of the coordinates in `measured`.

    With `place_poles` the integrals' errors are no states, since only a Riccati gain can weigh them.
    """

    def __init__(
        self,
        sheet: RailSheet,
        measured: Sequence[str],
        noise_density: Floats,
        *,
        pade_order: int,
        leak_rad_s: float,
        step_s: float,
        place_poles: bool = False,
    ) -> None:
        self._place_poles = place_poles
        self._sheet, self._measured, self._noise_density = sheet, measured, noise_density
        self._pade, self._leak_rad_s, self._step_s = pade_delay(pade_order), leak_rad_s, step_s
        # With the wheelsets driven, creep plays no part and any speed gives the same vehicle.
        model = RailModel(sheet, 1.0, series_springs=False)
        sprung = [body for body in sheet.bodies if body not in sheet.wheelsets]
        self._free = model.select(("x", "z", "pitch"), sprung)
        self._vehicle = model.system(self._free, driven=model.select(["z"], sheet.wheelsets))
        self._mass = model.mass[positions(model.coordinates, self._free)]

    def schedule(self, used: Sequence[str], direction: int, top_speed_kmh: float) -> dict[str, Any]:
        """Observers over speed that trust only the `used` measurements; `readout` picks the two levels."""
        regular = np.arange(_NODE_SPACING_KMH, top_speed_kmh + _NODE_SPACING_KMH, _NODE_SPACING_KMH)
        speeds_m_s = [kmh / KMH_PER_M_S for kmh in (*_CRAWLING_NODES_KMH, *regular)]
        plant = self.plant(direction * speeds_m_s[-1])
        # The height under each bogie cannot be observed: the two poles at zero.
        heights = null_space(plant.a)
        schedule = switched_schedule if self._place_poles else stable_schedule
        tables = schedule(lambda speed: self._observer(direction * speed, used), speeds_m_s, heights)
        readout = np.eye(len(plant.a))[positions(plant.states, ["level1", "level2"])]
        return {
            "speed_m_s": tables["speed_m_s"],
            "F": tables["a"],
            "K": tables["b"],
            "H": tables["d"],
            "readout": readout,
            "switched": self._place_poles,
        }

    def plant(self, speed_m_s: float) -> LinearSystem:
        """The vehicle, driven by the rate of the level under the axle that leads each bogie."""
        vehicle, (pade_a, pade_b, pade_c, pade_d) = self._vehicle, self._pade
        delays = [[f"delay{bogie}.{i}" for i in range(len(pade_a))] for bogie in (1, 2)]
        errors = [] if self._place_poles else [f"{name}_rate_error" for name in self._measured]
        states = (*vehicle.states, "level1", "level2", *delays[0], *delays[1], *errors)
        unit, n = np.eye(len(states)), len(vehicle.states)
        a, e = np.zeros_like(unit), np.zeros((len(states), 2))
        a[:n, :n] = vehicle.a
        for bogie, axles in enumerate(_BOGIE_AXLES):
            lead, trail = (f"{axle}.z" for axle in (axles if speed_m_s > 0 else axles[::-1]))
            by_lead, by_trail, by_lead_rate, by_trail_rate = vehicle.b.T[
                positions(vehicle.inputs, [lead, trail, *rates([lead, trail])])
            ]
            front_m, rear_m = (self._sheet.bodies[axle].centre_m[0] for axle in axles)
            level, delay = n + bogie, positions(states, delays[bogie])
            a[delay] = (
                (pade_a @ unit[delay] + np.outer(pade_b, unit[level])) * abs(speed_m_s) / (front_m - rear_m)
            )
            a[:n] += np.outer(by_lead, unit[level])
            a[:n] += np.outer(by_trail, pade_c @ unit[delay] + pade_d * unit[level])
            a[:n] += np.outer(by_trail_rate, pade_c @ a[delay])
            e[:n, bogie], e[level, bogie] = by_lead_rate + pade_d * by_trail_rate, 1
        # Integrated noise wanders. As states, these errors let the quietest sensors lead at long waves.
        error = positions(states, errors)
        a[error, error] = -self._leak_rad_s
        c = unit[positions(states, rates(self._measured))] + (unit[error] if errors else 0)
        inputs, outputs = tuple(rates(["level1", "level2"])), tuple(self._measured)
        return LinearSystem(states, inputs, outputs, a, e, c, np.zeros((len(c), 2)))

    def _observer(self, speed_m_s: float, used: Sequence[str]) -> Sampled:
        plant = self.plant(speed_m_s)
        chosen = np.eye(len(self._measured))[positions(self._measured, used)]
        if self._place_poles:
            design = design_observer(plant.a, chosen @ plant.c, plant.b, poles=arici_real_part)
        else:
            design = design_observer(
                plant.a,
                chosen @ plant.c,
                plant.b,
                process_noise=self._process_noise(plant.states, speed_m_s),
                measurement_noise=_VELOCITY_DENSITY * np.eye(len(used)),
            )
        observer = design.sampled(self._step_s)
        return observer._replace(b=observer.b @ chosen, d=observer.d @ chosen)

    def _process_noise(self, states: Sequence[str], speed_m_s: float) -> Floats:
        density = dict(
            zip((f"{name}_rate_error" for name in self._measured), self._noise_density, strict=True)
        )
        for name, mass in zip(self._free, self._mass, strict=True):
            body = name.split(".")[0]
            density[f"{name}_rate"] = _ACCELERATION_DENSITY * self._mass[self._free.index(f"{body}.z")] / mass
        density |= {name: _REPEAT_DENSITY * abs(speed_m_s) for name in states if name.startswith("delay")}
        return np.diag([density.get(name, 0.0) for name in states])
