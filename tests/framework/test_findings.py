from dataclasses import replace

from monitor.framework.alarms.findings import Findings
from monitor.framework.alarms.life_cycle import by_finding, raised
from monitor.framework.records import AlarmEvent
from monitor.outputs.console import console
from monitor.outputs.terminal import Terminal
from monitor.supervisor.pipeline import Results

PAIR, LEFT, RIGHT = (f"yaw_damper_front{side}" for side in ("", "_left", "_right"))


def event(monitor, subject, change="raised", severity="alert", **more):
    return AlarmEvent(1.0, monitor, subject, change, severity, f"{subject} is weak.", **more)


def test_a_pair_and_a_side_are_one_finding_until_both_clear():
    findings = Findings()
    (finding,) = findings.take(event("bank", PAIR))
    assert findings.take(event("health", LEFT, severity="intervention")) == [finding]
    assert (finding.subject, finding.severity) == (LEFT, "intervention")
    assert [e.monitor for e in finding.evidence] == ["bank", "health"]
    findings.take(event("health", LEFT, "cleared"))
    assert finding.cleared_s is None
    findings.take(event("bank", PAIR, "cleared"))
    assert finding.cleared_s == 1.0
    assert findings.take(event("bank", PAIR)) != [finding]


def test_two_sides_stay_apart_and_their_pair_speaks_for_both():
    findings = Findings()
    both = findings.take(event("health", LEFT)) + findings.take(event("health", RIGHT))
    assert [finding.subject for finding in both] == [LEFT, RIGHT]
    assert findings.take(event("bank", PAIR)) == both


def test_two_monitors_alarms_at_one_place_are_one_finding():
    findings = Findings()
    (finding,) = findings.take(event("a", "level", distance_m=500))
    assert findings.take(event("b", "twist", distance_m=500)) != [finding]
    assert findings.take(event("b", "level", distance_m=530)) != [finding]
    assert findings.take(event("b", "level", severity="immediate", distance_m=501)) == [finding]
    assert (finding.severity, len(finding.evidence)) == ("immediate", 2)


def test_stored_alarms_of_one_pass_and_place_are_one_finding():
    alarms = [("a", 500, 0), ("b", 501, 20), ("b", 900, 40), ("c", 500, 5000)]
    alarms = [
        replace(raised(None, event(name, "level", distance_m=place_m), False, now_s), id=number)
        for number, (name, place_m, now_s) in enumerate(alarms, 1)
    ]
    assert [[alarm.id for alarm in group] for group in by_finding(alarms, 6000)] == [[1, 2], [3], [4]]


def test_one_monitors_places_and_forgotten_alarms_are_never_joined():
    findings = Findings()
    assert findings.take(event("a", "level", distance_m=5)) != findings.take(
        event("a", "level", distance_m=9)
    )
    first = findings.take(event("health", LEFT))
    findings.forget(["health"])
    assert findings.take(event("bank", LEFT)) != first


def test_the_terminal_shows_one_alarm():
    results = Results(alarms=[event("bank", PAIR), event("health", LEFT)])
    with console.capture() as capture:
        Terminal(None, None).write([], results)
    assert capture.get().count("ALARM") == 1
    assert f"more evidence on {LEFT}" in capture.get()


def test_evidence_that_has_cleared_no_longer_speaks_for_a_finding():
    findings = Findings()
    (finding,) = findings.take(event("health", PAIR))
    findings.take(event("bank", LEFT, severity="intervention"))
    findings.take(event("bank", LEFT, "cleared"))
    assert (finding.subject, finding.severity) == (PAIR, "alert")
    assert [e.monitor for e in finding.current] == ["health"]
    findings.take(event("bank", RIGHT))
    assert (finding.subject, len(finding.current), finding.withdrawn) == (RIGHT, 2, {})
