import numpy as np
import pytest
from scipy import linalg, signal

from firmware_bridge.core import (
    Readout,
    Schedule,
    StateSpace,
    SteadyStateKalmanFilter,
    UnknownInputObserver,
    Verdict,
)
from firmware_bridge.errors import DesignError
from tests.bridge.core.systems import (
    assert_any_cut_gives_the_same,
    assert_close,
    every_kernel,
    random_system,
    run_filterpy,
)

GRID = np.array([10.0, 20.0, 50.0])


@every_kernel
@pytest.mark.parametrize("shape", [(1, 1), (7, 4), (60, 35)])
def test_steady_state_equals_filterpy_started_at_scipys_solution(shape, kernels):
    s = random_system(*shape)
    s.x0, s.P0 = np.zeros(shape[0]), linalg.solve_discrete_are(s.A.T, s.C.T, s.Q, s.R)
    ours = SteadyStateKalmanFilter(s.A, s.C, s.Q, s.R, B=s.B, D=s.D, innovations=True, kernels=kernels)
    result = ours.run(s.y, s.u)
    x, P, innovation, variance = run_filterpy(s)
    assert_close(result.x, x)
    assert_close(result.innovation, innovation)
    assert_close(result.innovation_variance, variance)
    assert_close(ours.P, P[-1])


@pytest.mark.parametrize("seed", range(5))
def test_the_solved_gain_does_not_depend_on_units(seed):
    s = random_system(12, 3, seed=seed)
    t, v = np.logspace(-6, 5, 12), np.array([1e-7, 1, 1e6])
    scaled = SteadyStateKalmanFilter(
        s.A * t[:, None] / t, s.C * v[:, None] / t, s.Q * np.outer(t, t), s.R * np.outer(v, v)
    )
    assert_close(scaled.K / t[:, None] * v, SteadyStateKalmanFilter(s.A, s.C, s.Q, s.R).K)


@every_kernel
def test_state_space_equals_scipy(kernels):
    s = random_system(30, 11, inputs=5)
    expected = signal.dlsim((s.A, s.B, s.C, s.D, 1), s.u)[1]
    assert_close(StateSpace(s.A, s.B, s.C, s.D, kernels=kernels).run(s.u), expected)


@every_kernel
def test_observer_finds_state_and_unknown_input_from_a_wrong_start(kernels):
    s = random_system(9, 5, samples=200)
    rng = np.random.default_rng(3)
    E, d = rng.normal(size=(9, 2)), 10 * rng.normal(size=(200, 2))
    plant = (s.A, np.hstack([s.B, E]), s.C, np.zeros((5, 4)), 1)
    _, y, x = signal.dlsim(plant, np.hstack([s.u, d]), x0=s.x0)
    H = E @ np.linalg.pinv(s.C @ E)
    T = np.eye(9) - H @ s.C
    K1 = T @ s.A @ SteadyStateKalmanFilter(T @ s.A, s.C, 1, 1).K
    F = T @ s.A - K1 @ s.C

    def run(readout):
        observer = UnknownInputObserver(F, K1 + F @ H, H, TB=T @ s.B, readout=readout, kernels=kernels)
        return observer.run(y, s.u)

    assert np.abs(run(None).x[0] - x[0]).max() > 0.1
    assert_close(run(None).x[100:], x[100:])
    assert_close(run(Readout.unknown_input(s.A, E, s.B)).outputs[100:], d[99:-1])


def test_observer_holds_a_missing_channel():
    s = random_system(4, 2)
    gappy = s.y.copy()
    gappy[5:9, 0], s.y[5:9, 0] = np.nan, s.y[4, 0]
    ours = UnknownInputObserver(s.A, s.B, s.C.T)
    assert_close(ours.run(gappy).x, signal.dlsim((s.A, s.B, np.eye(4), s.C.T, 1), s.y)[1])
    assert ours.health.missing == (4, 0)


