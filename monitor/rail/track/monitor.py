"""Level, alignment and cross-level from the whole vehicle, by a smoother and the four wheelsets joined."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.pieces import Pieces, finish
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import (
    SPEED,
    AlarmEvent,
    Block,
    Channel,
    Column,
    Fact,
    Judgement,
    Output,
    Table,
)
from monitor.framework.section import Section
from monitor.framework.sensor_checks import Distrust
from monitor.framework.streams.distance import CELL_M
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.columns import TERMS
from monitor.rail.geometry.monitor import GeometryMonitor
from monitor.rail.geometry.stage import GeometryStage
from monitor.rail.load.monitor import LOAD
from monitor.rail.model import TRACK_INPUTS
from monitor.rail.sheet import RailSheet
from monitor.rail.track.contact import measured_bogies
from monitor.rail.track.estimate import Hop
from monitor.rail.track.gains import MOST_ERROR_SHARE, expected_variances
from monitor.rail.track.misfit import TELLING_M_S, MisfitAlarms, SheetFit
from monitor.rail.track.model import assumed_noise_rms
from monitor.rail.track.smoother import TrackSmoother
from monitor.rail.track.uncertainty import ERROR_PROFILES, ProfileJoiner, error_shares

_PIECE_M = 1000.0
_CELLS_A_PIECE = round(_PIECE_M / CELL_M)
_NOISE = "noise."
_CONTACT = ("conicity", "contact_slope", "creep")
# Of the line speed: a band is observable if it is at any of these speeds.
_SPEED_SHARES = (1.0, 0.5, 0.25)


class Settings(Section):
    min_speed_kmh: Annotated[float, Field(ge=1)] = 10.0
    """Track that every wheelset passes more slowly is left empty."""
    learn_contact: bool = True
    """Identifies conicity and creep while running, where a bogie has accelerometers on its axle boxes."""


class Track(GeometryMonitor[Settings]):
    name = "track"
    purpose = "longitudinal level, alignment and cross level from all sensors"
    settings_type = Settings
    depends_on = ("sensors", "load")

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name,
            self.sheet,
            self.line,
            self.rate_hz,
            TRACK_INPUTS,
            climbs=False,
            push_m=_PIECE_M,
            error_profiles=ERROR_PROFILES,
        )

    def needs(self) -> Sequence[Channel]:
        sensors = [Channel(name, sensor.unit, required=False) for name, sensor in self.sheet.sensors.items()]
        return list(dict.fromkeys([Channel(SPEED, "m/s"), *sensors, *self._geometry.needs()]))

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        sensors = self._sensors(channels)
        if not sensors:
            return [Observation("track geometry", False, "no sensor of the data sheet is present")]
        found = []
        for quantity, observable in self._observable(sensors).items():
            bands = [band.name for band, seen in zip(BANDS, observable, strict=True) if seen]
            note = f"{', '.join(bands)} at up to {self.line.speed_kmh:g} km/h" if bands else "too few sensors"
            found.append(Observation(TERMS[quantity], bool(bands), note))
        identifiable = bool(measured_bogies(self.sheet, sensors))
        lack = "they need an ay and two az on both wheelsets of a bogie, and two ay or gz on its frame"
        return [
            *found,
            Observation("conicity and creep", identifiable, "" if identifiable else lack),
            Observation("gauge, design cant and gradient", False, "inertial sensors do not measure them"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        """Only what is observable: gains depend on what the run shows, and are designed while running."""
        if not self._sensors(channels):
            raise DesignError(f"{self.name} cannot run: no sensor of the data sheet is among the channels.")
        return dict(self._observable(self._sensors(channels)))

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = self._sensors(channels)
        self._channels = (SPEED, LOAD, *sensors)
        self._smoother = TrackSmoother(
            self.sheet, self.line, sensors, self.rate_hz, self._join, learn=self.settings.learn_contact
        )
        self._joiners = {name: ProfileJoiner(self.sheet, name, bundle[name]) for name in TRACK_INPUTS}
        self._path_m = self._measured_m = 0.0
        self._not_judged_m: dict[str, float] = defaultdict(float)
        self._hops: list[Hop] = []
        self._misfits = MisfitAlarms(self.name)

    def hear(self, shared: Sequence[object]) -> None:
        self._smoother.runs.distrusted += [news for news in shared if isinstance(news, Distrust)]

    def samples_until_due(self) -> float:
        return self._smoother.pacer.lacking

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._smoother.pacer.push(block.timed(self._channels))
        return self._with_hops(self._geometry.take())

    def flush(self) -> Output:
        self._smoother.flush()
        finish(self._hand_over(self._path_m))
        return self._with_hops(self._geometry.flush())

    def summary(self) -> Mapping[str, Fact]:
        known, condition = self._smoother.contact_known, self._smoother.schedule.condition
        fit = self._smoother.sheet_fit
        return self._geometry.summary() | {
            "conicity": round(self.sheet.contact.conicity * condition.conicity, 3) if known else None,
            "creep_factor": round(condition.creep, 2) if known else None,
            "sheet_fits": None if fit == SheetFit.UNTESTED else fit == SheetFit.FITS,
        }

    def tables(self) -> Mapping[str, Table]:
        columns = [
            Column("channel", "", "the channel's name"),
            Column("sheet_noise_rms", "", "the data sheet's noise, in the channel's unit"),
            Column("noise_rms", "", "the noise that the last kilometres show; never under the sheet's", 3),
        ]
        levels, sensors = self._smoother.noise.levels, self.sheet.sensors
        rows = [
            (name, sensors[name].noise_rms, assumed_noise_rms(self.sheet, name) * np.sqrt(levels[name]))
            for name in sensors
            if name in levels
        ]
        return {"noise": Table(columns, rows)} if rows else {}

    def learned(self) -> Bundle:
        factors = vars(self._smoother.schedule.condition)
        contact = {name: factors[name] for name in _CONTACT} if self._smoother.contact_known else {}
        return {**contact, **{_NOISE + name: level for name, level in self._smoother.schedule.noise.items()}}

    def recall(self, learned: Mapping[str, Any]) -> None:
        if _CONTACT[0] in learned:
            self._smoother.recall({name: float(learned[name]) for name in _CONTACT})
        noise = {key.removeprefix(_NOISE): float(learned[key]) for key in learned if key.startswith(_NOISE)}
        self._smoother.recall_noise(noise)

    def _sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in self.sheet.sensors)

    def _observable(self, sensors: tuple[str, ...]) -> dict[str, Floats]:
        """By quantity: 1 for each band that these sensors can give. D3 goes with D1 or D2."""
        speeds_m_s = [share * self.line.speed_kmh / KMH_PER_M_S for share in _SPEED_SHARES]
        by_speed = [expected_variances(self.sheet, sensors, speed, self.rate_hz) for speed in speeds_m_s]
        found = {}
        for quantity in TRACK_INPUTS:
            seen = np.array([error_shares(variances, quantity) < MOST_ERROR_SHARE for variances in by_speed])
            found[quantity] = (seen & seen[:, :2].any(axis=1, keepdims=True)).any(axis=0).astype(float)
        if not self.sheet.knows_lateral_suspension:
            found["alignment"][0] = 0
            felt = {(self.sheet.sensors[name].body, self.sheet.sensors[name].measures) for name in sensors}
            found["cross_level"][0] *= not felt.isdisjoint(product(self.sheet.wheelsets, ("az", "gx")))
        return found

    def _with_hops(self, output: Output) -> Output:
        hops, self._hops = self._hops, []
        measured_m, self._measured_m = self._geometry.measured_m - self._measured_m, self._geometry.measured_m
        judged, self._not_judged_m = {Judgement.JUDGED: measured_m, **self._not_judged_m}, defaultdict(float)
        if not hops:
            return replace(output, judged=judged) if measured_m else output
        doubts: list[AlarmEvent] = []
        for hop in hops:
            telling = bool(hop.estimate and hop.speed_m_s.min() > TELLING_M_S)
            doubts += self._misfits.update(hop.decided_s, hop.misfits, telling)
        return replace(output, alarms=[*doubts, *output.alarms], shared=hops, judged=judged)

    def _join(self, hop: Hop) -> Pieces[None]:
        behind_m = self._smoother.behind_m
        self._hops.append(hop)
        steps_m, self._path_m = np.diff(hop.path_m, prepend=self._path_m), float(hop.path_m[-1])
        fast_enough = hop.speed_m_s >= self.settings.min_speed_kmh / KMH_PER_M_S
        known = np.zeros(len(steps_m), dtype=bool)
        place_m = (hop.path_m - hop.direction * behind_m[:, None]).T
        for joiner in self._joiners.values():
            yield
            known |= joiner.add(hop, place_m, fast_enough)
        slow = hop.speed_m_s < self.settings.min_speed_kmh / KMH_PER_M_S
        self._not_judged_m[Judgement.TOO_SLOW] += float(steps_m[slow].sum())
        self._not_judged_m[hop.why_unknown] += float(steps_m[~(slow | known)].sum())
        yield from self._hand_over(self._path_m - behind_m[-1])

    def _hand_over(self, passed_m: float) -> Pieces[None]:
        yield
        whole = {quantity: joiner.take(passed_m) for quantity, joiner in self._joiners.items()}
        for start in range(0, len(whole["level"]), _CELLS_A_PIECE):
            yield
            cells = {name: table[start : start + _CELLS_A_PIECE] for name, table in whole.items()}
            profiles = {name: self._joiners[name].profile(cells[name]) for name in cells}
            yield from self._geometry.push_in_pieces(
                self._smoother.pacer.now_s, cells["level"][:, 0], profiles
            )
