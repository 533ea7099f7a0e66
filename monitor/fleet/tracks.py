"""Joins the passes along a line: one geometry, one finding for each defect, and who measures differently."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.fleet.passes import WINDOW_M, Aligned, Pass, Reference
from monitor.fleet.trend import Outlook, Reading, Trend, trend_of
from monitor.framework.line import BandLimits, Line
from monitor.framework.records import SEVERITIES, Severity
from monitor.rail.geometry.defects import DefectFinder, Measured
from monitor.rail.geometry.places import Places
from monitor.telemetry.messages import CELL_M

STEMS = {"level": "level_d1", "alignment": "alignment_d1", "twist": "twist"}
"""By subject: the trace that is judged."""
_RELATED_TRACES = {"level": ("level",), "alignment": ("alignment",), "twist": ("twist", "cross_level")}
"""By subject: how the traces begin that are left out of a vehicle that misreads it."""
_ALERT = SEVERITIES.index("alert")
_LEAST_SIGMA_MM = 0.05
_SHORTEST_REST_M = 3 * WINDOW_M
_NEARLY_AS_LONG = 0.9
_NEWEST = 3
"""The line's present geometry is the median of so many passes."""
_PEAK_CELLS = round(2.0 / CELL_M)
_STEP_SHARE = 0.25
"""Of the alert limit: a smaller step is neither a repair nor a new fault."""
_COMPARED_CELLS = round(100.0 / CELL_M)
_MISREADING_RATIO = 1.25
_MISREADING_SHARE = 0.75
"""Of the stretches."""
_LEAST_VEHICLES = 3
_LEAST_STRETCHES = 5
_UNIT_LIMITS = BandLimits(alert_mm=1.0, intervention_mm=1.0, immediate_mm=1.0)


@dataclass(frozen=True)
class Defect:
    subject: str
    place_m: float
    """On the reference pass."""
    latitude_deg: float
    longitude_deg: float
    sign: int
    trend: Trend
    """Of its size in mm, as a positive number, since its last repair."""
    vehicles: int
    limits_mm: Sequence[float]

    @property
    def severity(self) -> Severity:
        return SEVERITIES[max(self._passed - 1, 0)]

    @property
    def next_limit(self) -> Severity | None:
        return SEVERITIES[max(self._passed, 1)] if self._passed < len(SEVERITIES) else None

    def outlook(self, today: float) -> Outlook | None:
        limit = self.next_limit
        return self.trend.outlook(self.limits_mm[SEVERITIES.index(limit)], 1, today) if limit else None

    def urgency(self) -> tuple[int, float]:
        """Sorts the worst first."""
        return -SEVERITIES.index(self.severity), -self.trend.present.value / self.limits_mm[_ALERT]

    @property
    def _passed(self) -> int:
        return sum(self.trend.present.value > limit_mm for limit_mm in self.limits_mm)


@dataclass(frozen=True)
class Suspicion:
    """What a vehicle reads differently from the others, all along the track."""

    vehicle: str
    subject: str
    ratio: float
    share: float
    """Of the stretches of 100 m."""


@dataclass
class Track:
    """All passes that match one reference."""

    line: str
    name: str
    reference: Pass
    passes: list[Aligned]
    """Oldest first."""
    suspicions: list[Suspicion] = field(default_factory=list)
    defects: list[Defect] = field(default_factory=list)

    def geometry(self, name: str) -> Floats:
        """One trace as it is now, at the places of the reference."""
        place_m = self.reference.place_m
        newest, counts = np.full((_NEWEST, len(place_m)), np.nan), np.zeros(len(place_m), int)
        doubted = {s.vehicle for s in self.suspicions if name.startswith(_RELATED_TRACES[s.subject])}
        for one in reversed(self.passes):
            if one.source.vehicle not in doubted and any(name in s.traces for s in one.source.sections):
                values = one.trace(name, place_m)
                cells = np.flatnonzero(~np.isnan(values) & (counts < _NEWEST))
                newest[counts[cells], cells] = values[cells]
                counts[cells] += 1
        return _median(newest)

    def limits_mm(self, subject: str) -> Floats:
        """A row a place of the reference, as the newest pass there had them."""
        place_m = self.reference.place_m
        limits = np.full((len(place_m), len(SEVERITIES)), np.nan)
        for one in self.passes:
            own = one.source.limits_mm(subject)
            cells = np.round(one.own_place_m(place_m) / CELL_M) - one.source.first
            on = np.flatnonzero((cells >= 0) & (cells < len(own)))
            rows = own[cells[on].astype(int)]
            limits[on] = np.where(np.isnan(rows), limits[on], rows)
        return limits


