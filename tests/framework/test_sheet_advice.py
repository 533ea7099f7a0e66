from monitor.framework.alarms.sheet_advice import SheetAdvice
from monitor.framework.records import AlarmEvent

SUBJECTS = {"track": "vehicle_model", "damper_health": "suspension_model", "sensors": "car_ax"}


def events(*story):
    return [
        AlarmEvent(time_s, monitor, SUBJECTS[monitor], event, "alert", "No fit.")
        for time_s, (monitor, event) in enumerate(map(str.split, story))
    ]


def told(shown):
    return [(event.time_s, event.monitor, event.subject, event.event) for event in shown]


def test_the_first_alarm_stands_until_the_last_has_cleared():
    story = events(
        "track raised", "damper_health raised", "sensors raised", "track cleared", "damper_health cleared"
    )
    assert told(SheetAdvice().merge(story, commissioned=False)) == [
        (0, "track", "vehicle_model", "raised"),
        (2, "sensors", "car_ax", "raised"),
        (4, "track", "vehicle_model", "cleared"),
    ]


def test_the_advice_depends_on_commissioning():
    (before,), (after,) = (SheetAdvice().merge(events("track raised"), done) for done in (False, True))
    assert "ridewatch commission" in before.message and "changed" not in before.message
    assert "changed" in after.message and "ridewatch commission" not in after.message


def test_another_monitor_takes_over_from_one_that_restarts():
    advice = SheetAdvice()
    list(advice.merge(events("track raised", "damper_health raised"), commissioned=False))
    assert told(advice.forget(["track"], 9)) == [(9, "damper_health", "suspension_model", "raised")]


def test_an_alarm_that_only_a_restarted_monitor_upheld_is_cleared():
    advice = SheetAdvice()
    list(advice.merge(events("track raised", "damper_health raised", "track cleared"), commissioned=False))
    assert told(advice.forget(["damper_health"], 9)) == [(9, "track", "vehicle_model", "cleared")]
