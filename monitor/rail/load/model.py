"""The sprung bodies' own equations, which hold whatever the track and the wheel contact do.

In the frequency domain, with a the accelerations of all coordinates, wheelsets included:

    readings = sensing(s) a          0 = sum over terms k of  lever_k  scale_k  impedance_k(s)  lever_k . a

A term is a mass, a spring, a dashpot, a damper or an air spring's trapped air. Its scale is 1 on the sheet.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from monitor.rail.bending import modal_damping, modal_mass, modal_stiffness, mode_coordinate
from monitor.rail.model import SHIFTS, TURNS, sensor_shares, stroke_shares
from monitor.rail.sheet import RailSheet

Spectra = NDArray[np.complex128]
Kind = Literal["damper", "mass", "spring", "dashpot", "air"]
_INTEGRATIONS: dict[Kind, int] = {"mass": 0, "damper": 1, "dashpot": 1, "spring": 2, "air": 1}

RANK_TOLERANCE = 1e-7
"""A motion that the sensors read less than this share of the best-read one counts as not read."""
DAMPER_CURVE = np.dtype(
    [(name, float) for name in ("damping", "series_stiffness", "knee", "slope_above_knee", "free_play")]
)
"""As `rw_damper` in damper.h, which has the units."""


class Term(NamedTuple):
    name: str
    kind: Kind
    size: float
    shares: Mapping[str, float]
    load_exponent: float = 0.0
    """Its size goes as the car body's mass to this power."""
    lag_s: float = 0.0
    """Of a damper behind its series spring, or of trapped air."""


class Suspension:
    """`terms` starts with the sheet's dampers, in its order, and then has a mass for each equation."""

    def __init__(self, sheet: RailSheet, channels: Sequence[str]) -> None:
        self.sheet, self.channels = sheet, tuple(channels)
        masses = list(_masses(sheet))
        self.equations = len(masses)
        """One for each of the first coordinates: those of the sprung bodies, and the bending modes."""
        wheelsets = [f"{body}.{m}" for body in sheet.wheelsets for m in SHIFTS + TURNS if m != "pitch"]
        self.coordinates = (*(term.name for term in masses), *wheelsets)
        self._places = {name: index for index, name in enumerate(self.coordinates)}

        self.terms = [*_dampers(sheet), *masses, *_springs(sheet)]
        self.levers = self._rows([term.shares for term in self.terms])
        self.pushes = self.levers[:, : self.equations].T
        self.masses = np.array([term.size for term in masses])
        bodies_kg = np.array([sheet.bodies[term.name.split(".")[0]].mass_kg for term in masses])
        self.unit_forces = np.sqrt(self.masses * bodies_kg)
        """By equation: what accelerates its body by 1 m/s2, for a moment at the radius of gyration."""
        self.surge = self.masses * [term.name.endswith(".x") for term in masses]
        """Likewise for the whole vehicle along the track."""
        self.load_exponents = np.array([term.load_exponent for term in self.terms])
        self.lags_s = np.array([term.lag_s for term in self.terms])
        self.curves = np.array(
            [
                (d.damping_Ns_per_m, d.series_stiffness_N_per_m, d.knee_m_per_s, d.slope_above_knee, 0)
                for d in sheet.dampers.values()
            ],
            DAMPER_CURVE,
        )
        self._sizes = np.array([term.size for term in self.terms])
        self._integrations = np.array([_INTEGRATIONS[term.kind] for term in self.terms])

        shares = [sensor_shares(sheet, sheet.sensors[channel]) for channel in channels]
        self.sensed = np.array([self._rows([own[part] for own in shares]) for part in range(3)])
        """What each sensor reads of the accelerations, of the rates, and of the angles through gravity."""

    def sensing(self, s: Spectra) -> Spectra:
        """By frequency, channel and coordinate."""
        s = s[:, None, None]
        return self.sensed[0] + self.sensed[1] / s + self.sensed[2] / s**2

    def impedances(self, s: Spectra, scales: Floats) -> Spectra:
        """Force over acceleration, by frequency and term. A damper's holds below its blow-off point."""
        forces = scales * self._sizes * (s[:, None] ** -np.arange(3))[:, self._integrations]
        lags_s, lagging = self.lags_s.copy(), np.flatnonzero(self.lags_s)
        lags_s[: len(self.curves)] *= scales[: len(self.curves)]
        forces[:, lagging] /= 1 + s[:, None] * lags_s[lagging]
        return np.asarray(forces, dtype=np.complex128)

    def _rows(self, shares: Sequence[Mapping[str, float]]) -> Floats:
        rows = np.zeros((len(shares), len(self.coordinates)))
        for row, own in zip(rows, shares, strict=True):
            row[[self._places[name] for name in own]] = list(own.values())
        return rows


