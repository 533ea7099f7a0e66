"""The filters that are timed, each with its samples and its Eigen peer. All data is simulated."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from firmware_bridge.core import (
    ExtendedKalmanFilter,
    FilterBank,
    KalmanFilter,
    Predictors,
    UnscentedKalmanFilter,
    ffi,
)
from firmware_bridge.core.filter import Filter
from firmware_bridge.core.smoother import SmootherGains, smooth
from tests.benchmarks.native import NATIVE, aligned, bound_peer, library, model
from tests.bridge.core.systems import random_system
from tests.support.responses import Responses

STEP_S = 0.01
"""As in peers/models.h."""
HOP = 100
"""The samples that `damper_bank` steps at a time, at 200 Hz."""
WINDOW = 2400
_SAMPLES_A_BLEND = 100
"""As when a train at 50 km/h gathers speed at 0.3 m/s2."""


@dataclass
class Case:
    name: str
    ours: Filter
    y: np.ndarray
    results: dict[str, int]
    """The fields of rw_block to fill, with their widths."""
    multiplications: float
    """What a step needs with symmetry used, without padding and without the model's functions."""
    make_peer: Callable

    def block(self):
        """An rw_block of all samples, and the arrays that it points into."""
        arrays = {"y": aligned(self.y)}
        arrays |= {name: aligned(np.zeros((len(self.y), width))) for name, width in self.results.items()}
        pointers = {name: ffi.from_buffer("double[]", array) for name, array in arrays.items()}
        return ffi.new("rw_block *", pointers | {"samples": len(self.y)}), arrays

    def in_c(self):
        """A call that runs the samples from the start, without the Python class's copies."""
        block, arrays = self.block()
        state = self.ours.x

        def run():
            if isinstance(self.ours, FilterBank):
                state[:] = 0  # A reset would load the tables again.
            else:
                self.ours.reset()
            self.ours._run_in_c(self.ours._handle, block)
            return [arrays[name] for name in self.results]

        return run


def _covariance_case(kind, ours, y, tables, multiplications, source, *flags):
    n, m = len(ours.x), y.shape[1]

    def make_peer():
        return bound_peer(library(source, *NATIVE, *flags).run, tables, y, n, n)

    return Case(f"{kind} {n} x {m}", ours, y, {"x": n, "x_variance": n}, multiplications, make_peer)


def _linearised_multiplications(n, m):
    return 1.5 * n**3 + 1.5 * n**2 * m + n * m**2 + m**3 / 6


def linear(n, m, samples, kernels=None):
    s = random_system(n, m, samples=samples)
    ours = KalmanFilter(s.A, s.C, s.Q, s.R, x0=s.x0, P0=s.P0, kernels=kernels)
    tables, work = (s.x0, s.P0, s.Q, s.R, s.A, s.C), _linearised_multiplications(n, m) + n * (n + 2 * m)
    return _covariance_case(
        "KF", ours, s.y, tables, work, "kalman.cpp", f"-DSTATES={n}", f"-DMEASUREMENTS={m}"
    )


def extended(samples):
    """A vehicle that drives round a circle of 50 m at 10 m/s."""
    angle = 0.2 * STEP_S * np.arange(samples)
    place = 50 * np.column_stack([np.sin(angle), -np.cos(angle)])
    y = np.linalg.norm(place[:, None] - 200 * np.eye(2), axis=2)
    y += np.random.default_rng(0).normal(0, 0.1, y.shape)
    x0, P0, R = np.array([1, -49, 9, 0.1, 0.1]), np.diag([1, 1, 1, 0.01, 0.01]), 0.01 * np.eye(2)
    Q = np.diag([1e-5, 1e-5, 1e-3, 1e-6, 1e-5])
    ours = ExtendedKalmanFilter(model("vehicle"), Q, R, x0=x0, P0=P0)
    return _covariance_case("EKF", ours, y, (x0, P0, Q, R), _linearised_multiplications(5, 2), "extended.cpp")


