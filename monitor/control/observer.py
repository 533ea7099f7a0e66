"""Unknown input observers for dx/dt = a x + e d, y = c x, after Arici, chapter 2.

    dz/dt = f z + k y      x_est = z + h y      d_est = m (dy/dt - c a x_est)

with m a left inverse of c e, h = e m, f = (I - h c) a - gain c and k = f h + gain.
The error then obeys de/dt = f e whatever d does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core import UnknownInputObserver
from firmware_bridge.errors import DesignError
from monitor.control.discrete import Sampled, sample_linear
from monitor.control.riccati import kalman_bucy_gain

# Relative to the size of the balanced system: a weaker coupling would need absurd gains to be used.
NEGLIGIBLE = 1e-11
_SAME_POLE = 1e-6
# Arici's threshold for a mode that is almost unobservable, and is left where it is.
_BARELY_SEEN = 1e-5


@dataclass(frozen=True)
class ObserverDesign:
    """The continuous observer dz/dt = f z + k y, with the state estimate z + h y."""

    f: Floats
    k: Floats
    h: Floats
    m: Floats
    """The unknown input is m dy/dt - m_ca x."""
    m_ca: Floats
    fixed_poles: NDArray[np.complex128]
    """Poles of f that no gain can move. One at 0 leaves a constant error for ever."""

    def sampled(self, step_s: float) -> Sampled:
        """From samples of y to the state estimate."""
        return sample_linear(self.f, self.k, np.eye(len(self.f)), self.h, step_s)

    def observer(self, step_s: float) -> UnknownInputObserver:
        """The same, ready to run in the C core."""
        f, k, _, h = self.sampled(step_s)
        return UnknownInputObserver(f, k, h)

    def unknown_input(self, states: ArrayLike, y_rate: ArrayLike) -> Floats:
        """From state estimates and the rate of y, each with a row a sample."""
        return np.asarray(y_rate, float) @ self.m.T - np.asarray(states, float) @ self.m_ca.T

    def rate_estimating(self, step_s: float, lag_s: float) -> Sampled:
        """From samples of y alone to the state estimate, followed by the unknown input.

        A first-order lag on the unknown input makes its equation proper, so y need not be differentiated.
        """
        n, q = len(self.f), len(self.m)
        a = np.block([[self.f, np.zeros((n, q))], [-self.m_ca / lag_s, -np.eye(q) / lag_s]])
        b = np.vstack([self.k, -(self.m_ca @ self.h + self.m / lag_s) / lag_s])
        return sample_linear(a, b, np.eye(n + q), np.vstack([self.h, self.m / lag_s]), step_s)


def design_observer(
    a: ArrayLike,
    c: ArrayLike,
    e: ArrayLike,
    *,
    feedthrough: ArrayLike | None = None,
    poles: Sequence[complex] | Callable[[complex], float] | None = None,
    process_noise: ArrayLike | None = None,
    measurement_noise: ArrayLike | None = None,
) -> ObserverDesign:
    """Designs an observer for dx/dt = a x + e d and y = c x + feedthrough d, where d is unknown.

    Give `poles`, one for each movable mode, to place them, or a function from a pole to its new real part.
    Otherwise the gain solves a Riccati equation for the two noise densities (matrices; identity by default).
    Combinations of y that hold d itself, as an accelerometer on a pushed body does, are left out.
    Raises DesignError if no stable observer exists.
    """
    a, c, e = _matrix("a", a), _matrix("c", c), _matrix("e", e)
    n, p, q = len(a), len(c), e.shape[1]
    a, c, e = _matrix("a", a, (n, n)), _matrix("c", c, (p, n)), _matrix("e", e, (n, q))
    if poles is not None and (process_noise is not None or measurement_noise is not None):
        raise DesignError("Give either poles or noise densities, not both.")
    process = np.eye(n) if process_noise is None else _matrix("process_noise", process_noise, (n, n))
    noise = (
        np.eye(p) if measurement_noise is None else _matrix("measurement_noise", measurement_noise, (p, p))
    )
    clean = (
        np.eye(p)
        if feedthrough is None
        else scipy.linalg.null_space(_matrix("feedthrough", feedthrough, (p, q)).T).T
    )
    c, noise = clean @ c, clean @ noise @ clean.T

    m = _input_inverse(c, e, noise)
    h = e @ m
    blind = np.eye(n) - h @ c
    _, (scale, _) = scipy.linalg.matrix_balance(blind @ a + np.eye(n), permute=False, separate=True)
    balanced, balanced_c = (blind @ a) * scale / scale[:, None], c * scale
    seen, unseen = split_unobservable(balanced, balanced_c)
    fixed_poles = np.linalg.eigvals(unseen.T @ balanced @ unseen).astype(np.complex128)
    if (growth := fixed_poles.real.max(initial=0)) > _SAME_POLE * np.linalg.norm(balanced, 2):
        raise DesignError(
            f"A mode that these sensors cannot tell from the unknown input grows at {growth:.3g} a second; "
            "add or move a sensor."
        )
    seen_a, seen_c = seen.T @ balanced @ seen, balanced_c @ seen
    into = seen.T / scale
    if callable(poles):
        seen_gain = _shift(seen_a, seen_c, into @ h, poles)
    elif poles is not None:
        seen_gain = _place(seen_a, seen_c, poles)
    else:
        seen_gain = _riccati(seen_a, seen_c, into @ h, into @ blind @ process @ (into @ blind).T, noise)
    gain = (scale[:, None] * seen) @ seen_gain
    f = blind @ a - gain @ c
    return ObserverDesign(f, (f @ h + gain) @ clean, h @ clean, m @ clean, m @ c @ a, fixed_poles)


def split_unobservable(a: Floats, c: Floats) -> tuple[Floats, Floats]:
    """Orthonormal bases of the states that y tells and of the rest.

    Each pole is put to Hautus's test. The staircase algorithm is quicker, but on a rail vehicle its
    rounding errors grow from step to step until it takes hidden modes for visible ones.
    """
    size = np.linalg.norm(a, 2) or 1.0
    a, c, seen = a / size, scipy.linalg.orth(c.T, rcond=NEGLIGIBLE).T, np.eye(len(a))
    while seen.size:
        part, part_c = seen.T @ a @ seen, c @ seen
        poles = np.linalg.eigvals(part)
        # Rounding scatters a repeated pole, but not the mean of its copies.
        copies = np.abs(poles[:, None] - poles) < _SAME_POLE
        poles = np.unique(copies @ poles / copies.sum(axis=1))
        tests = np.array([np.vstack([part - p * np.eye(len(part)), part_c]) for p in poles[poles.imag >= 0]])
        failing = tests[np.linalg.svd(tests, compute_uv=False)[:, -1] < NEGLIGIBLE]
        if not len(failing):
            break
        _, strengths, directions = np.linalg.svd(failing, full_matrices=False)
        hidden = directions[strengths < NEGLIGIBLE]
        seen = seen @ scipy.linalg.null_space(np.vstack([hidden.real, hidden.imag]), rcond=_SAME_POLE)
    return seen, scipy.linalg.null_space(seen.T)


def _input_inverse(c: Floats, e: Floats, noise: Floats) -> Floats:
    """The left inverse of c e that passes least noise."""
    sizes = np.linalg.norm(c, axis=1, keepdims=True) * np.linalg.norm(e, axis=0)
    seen_rank = np.linalg.matrix_rank(c @ e / np.where(sizes > 0, sizes, 1), tol=NEGLIGIBLE) if len(c) else 0
    if seen_rank < (rank := np.linalg.matrix_rank(e)) or rank == 0:
        raise DesignError(
            f"rank(CE) is {seen_rank} but rank(E) is {rank}: for each unknown input, measure a quantity "
            "whose rate that input changes directly."
        )
    try:
        whitening = np.linalg.inv(np.linalg.cholesky(noise))
    except np.linalg.LinAlgError:
        raise DesignError("measurement_noise must be positive definite.") from None
    return np.linalg.pinv(whitening @ c @ e) @ whitening


def _riccati(a: Floats, c: Floats, h: Floats, process: Floats, noise: Floats) -> Floats:
    """The gain of least error variance.

    The part of y that reveals d is spent on that, and enters as process noise. The rest of y corrects the
    state. The poles of the spent part matter only to the start, and go as far left as the system's own.
    """
    spent = h @ c
    settling = max(np.abs(np.linalg.eigvals(a)).max(), 1.0)
    kept = np.eye(len(a)) - spent
    stir = process + a @ h @ noise @ (a @ h).T
    correction = kalman_bucy_gain(a @ kept - settling * spent, c @ kept, stir, noise)
    return correction @ (np.eye(len(c)) - c @ h) + a @ h + settling * h


def _shift(a: Floats, c: Floats, h: Floats, real_part: Callable[[complex], float]) -> Floats:
    """Moves the poles left, a mode at a time, and keeps their frequencies. The spent part is as in _riccati.

    With several measurements many gains give the same poles. Each step here takes the least one, from a
    Lyapunov equation.
    """
    kept = scipy.linalg.null_space(h @ c, rcond=_SAME_POLE)
    f, kept_c = kept.T @ a @ kept, c @ kept
    correction, settling = np.zeros_like(kept_c.T), max(np.abs(np.linalg.eigvals(f)).max(initial=0), 1.0)
    done: list[complex] = []
    while len(done) < len(f):
        closed = f - correction @ kept_c
        poles, modes = np.linalg.eig(closed)
        _, taken = scipy.optimize.linear_sum_assignment(np.abs(np.array(done)[:, None] - poles))
        slowest = min(np.setdiff1d(np.arange(len(f)), taken), key=lambda index: abs(poles[index]))
        pole, mode = complex(poles[slowest]), modes[:, slowest]
        if pole.real < -_SAME_POLE and np.linalg.norm(kept_c @ mode) < _BARELY_SEEN * np.linalg.norm(c, 2):
            done += {pole, pole.conjugate()}
            continue
        if not (wanted := real_part(pole)) < min(pole.real, 0):
            raise DesignError(
                f"The pole at {pole:.3g} can only move left, and left of 0; not to {wanted:.3g}."
            )
        basis = scipy.linalg.orth(np.column_stack([mode.real, mode.imag]))
        mirrored = basis.T @ closed @ basis - (pole.real + wanted) / 2 * np.eye(basis.shape[1])
        shape = kept_c @ basis
        information = scipy.linalg.solve_continuous_lyapunov(mirrored.T, shape.T @ shape)
        correction += basis @ np.linalg.solve(information, shape.T)
        done += {complex(wanted, pole.imag), complex(wanted, -pole.imag)}
    return kept @ correction @ (np.eye(len(c)) - c @ h) + a @ h + settling * h


def _place(a: Floats, c: Floats, poles: Sequence[complex]) -> Floats:
    if len(poles) != len(a) or np.real(poles).max() >= 0:
        raise DesignError(f"This system has {len(a)} movable poles; give that many, each left of 0.")
    independent = scipy.linalg.orth(c, rcond=NEGLIGIBLE)
    try:
        return scipy.signal.place_poles(a.T, c.T @ independent, poles).gain_matrix.T @ independent.T
    except ValueError as error:
        raise DesignError(f"These poles cannot be placed: {error}.") from None


def _matrix(name: str, value: ArrayLike, shape: tuple[int, int] | None = None) -> Floats:
    matrix = np.asarray(value, dtype=float)
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise DesignError(f"{name} must be a matrix of finite numbers, with two dimensions.")
    if shape and matrix.shape != shape:
        raise DesignError(f"{name} has the shape {matrix.shape}, but the other matrices need {shape}.")
    return matrix
