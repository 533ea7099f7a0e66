"""The tracks' geometry as strip charts, and the findings as marks in them and on the plan."""

from collections.abc import Sequence

import numpy as np

from monitor.fleet.comfort import RoughSpot
from monitor.fleet.tracks import STEMS, Defect, Track
from monitor.framework.comfort import ROUGH_RIDE
from monitor.framework.records import SEVERITIES, Column, Plot, Severity
from monitor.outputs.report.charts import Chart, Charts, Spot
from monitor.outputs.report.strips import Strips, keep_within
from monitor.telemetry.messages import AlarmChange

_TITLES = {
    "level": "Longitudinal level, D1 (3 to 25 m)",
    "alignment": "Alignment, D1 (3 to 25 m)",
    "twist": "Twist on 3 m",
}
_POSITION = ("latitude_deg", "longitude_deg")


class TrackCharts:
    def __init__(self, tracks: Sequence[Track], charts: Charts) -> None:
        self._charts = charts
        packed = [_packed(track) for track in tracks]
        keep_within([strips for _, _, strips in packed])
        self.drawn: list[tuple[Track, Chart | None]] = [
            (track, charts.add_chart(columns, plots, [strips], group=str(number)) if plots else None)
            for number, (track, (columns, plots, strips)) in enumerate(zip(tracks, packed, strict=True))
        ]

    def mark_defect(self, track: Track, defect: Defect) -> int | None:
        chart = next((chart for own, chart in self.drawn if own is track), None)
        position = defect.latitude_deg, defect.longitude_deg
        return self._mark(chart, track.name, defect.subject, defect.severity, defect.place_m, position)

    def mark_rough_spot(self, spot: RoughSpot) -> int | None:
        chart, position = self._covering(spot.line, spot.place_m), (spot.latitude_deg, spot.longitude_deg)
        return self._mark(chart, spot.line, ROUGH_RIDE, "alert", spot.place_m, position)

    def mark_alarm(self, change: AlarmChange) -> int | None:
        """It is only gone to: no panel marks what no trusted pass has measured."""
        figures = {name: value for name, value in change.evidence.items() if isinstance(value, float)}
        if (place_m := figures.get("place_m")) is None:
            return None
        chart = None if change.place_unsure else self._covering(change.line, place_m)
        position = [figures.get(name) for name in _POSITION]
        return self._mark(chart, change.line, f"{change.subject} alarm", change.severity, place_m, position)

    def _covering(self, line: str, place_m: float) -> Chart | None:
        for track, chart in self.drawn:
            if track.line == line and track.reference.place_m[0] <= place_m <= track.reference.place_m[-1]:
                return chart
        return None

    def _mark(
        self,
        chart: Chart | None,
        line: str,
        subject: str,
        severity: Severity,
        place_m: float,
        position: Sequence[float | None],
    ) -> int | None:
        label = f"{line}: {subject} at {place_m:,.0f} m"
        spot = Spot(chart.number if chart else None, subject, severity, label, place_m, *position)
        return self._charts.add_spot(spot)


def _packed(track: Track) -> tuple[list[Column], list[Plot], Strips]:
    columns = [Column("place_m", "m", ""), *(Column(name, "deg", "") for name in _POSITION)]
    values, plots = [track.reference.place_m, *map(track.geometry, _POSITION)], []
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
    strips = Strips(columns, plots)
    strips.append(np.column_stack(values))
    return columns, plots, strips
