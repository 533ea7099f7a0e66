"""The two- and three-mass oscillators of Arici, chapter 2, pushed at mass 1 by an unknown force."""

import numpy as np
import pytest
from scipy import linalg, signal

from firmware_bridge.core import StateSpace
from firmware_bridge.errors import DesignError
from monitor.control.observer import design_observer

STEP_S = 0.002
TIME_S = np.arange(0, 20, STEP_S)
FORCE_N = 300 * np.sin(1.3 * TIME_S) + 200 * np.sin(3.1 * TIME_S) + 100 * np.sin(7.7 * TIME_S)
SETTLED = TIME_S > 12


def oscillator(masses):
    """States are velocities, then displacements; both ends of the chain are tied to the ground."""
    chain = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    a = np.block([[-0.08 * chain, -1.1 * chain], [np.eye(masses), np.zeros_like(chain)]])
    return a, np.eye(2 * masses)[:, :1] / 1000


def respond(a, e, start=None):
    states = signal.lsim((a, e, np.eye(len(a)), np.zeros_like(e)), FORCE_N, TIME_S, start)[1]
    return states, states @ a.T + np.outer(FORCE_N, e)


def observe(design, y):
    return design.observer(STEP_S).run(y).x


def force_error(estimate):
    return np.sqrt(np.mean((estimate.ravel() - FORCE_N)[SETTLED] ** 2)) / FORCE_N.std()


@pytest.mark.parametrize("masses", [2, 3])
@pytest.mark.parametrize("placed", [True, False], ids=["poles", "riccati"])
def test_the_velocity_form_finds_the_force_from_a_wrong_start(masses, placed):
    a, e = oscillator(masses)
    c, poles = np.eye(2 * masses)[:2], -np.arange(1.0, 2 * masses)
    design = design_observer(
        a, c, e, **({"poles": poles} if placed else {"measurement_noise": np.eye(2) / 100})
    )
    states, rates = respond(a, e, start=0.1 * np.eye(2 * masses)[1])
    # Velocities cannot tell a constant force, so one pole stays at 0 and the start leaves an offset.
    assert design.fixed_poles == pytest.approx([0], abs=1e-9)
    error = design.unknown_input(observe(design, states @ c.T), rates @ c.T).ravel() - FORCE_N
    assert error[SETTLED].std() < 0.005 * FORCE_N.std()
    if placed:
        assert np.sort(np.linalg.eigvals(design.f).real) == pytest.approx([*poles[::-1], 0], abs=1e-6)


@pytest.mark.parametrize("masses", [2, 3])
def test_the_acceleration_form_leaves_out_the_pushed_mass(masses):
    a, e = oscillator(masses)
    design = design_observer(a, a[:2], e, feedthrough=e[:2])
    assert not design.k[:, 0].any()
    y = respond(a, e)[1][:, :2]
    assert force_error(design.unknown_input(observe(design, y), np.gradient(y, STEP_S, axis=0))) < 0.01


@pytest.mark.parametrize("masses", [2, 3])
def test_an_estimated_derivative_improves_as_its_lag_shrinks(masses):
    a, e = oscillator(masses)
    design = design_observer(a, a[1:2], e)
    y = respond(a, e)[1][:, 1:2]
    slow, quick = (
        force_error(StateSpace(*design.rate_estimating(STEP_S, lag_s)).run(y)[:, -1])
        for lag_s in (0.02, 0.002)
    )
    assert quick < 0.03
    assert quick < slow / 2


def test_the_riccati_gain_has_less_error_than_its_neighbours():
    a, e = oscillator(2)
    c, noise, process = np.eye(4)[[0, 1, 3]], np.diag([0.5, 0.1, 2.0]), np.diag([1.0, 2, 0.1, 0.1])
    design = design_observer(a, c, e, process_noise=process, measurement_noise=noise)
    blind = np.eye(4) - design.h @ c

    def variance(nudge):
        f, k = design.f - nudge @ c, design.k + nudge - nudge @ c @ design.h
        return np.trace(linalg.solve_continuous_lyapunov(f, -(blind @ process @ blind.T + k @ noise @ k.T)))

    nudges = 0.05 * np.random.default_rng(0).normal(size=(20, 4, 3))
    assert all(variance(nudge) > variance(0 * nudge) for nudge in nudges)


def test_the_velocity_of_another_mass_fails_the_rank_check():
    a, e = oscillator(2)
    with pytest.raises(DesignError, match=r"rank\(CE\) is 0 but rank\(E\) is 1"):
        design_observer(a, [[0, 1, 0, 0]], e)


def test_a_zero_in_the_right_half_plane_is_refused():
    with pytest.raises(DesignError, match="grows at 2 a second"):
        design_observer([[0, 1], [-1, -1]], [[-2, 1]], [[0], [1]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": np.eye(3)}, "c has the shape"),
        ({"e": [1, 0, 0, 0]}, "e must be a matrix"),
        ({"poles": [-1]}, "3 movable poles"),
        ({"poles": [-1, -2, -3], "process_noise": np.eye(4)}, "not both"),
        ({"measurement_noise": np.zeros((2, 2))}, "positive definite"),
    ],
)
def test_bad_arguments_are_named(change, message):
    a, e = oscillator(2)
    with pytest.raises(DesignError, match=message):
        design_observer(**{"a": a, "c": np.eye(4)[:2], "e": e} | change)


@pytest.mark.parametrize("masses", [2, 3])
def test_a_rule_moves_each_pole_left_and_keeps_its_frequency(masses):
    a, e = oscillator(masses)
    design = design_observer(a, np.eye(2 * masses)[:2], e, poles=lambda p: 2 * (p.real - abs(p.imag)))
    # With the pushed mass's motion given, what is left is the chain of the others.
    old = np.linalg.eigvals(oscillator(masses - 1)[0])
    for wanted in 2 * (old.real - np.abs(old.imag)) + 1j * old.imag:
        assert np.abs(np.linalg.eigvals(design.f) - wanted).min() < 1e-6
    states, rates = respond(a, e)
    assert force_error(design.unknown_input(observe(design, states[:, :2]), rates[:, :2])) < 0.01


def test_a_rule_that_moves_a_pole_right_is_refused():
    a, e = oscillator(2)
    with pytest.raises(DesignError, match="can only move left"):
        design_observer(a, np.eye(4)[:2], e, poles=lambda pole: pole.real / 2)
