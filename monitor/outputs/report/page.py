"""report.html: the alarms, figures and charts of a run, in one file that needs no network."""

import math
from collections.abc import Mapping
from pathlib import Path

from monitor.framework.alarms.findings import Finding, Findings
from monitor.framework.records import AlarmEvent, Block
from monitor.outputs.report.charts import Chart, Charts, Spot
from monitor.outputs.report.diagram import draw_diagram
from monitor.outputs.report.plotted_rows import PlottedRows
from monitor.outputs.report.strips import keep_within
from monitor.outputs.times import describe_time
from monitor.outputs.wording import (
    NOTHING_JUDGED,
    describe_fact,
    describe_reasons,
    describe_run,
    describe_share,
)
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

MOST_ALARMS_LISTED = 500


class Report(Sink):
    def __init__(self, folder: Path, pipeline: Pipeline) -> None:
        self.path = folder / "report.html"
        self._pipeline = pipeline
        self._alarms_left_out = 0
        self._joiner = Findings()
        self._findings: list[Finding] = []
        self._last_alarm_s = -math.inf
        self.reconfigure()

    def reconfigure(self) -> None:
        self._monitors = self._pipeline.monitors
        self._rows = {name: PlottedRows(monitor) for name, monitor in self._monitors.items()}
        self._strips = [rows.strips for rows in self._rows.values()]
        self._uncharted_until_s = self._last_alarm_s

    def write(self, block: Block | None, results: Results) -> None:
        for name, rows in results.rows.items():
            self._rows[name].append(rows)
        keep_within(self._strips)
        for event in results.alarms:
            self._last_alarm_s = event.time_s
            self._findings += [finding for finding in self._joiner.take(event) if finding.first is event]
        self._joiner.forget(results.forgetful)
        if results.alarms:
            self._findings.sort(key=Finding.urgency)
            self._alarms_left_out += len(self._findings[MOST_ALARMS_LISTED:])
            del self._findings[MOST_ALARMS_LISTED:]

    def close(self, summary: RunSummary) -> None:
        from monitor.outputs.report.templates import page_templates

        charts = Charts(summary.start_s)
        monitors = dict(sorted(self._monitors.items(), key=lambda item: item[0] not in self._pipeline.chosen))
        drawn = {name: self._rows[name].strip_chart(monitor, charts) for name, monitor in monitors.items()}
        sections = [
            {
                "name": name,
                "purpose": monitor.purpose,
                "facts": [describe_fact(key, value) for key, value in summary.monitors[name].items()],
                "diagram": (diagram := monitor.diagram()) and draw_diagram(diagram),
                "chart": drawn[name],
                "loops": charts.add_figures(self._rows[name].loops()),
            }
            for name, monitor in monitors.items()
        ]
        page = page_templates().get_template("report.html.j2")
        pieces = page.generate(
            summary=summary,
            run=describe_run(summary),
            when=describe_time,
            share=describe_share,
            reasons=describe_reasons,
            nothing_judged=NOTHING_JUDGED,
            findings=self._findings,
            spots={finding: self._add_spots(finding, drawn, charts) for finding in self._findings},
            alarms_left_out=self._alarms_left_out,
            sections=sections,
            charts=charts,
        )
        with self.path.open("w", encoding="utf-8", errors="replace") as file:
            file.writelines(pieces)

    def _add_spots(self, finding: Finding, drawn: Mapping[str, Chart | None], charts: Charts) -> int | None:
        """Marks each monitor's evidence, and gives the spot that a click on the finding goes to."""
        events = [finding.first, *(event for event in finding.evidence if event is not finding.first)]
        by_time = next((chart for chart in drawn.values() if chart and chart.axis.name == "time_s"), None)
        numbers = []
        for event in events:
            # An alarm about a sensor or a source has no chart of its own, but the others show what it did.
            chart = drawn.get(event.monitor)
            chart = chart if chart and _on_axis(event, chart) is not None else by_time
            chart = chart if event.time_s > self._uncharted_until_s else None
            at = _on_axis(event, chart) if chart else None
            spot = Spot(
                chart.number if chart else None,
                event.subject,
                event.severity,
                _label(event),
                at or 0.0,
                _number(event, "latitude_deg"),
                _number(event, "longitude_deg"),
            )
            numbers.append(charts.add_spot(spot))
        return next((number for number in numbers if number is not None), None)


def _on_axis(event: AlarmEvent, chart: Chart) -> float | None:
    if chart.axis.name != "time_s":
        return event.distance_m
    happened_s = _number(event, "happened_s")
    return event.time_s if happened_s is None else happened_s


def _label(event: AlarmEvent) -> str:
    place_m = _number(event, "place_m")
    return event.subject if place_m is None else f"{event.subject} at {place_m:,.0f} m"


def _number(event: AlarmEvent, key: str) -> float | None:
    value = event.evidence.get(key)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None
