"""Exact discretisation of dx/dt = a x + b u + noise, by matrix exponentials."""

from typing import NamedTuple

import numpy as np
import scipy

from firmware_bridge.arrays import Floats


class Sampled(NamedTuple):
    """x[k+1] = a x[k] + b u[k] and y[k] = c x[k] + d u[k]."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats


def sample_linear(a: Floats, b: Floats, c: Floats, d: Floats, step_s: float) -> Sampled:
    """For inputs that run straight from sample to sample, so that no half step of delay is added.

    The sampled state is the continuous one less `ramp @ u`, the share of the newest input.
    """
    n, m = b.shape
    joined = np.zeros((n + 2 * m, n + 2 * m))
    joined[:n, : n + m] = np.hstack([a, b]) * step_s
    joined[n : n + m, n + m :] = np.eye(m)
    transition, held, ramp = np.hsplit(scipy.linalg.expm(joined)[:n], [n, n + m])
    return Sampled(transition, held + (transition - np.eye(n)) @ ramp, c, d + c @ ramp)


def sample_noise(a: Floats, density: Floats, step_s: float) -> tuple[Floats, Floats]:
    """The transition matrix, and the covariance that white noise of this density adds in one step.

    Van Loan's exponential holds exp(-a t), which overflows for stiff contact modes. So it is taken
    over a short step, which is then doubled.
    """
    n = len(a)
    a, (sizes, _) = scipy.linalg.matrix_balance(a, permute=False, separate=True)
    density = density / np.outer(sizes, sizes)
    doublings = int(np.ceil(np.log2(max(np.abs(np.linalg.eigvals(a)).max() * step_s, 1))))
    scale = np.abs(density).max() or 1.0
    joined = scipy.linalg.expm(
        np.block([[-a, density / scale], [np.zeros((n, n)), a.T]]) * step_s / 2**doublings
    )
    transition = joined[n:, n:].T
    covariance = transition @ joined[:n, n:] * scale
    for _ in range(doublings):
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    return transition * sizes[:, None] / sizes, (covariance + covariance.T) / 2 * np.outer(sizes, sizes)
