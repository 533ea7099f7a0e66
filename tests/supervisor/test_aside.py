import threading

import numpy as np

from monitor.records import Block
from monitor.supervisor import pipeline as pipeline_module
from monitor.supervisor.aside import LONGEST_LAG_S, Aside
from monitor.supervisor.config import load_config
from monitor.supervisor.pipeline import Pipeline, Results

RATE_HZ = 100


def speeds(count):
    return Block(("speed_m_s",), np.arange(count) / RATE_HZ, 25 + 10 * np.sin(np.arange(count))[:, None])


def test_slow_work_holds_nobody_up_until_it_lags_too_far_or_the_input_is_idle(monkeypatch):
    monkeypatch.setattr("monitor.supervisor.aside.IDLE_S", 60)
    go_on, second = threading.Event(), speeds(RATE_HZ)
    aside = Aside(lambda block: go_on.wait(60) and len(block), RATE_HZ)
    assert not [done for _ in range(int(LONGEST_LAG_S)) for done in aside.push(second)]
    assert aside.behind_s == LONGEST_LAG_S and not list(aside.push(speeds(0)))
    threading.Timer(0.05, go_on.set).start()
    assert (done := list(aside.push(second)))
    monkeypatch.setattr("monitor.supervisor.aside.IDLE_S", 0)
    assert sum([*done, *aside.push(speeds(3)), *aside.push(speeds(0))]) == (LONGEST_LAG_S + 1) * RATE_HZ + 3
    assert aside.behind_s == 0 and not list(aside.finish())


def test_monitors_give_the_same_aside_and_across_a_reload(toy_plug_ins, monkeypatch):
    monkeypatch.setattr(pipeline_module, "_IN_BURSTS", ("overspeed",))

    def run(live):
        pipeline, successor = (Pipeline(load_config("sedan"), ["follower", "overspeed"], live) for _ in "ab")
        for own in (pipeline, successor):
            own.start(["speed_m_s"], "the test")
        parts = [pipeline.step(speeds(600).cut(at, at + 3)) for at in range(0, 303, 3)]
        assert (pipeline.behind_s > 0) == live
        pipeline.successor = successor
        parts += [pipeline.hand_over(), pipeline.step(speeds(600).cut(303, 600)), pipeline.flush()]
        return Results().extend(parts)

    at_once, aside = run(False), run(True)
    np.testing.assert_equal(aside.rows, at_once.rows)
    assert len(aside.rows["follower"]) == 600
    assert [event.time_s for event in aside.alarms] == [event.time_s for event in at_once.alarms] != []