@every_kernel
def test_scheduled_filter_blends_its_neighbours_and_carries_the_state(kernels):
    s, others = random_system(11, 3), [random_system(11, 3, seed=seed) for seed in (1, 2, 3)]
    A, C = 0.5 * np.array([o.A for o in others]), np.array([o.C for o in others])
    speed = np.linspace(0, 60, 40)
    speed[[15, 16]], speed[20], s.y[9, 1] = np.nan, 20, np.nan
    readout = Readout(x=C[:, :2], u=s.D[:2], y=s.R[:2], x_previous=s.B.T, u_previous=s.B[:2])
    ours = SteadyStateKalmanFilter(
        A, C, s.Q, s.R, B=s.B, readout=readout, schedule=Schedule(GRID), kernels=kernels
    )
    assert_close(ours.K[1], SteadyStateKalmanFilter(A[1], C[1], s.Q, s.R).K)

    x, past, held, expected = np.zeros(11), 0, GRID[0], []
    for y, u, value in zip(s.y, s.u, speed, strict=True):
        held = held if np.isnan(value) else value
        weights = [np.interp(held, GRID, corner) for corner in np.eye(3)]
        Ak, Ck, Kk = (np.tensordot(weights, table, 1) for table in (A, C, ours.K))
        filled = np.where(np.isnan(y), Ck @ x, y)
        x = x + Kk @ (filled - Ck @ x)
        expected.append(Ck[:2] @ x + s.D[:2] @ u + s.R[:2] @ filled + past)
        past, x = s.B.T @ x + s.B[:2] @ u, Ak @ x + s.B @ u
    result = ours.run(s.y, s.u, at=speed)
    assert_close(result.outputs, np.array(expected))
    assert result.x.size == 0


def test_blends_anew_only_beyond_the_resolution():
    echo = StateSpace(0, 0, 0, GRID.reshape(3, 1, 1), schedule=Schedule(GRID, resolution=1.0))
    blended_at = echo.run(np.ones(7), at=[10.5, 11.5, 12.4, 10.6, 12.6, 99, np.nan])
    assert_close(blended_at[:, 0], [10, 11.5, 11.5, 11.5, 12.6, 50, 50])
    assert_close(echo.run(np.ones(2), at=30), [[30], [30]])


def test_any_cut_gives_the_same_bits():
    s = random_system(7, 4)
    s.y[5, 1] = np.nan
    A = np.array([0.5 * s.A, 0.8 * s.A, s.A])
    options = {"schedule": Schedule(GRID, 2.5), "gate_sigmas": 0.5, "gate_patience": 2, "innovations": True}
    assert_any_cut_gives_the_same(
        lambda: SteadyStateKalmanFilter(A, s.C, s.Q, s.R, B=s.B, readout=Readout(x_previous=s.C), **options),
        y=s.y,
        u=s.u,
        at=np.linspace(5, 55, 40),
    )


def test_a_gated_spike_acts_as_missing():
    s = random_system(5, 2)
    spiked = s.y.copy()
    spiked[10, 0], s.y[10, 0] = 1e4, np.nan
    result = SteadyStateKalmanFilter(s.A, s.C, s.Q, s.R, gate_sigmas=10, innovations=True).run(spiked)
    assert np.argwhere(result.verdict == Verdict.GATED).tolist() == [[10, 0]]
    np.testing.assert_array_equal(result.x, SteadyStateKalmanFilter(s.A, s.C, s.Q, s.R).run(s.y).x)


def test_an_overflow_is_nan_once_and_restarts():
    unstable = StateSpace(1e200, 1, 1)
    np.testing.assert_array_equal(unstable.run(np.ones(5))[:, 0], [0, 1, np.nan, 0, 1])
    assert unstable.health.restarts == 1


def test_a_decaying_state_reaches_zero_without_subnormal_numbers():
    decay = StateSpace(0.9, 1, 1).run(np.r_[1, np.zeros(8000)])
    assert decay[-1] == 0
    assert decay[decay > 0].min() >= np.finfo(float).tiny


@pytest.mark.parametrize(("growth", "Q"), [(1.1, 1), (1, 1), (1, 0)])
def test_an_unseen_lasting_mode_has_no_steady_state(growth, Q):
    A = [np.diag([0.5, 0.5]), np.diag([0.5, growth])]
    with pytest.raises(DesignError, match="no stable steady-state filter at 20"):
        SteadyStateKalmanFilter(A, [1, 0], Q, 1, schedule=Schedule([10, 20]))
