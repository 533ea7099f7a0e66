"""The shipped core against fixed-size Eigen at -O3 -march=native, each by the same algorithm and blocks."""

from tests.benchmarks import cases
from tests.benchmarks.timing import race
from tests.bridge.core.systems import assert_close

_MARKS_AND_GOALS = ((1, 1.5), (1.15, 1.5), (2, 3), (2, 3), (1.5, 2.5), (None, None))


def _race(name, ours, peer, steps, mark, goal):
    for actual, expected in zip(ours(), peer(), strict=True):
        assert_close(actual, expected)
    return race(name, "Eigen", ours, peer, steps, mark, goal)


def rows():
    timed = cases.headline()
    for case, targets in zip(timed, _MARKS_AND_GOALS, strict=True):
        yield _race(case.name, case.in_c(), case.make_peer(), len(case.y), *targets)
    yield _race("The modal bank as damper_bank steps it", *cases.thinned_bank(), cases.HOP, 1.5, 2.5)
    yield _race("The smoother of track, 116 x 55 x 60", *cases.track_smoother(), cases.WINDOW, 1.5, 2.5)
    modal, plain = (case.in_c() for case in timed[-2:])
    yield race("The algorithm's own gain: our modal bank", "our plain bank", modal, plain, cases.HOP)
