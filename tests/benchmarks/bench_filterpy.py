"""The Python classes, given blocks of samples, against filterpy. Both keep each state and its variance."""

import numpy as np
from filterpy import kalman as filterpy

from tests.benchmarks import cases
from tests.benchmarks.timing import race
from tests.bridge.core.systems import assert_close, random_system


def _spring(stretch):
    return stretch * (40 + 10 * stretch * stretch)


def _swing(x, step_s):
    """The chain of peers/models.h."""
    place = x[:12]
    speed = 0.98 * x[12:] - step_s * (_spring(place) + 5 * (place - place[::-1]))
    return np.concatenate([place + step_s * speed, speed])


def _race(case, peer, system, before_update=lambda: None):
    def ours():
        case.ours.reset()
        return case.ours.run(case.y)[:2]

    def theirs():
        peer.x, peer.P, peer.Q, peer.R = system.x0.copy(), system.P0.copy(), system.Q, system.R
        x, variance = np.empty((2, len(case.y), len(peer.x)))
        for sample, y in enumerate(case.y):
            before_update()
            peer.update(y)
            x[sample], variance[sample] = peer.x, peer.P.diagonal()
            peer.predict()
        return x, variance

    for actual, expected in zip(ours(), theirs(), strict=True):
        assert_close(actual, expected)
    name = f"{case.name}, blocks of {len(case.y)}"
    return race(name, "filterpy", ours, theirs, len(case.y), 80, 200, rounds=11)


def rows():
    system, linear = random_system(7, 4), filterpy.KalmanFilter(7, 4)
    linear.F, linear.H = system.A, system.C
    yield _race(cases.linear(7, 4, 1000), linear, system)

    points = filterpy.JulierSigmaPoints(24, kappa=0)
    unscented = filterpy.UnscentedKalmanFilter(
        24, 5, cases.STEP_S, lambda x: _spring(x[:5] - x[5:10]), _swing, points
    )

    def draw():
        """filterpy would reuse the predicted points, which lack Q."""
        unscented.sigmas_f = points.sigma_points(unscented.x, unscented.P)

    yield _race(cases.unscented(100), unscented, cases.chain_system(100), draw)
