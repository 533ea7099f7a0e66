"""What a person at the terminal sees of a run: progress, alarms as they come, and the closing summary."""

from pathlib import Path

from rich.text import Text

from monitor.framework.alarms.findings import Finding, Findings
from monitor.framework.records import SEVERITIES, AlarmEvent, Block
from monitor.inputs.feed import Feed
from monitor.outputs.console import Activity, console
from monitor.outputs.times import describe_time
from monitor.outputs.wording import (
    NOTHING_JUDGED,
    describe_counters,
    describe_coverage,
    describe_fact,
    describe_run,
)
from monitor.supervisor.pipeline import Results
from monitor.supervisor.session import RunSummary, Sink

SEVERITY_STYLES = {"alert": "bold yellow", "intervention": "bold dark_orange", "immediate": "bold red"}


class Terminal(Sink):
    def __init__(self, status: Activity, feed: Feed) -> None:
        self._status = status
        self._feed = feed
        self._findings = Findings()

    def write(self, block: Block | None, results: Results) -> None:
        if block is None:
            self._status.show("Writing the report")
        elif len(block) and console.is_terminal:
            self._status.show(f"Monitoring, at {describe_time(block.time_s[-1])}", self._feed.progress())
        for event in results.alarms:
            console.print(_alarm_line(event, self._findings.take(event)))
        self._findings.forget(results.forgetful)


def print_summary(summary: RunSummary, folder: Path) -> None:
    console.print(Text.assemble((summary.vehicle, "bold"), f": {describe_run(summary)}"))
    # The sources and the supervisor raise alarms too, and have no figures.
    for name in dict.fromkeys([*summary.monitors, *summary.alarms_raised]):
        facts = summary.monitors.get(name, {})
        console.print(Text.assemble("  ", (name, "bold"), ": ", _verdict(summary, name)))
        for label, text in (describe_fact(key, value) for key, value in facts.items()):
            console.print(f"    {label}: {text}")
    if counted := describe_counters(summary.counters):
        console.print(f"  input: {counted}")
    if summary.nothing_judged:
        console.print(Text(NOTHING_JUDGED, "bold yellow"))
    console.print(f"Report: {folder / 'report.html'}")


def _verdict(summary: RunSummary, name: str) -> Text:
    """The lack of alarms is news only from a monitor that judged something and may raise them."""
    raised, coverage = summary.alarms_raised.get(name, 0), summary.coverage.get(name)
    blind = coverage is not None and not coverage.judged
    parts = [describe_coverage(coverage)] if coverage else []
    if raised or not (blind or summary.nothing_judged or name in summary.alarms_off):
        parts.insert(0, f"{raised or 'no'} alarm{'s' * (raised != 1)}")
    return Text("; ".join(parts), "yellow" if blind else "")


def _alarm_line(event: AlarmEvent, findings: list[Finding]) -> Text:
    raised = event.event == "raised"
    head = (f"ALARM {event.severity}", SEVERITY_STYLES[event.severity]) if raised else (event.event, "green")
    if findings and raised:
        others = [e for finding in findings for e in finding.current if e.monitor != event.monitor]
        if any(SEVERITIES.index(other.severity) >= SEVERITIES.index(event.severity) for other in others):
            head = (f"  more evidence on {' and '.join(f.subject for f in findings)}", "yellow")
    elif still_open := [finding.subject for finding in findings if finding.standing]:
        head = (f"  still open: {' and '.join(still_open)}", "yellow")
    number = f"#{event.evidence['alarm_id']}, " if "alarm_id" in event.evidence else ""
    return Text.assemble(head, f" [{number}{describe_time(event.time_s)}, {event.monitor}] {event.message}")
