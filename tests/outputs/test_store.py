import sqlite3

import numpy as np
import pytest

from monitor.framework.alarms.life_cycle import AlarmError
from monitor.framework.records import AlarmEvent
from monitor.outputs.store.database import Store, StoreError, opened


class Desk:
    """A store with a clock that the test turns."""

    def __init__(self, folder):
        self.now_s = 1e9
        self.store = Store(folder, create=True, clock=lambda: self.now_s)

    def tell(self, event, severity="alert", distance_m=None, subject="damper"):
        told = AlarmEvent(
            1.0, "health", subject, event, severity, "x'; --", distance_m, {"size": np.float32(2)}
        )
        return self.store.record(told, latching=severity == "immediate")

    def play(self, step):
        if step in ("raised", "cleared"):
            self.tell(step)
        elif step in ("intervention", "immediate"):
            self.tell("raised", step)
        elif step.startswith("place"):
            self.tell("raised", step.partition("-")[2] or "alert", 430.0)
        elif step == "restart":
            self.store.doubt("health")
        elif step == "later":
            self.now_s += 3601
        elif step == "1970":
            self.now_s = 30.0
        else:
            self.store.act([1], step, "me", hours=1)


@pytest.fixture
def desk(tmp_path):
    made = Desk(tmp_path)
    yield made
    made.store.close()


@pytest.mark.parametrize(
    ("story", "states"),
    [
        ("raised", "raised"),
        ("raised acknowledge", "acknowledged"),
        ("raised acknowledge cleared", "closed"),
        ("raised cleared", "cleared"),
        ("raised cleared acknowledge", "closed"),
        ("raised cleared raised", "raised"),
        ("raised acknowledge cleared raised", "raised closed"),
        ("raised acknowledge intervention", "raised"),
        ("immediate cleared acknowledge", "latched"),
        ("immediate acknowledge cleared raised", "raised"),
        ("immediate cleared reset", "closed"),
        ("raised shelve cleared raised", "shelved"),
        ("raised acknowledge shelve cleared raised later", "raised"),
        ("raised shelve unshelve", "raised"),
        ("raised shelve 1970", "raised"),
        ("raised acknowledge shelve cleared 1970", "closed"),
        ("raised shelve intervention", "raised"),
        ("raised acknowledge restart", "acknowledged"),
        ("raised acknowledge restart raised", "acknowledged"),
        ("raised restart reset", "closed"),
        ("place place acknowledge", "raised closed"),
        ("place-immediate restart acknowledge", "latched"),
        ("cleared", ""),
    ],
)
def test_life_cycle(desk, story, states):
    for step in story.split():
        desk.play(step)
    assert [alarm.state(desk.now_s) for alarm in desk.store.alarms(closed_too=True)] == states.split()
    assert len(desk.store.alarms()) == len(states.replace("closed", "").split())


@pytest.mark.parametrize(
    ("story", "complaint"),
    [
        ("acknowledge", "no alarm 1"),
        ("immediate reset", "still stands"),
        ("raised restart raised reset", "still stands"),
        ("place restart reset", "acknowledge it first"),
        ("raised unshelve", "nothing to unshelve"),
        ("place acknowledge shelve", "is closed"),
    ],
)
def test_what_the_state_forbids_is_refused(desk, story, complaint):
    with pytest.raises(AlarmError, match=complaint):
        list(map(desk.play, story.split()))


@pytest.mark.parametrize("hours", [0, -1, 169, np.nan, np.inf])
def test_shelving_always_expires(desk, hours):
    with pytest.raises(AlarmError, match="at most 168 h"):
        desk.store.act([desk.tell("raised").id], "shelve", "me", hours=hours)


def test_an_action_reaches_all_the_evidence_about_one_part(desk):
    for monitor, subject in [("a", "yaw_left"), ("a", "lateral"), ("b", "yaw"), ("c", "yaw_left")]:
        desk.store.record(AlarmEvent(1.0, monitor, subject, "raised", "alert", ""), latching=False)
    listed = desk.store.describe(desk.store.alarms())
    assert [(alarm["id"], alarm["finding"]) for alarm in listed] == [(4, 4), (3, 4), (1, 4), (2, 2)]
    assert {alarm.id for alarm in desk.store.act([3, 1], "acknowledge", "me")} == {1, 3, 4}
    assert not desk.store.alarm(2).acknowledged


def test_a_latched_alarm_shows_what_latched_it_until_it_is_reset(desk):
    desk.store.set_clip(desk.tell("raised", "immediate").id, "immediate", "the cause")
    for step in ("cleared", "raised"):
        desk.play(step)
    desk.store.set_clip(1, "alert", "a lesser event")
    alarm = desk.store.alarm(1)
    assert (alarm.severity, alarm.active, alarm.times_raised, alarm.clip) == (
        "immediate",
        True,
        2,
        "the cause",
    )
    for step in ("cleared", "reset"):
        desk.play(step)
    assert desk.tell("raised").severity == "alert"


def test_places_do_not_crowd_a_lasting_condition_out_of_a_short_list(desk):
    for step in ("raised", "acknowledge", "place-immediate", "place", "place-intervention", "place"):
        desk.play(step)
    assert [alarm.id for alarm in desk.store.alarms(most=3)] == [2, 4, 1]


def test_damaged_evidence_hides_no_alarm(desk):
    desk.tell("raised")
    sqlite3.connect(desk.store.path, isolation_level=None).execute(
        "UPDATE alarms SET evidence = '{x'"
    ).connection.close()
    assert desk.store.describe(desk.store.alarms())[0]["evidence"] == {"evidence": "damaged"}


def test_pruning_takes_the_closed_first_and_lasting_conditions_last(desk):
    for step in ("raised", "place-intervention", "place", "place", "place"):
        desk.play(step)
    desk.store.act([5], "acknowledge", "me")
    assert desk.store.prune(most_alarms=4) == 0
    assert desk.store.prune(most_alarms=2) == 2
    assert [alarm.id for alarm in desk.store.alarms(closed_too=True)] == [2, 1]
    assert desk.tell("raised", subject="other").id == 6


def test_learned_values_belong_to_one_vehicle_and_setup(desk):
    for setup in "abcdef":
        desk.store.keep_learned("car 1", {"load": (setup, setup.encode())})
    assert desk.store.learned("car 1", {"load": "e"}) == {"load": ("e", b"e")}
    assert desk.store.learned("car 2", {"load": "e"}) == {}
    assert desk.store.learned("car 1", {"load": "a"}) == {}


def test_an_absent_newer_or_damaged_store_is_named(tmp_path):
    def refused(complaint):
        with pytest.raises(StoreError, match=complaint), opened(tmp_path):
            pass

    refused("has no state.sqlite")
    sqlite3.connect(tmp_path / "state.sqlite").execute("PRAGMA user_version = 2").connection.close()
    refused("format version 2")
    (tmp_path / "state.sqlite").write_text("not a database" * 20)
    refused("cannot be used")