def blown_off_forces(curves: NDArray[np.void], rates_m_s: Floats, rate_hz: float) -> Floats:
    """What each curve's valve takes from its linear force, along a row of stroke rates that repeats."""
    both = np.array([curves, curves])
    both["slope_above_knee"][1] = 1
    rates_m_s = np.array([np.broadcast_to(rates_m_s, (*curves.shape, rates_m_s.shape[-1]))] * 2)
    forces = np.empty_like(rates_m_s)
    lib.rw_damper_periodic_forces(
        ffi.from_buffer("rw_damper[]", both.view(float)),
        both.size,
        ffi.from_buffer("double[]", rates_m_s),
        rates_m_s.shape[-1],
        1 / rate_hz,
        ffi.from_buffer("double[]", forces),
    )
    return np.asarray(forces[0] - forces[1])


def _dampers(sheet: RailSheet) -> Iterator[Term]:
    for name, damper in sheet.dampers.items():
        lag_s = damper.damping_Ns_per_m / damper.series_stiffness_N_per_m
        yield Term(name, "damper", damper.damping_Ns_per_m, stroke_shares(sheet, damper), lag_s=lag_s)


def _masses(sheet: RailSheet) -> Iterator[Term]:
    for name, body in sheet.bodies.items():
        if name not in sheet.wheelsets:
            sizes = (*[body.mass_kg] * len(SHIFTS), *body.inertia_kgm2)
            for motion, size in zip(SHIFTS + TURNS, sizes, strict=True):
                yield Term(f"{name}.{motion}", "mass", size, {f"{name}.{motion}": 1}, float(name == "car"))
    for mode in sheet.bending_modes.values():
        name = mode_coordinate(mode)
        yield Term(name, "mass", modal_mass(sheet, mode), {name: 1}, 1.0)


def _springs(sheet: RailSheet) -> Iterator[Term]:
    found = []
    for name, element in sheet.elements.items():
        stroke, air, stiffness = stroke_shares(sheet, element), element.air, element.stiffness_N_per_m
        found.append(Term(name, "spring", stiffness, stroke, air.load_exponent if air else 0.0))
        found.append(Term(name, "dashpot", element.damping_Ns_per_m, stroke))
        if air:
            lag_s = 1 / (2 * np.pi * air.corner_hz)
            damping = stiffness * (air.dynamic_ratio - 1) * lag_s
            found.append(Term(name, "air", damping, stroke, air.load_exponent, lag_s))
    for name, bar in sheet.anti_roll_bars.items():
        found.append(Term(name, "spring", bar.stiffness_Nm_per_rad, stroke_shares(sheet, bar)))
        found.append(Term(name, "dashpot", bar.damping_Nms_per_rad, stroke_shares(sheet, bar)))
    for mode in sheet.bending_modes.values():
        name = mode_coordinate(mode)
        found.append(Term(name, "spring", modal_stiffness(sheet, mode), {name: 1}))
        found.append(Term(name, "dashpot", modal_damping(sheet, mode), {name: 1}, 0.5))
    return (term for term in found if term.size)
