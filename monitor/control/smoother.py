"""Steady-state smoothers, by doubling. NumPy alone, and quick enough to design while a monitor runs."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.smoother import SmootherGains
from firmware_bridge.errors import DesignError
from monitor.control.doubling import NO_FILTER, riccati_in_pieces
from monitor.control.pieces import Pieces

# Any root of the covariance gives the same estimate, so this only keeps it from being singular.
_JITTER = 1e-8
_ANGLES_A_PIECE = 4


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
        told = np.linalg.solve(noise, d @ b.T).T
        untold = b @ np.linalg.solve(np.eye(b.shape[1]) + d.T @ np.linalg.solve(model.r, d), b.T)
        p = yield from riccati_in_pieces(a - told @ c, c.T @ np.linalg.solve(noise, c), untold)
        root = np.linalg.cholesky(p + _JITTER * np.diag(np.diag(p) + _JITTER)).T
    except np.linalg.LinAlgError:
        raise DesignError(NO_FILTER) from None
    unroot, weight = np.linalg.inv(root), np.linalg.inv(c @ p @ c.T + noise)
    k = (a @ p @ c.T + b @ d.T) @ weight
    f, g = (a - k @ c).T @ unroot, c.T @ weight
    later, now = h @ p @ f + j @ (b - k @ d).T @ unroot, h @ p @ g + j @ d.T @ weight
    gains = SmootherGains(*map(np.asfortranarray, (a, c, k, h, root @ f, root @ g, later, now)))
    return SteadySmoother(gains, b, unroot)


def _series(a: Floats, total: Floats, doublings: int) -> Floats:
    for _ in range(doublings):
        total, a = total + a @ total @ a.T, a @ a
    return total


def error_spectra(model: NoisyModel, angles: Floats) -> Pieces[tuple[Floats, Floats]]:
    """The spectra of each z and of its smoothed error at these radians a sample, a row an angle.

    A variance is the integral of its spectrum from 0 to pi, over pi.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(model.r))
    whole, left = [], []
    for done, angle in enumerate(angles):
        if done % _ANGLES_A_PIECE == 0:
            yield
        states = np.linalg.solve(np.exp(1j * angle) * np.eye(len(model.a)) - model.a, model.b)
        seen, wanted = whitening @ (model.c @ states + model.d), model.h @ states + model.j
        information = np.eye(seen.shape[1]) + seen.conj().T @ seen
        whole.append((np.abs(wanted) ** 2).sum(axis=1))
        left.append((wanted * np.linalg.solve(information, wanted.conj().T).T).real.sum(axis=1))
    return np.array(whole), np.array(left)
