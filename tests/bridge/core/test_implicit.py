from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter as Oracle
from scipy.integrate import solve_ivp

from firmware_bridge.core import FilterError, ImplicitKalmanFilter, PythonImplicitModel, available_kernels

PENALTY, DRAG = 1e7, 0.5


def swing(q, v, a, loads, u):
    """A unit pendulum in x and y, pushed along x. Its rod is a penalty whose force q[2] has no mass."""
    x, y, force = q
    g = [
        a[0] + DRAG * v[0] + force * x - loads[0],
        a[1] + DRAG * v[1] + force * y + u[0],
        (x * x + y * y - 1) / 2 - force / PENALTY,
    ]
    moving = np.diag([1.0, 1, 0])
    return g, [[force, 0, x], [0, force, y], [x, y, -1 / PENALTY]], DRAG * moving, moving, [[-1], [0], [0]]


PENDULUM = PythonImplicitModel(swing, lambda x, u: (x[:1], np.eye(1, 7)), 3, 1, 1, inputs=1)


def pendulum(model=PENDULUM, **options):
    start = {"x0": [0, -1, 9.81, 0, 0, 0, 0], "P0": [0, 0, 0, 0, 0, 0, 1]}
    return ImplicitKalmanFilter(model, 0.005, 1e-3, 1e-8, **start | options)


def test_an_unknown_push_is_found_although_the_mass_matrix_is_singular():
    time_s = np.arange(600) * 0.005

    def by_angle(t, s):
        return [s[1], 4 * np.sin(t) * np.cos(s[0]) - 9.81 * np.sin(s[0]) - DRAG * s[1]]

    angle = solve_ivp(by_angle, (0, 3), [0, 0], t_eval=time_s, rtol=1e-9, atol=1e-12).y[0]
    tracker = pendulum()
    x = tracker.run(np.sin(angle) + np.random.default_rng(0).normal(0, 1e-4, 600), np.full(600, 9.81)).x
    assert np.abs(x[:, 1] + np.cos(angle)).max() < 1e-3
    assert np.sqrt(np.mean((x[:, 6] - 4 * np.sin(time_s)) ** 2)) < 0.05 * 4
    assert tracker.unconverged == tracker.health.failed_model_calls == 0


def test_the_steps_jacobian_matches_finite_differences():
    tracker, x = pendulum(tolerance=1e-11), np.array([0.6, -0.8, 9, 0.8, 0.6, 0, 2])
    slopes = [
        (tracker.step(x + d, [9.81])[0] - tracker.step(x - d, [9.81])[0]) / 2e-6 for d in 1e-6 * np.eye(7)
    ]
    np.testing.assert_allclose(tracker.step(x, [9.81])[1], np.transpose(slopes), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize("kernels", available_kernels())
def test_a_linear_model_gives_filterpys_augmented_filter(kernels):
    random, n, h = np.random.default_rng(1), 5, 0.02
    M, C, K = (root @ root.T + np.eye(n) for root in random.normal(size=(3, n, n)))
    B, H, y = random.normal(size=(n, 2)), random.normal(size=(3, 2 * n + 2)), random.normal(size=(30, 3))
    model = PythonImplicitModel(
        lambda q, v, a, loads, u: (M @ a + C @ v + K @ q + B @ loads, K, C, M, B),
        lambda x, u: (H @ x, H),
        n,
        2,
        3,
    )
    rates = np.vstack(
        [np.eye(n, 2 * n + 2, n), -np.linalg.solve(M, np.hstack([K, C, B])), np.zeros((2, 2 * n + 2))]
    )
    oracle = Oracle(2 * n + 2, 3)
    oracle.F, oracle.H, oracle.Q = (
        np.linalg.inv(np.eye(2 * n + 2) - h * rates),
        H,
        np.diag([0.1] * 2 * n + [2, 3]),
    )
    ours = ImplicitKalmanFilter(model, h, [2, 3], 1, Q=0.1, P0=1, kernels=kernels).run(y)
    np.testing.assert_allclose(
        ours.x, oracle.batch_filter(y[..., None], update_first=True)[0][..., 0], atol=1e-9
    )


def test_a_step_that_runs_out_of_iterations_is_counted():
    tracker = pendulum(most_iterations=1)
    tracker.step([0.6, -0.8, 9, 0.8, 0.6, 0, 2], [9.81])
    assert tracker.unconverged == 1


def test_mistakes_in_a_model_are_named():
    with pytest.raises(FilterError, match="residual must return shapes"):
        pendulum(replace(PENDULUM, residual=lambda *given: swing(*given)[:4])).run([0], [9.81])
    with pytest.raises(FilterError, match="singular"):
        pendulum().step(np.zeros(7) - [0, 0, 0.5 / 0.005 + 1 / 0.005**2, 0, 0, 0, 0], [0])
    with pytest.raises(FilterError, match="most_iterations"):
        pendulum(most_iterations=0)
