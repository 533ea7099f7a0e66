"""The matrices of a bank of steady-state filters, and their modal form."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from firmware_bridge.arrays import Floats
from firmware_bridge.core.matrices import FilterError, numbers
from firmware_bridge.core.riccati import steady_state
from firmware_bridge.errors import DesignError

# Modes that cancel each other by this factor cost half the digits.
_MOST_CANCELLATION = 1e8


@dataclass(frozen=True)
class Predictors:
    """z+ = F z + G y, where y - C z has the covariance S. For a Kalman gain K, G = A K and F = A - G C.

    Each array has an axis over the filters, and before it one over the grid if there is a schedule.
    In the modal form x = `basis` z, and row i of F holds only the factors of z[i] and z[i ^ 1].
    """

    F: Floats
    G: Floats
    C: Floats
    S: Floats
    basis: Floats | None = None
    inverse_basis: Floats | None = None

    @classmethod
    def design(cls, A: ArrayLike, C: ArrayLike, Q: ArrayLike, R: ArrayLike) -> "Predictors":
        """The steady-state Kalman filters of these models. What all share needs no leading axes."""
        model = [numbers(name, value) for name, value in zip("ACQR", (A, C, Q, R), strict=True)]
        try:
            leading = np.broadcast_shapes((1,), *(matrix.shape[:-2] for matrix in model))
        except ValueError:
            raise FilterError("A, C, Q and R differ in their numbers of filters or grid points") from None
        model = [np.broadcast_to(M, leading + M.shape[-2:]) if M.ndim > 2 else M for M in model]
        solutions = []
        for index in np.ndindex(leading):
            a, c, q, r = (matrix[index] if matrix.ndim > 2 else matrix for matrix in model)
            K, S, _ = steady_state(a, c, q, r, np.empty(0), f" for model {list(index)}")
            a, c = np.atleast_2d(a, c)
            solutions.append((a - a @ K @ c, a @ K, c, S))
        return cls(*(np.reshape(part, leading + part[0].shape) for part in zip(*solutions, strict=True)))

    def modal(self) -> "Predictors":
        """The same predictors with F block-diagonal. Raises DesignError where modes cannot be told apart."""
        if self.basis is not None:
            return self
        basis, F = np.empty(self.F.shape), np.empty((*self.F.shape[:-1], 2))
        for index in np.ndindex(self.F.shape[:-2]):
            F[index], basis[index] = _real_modes(self.F[index])
        failure = DesignError("a predictor has modes too nearly alike for the modal form: use the plain one")
        try:
            inverse = np.linalg.inv(basis).astype(float)
        except np.linalg.LinAlgError:
            raise failure from None
        G, C = inverse @ self.G, self.C @ basis
        deviation = np.sqrt(np.diagonal(self.S, axis1=-2, axis2=-1))
        responses = np.abs(C) @ np.abs(G) * deviation[..., None, :] / deviation[..., None]
        if not np.all(responses < _MOST_CANCELLATION):
            raise failure
        return Predictors(F, G, C, self.S, basis, inverse)


def _real_modes(F: Floats) -> tuple[Floats, Floats]:
    """The modal factors and their basis. Complex pairs come first, so that partners are i and i ^ 1."""
    values, vectors = np.linalg.eig(F)
    turning, real = values.imag > 0, values.imag == 0
    pairs = np.stack([vectors[:, turning].real, vectors[:, turning].imag], axis=-1).reshape(len(F), -1)
    own = np.concatenate([values[turning].real.repeat(2), values[real].real])
    partner = np.concatenate([np.outer(values[turning].imag, [1, -1]).ravel(), np.zeros(real.sum())])
    return np.column_stack([own, partner]), np.hstack([pairs, vectors[:, real].real])