def join_passes(line: str, passes: Sequence[Pass]) -> list[Track]:
    """What does not match the reference, such as the other track of a double line, is a track apart.

    A pass whose place is unsure is never a reference: it counts only where its waves are found on one.
    One with a map's chainage comes before any other, so that the track's places are true chainage.
    """
    tracks: list[Track] = []
    waiting = sorted((one for one in passes if one.measured_m >= WINDOW_M), key=lambda one: one.day)
    while placed := [one for one in waiting if not one.place_unsure]:
        placed = [one for one in placed if one.chainage_sigma_m is not None] or placed
        longest_m = max(one.measured_m for one in placed)
        reference = Reference(next(one for one in placed if one.measured_m >= _NEARLY_AS_LONG * longest_m))
        name = f"{line} ({len(tracks) + 1})" if tracks else line
        track, rest = Track(line, name, reference.source, []), []
        while waiting:
            one = waiting.pop(0)
            if aligned := reference.itself if one is reference.source else reference.align(one):
                track.passes.append(aligned)
                # A part may lie on the reference after all, if the odometer jumped.
                waiting[:0] = [part for part in aligned.rest() if part.measured_m >= _SHORTEST_REST_M]
            else:
                rest.append(one)
        for subject in STEMS:
            _judge(track, subject)
        tracks.append(track)
        waiting = rest
    return tracks


def _judge(track: Track, subject: str) -> None:
    place_m, stem = track.reference.place_m, STEMS[subject]
    values_mm = np.array([one.trace(f"{stem}_mm", place_m).astype(np.float32) for one in track.passes])
    if np.isnan(values_mm).all():
        return
    vehicles = np.array([one.source.vehicle for one in track.passes])
    suspicions = list(_suspicions(subject, vehicles, values_mm))
    track.suspicions += suspicions
    values_mm[np.isin(vehicles, [suspicion.vehicle for suspicion in suspicions])] = np.nan
    sigmas_mm = np.array([one.trace(f"{stem}_sigma_mm", place_m).astype(np.float32) for one in track.passes])
    limits_mm = track.limits_mm(subject)
    alert_mm = limits_mm[:, _ALERT]
    peaks = list(_peaks(subject, place_m, values_mm / alert_mm, sigmas_mm / alert_mm))
    position = [track.geometry(name) for name in ("latitude_deg", "longitude_deg")] if peaks else []
    for cell, sign in peaks:
        near = slice(max(cell - _PEAK_CELLS, 0), cell + _PEAK_CELLS + 1)
        sizes_mm = sign * values_mm[:, near]
        readings = {
            Reading(
                one.source.day, float(sizes_mm[row].max()), max(float(sigmas_mm[row, cell]), _LEAST_SIGMA_MM)
            ): row
            for row, one in enumerate(track.passes)
            if not np.isnan(sizes_mm[row].sum() + sigmas_mm[row, cell])
        }
        if not readings:
            continue
        trend = trend_of(list(readings), _STEP_SHARE * alert_mm[cell], worse=1)
        if max(reading.value for reading in trend.readings) > alert_mm[cell]:
            rows = [readings[reading] for reading in trend.readings]
            cell = near.start + int(sizes_mm[rows].sum(axis=0).argmax())
            at_m, latitude_deg, longitude_deg = (float(column[cell]) for column in (place_m, *position))
            seen_by = len(set(vehicles[rows]))
            limits = limits_mm[cell].tolist()
            track.defects.append(
                Defect(subject, at_m, latitude_deg, longitude_deg, sign, trend, seen_by, limits)
            )


def _peaks(subject: str, place_m: Floats, shares: Floats, sigmas: Floats) -> Iterator[tuple[int, int]]:
    """The cell and sign of each defect, by the vehicles' own rule, in the worst that any pass read.

    The values are shares of the alert limit.
    """
    worst = np.nan_to_num(np.abs(shares)).argmax(axis=0), np.arange(len(place_m))
    line = Line(level_limits=_UNIT_LIMITS, alignment_limits=_UNIT_LIMITS, twist_limits=_UNIT_LIMITS)
    places = Places.plain(place_m, line.speed_kmh)
    finder = DefectFinder("fleet", subject, line)
    for event in finder.alarms(0.0, places, Measured(shares[worst], sigmas[worst]), slice(0, len(place_m))):
        cell = int(np.searchsorted(place_m, event.distance_m or 0.0))
        yield cell, int(math.copysign(1, shares[worst[0][cell], cell]))


def _suspicions(subject: str, vehicles: Floats, values_mm: Floats) -> Iterator[Suspicion]:
    """Compares the roughness that each vehicle reads in each stretch with the median of all vehicles."""
    stretches = values_mm.shape[1] // _COMPARED_CELLS
    cut = values_mm[:, : stretches * _COMPARED_CELLS].reshape(len(values_mm), stretches, _COMPARED_CELLS)
    rms_mm, names = np.sqrt((cut**2).mean(axis=2)), np.unique(vehicles)
    by_vehicle = np.array([_median(rms_mm[vehicles == name]) for name in names])
    usual_mm = _median(by_vehicle)
    comparable = ((~np.isnan(by_vehicle)).sum(axis=0) >= _LEAST_VEHICLES) & (usual_mm > 0)
    for name, own_mm in zip(names, by_vehicle, strict=True):
        known = comparable & ~np.isnan(own_mm)
        if known.sum() >= _LEAST_STRETCHES:
            ratios = own_mm[known] / usual_mm[known]
            share = max((ratios > _MISREADING_RATIO).mean(), (ratios < 1 / _MISREADING_RATIO).mean())
            if share >= _MISREADING_SHARE:
                yield Suspicion(str(name), subject, float(np.median(ratios)), float(share))


def _median(rows: Floats) -> Floats:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Where no pass has a value.
        return np.nanmedian(rows, axis=0)
