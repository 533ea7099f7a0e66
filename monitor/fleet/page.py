"""The fleet's page: one file that needs no network, in the style of a run's report."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from monitor.fleet.exports import MONTH_DAYS, iso
from monitor.fleet.store import DAY_S
from monitor.fleet.strip_charts import TrackCharts
from monitor.fleet.survey import Survey, Vehicle
from monitor.fleet.tracks import Defect, Track
from monitor.fleet.trend import HORIZON_DAYS, Outlook, Reading, Trend
from monitor.framework.records import SEVERITIES
from monitor.outputs.report import figures
from monitor.outputs.report.charts import Charts
from monitor.outputs.report.figures import Figure
from monitor.outputs.report.templates import page_templates

MOST_ROWS, MOST_CHARTS = 200, 6
"""The exports have the rest."""
_MOST_MARKS = 2000
_RELOAD_S = 300


def render(survey: Survey, downloads: Sequence[str] = ()) -> str:
    pages = page_templates(Path(__file__).parent)
    pages.filters |= {"when": _when, "days": _days, "monthly": _monthly}
    wearing = [(v, d) for v in survey.vehicles for d in v.dampers if d.wearing]
    wearing.sort(key=lambda pair: pair[1].days_left)
    defects, loose, rough_spots = survey.defects(), survey.loose_alarms(), survey.rough_spots()
    riding, today = survey.by_comfort(), survey.today
    damper_trends = [
        _trend(f"{vehicle.name}: {d.name}", "health", d.readings, d.trend, [("alert", d.limit)], today)
        for vehicle, d in wearing[:MOST_CHARTS]
    ]
    sloped = [(track, defect) for track, defect in defects if defect.trend.sloped]
    charts = Charts(reload_s=_RELOAD_S if downloads else None)
    tracks = TrackCharts(survey.tracks[:MOST_CHARTS], charts)
    return pages.get_template("fleet.html.j2").render(
        survey=survey,
        concerned=[vehicle for vehicle in survey.vehicles if _concerns(vehicle)],
        others=[vehicle for vehicle in survey.vehicles if not _concerns(vehicle)],
        wearing=wearing,
        defects=defects,
        riding=riding,
        rough_spots=rough_spots,
        loose=loose,
        damper_trends=charts.add_figures(damper_trends),
        defect_trends=charts.add_figures([_growth(*found, today) for found in sloped[:MOST_CHARTS]]),
        comfort_trend=charts.add_figures(_comfort(riding[:MOST_CHARTS], today)),
        defect_spots=[tracks.mark_defect(*found) for found in defects[:_MOST_MARKS]],
        rough_spot_numbers=[tracks.mark_rough_spot(spot) for spot in rough_spots[:MOST_ROWS]],
        loose_spots=[tracks.mark_alarm(alarm.change) for alarm in loose[:MOST_ROWS]],
        strips=tracks.drawn,
        charts=charts,
        downloads=downloads,
        most=MOST_ROWS,
    )


def _concerns(vehicle: Vehicle) -> bool:
    return bool(vehicle.alarms or vehicle.suspicions or math.isfinite(vehicle.days_left))


def _growth(track: Track, defect: Defect, today: float) -> Figure:
    shown = SEVERITIES.index(defect.next_limit or "immediate") + 1
    limits = list(zip(SEVERITIES, defect.limits_mm, strict=True))[:shown]
    title = f"{track.name}: {defect.subject} at {defect.place_m:.0f} m"
    return _trend(title, "mm", defect.trend.readings, defect.trend, limits, today)


def _trend(
    title: str, unit: str, readings: Sequence[Reading], trend: Trend, limits: figures.Limits, today: float
) -> Figure:
    """The line goes on for half as long as it has been watched."""
    first = trend.readings[0].day
    days = np.linspace(first, today + (today - first) / 2, 50 * trend.sloped)
    line = np.column_stack(np.broadcast_arrays(days - today, *trend.at(days)))
    return figures.trend(title, unit, np.array(readings) - [today, 0, 0], line, limits)


def _comfort(vehicles: Sequence[Vehicle], today: float) -> list[Figure]:
    curves = {
        one.name: np.array([(unix_s / DAY_S - today, day.median) for unix_s, day in one.comfort.items()])
        for one in vehicles
        if len(one.comfort) > 1
    }
    return [figures.over_days("The least comfortable vehicles", "mean comfort", curves)] if curves else []


def _when(unix_s: float | None) -> str:
    return (iso(unix_s) or "never")[:16].replace("T", " ")


def _days(outlook: Outlook) -> str:
    days, soonest, latest = (f"{x:.0f}" if math.isfinite(x) else f"over {HORIZON_DAYS}" for x in outlook)
    return f"in {days} days ({soonest} to {latest})" if outlook.latest else "by now"


def _monthly(trend: Trend, unit: str, scale: float = 1.0) -> str:
    if not trend.sloped:
        return "too early to tell"
    rate, reach = (scale * MONTH_DAYS * x for x in (trend.slope, 2 * trend.slope_sigma))
    return f"{rate:+.1f} ± {reach:.1f} {unit}"
