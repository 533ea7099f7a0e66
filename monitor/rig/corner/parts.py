"""The simulated corner's elastic parts: fine Timoshenko beams with lumped masses, and all their modes."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.corner.sheet import Beam, Gauge, Hardpoints, Part
from monitor.framework.section import Point

_ELEMENTS_A_BEAM = 6
_SHEAR_AREA_SHARE = 5 / 6
_TORSION_TERMS = np.arange(1, 20, 2)


@dataclass(frozen=True)
class Body:
    """In the design position's axes. Every coordinate has unit mass; the first six are rigid."""

    mass_kg: float
    squared_rad_s: Floats
    """The square of each mode's natural frequency."""
    shapes: dict[Point, Floats]
    """At each end of a beam, six rows of displacements and turns."""
    microstrain: dict[str, Floats]


def rigid_transfer(lever: Floats) -> Floats:
    """Takes a point's displacement and turn to those of another that is rigidly joined to it."""
    x, y, z = lever
    matrix = np.eye(6)
    matrix[:3, 3:] = [[0, z, -y], [-z, 0, x], [y, -x, 0]]
    return matrix


class _BeamElement:
    """A short cantilever. Its stiffness is the inverse of its tip's compliance."""

    def __init__(self, part: Part, beam: Beam, step: Floats, modulus: float) -> None:
        self.beam, self.modulus, self.length = beam, modulus, float(np.linalg.norm(step))
        along, b, h, length = step / self.length, beam.width_m, beam.height_m, self.length
        wide = beam.width_along - along * (along @ beam.width_along)
        wide /= np.linalg.norm(wide)
        axes = np.kron(np.eye(2), [along, wide, np.cross(along, wide)])
        shear_modulus, (short, long) = modulus / (2 * (1 + part.poisson_ratio)), sorted((b, h))
        series = (np.tanh(_TORSION_TERMS * np.pi * long / (2 * short)) / _TORSION_TERMS**5).sum()
        torsion = long * short**3 / 3 * (1 - 192 * short / (np.pi**5 * long) * series)
        shear = length / (_SHEAR_AREA_SHARE * shear_modulus * b * h)
        compliance = np.diag(
            [length / (modulus * b * h), shear, shear, length / (shear_modulus * torsion), 0, 0]
        )
        for move, turn, sign, rigidity in (
            (1, 5, 1, modulus * h * b**3 / 12),
            (2, 4, -1, modulus * b * h**3 / 12),
        ):
            tip = [[length**3 / 3, sign * length**2 / 2], [sign * length**2 / 2, length]]
            compliance[np.ix_([move, turn], [move, turn])] += np.divide(tip, rigidity)
        deflection = axes @ np.hstack([-rigid_transfer(step), np.eye(6)])
        self.tip_load = np.linalg.solve(compliance, deflection)
        self.stiffness = deflection.T @ self.tip_load
        gyration = [1, 1, 1, (b**2 + h**2) / 12, h**2 / 12, b**2 / 12]
        self.mass = np.kron(np.eye(2), part.density_kg_m3 * b * h * length / 2 * (axes.T * gyration) @ axes)

    def strain(self, gauge: Gauge, share: float) -> Floats:
        """From the forces through the section."""
        b, h = self.beam.width_m, self.beam.height_m
        axial, _, _, _, about_width, about_height = (
            rigid_transfer(np.array([(1 - share) * self.length, 0, 0])).T @ self.tip_load
        )
        bending = -about_height * 6 / (h * b**2) if "width" in gauge.face else about_width * 6 / (b * h**2)
        return (axial / (b * h) + (bending if "+" in gauge.face else -bending)) / self.modulus


def elastic_body(part: Part, points: Hardpoints, stiffness_factors: Floats, mass_factor: float) -> Body:
    """Each beam has its own factor on Young's modulus."""
    from scipy.linalg import eigh

    ends = list(dict.fromkeys(points.place(end) for beam in part.beams.values() for end in beam.ends))
    places = [np.array(end) for end in ends]
    size = 6 * (len(ends) + (_ELEMENTS_A_BEAM - 1) * len(part.beams))
    mass, stiffness = np.zeros((2, size, size))
    strain = {}
    for (name, beam), factor in zip(part.beams.items(), stiffness_factors, strict=True):
        first, last = (ends.index(points.place(end)) for end in beam.ends)
        step = (places[last] - places[first]) / _ELEMENTS_A_BEAM
        nodes = [first, *range(len(places), len(places) + _ELEMENTS_A_BEAM - 1), last]
        places += [places[first] + index * step for index in range(1, _ELEMENTS_A_BEAM)]
        element = _BeamElement(part, beam, step, factor * part.youngs_modulus_Pa)
        spans = [np.r_[6 * a : 6 * a + 6, 6 * b : 6 * b + 6] for a, b in pairwise(nodes)]
        for span in spans:
            mass[np.ix_(span, span)] += element.mass
            stiffness[np.ix_(span, span)] += element.stiffness
        for label, gauge in part.gauges.items():
            if gauge.beam == name:
                index = min(int(gauge.at * _ELEMENTS_A_BEAM), _ELEMENTS_A_BEAM - 1)
                strain[label] = spans[index], 1e6 * element.strain(gauge, gauge.at * _ELEMENTS_A_BEAM - index)
    for lump in part.masses.values():
        node = 6 * ends.index(points.place(lump.at)) + np.arange(6)
        mass[node, node] += [*[lump.mass_kg] * 3, *lump.inertia_kgm2]
    mass *= mass_factor

    squared_rad_s, shapes = eigh(stiffness, mass)
    rigid = np.vstack([rigid_transfer(place) for place in places])
    inertia = rigid.T @ mass @ rigid
    # Made orthogonal in this order, the displacements stay and the turns move to the centre of mass.
    squared_rad_s[:6], shapes[:, :6] = 0, np.linalg.solve(np.linalg.cholesky(inertia), rigid.T).T
    return Body(
        inertia[0, 0],
        squared_rad_s,
        {end: shapes[6 * index : 6 * index + 6] for index, end in enumerate(ends)},
        {label: row @ shapes[span] for label, (span, row) in strain.items()},
    )
