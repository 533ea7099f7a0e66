from dataclasses import replace
from xml.etree import ElementTree

import pytest

from firmware_bridge.can.can_reports import AlarmReport
from monitor.rig.verdict import Check, Expectation, judge, junit_xml

DIP = Expectation(subject="level", severity="intervention", distance_m=400, after_s=20, by_s=50)
ALARM = AlarmReport("track", "level", "raised", "intervention", 45.0, 401.0)


def passes(alarms, expected=(DIP,), tolerated=()):
    return [check.passed for check in judge(expected, tolerated, alarms)]


@pytest.mark.parametrize(
    ("change", "found", "no_surprise"),
    [
        ({}, True, True),
        ({"time_s": 50.1}, False, True),
        ({"severity": "alert"}, False, True),
        ({"event": "cleared"}, False, True),
        ({"time_s": 19.0}, False, False),
        ({"distance_m": 406.0}, False, False),
        ({"distance_m": None}, False, False),
        ({"subject": "twist"}, False, False),
    ],
)
def test_only_the_right_alarm_in_time_and_place_counts(change, found, no_surprise):
    assert passes([replace(ALARM, **change)]) == [found, no_surprise]


def test_one_alarm_meets_one_expectation():
    assert passes([ALARM], [DIP, DIP]) == [True, False, True]


def test_tolerated_subjects_are_no_surprise():
    assert passes([ALARM, replace(ALARM, subject="level_sd")], tolerated=["*_sd"]) == [True, True]


def test_junit_keeps_markup_as_text():
    checks = [Check("first", True), Check("<b>", False, 'a "&" \x07')]
    suite = ElementTree.fromstring(junit_xml("dip", checks, 1.5, {"frames": 3})).find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert suite.find("testcase[@name='<b>']/failure").get("message") == 'a "&" ?'
