"""Draws a monitor's panels, one above the other on a shared axis, as inline SVG."""

import io
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from firmware_bridge.arrays import Floats
from monitor.framework.records import SIGMAS_FOR_95_PERCENT, AlarmEvent, Column, Plot, Severity
from monitor.outputs.times import describe_time, is_date

SEVERITY_COLOURS = {"alert": "#b58900", "intervention": "#d9600f", "immediate": "#c01c28"}
LINE_COLOURS = ("#1b5e9e", "#2a9d6f", "#8a4fb0", "#5c6670", "#17a2b8", "#a0522d", "#d45d9f", "#7a8b00")
FIGURE_WIDTH_IN = 11.0
_PANEL_HEIGHT_IN = 2.0
_LEFT_IN, _BOTTOM_IN, _TITLE_IN, _LEGEND_KEY_IN, _LETTER_IN = 0.85, 0.45, 0.33, 0.55, 0.07
_LOOP_HEIGHT_IN = 3.4
_STYLE = {
    "svg.fonttype": "none",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "grid.color": "#e4e7eb",
    "legend.frameon": False,
    "text.parse_math": False,
}


def draw_panels(
    columns: Sequence[Column], plots: Sequence[Plot], low: Floats, high: Floats, alarms: Sequence[AlarmEvent]
) -> str:
    """`low` and `high` are an envelope of the monitor's rows."""
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = _stacked_figure(plots)
        panels = figure.subplots(len(plots), sharex=True, squeeze=False)[:, 0]
        axis, low, high = _along_the_line(columns, low, high)
        for axes, plot in zip(panels, plots, strict=True):
            _draw_panel(axes, plot, columns, low, high)
            _mark_alarms(axes, [event for event in alarms if event.subject in plot.alarm_subjects], axis)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        panels[-1].set_xlabel(f"{axis.name.removesuffix('_' + axis.unit)} ({axis.unit})")
        if (first := np.nanmin(low[:, 0])) < (last := np.nanmax(high[:, 0])):
            panels[-1].set_xlim(first, last)
            if axis.name == "time_s" and is_date(first):
                ticks = [s for s in AutoLocator().tick_values(0, last - first) if s <= last - first]
                panels[-1].set_xticks(first + np.array(ticks), [f"{s:g}" for s in ticks])
                panels[-1].set_xlabel(f"time (s) since {describe_time(first)}")
        return _svg(figure)


def _stacked_figure(plots: Sequence[Plot]) -> Figure:
    """With margins worked out here, since a constrained layout would draw everything twice."""
    height_in = _PANEL_HEIGHT_IN * len(plots) + _BOTTOM_IN
    longest = max(len(label) for plot in plots for label in (*plot.columns, "intervention limit"))
    figure = Figure(figsize=(FIGURE_WIDTH_IN, height_in))
    figure.subplots_adjust(
        left=_LEFT_IN / FIGURE_WIDTH_IN,
        right=max(1 - (_LEGEND_KEY_IN + _LETTER_IN * longest) / FIGURE_WIDTH_IN, 0.5),
        bottom=_BOTTOM_IN / height_in,
        top=1 - _TITLE_IN / height_in,
        hspace=_TITLE_IN / (_PANEL_HEIGHT_IN - _TITLE_IN),
    )
    return figure


def _along_the_line(columns: Sequence[Column], low: Floats, high: Floats) -> tuple[Column, Floats, Floats]:
    """Puts the place on the line in the axis's stead, unless the vehicle turned back over the same track."""
    for index, column in enumerate(columns):
        if column.name == "place_m" and abs(np.sign(np.diff(low[:, index])).sum()) == len(low) - 1:
            order = [index, *range(1, len(columns))]
            return column, low[:, order], high[:, order]
    return columns[0], low, high


def draw_loops(columns: Sequence[Column], traces: Sequence[tuple[Plot, Floats]]) -> str:
    """Side by side. A trace holds its plot's `against` column, and then the plotted ones."""
    units = {column.name: column.unit for column in columns}
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(FIGURE_WIDTH_IN, _LOOP_HEIGHT_IN), layout="constrained")
        panels = figure.subplots(1, len(traces), squeeze=False)[0]
        for axes, (plot, rows) in zip(panels, traces, strict=True):
            axes.set_prop_cycle(color=LINE_COLOURS)
            axes.plot(rows[:, 0], rows[:, 1:], lw=0.6, label=plot.columns)
            axes.set(title=plot.title, xlabel=plot.against, ylabel=units[plot.columns[0]])
            if len(plot.columns) > 1:
                axes.legend(loc="upper left")
        return _svg(figure)


