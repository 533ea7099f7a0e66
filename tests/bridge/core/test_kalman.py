import gc
from itertools import product

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter as FilterpyExtended

from firmware_bridge.core import ExtendedKalmanFilter, FilterError, KalmanFilter, PythonModel, Verdict
from tests.bridge.core.systems import (
    assert_any_cut_gives_the_same,
    assert_close,
    every_kernel,
    random_system,
    run_filterpy,
)


def kalman(s, **options):
    return KalmanFilter(s.A, s.C, s.Q, s.R, B=s.B, D=s.D, x0=s.x0, P0=s.P0, innovations=True, **options)


@every_kernel
@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (5, 2), (7, 4), (8, 8), (13, 3), (24, 5), (43, 26)])
def test_equals_filterpy_with_missing_samples(shape, kernels):
    s = random_system(*shape)
    s.y[np.random.default_rng(1).random(s.y.shape) < 0.2] = np.nan
    s.y[7] = np.nan
    readout = np.random.default_rng(2).normal(size=(3, shape[0]))
    ours = kalman(s, kernels=kernels, readout=readout)
    result = ours.run(s.y, s.u)
    x, P, innovation, variance = run_filterpy(s)
    assert ours.kernels == kernels
    assert_close(result.x, x)
    assert_close(result.x_variance, np.einsum("kii->ki", P))
    assert_close(result.outputs, x @ readout.T)
    assert_close(result.output_variance, np.einsum("qi,kij,qj->kq", readout, P, readout))
    assert_close(result.innovation, innovation)
    assert_close(result.innovation_variance, variance)
    assert_close(ours.P, s.A @ P[-1] @ s.A.T + s.Q)
    assert (ours.P == ours.P.T).all()
    assert ((result.verdict == Verdict.MISSING) == np.isnan(s.y)).all()
    assert ours.health.missing == tuple(np.isnan(s.y).sum(axis=0))


def test_any_cut_gives_the_same_bits():
    s = random_system(7, 4)
    s.u[3:7, 0] = s.y[5, 1] = np.nan
    assert_any_cut_gives_the_same(lambda: kalman(s, gate_sigmas=0.5, gate_patience=2), y=s.y, u=s.u)


def test_masked_gated_and_infinite_samples_act_as_missing():
    s = random_system(5, 3)
    spoilt = s.y.copy()
    spoilt[10, 0], spoilt[12, 1] = 1e3, np.inf
    s.y[10, 0] = s.y[12, 1] = s.y[:, 2] = np.nan
    ours = kalman(s, gate_sigmas=20)
    ours.masked = [False, False, True]
    result = ours.run(spoilt, s.u)
    assert_close(result.x, run_filterpy(s)[0])
    assert result.verdict[10].tolist() == [Verdict.GATED, Verdict.USED, Verdict.MISSING]
    assert result.innovation[10, 0] > 900
    assert (ours.health.gated, ours.health.missing) == ((1, 0, 0), (0, 1, 40))


def test_patience_lets_a_true_jump_through_and_then_the_gate_shuts_again():
    y = np.r_[np.zeros(20), np.full(200, 50.0), 500]
    result = KalmanFilter(1, 1, 0.01, 1, P0=1, gate_sigmas=4, gate_patience=5, innovations=True).run(y)
    assert np.flatnonzero(result.verdict).tolist() == [20, 21, 22, 23, 24, 220]
    assert result.x[-1, 0] == pytest.approx(50)


def test_a_missing_input_holds_its_last_value():
    s = random_system(3, 2)
    gappy = s.u.copy()
    gappy[5:8, 1], s.u[5:8, 1] = np.nan, s.u[4, 1]
    ours = kalman(s)
    assert_close(ours.run(s.y, gappy).x, run_filterpy(s)[0])
    assert ours.health.held_inputs == 3


