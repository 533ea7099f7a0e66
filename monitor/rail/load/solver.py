"""Weighted least squares for the motion at each frequency, and for the leakage over all of them."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces
from monitor.rail.load.model import Spectra

RANK_TOLERANCE = 1e-7
_FAINTEST_LEAKAGE = 1e-3
"""Over the noise."""
_BINS_A_PIECE = 8


@dataclass(frozen=True)
class Solver:
    noise_gain: Spectra
    inverse: Spectra
    parity: Spectra
    """Turned so that the equations, which are its last columns, show only in as many first rows."""
    redundancy: int
    leakage: Floats
    ends: Floats

    def ends_of(self, given: Spectra) -> Spectra:
        rows = self.ends @ (real_rows(apply(self.parity, given)) @ self.leakage)
        return np.asarray(rows.view(complex).reshape(given.shape))

    def motion(self, given: Spectra) -> Spectra:
        return apply(self.inverse, given - self.ends_of(given))


def solver(system: Spectra, whitening: Floats, ends: Spectra, equations: int) -> Pieces[Solver]:
    """`ends` has the shapes of the leakage."""
    parts = []
    for first in range(0, len(system), _BINS_A_PIECE):
        yield
        left, sizes, right = np.linalg.svd(whitening @ system[first : first + _BINS_A_PIECE])
        parts.append((left.conj().mT @ whitening, sizes, right.conj().mT))
    yield
    projections, sizes, right = map(np.concatenate, zip(*parts, strict=True))
    parts.clear()
    seen = sizes > RANK_TOLERANCE * sizes[:, :1]
    noise_gain = right[..., : sizes.shape[1]] * np.where(seen, 1 / sizes.clip(1e-300), 0)[:, None]
    inverse = noise_gain @ projections[:, : sizes.shape[1]]
    projections[:, : sizes.shape[1]][seen] = 0
    parity = projections[:, seen.sum(axis=1).min() :]
    parity = np.linalg.qr(parity[..., -equations:], "complete").Q.conj().mT @ parity
    redundancy = int(len(system) * whitening.any(axis=1).sum() - seen.sum())
    yield
    shapes = real_rows(parity @ ends)
    powers, mix = np.linalg.eigh(shapes.T @ shapes)
    yield
    felt = powers > _FAINTEST_LEAKAGE**2
    mix = mix[:, felt] / np.sqrt(powers[felt] + 1)
    return Solver(noise_gain, inverse, parity, redundancy, shapes @ mix, real_rows(ends) @ mix)


def apply(matrices: Spectra, vectors: Spectra) -> Spectra:
    return np.asarray((matrices @ vectors[:, :, None])[:, :, 0])


def real_rows(values: Spectra) -> Floats:
    """Merges the first two axes, with each real part followed by its imaginary part."""
    return np.stack([values.real, values.imag], axis=2).reshape(-1, *values.shape[2:])
