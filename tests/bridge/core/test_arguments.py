import re

import numpy as np
import pytest

from firmware_bridge.core import (
    ExtendedKalmanFilter,
    FilterError,
    KalmanFilter,
    Readout,
    Schedule,
    StateSpace,
    SteadyStateKalmanFilter,
)

GOOD = {"A": np.eye(2), "C": np.eye(3, 2), "Q": 1, "R": 1, "P0": 1, "B": np.ones((2, 1))}


def kalman(**changes):
    return KalmanFilter(**GOOD | changes)


def scheduled(grid=(1, 2)):
    return StateSpace(np.zeros((2, 1, 1)), 1, 1, schedule=Schedule(grid))


MISTAKES = {
    "A must be states x states, here (2, 2), but its shape is (2, 3)": lambda: kalman(A=np.ones((2, 3))),
    "C must be measurements x states, here (2, 2), but its shape is (2, 3)": lambda: kalman(C=np.eye(2, 3)),
    "A must be states x states, but its shape is (2, 2, 2)": lambda: kalman(A=np.ones((2, 2, 2))),
    "A[1, 0] is not finite": lambda: kalman(A=[[1, 0], [np.nan, 1]]),
    "A must be a rectangular array of real numbers": lambda: kalman(A=[[1, 0], [1]]),
    "C must be a rectangular array of real numbers": lambda: kalman(C=[1j, 0]),
    "the limit is 2048": lambda: kalman(B=np.ones((2, 2049))),
    "C has no measurements": lambda: kalman(C=np.ones((0, 2))),
    "Q is a covariance, so it must be symmetric": lambda: kalman(Q=[[1, 0.5], [0, 1]]),
    "P0 is a covariance, so it must be positive": lambda: kalman(P0=[[1e-12, 1], [1, 1e10]]),
    "R is a covariance, so it must be positive": lambda: kalman(R=[1, 1, -1e-20]),
    "gate_sigmas must be one positive number, or one for each of 3": lambda: kalman(gate_sigmas=[1, 2]),
    "gate_patience must be a number of samples": lambda: kalman(gate_patience=-1),
    "there is no kernel set 'sse'": lambda: kalman(kernels="sse"),
    "y must have shape (samples, 3), not (3,)": lambda: kalman().run(np.ones(3), [1]),
    "u must have shape (4, 1), not (5,)": lambda: kalman().run(np.ones((4, 3)), np.ones(5)),
    "this filter needs u": lambda: kalman().run(np.ones((4, 3))),
    "this filter takes no u": lambda: kalman(B=None).run(np.ones((4, 3)), np.ones(4)),
    "this filter needs at": lambda: scheduled().run([1]),
    "A is given at 2 points, but the grid has 3": lambda: scheduled([1, 2, 3]),
    "rise strictly": lambda: scheduled([2, 2]),
    "either Q and R, or the gain K": lambda: SteadyStateKalmanFilter(1, 1, Q=1, K=1),
    "gate_sigmas needs innovation_variance": lambda: SteadyStateKalmanFilter(1, 1, K=1, gate_sigmas=3),
    "its inputs cannot be told apart": lambda: Readout.unknown_input(np.eye(2), np.ones((2, 2))),
    "the address of a C rw_model": lambda: ExtendedKalmanFilter(0, 1, 1, P0=1),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_a_mistake_is_named(message):
    with pytest.raises(FilterError, match=re.escape(message)):
        MISTAKES[message]()


def test_memory_order_and_number_type_do_not_matter():
    A, y = np.array([[1, 1], [0, 1]]), np.arange(30).reshape(3, 10).T
    expected = kalman(A=A.astype(float)).run(np.array(y, float, order="C"), np.ones((10, 1))).x
    np.testing.assert_array_equal(kalman(A=np.asfortranarray(A)).run(y, [1] * 10).x, expected)


def test_neither_results_nor_tables_are_shared_with_the_caller():
    table = np.array([1.0, 3.0]).reshape(2, 1, 1)
    gain = StateSpace(0, 0, 0, table, schedule=Schedule([0, 1]))
    table[:] = 0
    first, second = gain.run([1], at=0.5), gain.run([1], at=1)
    assert (first.item(), second.item()) == (2, 3)
