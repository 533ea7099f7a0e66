"""What the report keeps of one monitor's rows, and the charts that it makes of them."""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import Plot
from monitor.outputs.report import figures
from monitor.outputs.report.charts import Chart, Charts
from monitor.outputs.report.envelope import Envelope
from monitor.outputs.report.strips import Strips, plotted_names
from monitor.outputs.report.trace import Trace

_COARSE_BINS = 512


class PlottedRows:
    def __init__(self, monitor: AnyMonitor) -> None:
        self._columns = columns = monitor.columns()
        names = [column.name for column in columns]
        self.strips = Strips(columns, _panels(monitor))
        # A plug-in may name other columns at the end.
        self._all_columns = Envelope(len(columns), _COARSE_BINS)
        self._traces = [
            (plot, Trace([names.index(name) for name in (plot.against, *plot.columns)]))
            for plot in monitor.plots()
            if plot.against
        ]
        self._empty = True

    def append(self, rows: Floats) -> None:
        self._empty = self._empty and not len(rows)
        self.strips.append(rows)
        self._all_columns.append(rows)
        for _, trace in self._traces:
            trace.append(rows)

    def strip_chart(self, monitor: AnyMonitor, charts: Charts) -> Chart | None:
        if self._empty or not (panels := _panels(monitor)):
            return None
        strips = [self.strips]
        if not plotted_names(panels) <= set(self.strips.names):
            strips.append(Strips(self._columns, panels))
            strips[-1].append(np.stack(self._all_columns.bounds(), axis=1).reshape(-1, len(self._columns)))
        return charts.add_chart(self._columns, panels, strips)

    def loops(self) -> list[figures.Figure]:
        return [
            figures.loop(self._columns, plot, trace.rows()) for plot, trace in self._traces if not self._empty
        ]


def _panels(monitor: AnyMonitor) -> list[Plot]:
    return [plot for plot in monitor.plots() if not plot.against]
