"""The stage that every track monitor ends in: from profiles in cells to indicators, alarms and plots.

A monitor adds `needs` to its own, and hands on `columns`, `plots` and `summary`. In each step it calls
`follow` with the block, `push` with any cells that it has finished, and returns `take`; at the end it
pushes the rest and returns `flush`. It needs `speed_m_s`, and counts its cells by an `Odometer`.

Alarms are decided in a short window. The rows then wait in a long one, for D3.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import Pieces, finish
from monitor.framework.line import Line
from monitor.framework.records import AlarmEvent, Block, Channel, Column, Fact, Output, Plot
from monitor.framework.streams.distance import CELL_M
from monitor.framework.streams.windows import Window, Windows
from monitor.rail.geometry import indicators
from monitor.rail.geometry.bands import BANDS, D1, D1_FROM_1_M, D2, D3, Band
from monitor.rail.geometry.columns import CHAINAGE_COLUMNS, PLACE_COLUMNS, quantity_columns, strip_chart
from monitor.rail.geometry.defects import RINGING_M, Measured
from monitor.rail.geometry.error_profiles import BandErrors, ErrorProfile, stacked
from monitor.rail.geometry.indicators import CHORDS_FT, PROFILE_WIDTH, TWIST_BASE_M, Profile, TabledProfile
from monitor.rail.geometry.judge import Bands, Judge
from monitor.rail.geometry.route import PASSAGE_WIDTH, Passage, Placer, Route
from monitor.rail.sheet import RailSheet

__all__ = ["ErrorProfile", "GeometryStage", "Profile"]

_ALARM_HOP_M, _D2_ALARM_HOP_M, _ROW_HOP_M = 25.0, 50.0, 250.0
# To each side of a hop: more than half of the longest chord.
_CHORD_CELLS = round(10 / CELL_M)
# The peak of what a curve's end leaves in D1, over its RMS along 25 m.
_DESIGN_CREST = 2.5


class GeometryStage:
    """`quantities` are any of `level`, `alignment` and `cross_level`. `extras` are passed through.

    A monitor whose model knows only straight track gives `curving_error_mm`: what a curve of 1 km radius
    adds to the standard uncertainty in each band. One whose uncertainty already allows for wheels on their
    flanges gives `climbs=False`. One whose pushes do not depend on the blocks may have `push_m` of track
    judged at once, which is quicker. A profile brings up to `error_profiles` errors. One whose cross
    level holds the design cant gives `with_cant_ramp`.
    """

    def __init__(
        self,
        monitor: str,
        sheet: RailSheet,
        line: Line,
        rate_hz: float,
        quantities: Sequence[str],
        extras: Sequence[Column] = (),
        curving_error_mm: Sequence[float] = (0.0,) * len(BANDS),
        climbs: bool = True,
        push_m: float = _ALARM_HOP_M,
        error_profiles: int = 1,
        with_cant_ramp: bool = False,
    ) -> None:
        self._error_profiles = error_profiles
        self._errors = {band: BandErrors(band, len(quantities), error_profiles) for band in BANDS}
        self._first_m: float | None = None
        self._line, self._extras, self._curving_error_mm = line, tuple(extras), curving_error_mm
        self._clearance_mm = 1e3 * sheet.contact.flange_clearance_m if climbs else np.inf
        self._with_curvature = "alignment" in quantities or any(curving_error_mm)
        self._route = Route(sheet, line, rate_hz, self._with_curvature)
        self._alarm_placer, self._row_placer = Placer(self._route), Placer(self._route)
        self._judges = {quantity: Judge(monitor, quantity, line, with_cant_ramp) for quantity in quantities}
        self._limited_bands = {band for judge in self._judges.values() for band in judge.bands}
        # A cell holds its passage, each quantity's table and the extras.
        starts = PASSAGE_WIDTH + PROFILE_WIDTH * np.arange(len(quantities) + 1)
        self._tables = {name: slice(starts[i], starts[i + 1]) for i, name in enumerate(quantities)}
        self._first_extra = starts[-1]
        width, margin = starts[-1] + len(extras), D1.reach + round(RINGING_M / CELL_M)
        hop_m = _ALARM_HOP_M
        if D2 in self._limited_bands:  # A defect is told once, so D1 waits for what D2 says of it.
            hop_m, margin = _D2_ALARM_HOP_M, D2.reach + round(D2.longest_m / 2 / CELL_M)
        hop, most_hops = round(hop_m / CELL_M), max(round(push_m / hop_m), 1)
        self._short = Windows(
            width, before=margin, hop=hop, after=margin, most_hops=most_hops, by_column=True
        )
        hop, most_hops = round(_ROW_HOP_M / CELL_M), max(round(push_m / _ROW_HOP_M), 1)
        self._long = Windows(
            width, before=D3.reach, hop=hop, after=D3.reach, most_hops=most_hops, by_column=True
        )
        self._rows: list[Floats] = []
        self._alarms: list[AlarmEvent] = []
        self._time_s = 0.0

    def needs(self) -> Sequence[Channel]:
        """All optional: the position, and where curves matter the yaw gyros, which tell where they are."""
        return self._route.needs()

    def columns(self) -> Sequence[Column]:
        own = (column for quantity in self._judges for column in quantity_columns(quantity))
        return [*PLACE_COLUMNS, *own, *self._extras, *CHAINAGE_COLUMNS]

    def plots(self) -> Sequence[Plot]:
        return list(strip_chart(list(self._judges), self._line))

    def follow(self, block: Block) -> None:
        self._route.follow(block)

    def push(
        self, time_s: float, distance_m: Floats, profiles: Mapping[str, Profile], *extras: Floats
    ) -> None:
        """The next cells, with none skipped. `time_s` is that of the newest sample that went into them."""
        finish(self.push_in_pieces(time_s, distance_m, profiles, *extras))

    def push_in_pieces(
        self, time_s: float, distance_m: Floats, profiles: Mapping[str, Profile], *extras: Floats
    ) -> Pieces[None]:
        self._time_s = time_s
        if not len(distance_m):
            return
        if self._first_m is None:
            self._first_m = float(distance_m[0])
        own = [profiles[quantity] for quantity in self._judges]
        errors = stacked([profile.errors for profile in own], self._error_profiles, len(distance_m))
        for kept in self._errors.values():
            kept.add(errors)
        columns = [*self._route.take(distance_m), *(c for profile in own for c in profile.columns()), *extras]
        cells = np.empty((len(distance_m), len(columns)), order="F")
        for index, column in enumerate(columns):
            cells[:, index] = column
        del errors, columns
        yield from self._judge(self._short.push(cells))
        yield from self._add_rows(self._long.push(cells))

    def take(self) -> Output:
        """The rows and alarms finished since the last call."""
        if not (self._rows or self._alarms):
            return Output()
        output = Output(np.concatenate(self._rows) if self._rows else None, self._alarms)
        self._rows, self._alarms = [], []
        return output

    def flush(self) -> Output:
        finish(self._judge(self._short.flush()))
        for judge in self._judges.values():
            self._alarms += judge.close_section(self._time_s)
        finish(self._add_rows(self._long.flush()))
        return self.take()

    @property
    def measured_m(self) -> float:
        """Of the best-known quantity, in D1."""
        return max(judge.cells for judge in self._judges.values()) * CELL_M

    def summary(self) -> dict[str, Fact]:
        judges = self._judges.values()
        facts: dict[str, Fact] = {
            "distance_m": round(self._route.path_m, 1),
            "measured_m": self.measured_m,
        }
        for judge in judges:
            facts |= judge.summary()
        facts["defects"] = sum(judge.defects for judge in judges)
        facts["rough_sections"] = sum(judge.rough_sections for judge in judges)
        if guessed_m := self._route.odometer.guessed_m:
            facts["distance_without_speed_m"] = round(guessed_m, 1)
        return facts

    def _judge(self, windows: Iterable[Window]) -> Pieces[None]:
        for cells, hop in windows:
            yield
            places = self._alarm_placer.places(passage := _passage(cells), hop, passage.distance_m[-1])
            bands = yield from self._limited(cells)
            yield
            for judge in self._judges.values():
                self._alarms += judge.step(self._time_s, places, bands, hop)

    def _add_rows(self, windows: Iterable[Window]) -> Pieces[None]:
        for window in windows:
            rows = yield from self._indicators(window)
            self._rows.append(rows)

    def _limited(self, cells: Floats) -> Pieces[Bands]:
        """D1, and whatever else has limits on its peaks."""
        design = self._design(cells)
        bands: dict[Band | None, dict[str, Measured]] = {D1: self._band(cells, design, D1)}
        yield
        if D2 in self._limited_bands:
            bands[D2] = self._band(cells, design, D2)
        if D1_FROM_1_M in self._limited_bands:
            bands[D1_FROM_1_M] = {
                name: Measured(
                    *indicators.with_short_waves(self._profile(cells, name), d1.value_mm, d1.sigma_mm),
                    d1.design_mm,
                )
                for name, d1 in bands[D1].items()
            }
        if cross_level := bands[D1].get("cross_level"):
            profile = self._profile(cells, "cross_level")
            sigma_mm = self._twist_sigma(cells, [cross_level.sigma_mm, *profile.band_sigma_mm[1:]])
            bands[None] = {"cross_level": Measured(*_pair(indicators.twist(profile.value_mm), sigma_mm))}
        return bands

    def _profile(self, cells: Floats, quantity: str) -> TabledProfile:
        return TabledProfile.of(cells[:, self._tables[quantity]])

    def _numbers(self, cells: Floats) -> range:
        """Counted from the first cell of the run."""
        first = round((_passage(cells).distance_m[0] - self._first_m) / CELL_M)
        return range(first, first + len(cells))

    def _twist_sigma(self, cells: Floats, band_sigma_mm: Sequence[Floats]) -> Floats:
        quantity = list(self._tables).index("cross_level")
        errors_mm2 = self._errors[D1].step_squares_mm2(self._numbers(cells), quantity, TWIST_BASE_M)
        return indicators.twist_sigma(band_sigma_mm, errors_mm2)

    def _design(self, cells: Floats) -> Floats:
        if not self._with_curvature:
            return np.zeros(len(cells))
        passage = _passage(cells)
        return indicators.design_curvature(passage.yaw_rate_rad_s, passage.speed_m_s)

    def _band(self, cells: Floats, design: Floats, band: Band) -> dict[str, Measured]:
        """By quantity."""
        found: dict[str, Measured] = {}
        curving_mm = indicators.curving_error(design, band, self._curving_error_mm[BANDS.index(band)])
        errors_mm2 = dict(
            zip(self._tables, self._errors[band].squares_mm2(self._numbers(cells)), strict=True)
        )
        for quantity in sorted(self._tables):
            more_mm, design_mm = curving_mm, np.zeros(len(cells))
            if quantity == "alignment" and design.any():
                design_mm = indicators.design_in_band(design, band)
            elif quantity == "cross_level" and band == D1 and "alignment" in found:
                more_mm = np.hypot(
                    more_mm, indicators.climbing_error(found["alignment"].value_mm, self._clearance_mm)
                )
            profile = self._profile(cells, quantity)
            curves_mm = np.sqrt(more_mm**2 + design_mm**2)
            value_mm, sigma_mm = indicators.in_band(profile, band, errors_mm2[quantity], curves_mm)
            found[quantity] = Measured(value_mm, sigma_mm, _DESIGN_CREST * design_mm)
        return found

    def _indicators(self, window: Window) -> Pieces[Floats]:
        whole, whole_hop = window
        design, near = self._design(whole), _around(whole_hop, _CHORD_CELLS)
        cells, hop = whole[near], _within(near, whole_hop)
        by_band, whole_end_m = [], _passage(whole).distance_m[-1]
        for band in BANDS:
            yield
            # The band's ringing, and the span over which its uncertainty is averaged.
            margin = band.reach + round(band.longest_m / CELL_M)
            part = _around(near, margin)
            found = self._band(whole[part], design[part], band)
            by_band.append({name: np.array(found[name][:2])[:, _within(part, near)] for name in found})
            self._errors[band].forget(self._numbers(whole).start + whole_hop.stop - _CHORD_CELLS - margin)
        yield
        placed = self._row_placer.places(_passage(cells), hop, whole_end_m).columns()
        columns = [placed[column.name] for column in PLACE_COLUMNS]
        for quantity, judge in self._judges.items():
            profile, bands = self._profile(cells, quantity), [found[quantity] for found in by_band]
            value_mm, sigmas_mm = profile.value_mm, [sigma_mm for _, sigma_mm in bands]
            columns += _pair(value_mm, np.fmax(profile.sigma_mm, sigmas_mm[0]))
            columns += [column for band in bands for column in band]
            if quantity == "cross_level":
                columns += _pair(indicators.twist(value_mm), self._twist_sigma(cells, sigmas_mm))
                continue
            columns += list(judge.deviations(len(cells), hop).T)
            for feet in CHORDS_FT:
                offset_mm = indicators.chord_offset(value_mm, feet)
                columns += _pair(offset_mm, indicators.chord_sigma(sigmas_mm, feet))
        columns += [*cells[:, self._first_extra :].T, *(placed[column.name] for column in CHAINAGE_COLUMNS)]
        return np.array([column[hop] for column in columns]).T


def _passage(cells: Floats) -> Passage:
    return Passage(*cells[:, :PASSAGE_WIDTH].T)


def _around(part: slice, cells: int) -> slice:
    return slice(max(part.start - cells, 0), part.stop + cells)


def _within(outer: slice, inner: slice) -> slice:
    return slice(inner.start - outer.start, inner.stop - outer.start)


def _pair(value: Floats, sigma: Floats) -> list[Floats]:
    """A value stands only with its uncertainty."""
    return list(np.where(np.isnan(value + sigma), np.nan, [value, sigma]))
