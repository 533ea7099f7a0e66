from monitor.alarms.findings import Findings
from monitor.cli.terminal import Terminal, console
from monitor.records import AlarmEvent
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


def test_places_on_the_line_and_forgotten_alarms_are_never_joined():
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
