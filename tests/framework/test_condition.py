import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.framework.alarms.condition import Condition


def changes(text, block_samples=1000):
    """A character a sample: + is met, - is gone and . lies between. Three raise and two clear."""
    marks = np.array(list(text))
    condition = Condition(raise_after_s=0.3, clear_after_s=0.2, rate_hz=10)
    blocks = ((start, marks[start : start + block_samples]) for start in range(0, len(marks), block_samples))
    return [
        (start + index, event)
        for start, block in blocks
        for index, event in condition.update(block == "+", block == "-")
    ]


def test_blips_raise_nothing():
    assert changes("++-++.++-") == []


def test_it_stays_raised_inside_the_hysteresis_band():
    assert changes("-+++.....-.-+--+++") == [(3, "raised"), (14, "cleared"), (17, "raised")]


@given(st.text("+-.", min_size=1, max_size=60), st.integers(1, 9))
def test_any_cut_gives_the_changes_that_a_text_search_finds(text, block_samples):
    expected, start = [], 0
    while (found := text.find(streak := "--" if len(expected) % 2 else "+++", start)) >= 0:
        start = found + len(streak)
        expected.append((start - 1, "cleared" if len(expected) % 2 else "raised"))
    assert changes(text, block_samples) == expected
