"""Small figures that stand alone, as traces of plotly.js: loops, and trends over days."""

from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.records import SIGMAS_FOR_95_PERCENT, Column, Plot, Severity
from monitor.outputs.report.palette import LINE_COLOURS, SEVERITY_COLOURS

Limits = Sequence[tuple[Severity, float]]
_DAYS = "days from now"
_SHADE = "2e"
"""The opacity of bounds, as the end of a colour."""


class Figure(NamedTuple):
    title: str
    x_title: str
    y_title: str
    traces: list[dict[str, Any]]


def loop(columns: Sequence[Column], plot: Plot, rows: Floats) -> Figure:
    """`rows` hold the plot's `against` column, and then the plotted ones."""
    traces = [
        _curve(rows[:, 0], values, colour, name) | {"showlegend": len(plot.columns) > 1}
        for name, values, colour in zip(plot.columns, rows.T[1:], cycle(LINE_COLOURS))
    ]
    unit = next(column.unit for column in columns if column.name == plot.columns[0])
    return Figure(plot.title, plot.against or "", unit, traces)


def trend(title: str, unit: str, readings: Floats, line: Floats, limits: Limits) -> Figure:
    """`readings` and `line` have rows of days from now, value and standard uncertainty."""
    colour, widened = LINE_COLOURS[0], np.array([1, 1, SIGMAS_FOR_95_PERCENT])
    days, values, reach = (line * widened).T
    bounds = _curve(
        np.append(days, days[::-1]), np.append(values + reach, (values - reach)[::-1]), colour, ""
    )
    bounds |= {"mode": "none", "fill": "toself", "fillcolor": colour + _SHADE, "hoverinfo": "skip"}
    traces = [bounds, _curve(days, values, colour, "trend")]
    span = np.array([readings[0, 0], days.max(initial=0)])
    for severity, limit in limits:
        traces.append(_curve(span, np.full(2, limit), SEVERITY_COLOURS[severity], f"{severity} limit"))
        traces[-1]["line"]["dash"] = "dash"
    days, values, reach = (readings * widened).T
    bars = {"array": _short(reach), "thickness": 0.8, "width": 0, "color": colour}
    points = {"mode": "markers", "marker": {"size": 5, "color": colour}, "error_y": bars}
    return Figure(title, _DAYS, unit, [*traces, _curve(days, values, colour, "reading") | points])


def over_days(title: str, unit: str, curves: Mapping[str, Floats]) -> Figure:
    """Each curve has rows of days from now and value."""
    traces = [
        _curve(rows[:, 0], rows[:, 1], colour, name) | {"mode": "lines+markers", "showlegend": True}
        for (name, rows), colour in zip(curves.items(), cycle(LINE_COLOURS))
    ]
    return Figure(title, _DAYS, unit, traces)


def _curve(x: Floats, y: Floats, colour: str, name: str) -> dict[str, Any]:
    """plotly.js reads markup in a name."""
    looks = {"mode": "lines", "line": {"color": colour, "width": 1}, "showlegend": False}
    return {"x": _short(x), "y": _short(y), "name": escape(name, quote=False), **looks}


def _short(values: Floats) -> list[float]:
    return [float(f"{value:.5g}") for value in values.tolist()]
