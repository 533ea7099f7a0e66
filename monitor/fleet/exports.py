"""The survey as CSV tables and a GeoJSON map."""

import csv
import io
import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np

from monitor.fleet.survey import Survey
from monitor.fleet.tracks import Defect, Track
from monitor.fleet.trend import Outlook
from monitor.outputs.files.cells import text_cell
from monitor.telemetry.messages import CELL_M

FORMAT_VERSION = 1
MONTH_DAYS = 30
_POSITION = ("longitude_deg", "latitude_deg")
_MAP_CELLS = round(10 / CELL_M)
_OUTLOOK = ("days_to_limit", "days_to_limit_soonest", "days_to_limit_latest")
_VEHICLE_COLUMNS = (
    *("vehicle", "link", "heard_at", "severity", "alarms", "days_to_limit", "reads_oddly"),
    *("messages_waiting", "messages_lost"),
)
_DAMPER_COLUMNS = (
    "vehicle",
    "damper",
    "health",
    "sigma",
    "limit",
    "change_month",
    "change_sigma_month",
    *_OUTLOOK,
)
_DEFECT_COLUMNS = (
    *("track", "subject", "severity", "place_m", "latitude_deg", "longitude_deg", "size_mm", "sigma_mm"),
    *("growth_mm_month", "growth_sigma_mm_month", "next_limit", *_OUTLOOK, "passes", "vehicles"),
)


def iso(unix_s: float | None) -> str | None:
    return None if unix_s is None else datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _vehicles(survey: Survey) -> Iterator[str]:
    yield _csv([_VEHICLE_COLUMNS])
    for one in survey.vehicles:
        oddly = " ".join(sorted({suspicion.subject for suspicion in one.suspicions}))
        outbox = (one.health.waiting, one.health.lost) if one.health else (None, None)
        row = one.name, one.link, iso(one.heard_unix_s), one.severity, len(one.alarms), one.days_left, oddly
        yield _csv([(*row, *outbox)])


def _dampers(survey: Survey) -> Iterator[str]:
    yield _csv([_DAMPER_COLUMNS])
    for one in survey.vehicles:
        for damper in one.dampers:
            trend = damper.trend
            figures = (
                trend.present.value,
                trend.present.sigma,
                damper.limit,
                MONTH_DAYS * trend.slope,
                MONTH_DAYS * trend.slope_sigma,
            )
            yield _csv([(one.name, damper.name, *(round(x, 4) for x in figures), *_days(damper.outlook))])


def _comfort(survey: Survey) -> Iterator[str]:
    yield _csv([("vehicle", "told_at", "mean_comfort", "worst_mean_comfort", "class")])
    for one in survey.by_comfort():
        yield _csv((one.name, iso(unix_s), *day, day.comfort_class) for unix_s, day in one.comfort.items())


def _rough_spots(survey: Survey) -> Iterator[str]:
    keys = ["line", "place_m", "latitude_deg", "longitude_deg", "rms_m_s2", "direction", "passes"]
    yield _csv([[*keys, "vehicles", "last_at"]])
    for spot in survey.rough_spots():
        yield _csv([(*(getattr(spot, key) for key in keys), len(spot.vehicles), iso(spot.last_unix_s))])


def _alarms(survey: Survey) -> Iterator[str]:
    keys = ["number", "monitor", "subject", "severity", "standing", "acknowledged", "line", "message"]
    yield _csv([["vehicle", "changed_at", *keys, "place_m", "place_unsure", "log"]])
    for name, unix_s, change in survey.alarms:
        place = change.evidence.get("place_m"), change.place_unsure
        yield _csv([(name, iso(unix_s), *(getattr(change, key) for key in keys), *place, change.log)])


def _defects(survey: Survey) -> Iterator[str]:
    yield _csv([_DEFECT_COLUMNS, *(_defect_row(survey, *found) for found in survey.defects())])


def _defect_row(survey: Survey, track: Track, defect: Defect) -> Sequence[Any]:
    trend = defect.trend
    sizes = defect.sign * trend.present.value, trend.present.sigma
    growth = MONTH_DAYS * trend.slope, MONTH_DAYS * trend.slope_sigma
    return (
        *(track.name, defect.subject, defect.severity, defect.place_m),
        *(round(degrees, 6) for degrees in (defect.latitude_deg, defect.longitude_deg)),
        *(round(mm, 2) for mm in (*sizes, *growth)),
        *(defect.next_limit, *_days(defect.outlook(survey.today)), len(trend.readings), defect.vehicles),
    )


def _geometry(survey: Survey) -> Iterator[str]:
    sections = (s for track in survey.tracks for one in track.passes for s in one.source.sections)
    names = sorted({name for section in sections for name in section.traces})
    yield _csv([["track", "place_m", *names]])
    for track in survey.tracks:
        columns = [track.geometry(name).round(6 if name in _POSITION else 2) for name in names]
        for rows in np.array_split(np.column_stack([track.reference.place_m, *columns]), 100):
            yield _csv((track.name, *row) for row in rows.tolist())


def _map(survey: Survey) -> Iterator[str]:
    """RFC 7946. A defect without a position is there too, with no geometry."""
    features = []
    for track, defect in survey.defects():
        facts = dict(zip(_DEFECT_COLUMNS, map(_known, _defect_row(survey, track, defect)), strict=True))
        point = [facts[name] for name in _POSITION]
        features.append(_feature(None if None in point else {"type": "Point", "coordinates": point}, facts))
    for track in survey.tracks:
        points = np.column_stack([track.geometry(name) for name in _POSITION])[::_MAP_CELLS].round(6)
        if len(known := points[~np.isnan(points).any(axis=1)]) > 1:
            line = {"type": "LineString", "coordinates": known.tolist()}
            features.append(_feature(line, {"track": track.name, "passes": len(track.passes)}))
    yield json.dumps({"type": "FeatureCollection", "format_version": FORMAT_VERSION, "features": features})


def _feature(geometry: dict[str, Any] | None, properties: dict[str, Any]) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _days(outlook: Outlook | None) -> Sequence[float | None]:
    return outlook or (None,) * len(_OUTLOOK)


def _known(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _csv(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    cells = ((text_cell(x) if isinstance(x, str) else _known(x) for x in row) for row in rows)
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()


EXPORTS: dict[str, Callable[[Survey], Iterator[str]]] = {
    "vehicles.csv": _vehicles,
    "dampers.csv": _dampers,
    "alarms.csv": _alarms,
    "defects.csv": _defects,
    "geometry.csv": _geometry,
    "defects.geojson": _map,
    "comfort.csv": _comfort,
    "rough_spots.csv": _rough_spots,
}
