import json
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from firmware_bridge.core import StateSpace
from firmware_bridge.errors import RidewatchError
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.framework.bundle import pack_bundle
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.monitor import Setup
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Pipeline
from tests.support.fragile_monitors import DIVERGES_AT, FAILS_AT, MARKS_AT, Learner
from tests.support.running import write_log
from tests.support.toy_monitors import Follower, Overspeed

pytestmark = pytest.mark.usefixtures("toy_plug_ins")
RATE_HZ = 100


def started(*names, **settings):
    pipeline = Pipeline(load_config("sedan", {"monitors": settings}), names)
    pipeline.start(["speed_m_s"], "the test")
    return pipeline


def play(pipeline, seconds, speeds=None, start_s=0):
    """20 m/s, but for single samples at the given times, in blocks of 0.1 s."""
    speed = np.full((seconds * RATE_HZ, 1), 20.0)
    for time_s, value in (speeds or {}).items():
        speed[round(time_s * RATE_HZ)] = value
    whole = Block(("speed_m_s",), start_s + np.arange(len(speed)) / RATE_HZ, speed)
    results = [pipeline.step(whole.cut(at, at + 10)) for at in range(0, len(whole), 10)]
    rows = {
        name: np.concatenate([one.rows[name] for one in results if name in one.rows] or [[]])
        for name in pipeline.monitors
    }
    return rows, [event for one in results for event in one.alarms]


def test_a_failing_monitor_is_restarted_at_the_right_place_and_the_others_never_notice():
    rows, (raised, mark, cleared) = play(started("fragile", "learner"), 40, {5: FAILS_AT, 20: MARKS_AT})
    assert len(rows["learner"]) == 40 * RATE_HZ
    assert (raised.monitor, raised.subject, raised.severity) == ("supervisor", "fragile", "intervention")
    assert "ZeroDivisionError: unlucky" in raised.message
    assert (cleared.event, cleared.time_s) == ("cleared", pytest.approx(37, abs=1))
    assert (mark.distance_m, mark.message) == (pytest.approx(400, abs=0.3), "A mark at 400 m.")
    np.testing.assert_allclose(rows["fragile"][:, 0], 20 * rows["fragile"][:, 1], atol=0.3)


def test_a_restart_after_reversing_finds_its_place_on_the_line():
    speeds = dict.fromkeys(np.arange(100, 300) / RATE_HZ, -20) | {5: FAILS_AT, 10: MARKS_AT}
    _, (_, mark) = play(started("fragile"), 11, speeds)
    assert (mark.distance_m, mark.message) == (pytest.approx(200, abs=0.3), "A mark at 120 m.")


def test_a_monitor_that_fails_on_what_it_hears_stops_no_other(monkeypatch):
    step = Overspeed.step
    monkeypatch.setattr(Overspeed, "step", lambda own, block: replace(step(own, block), shared=["news"]))
    monkeypatch.setattr(Follower, "hear", lambda *_: 1 / 0)
    rows, (raised,) = play(started("follower"), 1)
    assert len(rows["overspeed"]) == RATE_HZ
    assert (raised.monitor, raised.subject) == ("supervisor", "follower")


def test_rests_double_and_one_alarm_stands_for_all_failures():
    rows, alarms = play(started("fragile"), 20, dict.fromkeys([1, 3, 6], FAILS_AT))
    steps_s = np.diff(rows["fragile"][:, 1])
    np.testing.assert_allclose(steps_s[steps_s > 0.5], [1, 2, 4], atol=0.25)
    assert len(alarms) == 1


def test_a_diverged_filter_says_so():
    pipeline = started("fragile")
    rows, alarms = play(pipeline, 35, {2.5: DIVERGES_AT})
    assert [(event.event, event.severity) for event in alarms] == [("raised", "alert"), ("cleared", "alert")]
    assert "diverged" in alarms[0].message
    assert len(rows["fragile"]) == 35 * RATE_HZ
    assert pipeline.guards["fragile"].failure is None


def test_a_monitor_counts_the_filters_that_it_makes_and_keeps_and_no_others():
    def diverged():
        made = StateSpace([[0.5]], [[1e300]], [[1.0]], [[0.0]])
        made.run(np.array([[1e300], [0]]))
        return made

    class Stepping:
        def step(self, block):
            self.late = partial(len, [diverged()])

    class Hoarder(Stepping, Learner):
        def __init__(self, setup):
            self.early = diverged()
            super().__init__(setup)

    setup = Setup(None, None, None, RATE_HZ)
    one, other, stranger = Hoarder(setup), Hoarder(setup), diverged()
    one.step(None)
    assert (one.restarts(), other.restarts(), stranger.health.restarts) == (2, 1, 1)
    del one.early
    assert one.restarts() == 1


def test_learned_values_return_only_to_the_same_setup(caplog):
    play(first := started("learner"), 1)
    checkpoint = first.checkpoint()
    damaged = Checkpoint(learned={"learner": (checkpoint.learned["learner"][0], pack_bundle({"other": 1}))})
    for pipeline, given, seen in [
        (started("learner"), checkpoint, 200),
        (started("learner", learner={"limit_m_s": 40}), checkpoint, 100),
        (started("learner"), damaged, 100),
    ]:
        pipeline.resume(given)
        assert play(pipeline, 1)[0]["learner"][-1, 1] == seen
    assert "learns anew" in caplog.text


def test_a_successor_replaces_only_the_monitors_that_changed():
    play(pipeline := started("learner", "overspeed"), 2)
    pipeline.successor = started("learner", "overspeed", "fragile", overspeed={"limit_m_s": 5})
    assert pipeline.hand_over().forgetful == ["overspeed"]
    rows, alarms = play(pipeline, 1, start_s=2)
    assert rows["learner"][-1, 1] == 300
    assert rows["fragile"][-1, 0] == pytest.approx(60, abs=0.3)
    assert len(alarms) == 100


def test_a_replay_fails_after_its_results_are_written(tmp_path):
    log = write_log(tmp_path / "log.csv", np.arange(50) / RATE_HZ, {"speed_m_s": np.full(50, FAILS_AT)})
    with pytest.raises(RidewatchError, match="fragile failed with ZeroDivisionError"):
        app(
            ["replay", str(log), "-c", "sedan", "--only", "fragile", "--only", "learner", "-o", str(tmp_path)]
        )
    assert len((tmp_path / "learner.csv").read_text().splitlines()) == 51
    assert list(json.loads((tmp_path / "summary.json").read_text())["failures"]) == ["fragile"]
