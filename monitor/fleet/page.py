"""The fleet's page: one file that needs no network, in the style of a run's report."""

import math
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jinja2
import numpy as np

from monitor.fleet.exports import MONTH_DAYS, iso
from monitor.fleet.survey import Survey, Vehicle
from monitor.fleet.tracks import STEMS, Track
from monitor.fleet.trend import HORIZON_DAYS, Outlook, Reading, Trend
from monitor.framework.records import SEVERITIES, AlarmEvent, Column, Plot
from monitor.outputs.report import charts
from monitor.outputs.report.envelope import Envelope

MOST_ROWS, MOST_CHARTS = 200, 6
"""The exports have the rest."""
_TITLES = {
    "level": "Level, D1 (3 to 25 m)",
    "alignment": "Alignment, D1 (3 to 25 m)",
    "twist": "Twist on 3 m",
}


def render(survey: Survey, downloads: Sequence[str] = ()) -> str:
    folders = [Path(__file__).parent, Path(charts.__file__).parent]
    pages = jinja2.Environment(loader=jinja2.FileSystemLoader(folders), autoescape=True)
    pages.filters |= {"when": _when, "days": _days, "monthly": _monthly}
    wearing = [(v, d) for v in survey.vehicles for d in v.dampers if d.wearing]
    wearing.sort(key=lambda pair: pair[1].days_left)
    defects = survey.defects()
    damper_panels = [
        _panel(f"{vehicle.name}: {d.name}", "health", d.readings, d.trend, [("alert", d.limit)], survey.today)
        for vehicle, d in wearing[:MOST_CHARTS]
    ]
    defect_panels = [
        _panel(
            f"{track.name}: {d.subject} at {d.place_m:.0f} m",
            "mm",
            d.trend.readings,
            d.trend,
            list(zip(SEVERITIES, d.limits_mm, strict=True))[
                : SEVERITIES.index(d.next_limit or "immediate") + 1
            ],
            survey.today,
        )
        for track, d in [found for found in defects if found[1].trend.sloped][:MOST_CHARTS]
    ]
    return pages.get_template("fleet.html.j2").render(
        survey=survey,
        concerned=[vehicle for vehicle in survey.vehicles if _concerns(vehicle)],
        others=[vehicle for vehicle in survey.vehicles if not _concerns(vehicle)],
        wearing=wearing,
        defects=defects,
        riding=survey.by_comfort(),
        rough_spots=survey.rough_spots(),
        loose=survey.loose_alarms(),
        damper_chart=charts.draw_trends(damper_panels) if damper_panels else "",
        defect_chart=charts.draw_trends(defect_panels) if defect_panels else "",
        strips=[(track, _strip_chart(track)) for track in survey.tracks[:MOST_CHARTS]],
        downloads=downloads,
        most=MOST_ROWS,
        version=version("ridewatch"),
    )


def _concerns(vehicle: Vehicle) -> bool:
    return bool(vehicle.alarms or vehicle.suspicions or math.isfinite(vehicle.days_left))


def _panel(
    title: str, unit: str, readings: Sequence[Reading], trend: Trend, limits: charts.Limits, today: float
) -> charts.TrendPanel:
    """The line goes on for half as long as it has been watched."""
    first = trend.readings[0].day
    days = np.linspace(first, today + (today - first) / 2, 50 * trend.sloped)
    line = np.column_stack(np.broadcast_arrays(days - today, *trend.at(days)))
    return charts.TrendPanel(title, unit, np.array(readings) - [today, 0, 0], line, limits)


def _strip_chart(track: Track) -> str:
    columns, values, plots = [Column("place_m", "m", "")], [track.reference.place_m], []
    for subject, stem in STEMS.items():
        if np.isnan(now_mm := track.geometry(f"{stem}_mm")).all():
            continue
        kinds, kind_of = np.unique(np.nan_to_num(track.limits_mm(subject)), axis=0, return_inverse=True)
        limits = {
            float(kind): [
                (name, sign * mm) for name, mm in zip(SEVERITIES, row, strict=True) for sign in (1, -1)
            ]
            for kind, row in enumerate(kinds)
            if row.all()
        }
        value, sigma, limit_kind = f"{stem}_mm", f"{stem}_sigma_mm", f"{stem}_limits"
        columns += [Column(name, "mm", "") for name in (value, sigma, limit_kind)]
        values += [now_mm, track.geometry(sigma), kind_of.ravel().astype(float)]
        plots.append(
            Plot(
                _TITLES[subject],
                (value,),
                {value: sigma},
                alarm_subjects=(subject,),
                limits_by=(limit_kind, limits),
            )
        )
    envelope = Envelope(len(columns))
    envelope.append(np.column_stack(values))
    marks = [
        AlarmEvent(0.0, "fleet", d.subject, "raised", d.severity, "", evidence={"place_m": d.place_m})
        for d in track.defects
    ]
    return charts.draw_panels(columns, plots, *envelope.bounds(), marks) if plots else ""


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