@every_kernel
def test_units_of_states_and_sensors_do_not_matter(kernels):
    s = random_system(6, 3)
    t, v = np.logspace(-6, 5, 6), np.array([1e-7, 1, 1e6])
    ours = KalmanFilter(
        s.A * t[:, None] / t,
        s.C * v[:, None] / t,
        s.Q * np.outer(t, t),
        s.R * np.outer(v, v),
        B=s.B * t[:, None],
        D=s.D * v[:, None],
        x0=s.x0 * t,
        P0=s.P0 * np.outer(t, t),
        kernels=kernels,
    )
    assert_close(ours.run(s.y * v, s.u).x / t, run_filterpy(s)[0])


@every_kernel
def test_a_precise_sensor_on_a_vague_prior_leaves_the_sensors_variance(kernels):
    # P - K C P gives zero or less here.
    result = KalmanFilter(1, 3, 0, 9e-10, P0=1e10, kernels=kernels).run([6.0, 6.0])
    np.testing.assert_allclose(result.x_variance[:, 0], [1e-10, 0.5e-10], rtol=1e-9)


def test_a_noiseless_twin_channel_is_dropped_and_counted():
    ours = KalmanFilter(1, [[1], [1]], 1, 0, P0=1, innovations=True)
    result = ours.run([[2, 2], [3, 3]])
    assert_close(result.x[:, 0], [2, 3])
    assert result.verdict.tolist() == [[Verdict.USED, Verdict.DROPPED]] * 2
    assert ours.health.failed_factorisations == 2


def test_an_indefinite_covariance_is_repaired_and_forgotten():
    s = random_system(2, 2, samples=80)
    s.C = np.eye(2)
    ours = kalman(s)
    ours.P[:] = [[1, 50], [50, 1]]
    result = ours.run(s.y, s.u)
    assert (result.verdict[0] == Verdict.DROPPED).all()
    assert ours.health.failed_factorisations == 1
    assert_close(result.x[-5:], run_filterpy(s)[0][-5:])


def test_a_lost_estimate_is_nan_once_and_restarts():
    s = random_system(4, 2)
    ours = kalman(s)
    ours.x[1] = np.nan
    first, rest = ours.run(s.y[:1], s.u[:1]), ours.run(s.y[1:], s.u[1:])
    assert np.isnan(first.x).all()
    assert np.isfinite(rest.x).all()
    assert ours.health.restarts == 1


def test_an_unseen_state_stops_at_its_ceiling():
    Q = [[1, 0.5], [0.5, 1]]
    ours = KalmanFilter(np.eye(2), [1, 0], Q, 1, P0=1, max_variance=[np.inf, 4])
    assert ours.run(np.zeros(100)).x_variance.max() <= 4
    assert ours.P[1, 1] == 4
    assert np.linalg.eigvalsh(ours.P).min() > 0


def test_reset_and_a_restored_state_repeat_the_run():
    s = random_system(9, 2)
    ours, resumed = kalman(s), kalman(s)
    whole = ours.run(s.y, s.u).x
    ours.reset()
    np.testing.assert_array_equal(ours.run(s.y[:9], s.u[:9]).x, whole[:9])
    resumed.x, resumed.P = ours.x, ours.P
    np.testing.assert_array_equal(resumed.run(s.y[9:], s.u[9:]).x, whole[9:])


def test_a_view_outlives_its_filter():
    s = random_system(200, 2)
    view = kalman(s).P
    gc.collect()
    assert_close(view, s.P0)


@every_kernel
def test_a_refused_prediction_leaves_the_whole_corrected_covariance_and_Q(kernels):
    s = random_system(20, 3, samples=1)
    model = PythonModel(lambda x, u: None, lambda x, u: (s.C @ x, s.C), states=20, measurements=3)
    extended = ExtendedKalmanFilter(model, s.Q, s.R, x0=s.x0, P0=s.P0, kernels=kernels)
    with pytest.raises(FilterError):
        extended.run(s.y)
    assert_close(extended.P, run_filterpy(s)[1][0] + s.Q)
    assert extended.health.failed_model_calls == 1


