"""Steady-state smoothers, by doubling. NumPy alone, and quick enough to design while a monitor runs."""

from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.smoother import SmootherGains
from firmware_bridge.errors import DesignError
from monitor.design.doubling import NO_FILTER, riccati

# Any root of the covariance gives the same estimate, so this only keeps it from being singular.
_JITTER = 1e-8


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


class SteadySmoother:
    """Raises DesignError if no steady filter exists.

    The adjoint is counted in standard deviations of the prediction. In the plain form the gains hold large
    terms that cancel, and a blend of two designs no longer cancels them.
    """

    def __init__(self, model: NoisyModel) -> None:
        self.model = model
        a, b, c, d, h, j = model.a, model.b, model.c, model.d, model.h, model.j
        noise = model.r + d @ d.T
        try:
            told = np.linalg.solve(noise, d @ b.T).T
            untold = b @ np.linalg.solve(np.eye(b.shape[1]) + d.T @ np.linalg.solve(model.r, d), b.T)
            p = riccati(a - told @ c, c.T @ np.linalg.solve(noise, c), untold)
            root = np.linalg.cholesky(p + _JITTER * np.diag(np.diag(p) + _JITTER)).T
        except np.linalg.LinAlgError:
            raise DesignError(NO_FILTER) from None
        self._unroot = np.linalg.inv(root)
        weight = np.linalg.inv(c @ p @ c.T + noise)
        k = (a @ p @ c.T + b @ d.T) @ weight
        f, g = (a - k @ c).T @ self._unroot, c.T @ weight
        later, now = h @ p @ f + j @ (b - k @ d).T @ self._unroot, h @ p @ g + j @ d.T @ weight
        self.gains = SmootherGains(*map(np.ascontiguousarray, (a, c, k, h, root @ f, root @ g, later, now)))

    def start_gain(self, doublings: int) -> Floats:
        """Turns the adjoint of 2^doublings samples, smoothed from x = 0, into the x to start from.

        Steady gains take the first state to be as well known as any later one. Starting from this x gives
        the exact estimate for a first state whose covariance is wider by that of as many unobserved samples.
        """
        a, b, gains = self.model.a, self.model.b, self.gains
        spread = _series(a, b @ b.T, doublings)
        information = _series((a - gains.K @ gains.C).T, self._unroot @ gains.G @ gains.C, doublings)
        return np.asarray(np.linalg.solve(np.eye(len(a)) + spread @ information, spread @ self._unroot))


def _series(a: Floats, total: Floats, doublings: int) -> Floats:
    for _ in range(doublings):
        total, a = total + a @ total @ a.T, a @ a
    return total


def error_spectra(model: NoisyModel, angles: Floats) -> tuple[Floats, Floats]:
    """The spectra of each z and of its smoothed error at these radians a sample, a row an angle.

    A variance is the integral of its spectrum from 0 to pi, over pi.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(model.r))
    whole, left = [], []
    for angle in angles:
        states = np.linalg.solve(np.exp(1j * angle) * np.eye(len(model.a)) - model.a, model.b)
        seen, wanted = whitening @ (model.c @ states + model.d), model.h @ states + model.j
        information = np.eye(seen.shape[1]) + seen.conj().T @ seen
        whole.append((np.abs(wanted) ** 2).sum(axis=1))
        left.append((wanted * np.linalg.solve(information, wanted.conj().T).T).real.sum(axis=1))
    return np.array(whole), np.array(left)
