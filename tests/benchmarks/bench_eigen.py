"""The shipped core against fixed-size Eigen at -O3 -march=native: a sample's correction and prediction."""

from tests.benchmarks import cases
from tests.benchmarks.timing import race
from tests.bridge.core.systems import assert_close

_MARKS_AND_GOALS = ((1, 1.5), (1, 1.5), (2, 3.5), (2, 3), (3, 8), (None, None))


def _race(case, mark=None, goal=None, peer_name="Eigen", *variant):
    ours, peer = case.in_c(), case.make_peer(*variant)
    for actual, expected in zip(ours(), peer(), strict=True):
        assert_close(actual, expected)
    return race(case.name, peer_name, ours, peer, len(case.y), mark, goal)


def rows():
    timed = cases.headline()
    for case, (mark, goal) in zip(timed, _MARKS_AND_GOALS, strict=True):
        yield _race(case, mark, goal)
    ours, peer = cases.thinned_bank()
    assert_close(ours(), peer())
    yield race("The same bank as damper_bank steps it", "Eigen", ours, peer, cases.HOP, 3, 8)
    for bank in timed[-2:]:
        yield _race(bank, None, None, "Eigen in blocks", "run_by_filter")
