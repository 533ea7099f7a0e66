"""A part as Euler-Bernoulli beam elements, reduced by constraint and normal modes (Craig and Bampton)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.corner.sheet import RIGID_FREEDOMS, Beam, Gauge, Hardpoints, Part
from monitor.framework.section import Point

_ELEMENTS_A_BEAM = 3  # The first bending mode of a clamped beam is then within 0.5 %.
_GAUSS_POINTS = 4  # Exact for products of cubics.


@dataclass(frozen=True)
class Structure:
    """A free part in any linear coordinates, in SI and the vehicle's axes."""

    mass: Floats
    stiffness: Floats
    strain: Floats
    """A row a gauge."""
    interface: Floats
    """A row for each displacement and turn of the joints, in the order of JOINTS."""


def beam_structure(part: Part, points: Hardpoints, joints: dict[str, int]) -> Structure:
    nodes: dict[Point | tuple[str, int], int] = {}

    def freedoms(key: Point | tuple[str, int]) -> list[int]:
        first = RIGID_FREEDOMS * nodes.setdefault(key, len(nodes))
        return list(range(first, first + RIGID_FREEDOMS))

    chains = {}
    for name, beam in part.beams.items():
        start, end = map(points.place, beam.ends)
        inner = [freedoms((name, index)) for index in range(1, _ELEMENTS_A_BEAM)]
        chains[name] = [a + b for a, b in pairwise([freedoms(start), *inner, freedoms(end)])]
    size = RIGID_FREEDOMS * len(nodes)
    mass, stiffness = np.zeros((2, size, size))
    elements = {name: _Element(part, beam, points) for name, beam in part.beams.items()}
    for name, chain in chains.items():
        for ends in chain:
            mass[np.ix_(ends, ends)] += elements[name].mass
            stiffness[np.ix_(ends, ends)] += elements[name].stiffness
    for lump in part.masses.values():
        node = freedoms(points.place(lump.at))
        mass[node, node] += [lump.mass_kg] * 3 + list(lump.inertia_kgm2)
    strain = np.zeros((len(part.gauges), size))
    for row, gauge in zip(strain, part.gauges.values(), strict=True):
        index = min(int(gauge.at * _ELEMENTS_A_BEAM), _ELEMENTS_A_BEAM - 1)
        row[chains[gauge.beam][index]] = elements[gauge.beam].strain(
            gauge, gauge.at * _ELEMENTS_A_BEAM - index
        )
    held = [freedom for joint, count in joints.items() for freedom in freedoms(points.place(joint))[:count]]
    return Structure(mass, stiffness, strain, np.eye(size)[held])


def craig_bampton(full: Structure, normal_modes: int) -> Structure:
    """The joints' freedoms come first. Under static loads at the joints the result is exact."""
    from scipy.linalg import eigh

    inner = ~full.interface.any(axis=0)
    stiffness, mass = full.stiffness[np.ix_(inner, inner)], full.mass[np.ix_(inner, inner)]
    constraint = full.interface.T.copy()
    constraint[inner] = -np.linalg.solve(stiffness, full.stiffness[inner] @ full.interface.T)
    normal = np.zeros((len(full.mass), normal_modes))
    normal[inner] = eigh(stiffness, mass)[1][:, :normal_modes]
    basis = np.hstack([constraint, normal])
    return Structure(
        basis.T @ full.mass @ basis,
        basis.T @ full.stiffness @ basis,
        full.strain @ basis,
        full.interface @ basis,
    )


class _Element:
    """One of a beam's equal elements. Its own axes lie along the beam, the width and the height."""

    def __init__(self, part: Part, beam: Beam, points: Hardpoints) -> None:
        span = np.subtract(points.place(beam.ends[1]), points.place(beam.ends[0]))
        normal = np.cross(span, beam.width_along)
        axes = np.array([span, np.cross(normal, span), normal])
        self._to_local = np.kron(np.eye(4), axes / np.linalg.norm(axes, axis=1, keepdims=True))
        self._length = float(np.linalg.norm(span)) / _ELEMENTS_A_BEAM
        self._beam = beam

        width, height = beam.width_m, beam.height_m
        area, thin, thick = width * height, min(width, height), max(width, height)
        bending = np.array([area * width**2, area * height**2]) / 12
        torsion = thick * thin**3 * (1 / 3 - 0.21 * thin / thick * (1 - (thin / thick) ** 4 / 12))  # Roark
        rigidity = part.youngs_modulus_Pa * np.array([area, *bending, torsion / (2 + 2 * part.poisson_ratio)])
        inertia = part.density_kg_m3 * np.array([area, area, area, bending.sum()])
        self.mass, self.stiffness = np.zeros((2, 12, 12))
        for place, weight in zip(*np.polynomial.legendre.leggauss(_GAUSS_POINTS), strict=True):
            moves, strains = self._shapes((place + 1) / 2, 0, 0), self._shapes((place + 1) / 2, 1, 2)
            self.mass += weight * self._length / 2 * (moves.T * inertia) @ moves
            self.stiffness += weight * self._length / 2 * (strains.T * rigidity) @ strains

    def strain(self, gauge: Gauge, share: float) -> Floats:
        stretch, across_width, across_height, _ = self._shapes(share, 1, 2)
        side = 0.5 if gauge.face.startswith("+") else -0.5
        if gauge.face.endswith("width"):
            return stretch - side * self._beam.width_m * across_width
        return stretch - side * self._beam.height_m * across_height

    def _shapes(self, share: float, linear_order: int, cubic_order: int) -> Floats:
        """The three displacements and the twist at a share of the length, or their derivatives along it."""
        length, polynomial = self._length, np.polynomial.polynomial

        def derivative(coefficients: list[list[float]], order: int) -> Floats:
            derived = polynomial.polyder(np.transpose(coefficients), order, 1 / length)
            return np.asarray(polynomial.polyval(share, derived))

        linear = derivative([[1, -1], [0, 1]], linear_order)
        cubic = derivative([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]], cubic_order)
        rows = np.zeros((4, 12))
        rows[0, [0, 6]] = rows[3, [3, 9]] = linear
        rows[1, [1, 5, 7, 11]] = cubic * [1, length, 1, length]
        rows[2, [2, 4, 8, 10]] = cubic * [1, -length, 1, -length]
        return rows @ self._to_local
