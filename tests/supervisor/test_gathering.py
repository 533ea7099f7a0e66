"""A live pipeline steps its monitors only when one is due."""

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Pipeline
from tests.support.simulating import simulate

MONITORS = ["damper_health", "ride"]


@pytest.fixture(scope="module")
def blocks():
    run = simulate(config="coach", seconds=12)
    whole = Block(tuple(run.channels), run.time_s, np.column_stack(list(run.channels.values())))
    return [whole.cut(at, at + 3) for at in range(0, len(whole), 3)]


def started(blocks, live):
    pipeline = Pipeline(load_config("coach"), MONITORS, live)
    pipeline.start(blocks[0].channels, "the test's input")
    return pipeline


def test_each_result_comes_with_the_same_block_in_far_fewer_passes(blocks, monkeypatch):
    eager, live = started(blocks, live=False), started(blocks, live=True)
    passes, step = [], live.monitors["load"].step
    monkeypatch.setattr(live.monitors["load"], "step", lambda block: passes.append(block) or step(block))
    heard_from = set()
    for block in blocks:
        expected, results = eager.step(block), live.step(block)
        np.testing.assert_equal(results.rows, expected.rows)
        assert results.alarms == expected.alarms
        heard_from |= results.rows.keys()
    np.testing.assert_equal(live.flush().rows, eager.flush().rows)
    assert heard_from >= set(MONITORS)
    assert len(passes) < len(blocks) / 5


@pytest.mark.parametrize("ask", [Pipeline.place, Pipeline.checkpoint, None])
def test_a_look_at_the_state_or_a_silent_feed_takes_the_gathered_samples_in(blocks, ask):
    live = started(blocks, live=True)
    for block in blocks[:10]:
        live.step(block)
    assert live.coverage()["load"].total < 0.15
    ask(live) if ask else live.step(blocks[0].cut(0, 0))
    assert live.coverage()["load"].total == 0.15