def chain_system(samples):
    s = random_system(24, 5, samples=samples)
    s.x0, s.P0, s.Q = 0.1 * s.x0, 0.01 * s.P0, 1e-4 * s.Q
    return s


def unscented(samples):
    s, n, m = chain_system(samples), 24, 5
    ours = UnscentedKalmanFilter(model("chain"), s.Q, s.R, x0=s.x0, P0=s.P0)
    work = (1 / 3 + 1) * n**3 + n**2 * m + 1.5 * n * m**2
    return _covariance_case("UKF", ours, s.y, (s.x0, s.P0, s.Q, s.R), work, "unscented.cpp")


@cache
def _predictors(filters, n, m):
    """Stable predictors. Their gains need not be the best ones to cost the same."""
    systems = [random_system(n, m, seed=seed) for seed in range(filters)]
    parts = [(s.A, s.C[::-1].T / n, s.C, s.R) for s in systems]
    return Predictors(*map(np.array, zip(*parts, strict=True)))


def bank(form, samples):
    filters, n, m = 13, 120, 38
    p, y = _predictors(filters, n, m), np.random.default_rng(0).normal(size=(samples, m))
    p, recursion = (p.modal(), 2 * n) if form == "modal" else (p, n * n)
    tables = p.F, p.G, p.C, np.linalg.inv(np.linalg.cholesky(p.S)), -np.linalg.slogdet(2 * np.pi * p.S)[1] / 2

    def make_peer():
        return bound_peer(getattr(library("bank.cpp", *NATIVE), f"run_{form}"), tables, y, filters)

    ours = FilterBank(p)
    work = filters * (recursion + 2 * n * m + m * m / 2)
    return Case(f"Bank {filters} x ({n} x {m}), {form}", ours, y, {"outputs": filters}, work, make_peer)


def thinned_bank():
    """A hop through the same bank as `damper_bank` steps it: ours and the peer's, each from the start."""
    filters, n, m, every = 13, 120, 38, 8
    p, y = _predictors(filters, n, m), np.random.default_rng(0).normal(size=(HOP, m))
    modes = p.modal()
    responses = Responses(modes.F, modes.G, modes.C, samples=HOP, every=every)
    peer = bound_peer(library("bank.cpp", *NATIVE).run_thinned, (modes.F, modes.G, modes.C), y, filters * m)
    shape = filters, (kept := len(range(0, HOP, every))), m

    def ours():
        responses.reset()
        return responses.run(y)

    return ours, lambda: peer()[0][:kept].reshape(shape)


def track_smoother():
    """A window at the coach's sizes, in the first half of which the speed changes: ours and the peer's."""
    n, m, q, points = 116, 55, 60, 4
    random = np.random.default_rng(0)
    shapes = [(n, n), (m, n), (n, m), (q, n), (n, n), (n, m), (q, n), (q, m)]
    tables = [random.normal(0, 0.4 / np.sqrt(n), (points, *shape)) for shape in shapes]
    gains = [SmootherGains(*(np.asfortranarray(table[point]) for table in tables)) for point in range(points)]
    y = random.normal(size=(WINDOW, m))
    at = 1 + np.minimum(np.arange(WINDOW), WINDOW // 2) // _SAMPLES_A_BLEND / 24
    sizes = f"-DSTATES={n}", f"-DMEASUREMENTS={m}", f"-DOUTPUTS={q}"
    peer = bound_peer(library("smoother.cpp", *NATIVE, *sizes).run, (*tables, at), y, q, m)
    return lambda: smooth(gains, np.zeros(n), y, WINDOW, at)[:2], peer


def headline(samples=None):
    """Unless `samples` is given, each takes about a millisecond."""
    return [
        linear(7, 4, samples or 4000),
        extended(samples or 4000),
        linear(24, 5, samples or 500),
        unscented(samples or 200),
        bank("modal", samples or HOP),
        bank("plain", samples or HOP),
    ]