Limits = Sequence[tuple[Severity, float]]


class TrendPanel(NamedTuple):
    title: str
    unit: str
    readings: Floats
    line: Floats
    """Both have a row of days from now, value and standard uncertainty."""
    limits: Limits


def draw_trends(trends: Sequence[TrendPanel]) -> str:
    """Two in a row."""
    rows, colour = (len(trends) + 1) // 2, LINE_COLOURS[0]
    with rc_context(_STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(FIGURE_WIDTH_IN, (_PANEL_HEIGHT_IN + 0.4) * rows), layout="constrained")
        for number, trend in enumerate(trends, 1):
            axes = figure.add_subplot(
                rows, 2, number, title=trend.title, xlabel="days from now", ylabel=trend.unit
            )
            days, values, sigmas = trend.readings.T
            axes.errorbar(days, values, SIGMAS_FOR_95_PERCENT * sigmas, fmt="o", ms=3, lw=0.6, color=colour)
            days, values, reach = (trend.line * [1, 1, SIGMAS_FOR_95_PERCENT]).T
            axes.plot(days, values, color=colour, lw=0.8)
            axes.fill_between(days, values - reach, values + reach, color=colour, alpha=0.18, lw=0)
            for severity, limit in trend.limits:
                axes.axhline(limit, color=SEVERITY_COLOURS[severity], lw=0.8, ls="--")
        return _svg(figure)


def _draw_panel(axes: Axes, plot: Plot, columns: Sequence[Column], low: Floats, high: Floats) -> None:
    position = {column.name: index for index, column in enumerate(columns)}
    x = (low[:, 0] + high[:, 0]) / 2
    for number, name in enumerate(plot.columns):
        colour = LINE_COLOURS[number % len(LINE_COLOURS)]
        lowest, highest = low[:, position[name]], high[:, position[name]]
        axes.plot(x.repeat(2), np.column_stack([lowest, highest]).ravel(), color=colour, lw=0.8, label=name)
        if name in plot.sigmas:
            reach = SIGMAS_FOR_95_PERCENT * high[:, position[plot.sigmas[name]]]
            label = "95 % bounds" if name == list(plot.sigmas)[-1] else None
            axes.fill_between(x, lowest - reach, highest + reach, color=colour, alpha=0.18, lw=0, label=label)
    shown = high[:, [position[name] for name in plot.columns]]
    if np.isnan(shown).all():
        axes.text(0.5, 0.5, "Not known in this run", transform=axes.transAxes, ha="center", color="#5c6670")
    labelled = set()
    for severity, limit in plot.limits:
        label = None if severity in labelled else f"{severity} limit"
        axes.axhline(limit, color=SEVERITY_COLOURS[severity], lw=0.8, ls="--", label=label)
        labelled.add(severity)
    if plot.limits_by:
        column, choices = plot.limits_by
        for value, limits in choices.items():
            for severity, limit in limits if (here := high[:, position[column]] == value).any() else ():
                label = None if severity in labelled else f"{severity} limit"
                line = np.where(here, limit, np.nan)
                axes.plot(x, line, color=SEVERITY_COLOURS[severity], lw=0.8, ls="--", label=label)
                labelled.add(severity)
    axes.set(title=plot.title, ylabel=columns[position[plot.columns[0]]].unit)


def _mark_alarms(axes: Axes, alarms: Sequence[AlarmEvent], axis: Column) -> None:
    for event in alarms:
        place = {"distance_m": event.distance_m, **event.evidence}.get(axis.name, event.time_s)
        if event.event == "raised" and isinstance(place, int | float):
            colour = SEVERITY_COLOURS[event.severity]
            axes.axvline(place, color=colour, lw=4, alpha=0.25, zorder=0)
            axes.plot(place, 1, "v", color=colour, transform=axes.get_xaxis_transform(), clip_on=False)


def _svg(figure: Figure) -> str:
    for axes in figure.axes:
        axes.yaxis.get_offset_text().set_horizontalalignment("right")  # Keeps a 1e6 off the title.
    buffer = io.StringIO()
    figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    text = buffer.getvalue()
    return text[text.index("<svg") :]
