"""What shakes a rail vehicle at random: small systems that turn white noise into the vehicle's inputs."""

from collections.abc import Sequence

import numpy as np

from monitor.control.linear import LinearSystem, positions

SPECTRA = {
    "level": (0.0206, 0.8246, 4.5e-7),
    "alignment": (0.0206, 0.8246, 2.5e-7),
    "cross_level": (0.438, 0.8246, 1.8e-6),
}
"""Two corners in rad/m and the numerator of a one-sided spectrum over rad/m: ERRI B176, between its low and
high levels. Cross-level lacks ERRI's fall at the longest waves, which a cant error does not have."""


def irregularity(name: str, speed_m_s: float) -> LinearSystem:
    """A track input and its rate."""
    (low, high, numerator), speed = SPECTRA[name.split(".")[1]], abs(speed_m_s)
    a = speed * np.array([[0, 1], [-low * high, -low - high]])
    b = np.array([[0], [np.sqrt(np.pi * numerator * speed)]])
    c = np.array([[1, 0], a[0]])
    return LinearSystem(
        (f"{name}_0", f"{name}_1"), (name,), (name, f"{name}_rate"), a, b, c, np.zeros((2, 1))
    )


def push(coordinate: str, root_density: float, *corners_rad_s: float) -> LinearSystem:
    """A force in N or N m times the root of a second: white, or falling off above each corner."""
    count, force = len(corners_rad_s), f"{coordinate}_force"
    # A chain of lags whose first state is the force, and whose last one the noise enters.
    chain = np.reshape(corners_rad_s, (-1, 1)) * (np.eye(count, count + 1, 1) - np.eye(count, count + 1))
    a, b = np.hsplit(chain, [count])
    c, d = np.hsplit(np.eye(1, count + 1), [count])
    states = tuple(force + "_lag" * index for index in range(count))
    return LinearSystem(states, (force,), (force,), a, b * root_density, c, d * root_density)


def shaken(system: LinearSystem, sources: Sequence[LinearSystem], rate_hz: float) -> LinearSystem:
    """The system with its sources. Each input is then a noise of unit variance, held over a sample."""
    states = (*system.states, *(name for source in sources for name in source.states))
    dynamics = np.zeros((len(states), len(states) + len(sources)))
    inputs, first = np.zeros((len(system.inputs), dynamics.shape[1])), len(system.states)
    for noise, source in enumerate(sources, len(states)):
        own = [*range(first, first + len(source.states)), noise]
        dynamics[first : first + len(source.states), own] = np.hstack([source.a, source.b])
        inputs[np.ix_(positions(system.inputs, source.outputs), own)] += np.hstack([source.c, source.d])
        first += len(source.states)
    own_states = np.eye(len(system.states), dynamics.shape[1])
    dynamics[: len(system.states)] = system.a @ own_states + system.b @ inputs
    a, b = np.hsplit(dynamics, [len(states)])
    c, d = np.hsplit(system.c @ own_states + system.d @ inputs, [len(states)])
    noises, root_rate = tuple(source.inputs[0] for source in sources), np.sqrt(rate_hz)
    return LinearSystem(states, noises, system.outputs, a, b * root_rate, c, d * root_rate)
