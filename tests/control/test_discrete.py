from math import factorial

import numpy as np
import pytest
from scipy import signal

from firmware_bridge.errors import DesignError
from monitor.control.discrete import Sampled, sample_linear
from monitor.control.pade import pade_delay
from monitor.control.riccati import kalman_bucy_gain
from monitor.control.schedule import proven_stable, stable_schedule


def test_sampling_agrees_with_scipys_first_order_hold():
    random = np.random.default_rng(1)
    system = tuple(random.normal(size=shape) for shape in ((4, 4), (4, 2), (3, 4), (3, 2)))
    for ours, theirs in zip(
        sample_linear(*system, 0.1), signal.cont2discrete(system, 0.1, "foh")[:4], strict=True
    ):
        assert ours == pytest.approx(theirs, abs=1e-12)


@pytest.mark.parametrize("order", range(1, 7))
def test_the_delay_is_pades_approximant(order):
    a, b, c, d = pade_delay(order)
    powers = range(order, -1, -1)
    bottom = [factorial(2 * order - k) / (factorial(k) * factorial(order - k)) for k in powers]
    expected = np.polyval(bottom, -3j) / np.polyval(bottom, 3j)
    assert c @ np.linalg.solve(3j * np.eye(order) - a, b) + d == pytest.approx(expected)
    assert np.linalg.solve(-a, b) == pytest.approx(np.eye(order)[0])


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e9])
def test_the_gain_for_a_double_integrator_is_the_closed_form_at_any_scale(size):
    a, c = np.array([[0.0, 1], [0, 0]]), np.array([[1.0, 0]])
    gain = kalman_bucy_gain(a, c, np.diag([0, 16 * size]), np.array([[size]]))
    assert gain.ravel() == pytest.approx([2 * np.sqrt(2), 4])


def test_a_growing_mode_that_no_sensor_sees_has_no_gain():
    with pytest.raises(DesignError, match="no stabilising solution"):
        kalman_bucy_gain(np.eye(2), np.array([[1.0, 0]]), np.eye(2), np.eye(1))


def test_instability_is_found_between_stable_ends_with_a_stable_middle():
    first, last = np.array([[0.9, 1], [0, 0.9]]), np.array([[0.9, -1], [0.1, 0.9]])
    radii = [np.abs(np.linalg.eigvals(first + share * (last - first))).max() for share in (0, 0.25, 0.5, 1)]
    assert radii[1] > 1 > max(radii[0], radii[2], radii[3])
    assert not proven_stable(first, last)
    assert proven_stable(first, np.array([[0.9, -1], [0.05, 0.9]]))


def test_a_schedule_names_the_interval_that_fails():
    def design(speed):
        return Sampled(np.diag([1, speed / 25]), np.ones((2, 1)), np.ones((1, 2)), np.zeros((1, 1)))

    resting = np.array([[1.0], [0]])
    assert stable_schedule(design, [10, 20], resting)["a"].shape == (2, 2, 2)
    with pytest.raises(DesignError, match="between 72 and 108 km/h"):
        stable_schedule(design, [10, 20, 30], resting)