def swing(x, u):
    angle, rate = x
    value = np.array([angle + 0.05 * rate, rate + 0.05 * (u[0] - 9.8 * np.sin(angle))])
    return value, np.array([[1, 0.05], [-0.49 * np.cos(angle), 1]])


def bob(x, u):
    return np.array([np.sin(x[0]), x[1] ** 2]), np.array([[np.cos(x[0]), 0], [0, 2 * x[1]]])


@every_kernel
def test_extended_filter_equals_filterpy(kernels):
    s = random_system(2, 2, inputs=1)
    oracle, expected = FilterpyExtended(2, 2), []
    oracle.x, oracle.P, oracle.Q, oracle.R = s.x0.copy(), s.P0, s.Q / 100, s.R
    oracle.predict_x = lambda u: setattr(oracle, "x", swing(oracle.x, u)[0])
    for y, u in zip(s.y, s.u, strict=True):
        oracle.update(y, lambda x: bob(x, None)[1], lambda x: bob(x, None)[0])
        expected.append([oracle.x, np.diag(oracle.P)])
        oracle.F = swing(oracle.x, u)[1]
        oracle.predict(u)
    model = PythonModel(swing, bob, states=2, measurements=2, inputs=1)
    result = ExtendedKalmanFilter(model, s.Q / 100, s.R, x0=s.x0, P0=s.P0, kernels=kernels).run(s.y, s.u)
    assert_close(np.stack([result.x, result.x_variance], axis=1), np.array(expected))


@pytest.mark.parametrize(
    ("measure", "error", "message"),
    [
        (lambda x, u: 1 / 0, ZeroDivisionError, "division"),
        (lambda x, u: x, FilterError, "measure must return its value and its Jacobian"),
        (lambda x, u: (x, [1, 0]), FilterError, r"shapes \(2,\) and \(2, 2\), not \(2,\) and \(1, 2\)"),
    ],
)
def test_a_python_models_mistake_reaches_the_caller(measure, error, message):
    ours = ExtendedKalmanFilter(PythonModel(swing, measure, 2, 2, 1), 1, 1, P0=1)
    with pytest.raises(error, match=message):
        ours.run(np.zeros((3, 2)), np.zeros(3))


@every_kernel
@pytest.mark.parametrize("noise", [100, 1e-3], ids=["mild", "sharp"])
def test_every_unrolled_size_of_the_extended_filter_equals_filterpy(noise, kernels):
    for states, channels in product(range(1, 10), range(1, 8)):
        s = random_system(states, channels, samples=4)
        s.R *= noise
        s.y[2, 0] = np.nan
        model = PythonModel(
            lambda x, u, s=s: (s.A @ x + s.B @ u, s.A),
            lambda x, u, s=s: (s.C @ x + s.D @ u, s.C),
            states,
            channels,
            inputs=2,
        )
        ours = ExtendedKalmanFilter(model, s.Q, s.R, x0=s.x0, P0=s.P0, kernels=kernels)
        result, (x, P, *_) = ours.run(s.y, s.u), run_filterpy(s)
        assert_close(result.x, x)
        assert_close(result.x_variance, np.diagonal(P, axis1=1, axis2=2))
        assert (ours.P == ours.P.T).all()


@every_kernel
@pytest.mark.parametrize("states", [1, 24])
def test_no_sharpness_of_correction_costs_more_than_a_few_bits(states, kernels):
    for prior in np.logspace(0, 12, 49):
        ours = KalmanFilter(np.eye(states), np.eye(states)[-1:], 0, 0.7, P0=prior, kernels=kernels)
        assert ours.run([1.0]).x_variance[0, -1] == pytest.approx(1 / (1 / prior + 1 / 0.7), 2e-14, 0)
