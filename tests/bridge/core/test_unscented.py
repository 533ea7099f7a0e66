import numpy as np
import pytest
from filterpy import kalman as filterpy

from firmware_bridge.core import FilterError, KalmanFilter, PythonModel, UnscentedKalmanFilter, Verdict
from tests.bridge.core.systems import assert_any_cut_gives_the_same, assert_close, every_kernel, random_system


def unscented(s, f, h, **options):
    model = PythonModel(f, h, len(s.A), len(s.C), s.u.shape[1])
    return UnscentedKalmanFilter(model, s.Q, s.R, x0=s.x0, P0=s.P0, innovations=True, **options)


def bent(s):
    return lambda x, u: s.A @ np.sin(x) + s.B @ u, lambda x, u: s.C @ (x + 0.1 * x**2)


@every_kernel
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (8, 8), (24, 5)])
def test_equals_the_linear_filter_with_gaps_and_gates(shape, kernels):
    s = random_system(*shape, samples=20)
    s.y[np.random.default_rng(1).random(s.y.shape) < 0.2] = np.nan
    s.y[7], s.y[9, 0] = np.nan, 1e3
    ours = unscented(
        s, lambda x, u: s.A @ x + s.B @ u, lambda x, u: s.C @ x + s.D @ u, kernels=kernels, gate_sigmas=9
    )
    linear = KalmanFilter(s.A, s.C, s.Q, s.R, B=s.B, D=s.D, x0=s.x0, P0=s.P0, innovations=True, gate_sigmas=9)
    actual, expected = ours.run(s.y, s.u), linear.run(s.y, s.u)
    for name in ("x", "x_variance", "innovation", "innovation_variance", "verdict"):
        assert_close(getattr(actual, name), getattr(expected, name))
    assert actual.verdict[9, 0] == Verdict.GATED
    assert_close(ours.P, linear.P)
    assert (ours.P == ours.P.T).all()


@pytest.mark.parametrize("kappa", [0, 2, -1])
def test_equals_filterpy_on_a_nonlinear_model(kappa):
    s = random_system(5, 3)
    f, h = bent(s)
    points = filterpy.JulierSigmaPoints(5, kappa)
    oracle = filterpy.UnscentedKalmanFilter(5, 3, 1, lambda x: h(x, None), lambda x, dt, u: f(x, u), points)
    oracle.x, oracle.P, oracle.Q, oracle.R = s.x0.copy(), s.P0.copy(), s.Q, s.R
    result = unscented(s, f, h, kappa=kappa).run(s.y, s.u)
    for y, u, x, variance in zip(s.y, s.u, result.x, result.x_variance, strict=True):
        oracle.sigmas_f = points.sigma_points(oracle.x, oracle.P)
        oracle.update(y)
        assert_close(x, oracle.x)
        assert_close(variance, np.diag(oracle.P))
        oracle.predict(u=u)


def test_idle_bounds_change_no_bit():
    s = random_system(5, 3)
    free, bounded = (unscented(s, *bent(s), **box).run(s.y, s.u) for box in ({}, {"lower": -99, "upper": 99}))
    np.testing.assert_array_equal(bounded.x, free.x)
    np.testing.assert_array_equal(bounded.x_variance, free.x_variance)


@every_kernel
def test_active_bounds_follow_the_thesis(kernels):
    s, kappa, lower, upper = random_system(4, 2), 2, np.array([-1, -1, -np.inf, -2]), 1.5
    s.x0[:], n, (f, h) = 0, 4, bent(s)

    def draw(x, P):
        root, full = np.linalg.cholesky(P).T, np.sqrt(n + kappa)
        directions = np.vstack([root, -root])
        room = np.where(directions > 0, upper - x, x - lower)
        reach = np.divide(room, np.abs(directions), out=np.full(room.shape, full), where=directions != 0)
        own = np.minimum(full, reach.min(axis=1))
        steps = np.r_[0, np.minimum(own, np.maximum(np.roll(own, n), 1))]
        directions = np.vstack([np.zeros(n), directions])
        shortfall = steps.sum() - (2 * n + 1) * full
        a = (2 * kappa - 1) / (2 * (n + kappa) * shortfall)
        b = 1 / (2 * (n + kappa)) - (2 * kappa - 1) / (2 * full * shortfall)
        return x + steps[:, None] * directions, a * steps + b

    def moments(points, weights):
        return weights @ points, np.cov(points.T, aweights=weights, ddof=0)

    result, x, P = (
        unscented(s, f, h, kappa=kappa, lower=lower, upper=upper, kernels=kernels).run(s.y, s.u),
        s.x0,
        s.P0,
    )
    for k in range(8):
        points, weights = draw(x, P)
        seen = np.array([h(point, None) for point in points])
        joint = moments(np.hstack([points, seen]), weights)[1]
        K = joint[:n, n:] @ np.linalg.inv(joint[n:, n:] + s.R)
        x, P = moments(np.clip(points + (s.y[k] - seen) @ K.T, lower, upper), weights)
        P += K @ s.R @ K.T
        assert_close(result.x[k], x)
        assert_close(result.x_variance[k], np.diag(P))
        points, weights = draw(x, P)
        x, P = moments(np.clip([f(point, s.u[k]) for point in points], lower, upper), weights)
        P += s.Q
    assert ((lower <= result.x) & (result.x <= upper)).all()


@pytest.mark.parametrize("states", [1, 24])
def test_an_estimate_leaves_its_bound_again(states):
    model = PythonModel(lambda x, u: x, lambda x, u: x[:1], states, 1)
    x = UnscentedKalmanFilter(model, 1e-4, 0.01, P0=1e-3, lower=[0] + [-9] * (states - 1))
    assert 0 <= x.run(np.full(40, -1.0)).x[-1, 0] < 0.01
    assert x.run(np.full(200, 1.0)).x[-1, 0] > 0.99


def test_any_cut_gives_the_same_bits():
    s = random_system(3, 2)
    s.y[5, 1] = np.nan
    assert_any_cut_gives_the_same(lambda: unscented(s, *bent(s), lower=-3, gate_sigmas=1), y=s.y, u=s.u)


def test_a_known_state_is_no_fault_but_an_indefinite_covariance_is():
    model = PythonModel(lambda x, u: x, lambda x, u: [x.sum(), np.nan], 2, 2)
    ours = UnscentedKalmanFilter(model, 0, 1, P0=[0, 1], x0=[1, 0])
    assert_close(ours.run([[3, 0]]).x, [[1, 1]])
    assert ours.health.failed_factorisations == 0 and ours.health.missing == (0, 1)
    ours.P[:] = [[1, 2], [2, 1]]
    assert np.isfinite(ours.run([[3, 0]]).x).all()
    assert ours.health.failed_factorisations == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [({"kappa": -3}, "above -3"), ({"lower": 9}, r"x0\[0\]"), ({"upper": [1, 2]}, "each of 3 states")],
)
def test_bad_settings_are_named(options, message):
    s = random_system(3, 2)
    with pytest.raises(FilterError, match=message):
        unscented(s, *bent(s), **options)
