"""The friction of a sliding seismic isolator, and the energy that it takes up (Tordela, section 3.3)."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Flags
from monitor.framework.alarms.limit_alarms import LimitAlarms, LimitRule
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Subject
from monitor.framework.monitor import Monitor, Observation
from monitor.framework.records import (
    SIGMAS_FOR_95_PERCENT,
    AlarmEvent,
    Block,
    Channel,
    Column,
    Fact,
    Judgement,
    Output,
    Plot,
    Table,
)
from monitor.framework.section import NonNegative, Section
from monitor.framework.streams.judged import judged_seconds
from monitor.isolator.binding import IsolatorFilter
from monitor.isolator.sheet import SIGNAL_UNITS, SLIDER_UNITS, IsolatorSheet


class _Quantity(NamedTuple):
    """An estimate with an uncertainty."""

    column: str
    meaning: str
    alarm_subject: str = ""

    @property
    def sigma_column(self) -> str:
        return f"{self.column}_sigma"


class _Cycle(NamedTuple):
    end_s: float
    number: float
    energy_J: float


_EFFECTIVE = _Quantity("mu_eff", "effective friction", "friction")
_SURFACES = (
    _Quantity("mu_1", "friction of surface 1", "friction_surface1"),
    _Quantity("mu_2", "friction of surface 2", "friction_surface2"),
)
_SHARE = _Quantity("share_1", "surface 1's share of the effective friction")
# After the time, in the order of rw_isolator_estimate.
_COLUMNS = (
    Column("time_s", "s", "time"),
    *(
        column
        for quantity in (_EFFECTIVE, *_SURFACES, _SHARE)
        for column in (
            Column(quantity.column, "", quantity.meaning),
            Column(quantity.sigma_column, "", f"standard uncertainty of {quantity.column}"),
        )
    ),
    Column(
        "split_measured", "", "1 if a slider sensor tells the surfaces apart, 0 if their shares are assumed"
    ),
    Column("speed_m_s", "m/s", "sliding speed"),
    *(Column(f"d{axis}_m", "m", f"displacement along {axis}, as measured") for axis in "xy"),
    *(Column(f"f{axis}_N", "N", f"force along {axis}, as measured") for axis in "xy"),
    Column("energy_J", "J", "work of friction so far"),
    Column("cycles", "", "cycles completed"),
    Column("cycle_energy_J", "J", "work of friction in the latest cycle"),
)
_RECORD = np.dtype([(column.name, float) for column in _COLUMNS])
_SIGNAL_COUNT = len(SIGNAL_UNITS | SLIDER_UNITS)
_MOST_CYCLES_LISTED = 10_000
_ALARM_SIGMAS = 2  # By so many standard uncertainties friction must lie outside its band.
_CLEARING_SHARE = 0.9  # Of the band: the hysteresis.


class IsolatorSettings(Section):
    band_percent: Annotated[float, Field(gt=0, lt=100)] = 30.0
    """How far friction may lie from its design value, either way."""
    least_speed_m_s: NonNegative = 0.1
    """Friction is lower in slow sliding, so the alarm looks only at sliding faster than this."""
    raise_after_s: NonNegative = 1.0
    """Of such sliding, as is the next."""
    clear_after_s: NonNegative = 3.0
    cycle_axis: Literal["x", "y"] = "x"
    """A cycle ends where this displacement rises through zero."""


class Isolator(Monitor[IsolatorSheet, IsolatorSettings]):
    name = "isolator"
    purpose = "friction and dissipated energy of a sliding isolator"
    sheet_type = IsolatorSheet
    depends_on = ("sensors",)
    settings_type = IsolatorSettings

    def needs(self) -> Sequence[Channel]:
        return [
            Channel(name, unit, name in SIGNAL_UNITS) for name, unit in self.sheet.channel_units().items()
        ]

    def columns(self) -> Sequence[Column]:
        return _COLUMNS

    def plots(self) -> Sequence[Plot]:
        band = self.settings.band_percent / 100
        limits: Any = [("alert", self.sheet.friction * (1 + side * band)) for side in (-1, 1)]
        split = "where split_measured is 1" if self.sheet.slider_sensor else "assumed from the design's ratio"
        surfaces = Plot(
            f"Friction of each surface: {'measured ' * self.sheet.slider_sensor}{split}",
            tuple(surface.column for surface in _SURFACES),
            {surface.column: surface.sigma_column for surface in _SURFACES},
            alarm_subjects=tuple(surface.alarm_subject for surface in _SURFACES),
        )
        return [
            Plot("Effective friction", ("mu_eff",), {"mu_eff": "mu_eff_sigma"}, limits, ("friction",)),
            *([surfaces] if self.sheet.surface2 else []),
            Plot("Energy of the latest cycle", ("cycle_energy_J",)),
            *(Plot(f"Loop along {axis}", (f"f{axis}_N",), against=f"d{axis}_m") for axis in "xy"),
            Plot("Orbit", ("dy_m",), against="dx_m"),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        able = set(SIGNAL_UNITS) <= set(channels)
        found = [Observation("effective friction", able, "while it slides"), Observation("energy", able)]
        if self.sheet.surface2:
            measured = able and set(SLIDER_UNITS) <= set(channels)
            note = (
                "while it slides" if measured else "assumed from the design's ratio, without a slider sensor"
            )
            found.append(Observation("each surface's friction", measured, note))
        return found

    def design(self, channels: tuple[str, ...]) -> Bundle:
        sheet = self.sheet
        copied = {"load_N", "presliding_m", "displacement_noise_m", "normal_noise_N", "force_noise_N"}
        return sheet.model_dump(include=copied) | {
            "rate_hz": self.rate_hz,
            "length_m": sheet.lengths_m,
            "friction": [surface.friction for surface in sheet.surfaces],
            "calibration": sheet.calibration_percent / 100,
            "cycles_along_y": self.settings.cycle_axis == "y",
        }

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._has_slider = set(SLIDER_UNITS) <= set(channels)
        self._channels = (*SIGNAL_UNITS, *(SLIDER_UNITS if self._has_slider else ()))
        self._filter = IsolatorFilter(dict(bundle))
        self._alarms = self.limit_alarms(channels)
        self._cycles: deque[_Cycle] = deque(maxlen=_MOST_CYCLES_LISTED)
        self._latest = np.zeros(1, _RECORD)[0]

    def step(self, block: Block) -> Output:
        signals = np.full((len(block), _SIGNAL_COUNT), np.nan)
        signals[:, : len(self._channels)] = block.take(self._channels)
        rows = np.concatenate([block.time_s[:, None], self._filter.run(signals)], axis=1)
        records = rows.view(_RECORD).ravel()
        if records["cycles"][-1] > self._latest["cycles"]:
            ends = records[np.diff(records["cycles"], prepend=self._latest["cycles"]) > 0]
            self._cycles.extend(map(_Cycle._make, ends[["time_s", "cycles", "cycle_energy_J"]].tolist()))
        self._latest = records[-1].copy()
        fast, known = records["speed_m_s"] >= self.settings.least_speed_m_s, records["mu_eff"] >= 0
        alarms = [
            self._alarm(subject, records[at], event) for at, subject, event in self._alarms.changes(rows)
        ]
        causes: dict[str, Flags] = {
            Judgement.NO_SENSORS: np.isnan(signals[:, : len(SIGNAL_UNITS)]).any(axis=1),
            Judgement.TOO_SLOW: known,
            Judgement.NO_EXCITATION: ~fast,
        }
        judged = judged_seconds(fast & known, self.rate_hz, causes)
        return Output(rows, alarms, judged=judged)

    def limit_alarms(self, channels: Sequence[str]) -> LimitAlarms:
        """Each surface has its own only where a slider sensor tells them apart."""
        given, rules = self.settings, []
        for friction, designed in self._designed().items():
            gates = [("speed_m_s", given.least_speed_m_s), (_EFFECTIVE.column, 0.0)]
            if friction in _SURFACES:
                if not set(SLIDER_UNITS) <= set(channels):
                    continue
                gates.append(("split_measured", 1.0))
            band = designed * given.band_percent / 100
            rules.append(
                LimitRule(
                    Subject(friction.alarm_subject, "", friction.meaning),
                    [friction.column],
                    (designed - band, designed + band),
                    given.raise_after_s,
                    given.clear_after_s,
                    _ALARM_SIGMAS,
                    (designed - _CLEARING_SHARE * band, designed + _CLEARING_SHARE * band),
                    gates,
                )
            )
        return LimitAlarms(rules, _COLUMNS, self.rate_hz)

    def _designed(self) -> dict[_Quantity, float]:
        by_surface = zip(_SURFACES, (surface.friction for surface in self.sheet.surfaces), strict=False)
        return {_EFFECTIVE: self.sheet.friction, **dict(by_surface)}

    def _alarm(self, subject: str, record: np.void, event: Literal["raised", "cleared"]) -> AlarmEvent:
        friction = next(one for one in self._designed() if one.alarm_subject == subject)
        time_s, value, sigma = (
            float(record[name]) for name in ("time_s", friction.column, friction.sigma_column)
        )
        designed, band_percent = self._designed()[friction], self.settings.band_percent
        side = "back within" if event == "cleared" else "above" if value > designed else "below"
        message = (
            f"The {friction.meaning} is {value:.4f} ± {SIGMAS_FOR_95_PERCENT * sigma:.4f}, "
            f"{side} the band of {band_percent:g} % around its design value of {designed:.3g}."
        )
        evidence: dict[str, Fact] = {
            "friction": value,
            "friction_sigma": sigma,
            "design_friction": designed,
            "band_percent": band_percent,
            "limit_source": "monitors.isolator.band_percent",
        }
        return AlarmEvent(time_s, self.name, subject, event, "alert", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        tally = self._filter.tally
        cycles, cycle_energy_J = int(self._latest["cycles"]), float(self._latest["cycle_energy_J"])
        return {
            "moving_s": tally.moving / self.rate_hz,
            "friction_known_s": tally.known / self.rate_hz,
            "lowest_friction": tally.lowest if tally.known else None,
            "highest_friction": tally.highest if tally.known else None,
            "split": ("measured" if self._has_slider else "assumed")
            if self.sheet.surface2
            else "one surface",
            "cycles": cycles,
            "energy_kJ": float(self._latest["energy_J"]) / 1000,
            "latest_cycle_kJ": cycle_energy_J / 1000 if cycles and math.isfinite(cycle_energy_J) else None,
            "spikes_left_out": tally.spikes,
        }

    def tables(self) -> Mapping[str, Table]:
        columns = (
            Column("end_s", "s", "when the cycle ended", digits=15),
            Column("cycle", "", "its number"),
            Column("energy_J", "J", "work of friction in it; empty if a part of it was not seen"),
        )
        return {"cycles": Table(columns, list(self._cycles))}
