"""Exact discretisation of dx/dt = a x + b u, by a matrix exponential."""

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
