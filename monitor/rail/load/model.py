"""The sprung bodies' own equations, which hold whatever the track and the wheel contact do.

In the frequency domain, with a the accelerations of all coordinates, wheelsets included:

    readings = sensing(s) a          0 = sum over terms k of  lever_k  scale_k  impedance_k(s)  lever_k . a

A term is a mass, a spring, a dashpot or a damper, and its scale is 1 on the data sheet.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.rail.model import GRAVITY_M_S2, SHIFTS, TURNS, point_motion
from monitor.rail.sheet import Damper, Element, RailSheet

Spectra = NDArray[np.complex128]


class Term(NamedTuple):
    name: str
    kind: Literal["damper", "mass", "spring", "dashpot"]
    size: float
    lever: Floats


class Suspension:
    """`terms` starts with the sheet's dampers, in its order."""

    def __init__(self, sheet: RailSheet, channels: Sequence[str]) -> None:
        self.sheet, self.channels = sheet, tuple(channels)
        sprung = [body for body in sheet.bodies if body not in sheet.wheelsets]
        names = [f"{body}.{motion}" for body in sprung for motion in SHIFTS + TURNS]
        self.equations = len(names)
        """One for each of the first coordinates: those of the sprung bodies."""
        names += [f"{body}.{m}" for body in sheet.wheelsets for m in SHIFTS + TURNS if m != "pitch"]
        self.coordinates = tuple(names)

        self.terms = [
            Term(n, "damper", d.damping_Ns_per_m, self._stroke(d)) for n, d in sheet.dampers.items()
        ]
        for body in sprung:
            sizes = (*[sheet.bodies[body].mass_kg] * len(SHIFTS), *sheet.bodies[body].inertia_kgm2)
            for motion, size in zip(SHIFTS + TURNS, sizes, strict=True):
                self.terms.append(Term(f"{body}.{motion}", "mass", size, self._row({f"{body}.{motion}": 1})))
        for name, element in sheet.elements.items():
            if element.stiffness_N_per_m:
                self.terms.append(Term(name, "spring", element.stiffness_N_per_m, self._stroke(element)))
            if element.damping_Ns_per_m:
                self.terms.append(Term(name, "dashpot", element.damping_Ns_per_m, self._stroke(element)))
        self.levers = np.array([term.lever for term in self.terms])
        self._sizes = np.array([term.size for term in self.terms])
        self._integrations = np.array([{"mass": 0, "spring": 2}.get(term.kind, 1) for term in self.terms])
        self.lags_s = np.array(
            [d.damping_Ns_per_m / d.series_stiffness_N_per_m for d in sheet.dampers.values()]
        )
        """Of each healthy damper's force, behind its stroke rate."""

        self.sensed = np.zeros((3, len(channels), len(names)))
        """What each sensor reads of the accelerations, of the rates, and of the angles through gravity."""
        for index, channel in enumerate(channels):
            sensor = sheet.sensors[channel]
            kind, axis = sensor.measures
            if kind == "g":
                self.sensed[1, index] = self._row({f"{sensor.body}.{TURNS[SHIFTS.index(axis)]}": 1})
                continue
            self.sensed[0, index] = self._row(point_motion(sheet, sensor.body, sensor.at_m, axis))
            tilt = {f"{sensor.body}.pitch": -float(axis == "x"), f"{sensor.body}.roll": float(axis == "y")}
            self.sensed[2, index] = GRAVITY_M_S2 * self._row(tilt)

    def sensing(self, s: Spectra) -> Spectra:
        """By frequency, channel and coordinate."""
        s = s[:, None, None]
        return self.sensed[0] + self.sensed[1] / s + self.sensed[2] / s**2

    def impedances(self, s: Spectra, scales: Floats) -> Spectra:
        """Force over acceleration, by frequency and term. A damper's holds below its knee."""
        forces = scales * self._sizes * (s[:, None] ** -np.arange(3))[:, self._integrations]
        count = len(self.lags_s)
        forces[:, :count] /= 1 + s[:, None] * scales[:count] * self.lags_s
        return np.asarray(forces, dtype=np.complex128)

    def _row(self, shares: Mapping[str, float]) -> Floats:
        return np.array([shares.get(name, 0.0) for name in self.coordinates])

    def _stroke(self, part: Element | Damper) -> Floats:
        first, second = (self._row(point_motion(self.sheet, b, part.at_m, part.axis)) for b in part.between)
        return first - second
