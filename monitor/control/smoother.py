"""Steady-state smoothers, by doubling, without SciPy and quick enough to design while a monitor runs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core.inverse import inverse
from firmware_bridge.core.smoother import SmootherGains
from firmware_bridge.errors import DesignError
from monitor.control.doubling import NO_FILTER, riccati_in_pieces
from monitor.control.pieces import Pieces

# Any root of the covariance gives the same estimate, so this only keeps it from being singular.
_JITTER = 1e-8
ANGLES_A_PIECE = 4


@dataclass(frozen=True)
class NoisyModel:
    """x+ = a x + b w, measured as y = c x + d w + v, and wanted as z = h x + j w.

    w is white with unit variance, and v is white with the covariance r.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    h: Floats
    j: Floats
    r: Floats


@dataclass(frozen=True)
class SteadySmoother:
    """The adjoint is counted in standard deviations of the prediction, and `unroot` undoes that.

    In the plain form the gains hold large terms that cancel, but no longer in a blend of two designs.
    """

    gains: SmootherGains
    b: Floats
    unroot: Floats

    def start_gain(self, doublings: int) -> Floats:
        """Turns the adjoint of 2^doublings samples, smoothed from x = 0, into the x to start from.

        Steady gains take the first state to be as well known as any later one. Starting from this x gives
        the exact estimate for a first state whose covariance is wider by that of as many unobserved samples.
        """
        a, b, gains = self.gains.A, self.b, self.gains
        spread = _series(a, b @ b.T, doublings)
        information = _series((a - gains.K @ gains.C).T, self.unroot @ gains.G @ gains.C, doublings)
        return np.asarray(np.linalg.solve(np.eye(len(a)) + spread @ information, spread @ self.unroot))


def steady_smoother(model: NoisyModel) -> Pieces[SteadySmoother]:
    """Raises DesignError if no steady filter exists."""
    a, b, c, d, h, j = model.a, model.b, model.c, model.d, model.h, model.j
    noise = model.r + d @ d.T
    try:
        seen = np.linalg.solve(noise, c)
        untold = b @ np.linalg.solve(np.eye(b.shape[1]) + d.T @ np.linalg.solve(model.r, d), b.T)
        p = yield from riccati_in_pieces(a - b @ (d.T @ seen), c.T @ seen, untold)
        root = np.linalg.cholesky(p + _JITTER * np.diag(np.diag(p) + _JITTER)).T
    except np.linalg.LinAlgError:
        raise DesignError(NO_FILTER) from None
    unroot, weight = inverse(root), inverse(c @ p @ c.T + noise)
    k = (a @ (p @ c.T) + b @ d.T) @ weight
    f, g = (a - k @ c).T @ unroot, c.T @ weight
    later, now = h @ p @ f + j @ (b - k @ d).T @ unroot, h @ p @ g + j @ d.T @ weight
    gains = SmootherGains(*map(np.asfortranarray, (a, c, k, h, root @ f, root @ g, later, now)))
    return SteadySmoother(gains, b, unroot)


def _series(a: Floats, total: Floats, doublings: int) -> Floats:
    for _ in range(doublings):
        total, a = total + a @ total @ a.T, a @ a
    return total


def frequency_responses(a: Floats, b: Floats, c: Floats, angles: Floats) -> Iterator[NDArray[np.complex128]]:
    """c (z - a)^-1 b at these radians a sample, by one real inverse each: that of (z - a)(z* - a)."""
    unit = np.eye(len(a))
    change = unit - a
    square, c_change = change @ change, c @ change
    for angle in angles:
        drop = 2 * np.sin(angle / 2) ** 2
        states = inverse(square + 2 * drop * a) @ b
        direct = c @ states
        yield c_change @ states - (drop + 1j * np.sin(angle)) * direct


def error_spectra(model: NoisyModel, angles: Floats) -> Pieces[tuple[Floats, Floats]]:
    """The spectra of each z and of its smoothed error at these radians a sample, a row an angle.

    A variance is the integral of its spectrum from 0 to pi, over pi.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(model.r))
    readers, through = np.vstack([whitening @ model.c, model.h]), np.vstack([whitening @ model.d, model.j])
    whole, left = [], []
    for done, response in enumerate(frequency_responses(model.a, model.b, readers, angles)):
        seen, wanted = np.split(response + through, [len(model.c)])
        information = np.eye(seen.shape[1]) + seen.conj().T @ seen
        whole.append((wanted.real**2 + wanted.imag**2).sum(axis=1))
        left.append((wanted * np.linalg.solve(information, wanted.conj().T).T).real.sum(axis=1))
        if done % ANGLES_A_PIECE == 0:
            yield
    return np.array(whole), np.array(left)
