import numpy as np
import pytest
from scipy.linalg import expm, solve_discrete_are

from firmware_bridge.core import FilterError, available_kernels
from firmware_bridge.core.smoother import SmootherGains, smooth
from firmware_bridge.errors import DesignError
from monitor.control.doubling import hold
from monitor.control.pieces import finish
from monitor.control.smoother import NoisyModel, error_spectra, steady_smoother


def random_model():
    random = np.random.default_rng(3)
    a, b, c, d, h, j = (random.normal(size=s) for s in [(5, 5), (5, 3), (2, 5), (2, 3), (4, 5), (4, 3)])
    return NoisyModel(0.8 * a / np.abs(np.linalg.eigvals(a)).max(), b, c, d, h, j, np.diag([0.5, 2.0]))


def by_least_squares(model, y, before):
    """The mean of z given y and its variance. The steady start is widened by `before` samples."""
    count = 3 * (before + len(y))
    noises = np.eye(count, count + 5).reshape(before + len(y), 3, -1)
    x, seen, wanted = np.zeros((5, count + 5)), [], []
    a, b, c, d = model.a, model.b, model.c, model.d
    steady = solve_discrete_are(a.T, c.T, b @ b.T, model.r + d @ d.T, s=b @ d.T)
    for sample, w in enumerate(noises):
        if sample == before:
            x[:, count:] = np.linalg.cholesky(steady)
        seen.append(model.c @ x + model.d @ w)
        wanted.append(model.h @ x + model.j @ w)
        x = model.a @ x + model.b @ w
    seen, wanted = np.vstack(seen[before:]), np.vstack(wanted[before:])
    gain = wanted @ seen.T @ np.linalg.inv(seen @ seen.T + np.kron(np.eye(len(y)), model.r))
    return (gain @ y.ravel()).reshape(-1, 4), np.diag((wanted - gain @ seen) @ wanted.T).reshape(-1, 4)


@pytest.mark.parametrize("kernels", available_kernels())
def test_equals_least_squares_from_the_first_sample(kernels):
    model, y = random_model(), np.random.default_rng(1).normal(size=(64, 2))
    design = finish(steady_smoother(model))
    x = design.start_gain(6) @ smooth([design.gains], np.zeros(5), y, 0).adjoint
    found = smooth([design.gains], x, y, 0, kernels=kernels).outputs
    np.testing.assert_allclose(found, by_least_squares(model, y, 64)[0], atol=1e-6)


def test_error_spectra_add_up_to_the_smoothed_variance():
    model = random_model()
    error = finish(error_spectra(model, (np.arange(200) + 0.5) * np.pi / 200))[1].mean(axis=0)
    np.testing.assert_allclose(error, by_least_squares(model, np.zeros((80, 2)), 0)[1][40], rtol=1e-4)


def test_a_hop_carries_on_where_the_last_one_ended():
    gains, y = finish(steady_smoother(random_model())).gains, np.random.default_rng(2).normal(size=(50, 2))
    first = smooth([gains], np.zeros(5), y, 20)
    np.testing.assert_array_equal(smooth([gains], first.x, y[20:], 0).outputs, first.outputs[20:])


def test_blends_follow_a_cubic_exactly():
    base, y = finish(steady_smoother(random_model())).gains, np.random.default_rng(2).normal(size=(20, 2))

    def at(place):
        return SmootherGains(*(matrix * (1 - 0.002 * place**3) for matrix in base))

    for place in (0.3, 2.5, 4.75):
        blended = smooth([at(point) for point in range(6)], np.zeros(5), y, 0, np.full(20, place))
        np.testing.assert_allclose(blended.outputs, smooth([at(place)], np.zeros(5), y, 0).outputs, atol=1e-9)


def test_hold_equals_the_matrix_exponential_of_a_stiff_system():
    a, b = np.array([[0, 1, 0], [-2e5, -8e3, 1], [0, 0, -0.01]]), np.ones((3, 1))
    exact = expm(np.block([[a, b], [np.zeros((1, 4))]]) * 0.005)[:3]
    np.testing.assert_allclose(np.hstack(hold(a, b, 0.005)), exact, rtol=1e-7, atol=1e-15)


def test_refuses_what_does_not_fit():
    one = np.ones((1, 1))
    with pytest.raises(DesignError, match="seen by no sensor"):
        finish(steady_smoother(NoisyModel(one, one, 0 * one, 0 * one, one, one, one)))
    with pytest.raises(FilterError, match="do not fit 5 states, 3 measurements"):
        smooth([finish(steady_smoother(random_model())).gains], np.zeros(5), np.zeros((4, 3)), 0)
