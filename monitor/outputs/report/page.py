"""report.html: the alarms, figures and plots of a run, in one file that needs no network."""

import gc
from importlib.metadata import version
from pathlib import Path

from monitor.framework.alarms.findings import Finding, Findings
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import AlarmEvent, Block, Plot
from monitor.outputs.report.envelope import Envelope
from monitor.outputs.report.trace import Trace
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


def _traces(monitor: AnyMonitor) -> list[tuple[Plot, Trace]]:
    names = [column.name for column in monitor.columns()]
    return [
        (plot, Trace([names.index(name) for name in (plot.against, *plot.columns)]))
        for plot in monitor.plots()
        if plot.against
    ]


class Report(Sink):
    def __init__(self, folder: Path, pipeline: Pipeline) -> None:
        self.path = folder / "report.html"
        self._pipeline = pipeline
        self._alarms: list[AlarmEvent] = []
        self._alarms_left_out = 0
        self._joiner = Findings()
        self._findings: list[Finding] = []
        self.reconfigure()

    def reconfigure(self) -> None:
        self._monitors = self._pipeline.monitors
        self._envelopes = {name: Envelope(len(monitor.columns())) for name, monitor in self._monitors.items()}
        self._traces = {name: _traces(monitor) for name, monitor in self._monitors.items()}

    def write(self, block: Block | None, results: Results) -> None:
        for name, rows in results.rows.items():
            self._envelopes[name].append(rows)
            for _, trace in self._traces[name]:
                trace.append(rows)
        self._alarms += results.alarms[: MOST_ALARMS_LISTED - len(self._alarms)]
        for event in results.alarms:
            self._findings += [finding for finding in self._joiner.take(event) if finding.first is event]
        self._joiner.forget(results.forgetful)
        if results.alarms:
            self._findings.sort(key=Finding.urgency)
            self._alarms_left_out += len(self._findings[MOST_ALARMS_LISTED:])
            del self._findings[MOST_ALARMS_LISTED:]

    def close(self, summary: RunSummary) -> None:
        import jinja2

        from monitor.outputs.report.diagram import draw_diagram

        pages = jinja2.Environment(loader=jinja2.FileSystemLoader(Path(__file__).parent), autoescape=True)
        sections = [
            {
                "name": name,
                "purpose": monitor.purpose,
                "facts": [describe_fact(key, value) for key, value in summary.monitors[name].items()],
                "diagram": (diagram := monitor.diagram()) and draw_diagram(diagram),
                "chart": self._chart(name),
            }
            for name, monitor in sorted(
                self._monitors.items(), key=lambda item: item[0] not in self._pipeline.chosen
            )
        ]
        page = pages.get_template("report.html.j2").render(
            summary=summary,
            run=describe_run(summary),
            when=describe_time,
            share=describe_share,
            reasons=describe_reasons,
            nothing_judged=NOTHING_JUDGED,
            findings=self._findings,
            alarms_left_out=self._alarms_left_out,
            sections=sections,
            version=version("ridewatch"),
        )
        self.path.write_text(page, encoding="utf-8", errors="replace")

    def _chart(self, name: str) -> str | None:
        from monitor.outputs.report.charts import draw_loops, draw_panels

        gc.collect()  # The last chart's figure, which is full of cycles.
        monitor = self._monitors[name]
        low, high = self._envelopes[name].bounds()
        if not (len(low) and monitor.plots()):
            return None
        alarms = [event for event in self._alarms if event.monitor == name]
        panels = [plot for plot in monitor.plots() if not plot.against]
        loops = [(plot, trace.rows()) for plot, trace in self._traces[name]]
        chart = draw_panels(monitor.columns(), panels, low, high, alarms) if panels else ""
        return chart + (draw_loops(monitor.columns(), loops) if loops else "")
