"""Level, alignment and cross-level from the whole vehicle, by a smoother and the four wheelsets joined."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.design.bundle import Bundle
from monitor.design.pieces import Pieces, finish
from monitor.design.track_gains import MOST_ERROR_SHARE, Variances, expected_variances
from monitor.design.track_model import wheelset_columns
from monitor.estimators.base import Observation, Setup
from monitor.estimators.geometry.bands import BANDS
from monitor.estimators.geometry.monitor import GeometryMonitor
from monitor.estimators.geometry.stage import GeometryStage, Profile
from monitor.estimators.load import LOAD
from monitor.estimators.sensors.checks import Distrust
from monitor.estimators.streams.distance import CELL_M, AxleJoiner
from monitor.estimators.whole_vehicle.contact import teaching_bogies
from monitor.estimators.whole_vehicle.misfit import TELLING_M_S, MisfitAlarms
from monitor.estimators.whole_vehicle.smoother import Estimate, Hop, TrackSmoother
from monitor.models.rail import TRACK_INPUTS
from monitor.records import AlarmEvent, Block, Channel, Fact, Output
from monitor.sheets.rail import RailSheet
from monitor.sheets.section import Section

_SPEED = "speed_m_s"
_EXTRAS, _IS_REAR = 9, np.array([0, 0, 1, 1])
_PIECE_M = 250.0
_CELLS_A_PIECE = round(_PIECE_M / CELL_M)
_CONTACT = ("conicity", "contact_slope", "creep")
# What wrong springs, dampers, sensor gains and contact leave, as a share of the profile near by.
_MODEL_ERROR = {"level": 0.015, "alignment": 0.1, "cross_level": 0.03}
_UNLEARNED_ERROR = {"level": 0.0, "alignment": 0.25, "cross_level": 0.08}
# In a curve the wheels leave the plain cone, fully so from a radius of 500 m.
_CURVE_ERROR, _FULL_CURVE_PER_M = {"level": 0.05, "alignment": 0.6, "cross_level": 0.25}, 2e-3
# What a swaying bogie leaves in D1, in flange clearances: a term in the sway, and one in its cube for the
# flanges, which also bound the sway.
_SWAY_ERROR = {"level": (0.0, 0.01), "alignment": (0.02, 0.25), "cross_level": (0.04, 0.1)}
_MOST_SWAY = 1.2
# On the cube, for cross-level from the frame alone: the flanges' blows roll the frame as a twist would.
_UNFELT_ROLL_FACTOR = 15.0
# An error this large halves a wheelset's weight, unless the smoother's own error is larger.
_HALVING_MM = 0.1
# In D1, D2 and D3, from runs of the rig's plant: what a curve's steady forces leave, and factors on the
# smoother's own variance, which knows neither the trend's drift nor the gain from joining wheelsets.
_CURVE_MM = {"level": (0, 0.5, 3.0), "alignment": (0, 0.5, 1.5), "cross_level": (0, 0.1, 0.5)}
_VARIANCE_FACTORS = {"level": (1, 1.5, 5), "alignment": (1, 1, 1), "cross_level": (0.5, 0.5, 0.5)}
# Waves over 200 m are followed only in part, and where the trend is supple those over 25 m.
_LONG_WAVES_MM = {"level": (1.0, 4.0), "alignment": (1.0, 4.0), "cross_level": (0.0, 1.0)}
# At the end of a run the smoother sees only one side, and its variance in D2 and D3 grows by this factor.
_END_FACTOR, _END_S = 30.0, 3.0


class Settings(Section):
    min_speed_kmh: Annotated[float, Field(ge=1)] = 10.0
    """A place that every wheelset passes more slowly is left empty."""
    learn_contact: bool = True
    """Learns conicity and creep while running, where a bogie has accelerometers on its axle boxes."""


class Track(GeometryMonitor[Settings]):
    name = "track"
    purpose = "track level, alignment and cross-level from all sensors"
    settings_type = Settings
    depends_on = ("sensors", "load")

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name, self.sheet, self.line, self.rate_hz, TRACK_INPUTS, climbs=False, push_m=_PIECE_M
        )

    def needs(self) -> Sequence[Channel]:
        sensors = [Channel(name, sensor.unit, required=False) for name, sensor in self.sheet.sensors.items()]
        return list(dict.fromkeys([Channel(_SPEED, "m/s"), *sensors, *self._geometry.needs()]))

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        sensors, speed_m_s = self._sensors(channels), self.line.speed_kmh / 3.6
        if not sensors:
            return [Observation("track geometry", False, "no sensor of the data sheet is present")]
        variances = expected_variances(self.sheet, sensors, speed_m_s, self.rate_hz)
        found = []
        for quantity in TRACK_INPUTS:
            shares = _trust(variances, quantity)[-len(BANDS) :]
            bands = [band.name for band, share in zip(BANDS, shares, strict=True) if share < MOST_ERROR_SHARE]
            seen = "D1" in bands
            note = (
                f"{', '.join(bands)} at {self.line.speed_kmh:g} km/h" if seen else "too few sensors feel it"
            )
            found.append(Observation(quantity.replace("_", "-"), seen, note))
        taught = bool(teaching_bogies(self.sheet, sensors))
        lack = "they need an ay and two az on both wheelsets of a bogie, and two ay or gz on its frame"
        return [
            *found,
            Observation("conicity and creep", taught, "" if taught else lack),
            Observation("gauge, design cant and gradient", False, "inertial sensors cannot tell them"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        """Gains depend on the load, the contact and the sensors alive, so they are designed while running."""
        if not self._sensors(channels):
            raise DesignError(f"{self.name} cannot run: no sensor of the data sheet is among the channels.")
        return {}

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = self._sensors(channels)
        self._channels = (_SPEED, LOAD, *sensors)
        self._smoother = TrackSmoother(
            self.sheet, self.line, sensors, self.rate_hz, self._join, learn=self.settings.learn_contact
        )
        self._joiners = {quantity: AxleJoiner(axles=4, extras=_EXTRAS) for quantity in TRACK_INPUTS}
        self._path_m = 0.0
        self._hops: list[Hop] = []
        self._misfits = MisfitAlarms(self.name)

    def hear(self, shared: Sequence[object]) -> None:
        self._smoother.distrusted += [news for news in shared if isinstance(news, Distrust)]

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._smoother.pacer.push(block.timed(self._channels))
        return self._with_hops(self._geometry.take())

    def flush(self) -> Output:
        self._smoother.flush()
        finish(self._hand_over(self._path_m))
        return self._with_hops(self._geometry.flush())

    def summary(self) -> Mapping[str, Fact]:
        known, condition = self._smoother.contact_known, self._smoother.condition
        return self._geometry.summary() | {
            "conicity": round(self.sheet.contact.conicity * condition.conicity, 3) if known else None,
            "creep_factor": round(condition.creep, 2) if known else None,
        }

    def learned(self) -> Bundle:
        factors = vars(self._smoother.condition)
        return {name: factors[name] for name in _CONTACT} if self._smoother.contact_known else {}

    def recall(self, learned: Mapping[str, Any]) -> None:
        self._smoother.recall({name: float(learned[name]) for name in _CONTACT})

    def _sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in self.sheet.sensors)

    def _with_hops(self, output: Output) -> Output:
        hops, self._hops = self._hops, []
        if not hops:
            return output
        doubts: list[AlarmEvent] = []
        for hop in hops:
            telling = bool(hop.estimate and hop.speed_m_s.min() > TELLING_M_S)
            doubts += self._misfits.update(hop.decided_s, hop.misfits, telling)
        return replace(output, alarms=[*doubts, *output.alarms], shared=hops)

    def _join(self, hop: Hop) -> Pieces[None]:
        behind_m, clearance_mm = self._smoother.behind_m, 1e3 * self.sheet.contact.flange_clearance_m
        self._hops.append(hop)
        self._path_m = float(hop.path_m[-1])
        fast_enough = hop.speed_m_s >= self.settings.min_speed_kmh / 3.6
        for quantity, joiner in self._joiners.items():
            yield
            table = np.full((2 + _EXTRAS, 1, 4), np.nan)
            if hop.estimate:
                table = _samples(hop, hop.estimate, quantity, clearance_mm)
            table = np.where(fast_enough[:, None], table, np.nan)
            for axle in range(4):
                place_m = hop.path_m - hop.direction * behind_m[axle]
                joiner.add(axle, place_m, *table[..., axle])
        yield from self._hand_over(self._path_m - behind_m[-1])

    def _hand_over(self, passed_m: float) -> Pieces[None]:
        yield
        whole = {quantity: joiner.take(passed_m) for quantity, joiner in self._joiners.items()}
        for start in range(0, len(whole["level"]), _CELLS_A_PIECE):
            yield
            cells = {name: table[start : start + _CELLS_A_PIECE] for name, table in whole.items()}
            profiles = {name: _profile(cells[name], name) for name in cells}
            self._geometry.push(self._smoother.pacer.now_s, cells["level"][:, 0], profiles)


def _trust(variances: Variances, quantity: str) -> Floats:
    """Each wheelset's weight; then for the best one in each band, the error's variance, and its share."""
    part = np.s_[: len(BANDS), wheelset_columns(quantity)]
    whole, error = variances.whole[part], variances.error[part]
    # A poorly seen wheelset's estimate is drawn toward zero, so it counts for even less than it knows.
    weights = np.maximum(whole[0] / error[0] - 1, 0) ** 2
    return np.concatenate([weights / (weights.max() or 1), error.min(axis=1), (error / whole).min(axis=1)])


def _samples(hop: Hop, estimate: Estimate, quantity: str, clearance_mm: float) -> Floats:
    """The weight, the profile and the extras that `_profile` reads, each by sample and wheelset."""
    trust = estimate.blend(np.array([_trust(node.variances, quantity) for node in estimate.nodes]))
    weights, variance_mm2, shares = trust[:, :4], 1e6 * trust[:, 4:7], trust[:, 7:]
    variance_mm2[:, 1:] *= 1 + _END_FACTOR * np.exp(-estimate.from_end_s[:, None] / _END_S)
    shares[estimate.supple[:, int(quantity != "level")], 1:] = 1
    hidden = shares[:, :1] > MOST_ERROR_SHARE
    profiles_mm = 1e3 * np.where(hidden, np.nan, estimate.outputs[:, wheelset_columns(quantity)])
    # Straight lines between samples flatten short waves by a twelfth of the second difference.
    profiles_mm[1:-1] -= np.nan_to_num(np.diff(profiles_mm, 2, axis=0)) / 12
    linear, cubic = clearance_mm * np.array(_SWAY_ERROR[quantity])
    if quantity == "cross_level":
        cubic = cubic * np.where(estimate.roll_felt, 1, _UNFELT_ROLL_FACTOR)
    sway_mm = linear * estimate.sway + cubic * estimate.sway**3
    weights = weights / (1 + sway_mm**2 / (_HALVING_MM**2 + variance_mm2[:, :1]))
    sway_mm = np.minimum(sway_mm, linear * _MOST_SWAY + cubic * _MOST_SWAY**3)
    # What a curve leaves in D3 spreads over all that the smoother has in view.
    here_per_m = np.abs(np.nan_to_num(estimate.curvature_per_m))
    curving = np.column_stack([here_per_m, here_per_m, estimate.tightest_per_m]) / _FULL_CURVE_PER_M
    curving = np.minimum(curving, 1)
    variance_mm2 = variance_mm2 * _VARIANCE_FACTORS[quantity] + (curving * _CURVE_MM[quantity]) ** 2
    relative = np.hypot(_MODEL_ERROR[quantity], _CURVE_ERROR[quantity] * curving[:, 0])
    if not hop.contact_known:
        relative = np.hypot(relative, _UNLEARNED_ERROR[quantity])
    common = np.column_stack([variance_mm2, shares, relative]).T[..., None]
    return np.array(np.broadcast_arrays(weights, profiles_mm, *common, sway_mm, _IS_REAR))


def _profile(cells: Floats, quantity: str) -> Profile:
    variance_mm2, shares, (relative, sway_mm, rear_share) = cells[:, 6:9], cells[:, 9:12], cells[:, 12:].T
    variance_mm2[:, 0] += sway_mm**2
    hidden = shares > MOST_ERROR_SHARE
    band_sigma_mm = np.where(hidden, np.nan, np.sqrt(variance_mm2))
    long_mm = np.take(_LONG_WAVES_MM[quantity], hidden[:, 1].astype(int))
    sigma_mm = np.sqrt(variance_mm2.sum(axis=1) + long_mm**2)
    # The smoother misses a share of the longest waves, and so more of them on a rough track.
    in_d3 = np.hypot(relative, np.sqrt(shares[:, 2] * _VARIANCE_FACTORS[quantity][2]))
    # A fault in one bogie, such as a weak damper, shows as a gap between the two.
    gap_mm = cells[:, 2:6] @ (0.5 - _IS_REAR)
    like_mm = np.sqrt(np.maximum(rear_share * (1 - rear_share), 0)) * gap_mm
    return Profile(cells[:, 1], sigma_mm, list(band_sigma_mm.T), (relative, relative, in_d3), like_mm)
