"""Random systems, and filterpy as the oracle for them."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter

from firmware_bridge.core import available_kernels

every_kernel = pytest.mark.parametrize("kernels", available_kernels())


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-9 * np.nanmax(np.abs(expected)))


def random_system(states, measurements, inputs=2, samples=40, seed=0):
    rng = np.random.default_rng(seed)

    def covariance(size):
        root = rng.normal(size=(size, size))
        return root @ root.T / size + 0.1 * np.eye(size)

    A = rng.normal(size=(states, states))
    return SimpleNamespace(
        A=0.9 * A / np.abs(np.linalg.eigvals(A)).max(),
        B=rng.normal(size=(states, inputs)),
        C=rng.normal(size=(measurements, states)),
        D=rng.normal(size=(measurements, inputs)),
        Q=covariance(states),
        R=covariance(measurements),
        P0=covariance(states),
        x0=rng.normal(size=states),
        u=rng.normal(size=(samples, inputs)),
        y=rng.normal(size=(samples, measurements)),
    )


def run_filterpy(s):
    """Corrected states and covariances, innovations and their variances. NaN rows of y are left out."""
    oracle = KalmanFilter(len(s.A), len(s.C))
    oracle.x, oracle.P, oracle.F, oracle.Q = s.x0.copy(), s.P0.copy(), s.A, s.Q
    rows = []
    for y, u in zip(s.y, s.u, strict=True):
        seen = np.isfinite(y)
        innovation, variance = y - s.C @ oracle.x - s.D @ u, np.diag(s.C @ oracle.P @ s.C.T + s.R)
        if seen.any():
            oracle.dim_z = seen.sum()
            oracle.update((y - s.D @ u)[seen], R=s.R[np.ix_(seen, seen)], H=s.C[seen])
        rows.append((oracle.x.copy(), oracle.P.copy(), innovation, variance))
        oracle.predict(u, B=s.B)
    return [np.array(column) for column in zip(*rows, strict=True)]


def assert_any_cut_gives_the_same(make_filter, **inputs):
    whole, pieces, cut = make_filter().run(**inputs), [], make_filter()
    edges = [0, 1, 1, 4, 6, 19, 20, len(inputs["y"])]
    for start, stop in pairwise(edges):
        pieces.append(cut.run(**{name: values[start:stop] for name, values in inputs.items()}))
    for expected, parts in zip(whole, zip(*pieces, strict=True), strict=True):
        np.testing.assert_array_equal(np.concatenate(parts), expected)
