"""What a page's charts show, as data for the scripts that draw them in the browser."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from monitor.framework.records import SIGMAS_FOR_95_PERCENT, Column, Plot, Severity
from monitor.outputs.report.figures import Figure
from monitor.outputs.report.palette import LINE_COLOURS, SEVERITY_COLOURS
from monitor.outputs.report.strips import Strips, plotted_names
from monitor.outputs.times import describe_time, is_date

_AXIS_TITLES = {"time_s": "time", "distance_m": "distance run", "place_m": "chainage"}


@dataclass(frozen=True)
class Spot:
    """An alarm or a defect: a mark in the panels of its subject, and a point on the plan."""

    chart: int | None
    subject: str
    severity: Severity
    label: str
    at: float
    """On the first column of the chart's rows."""
    latitude_deg: float | None = None
    longitude_deg: float | None = None


class Panel(NamedTuple):
    plot: Plot
    unit: str
    rows: int
    """Which of the page's strips it is drawn from."""

    @property
    def curves(self) -> list[tuple[str, str]]:
        """Each column with its colour."""
        return [(name, LINE_COLOURS[i % len(LINE_COLOURS)]) for i, name in enumerate(self.plot.columns)]

    def description(self) -> dict[str, Any]:
        plot = self.plot
        column, choices = plot.limits_by or (None, {})
        return {
            "rows": self.rows,
            "unit": self.unit,
            "curves": [
                {"name": n, "colour": colour, "sigma": plot.sigmas.get(n)} for n, colour in self.curves
            ],
            "subjects": plot.alarm_subjects,
            "limits": plot.limits,
            "limitsBy": column,
            "limitChoices": list(choices.items()),
        }


class Chart(NamedTuple):
    """Panels one above the other."""

    number: int
    axis: Column
    rows: int
    """Which of the page's strips gives the axis."""
    panels: Sequence[Panel]
    group: str
    """Charts of one group zoom and pan together, where their axes are the same."""
    thinning: int

    @property
    def axis_title(self) -> str:
        return _AXIS_TITLES.get(self.axis.name, self.axis.name)


@dataclass
class Charts:
    """All of one page. charts.html.j2 places them."""

    start_s: float | None = None
    reload_s: float | None = None
    strips: list[Strips] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    spots: list[Spot] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)

    @property
    def draws(self) -> bool:
        return bool(self.charts or self.figures or self.has_plan)

    def add_chart(
        self, columns: Sequence[Column], plots: Sequence[Plot], strips: Sequence[Strips], group: str = ""
    ) -> Chart:
        """Each plot is drawn from the first of the strips that has all its columns."""
        units, panels = {column.name: column.unit for column in columns}, []
        first, self.strips = len(self.strips), [*self.strips, *strips]
        for plot in plots:
            own = next(i for i, one in enumerate(strips, first) if plotted_names([plot]) <= set(one.names))
            panels.append(Panel(plot, units[plot.columns[0]], own))
        self.charts.append(Chart(len(self.charts), columns[0], first, panels, group, strips[0].thinning))
        return self.charts[-1]

    def add_spot(self, spot: Spot) -> int | None:
        """Gives its number, if a click on it has somewhere to go."""
        self.spots.append(spot)
        return len(self.spots) - 1 if spot.chart is not None or _has_position(spot) else None

    def add_figures(self, figures: Sequence[Figure]) -> list[tuple[int, str]]:
        """Gives each one's number and title."""
        first, self.figures = len(self.figures), [*self.figures, *figures]
        return [(number, figure.title) for number, figure in enumerate(figures, first)]

    @property
    def has_plan(self) -> bool:
        return any(one.knows("latitude_deg") for one in self.strips) or any(map(_has_position, self.spots))

    def description(self) -> dict[str, Any]:
        return _without_nan(
            {
                "columns": [one.names for one in self.strips],
                "charts": [self._described(chart) for chart in self.charts],
                "spots": [asdict(spot) for spot in self.spots],
                "figures": [figure._asdict() for figure in self.figures],
                "severityColours": SEVERITY_COLOURS,
                "sigmasFor95Percent": SIGMAS_FOR_95_PERCENT,
                "reloadS": self.reload_s,
            }
        )

    def _described(self, chart: Chart) -> dict[str, Any]:
        origin = self.start_s if chart.axis.name == "time_s" and is_date(self.start_s or 0) else None
        axis = {"title": chart.axis_title, "unit": chart.axis.unit, "origin": origin or 0}
        return {
            "axis": axis | {"since": describe_time(origin) if origin else ""},
            "rows": chart.rows,
            "group": chart.group,
            "panels": [panel.description() for panel in chart.panels],
        }


def _has_position(spot: Spot) -> bool:
    return all(x is not None and math.isfinite(x) for x in (spot.latitude_deg, spot.longitude_deg))


def _without_nan(value: Any) -> Any:
    """JSON has neither NaN nor NumPy's numbers."""
    if isinstance(value, dict):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
