"""Wheel-centre loads and the strain field of a McPherson corner from a few gauges (Risaliti and others)."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core import Verdict
from firmware_bridge.errors import ConfigError, DesignError
from firmware_bridge.suggest import unknown_name
from monitor.corner.sheet import LOAD_UNITS, LOADS, STRAIN_UNIT, SuspensionSheet, gauge_channel
from monitor.corner.wheel_loads.alarms import Overload, Overloads
from monitor.corner.wheel_loads.design import (
    CornerFilter,
    design_corner,
    design_errors,
    estimates_of,
    seen_loads,
)
from monitor.corner.wheel_loads.layout import LOAD_COUNT, LOAD_ESTIMATES, STRAIN_ESTIMATES, TRAVEL_ESTIMATE
from monitor.corner.wheel_loads.unseen_loads import UnseenLoads
from monitor.framework.alarms.condition import Condition
from monitor.framework.alarms.rainflow import Counted, Rainflow
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation, Setup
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
from monitor.framework.section import Name, NonNegative, Positive, Section
from monitor.framework.streams.judged import judged_seconds

_LOAD_MEANINGS = [
    f"{kind} {axis} at the wheel centre" for kind in ("force along", "moment about") for axis in "xyz"
]
# With a gauge gone, some mix of loads is only guessed. Past so many usual sigmas, that is left empty.
_LOST_SIGMAS = 5.0
_NOISE_SIGMAS = 4.0  # A reversal smaller than this is not counted as a cycle.
_PSEUDO_STRENGTH = 1000.0  # In N or Nm. A load has no S-N curve, so its damage only serves to compare runs.
_STRAINS_PLOTTED = 3
_OUTAGE_S = 1.0  # Longer than a hiccup of the bus.
# Sheets give strut data to about this share, and the travel follows from the strut's force alone.
_STRUT_ERROR = 0.05


class WheelLoadsSettings(Section):
    gauges: tuple[Name, ...] = ()
    """Those that are read, six at least; `select-sensors` picks them. Empty: all in the input."""
    load_variance_N2: Annotated[float, Field(ge=1e-3, le=1e7)] = 100.0
    """Q_u, by which a force's variance grows each sample. More is quicker and noisier; see `identify`."""
    model_error: Annotated[float, Field(ge=0, le=1)] = 0.02
    """The share by which a gauge's response may differ from the model's. It only widens the uncertainties."""
    zero_error_microstrain: NonNegative = 0.5
    """Likewise, how far a gauge's zero may be off."""
    gauge_range_microstrain: Positive = 3000.0
    """A reading beyond this comes from a broken gauge or a saturated amplifier, and counts as missing."""
    force_limits_N: tuple[Positive, Positive, Positive] = (6000.0, 6000.0, 10000.0)
    """Overload either way along x, y and z."""
    moment_limits_Nm: tuple[Positive, Positive, Positive] = (2000.0, 2000.0, 500.0)
    strain_limit_microstrain: Positive = 1200.0
    """From the strain at rest, at any gauge's position."""
    fatigue_range_microstrain: Annotated[float, Field(ge=1, le=1e5)] = 1000.0
    """The range of strain that the parts bear a million times."""
    fatigue_exponent: Annotated[float, Field(ge=1, le=30)] = 5.0
    """The slope of the S-N curve."""


class WheelLoads(Monitor[SuspensionSheet, WheelLoadsSettings]):
    name = "wheel_loads"
    purpose = "wheel-centre loads, strain and fatigue from a few strain gauges"
    sheet_type = SuspensionSheet
    settings_type = WheelLoadsSettings
    depends_on = ("sensors",)

    def __init__(self, setup: Setup[SuspensionSheet, WheelLoadsSettings]) -> None:
        super().__init__(setup)
        given, self._pool = self.settings, self.sheet.gauge_names()
        for gauge in given.gauges:
            if gauge not in self._pool:
                raise ConfigError(f"monitors.wheel_loads.gauges: {unknown_name('gauge', gauge, self._pool)}.")
        self._subjects = [*(load.partition("_")[0] for load in LOADS), "travel", *self._pool]
        self._units = [*LOAD_UNITS.values(), "mm", *[STRAIN_UNIT] * len(self._pool)]
        self._names = [f"{stem}_{unit}" for stem, unit in zip(self._subjects, self._units, strict=True)]
        self._sigmas = [
            f"{stem}_sigma_{unit}" for stem, unit in zip(self._subjects, self._units, strict=True)
        ]
        strain_limits = [given.strain_limit_microstrain] * len(self._pool)
        self._limits = np.array([*given.force_limits_N, *given.moment_limits_Nm, np.inf, *strain_limits])
        self._peaks = np.full(len(self._names), np.nan)
        self._rainflow = Rainflow([])

    def needs(self) -> Sequence[Channel]:
        listed = self.settings.gauges
        return [
            Channel(gauge_channel(g), STRAIN_UNIT, bool(listed)) for g in dict.fromkeys(listed or self._pool)
        ]

    def columns(self) -> Sequence[Column]:
        strains = (f"strain at {gauge}, from that at rest" for gauge in self._pool)
        meanings = [*_LOAD_MEANINGS, "the strut's compression from the design position", *strains]
        columns = [Column("time_s", "s", "time")]
        for name, sigma, unit, meaning in zip(self._names, self._sigmas, self._units, meanings, strict=True):
            columns += [
                Column(name, unit, meaning, 5),
                Column(sigma, unit, f"standard uncertainty of {name}", 3),
            ]
        return columns

    def plots(self) -> Sequence[Plot]:
        def panel(title: str, indices: Sequence[int], subject: str) -> Plot:
            # A limit far from the curves would flatten them.
            near = {float(self._limits[i]) for i in indices if self._peaks[i] > self._limits[i] / 2}
            sigmas = {self._names[i]: self._sigmas[i] for i in indices}
            limits: Any = [("intervention", side * limit) for limit in near for side in (1, -1)]
            return Plot(title, tuple(sigmas), sigmas, limits, (subject,))

        by_peak = STRAIN_ESTIMATES.start + np.argsort(-self._peaks[STRAIN_ESTIMATES], kind="stable")
        # Before the run all are named, so that the report keeps whichever turn out largest.
        largest = by_peak[:_STRAINS_PLOTTED] if np.isfinite(self._peaks).any() else by_peak
        return [
            *(
                panel(meaning.capitalize(), [i], self._subjects[i])
                for i, meaning in enumerate(_LOAD_MEANINGS)
            ),
            panel("Compression of the strut", [TRAVEL_ESTIMATE], "travel"),
            panel("The largest strains, measured or not", largest.tolist(), "strain"),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        seen = seen_loads(design_corner(self.sheet), self._gauge_indices(channels))
        loads = [Observation(load, bool(able)) for load, able in zip(LOADS, seen, strict=True)]
        return [*loads, Observation("strain and fatigue", bool(seen.all()), f"at {len(self._pool)} places")]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        design, gauges = design_corner(self.sheet), self._gauge_indices(channels)
        if unseen := [load for load, able in zip(LOADS, seen_loads(design, gauges), strict=True) if not able]:
            raise DesignError(
                f"The {len(gauges)} gauges at hand cannot tell {', '.join(unseen)} from the other loads; "
                "it takes six at least, which `ridewatch select-sensors` picks."
            )
        return design | design_errors(design, gauges, self._new_filter(design, gauges))

    def _gauge_indices(self, channels: tuple[str, ...]) -> list[int]:
        return [self._names.index(channel) - STRAIN_ESTIMATES.start for channel in channels]

    def _new_filter(self, design: Mapping[str, Any], gauges: Sequence[int]) -> CornerFilter:
        noise = self.sheet.gauge_noise_microstrain
        return CornerFilter(design, gauges, noise, self.settings.load_variance_N2, self.rate_hz)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        given, gauges = self.settings, self._gauge_indices(channels)
        self._channels, self._filter = channels, self._new_filter(bundle, gauges)
        self._lost_variance = _LOST_SIGMAS**2 * bundle["usual_variance"]
        # The variance that a wrong model adds, by each estimate's square: through the gauges, and its own.
        self._gauge_estimates = STRAIN_ESTIMATES.start + np.array(gauges)
        self._variance_by_gauge = (given.model_error * bundle["by_gauge"]) ** 2
        self._relative_variance = (
            np.array([0] * LOAD_COUNT + [_STRUT_ERROR] + [given.model_error] * len(self._pool)) ** 2
        )
        self._relative_variance[self._gauge_estimates] = 0
        self._zero_variance = ((given.zero_error_microstrain * bundle["by_gauge"]) ** 2).sum(axis=1)

        groups = [*(slice(i, i + 1) for i in range(LOAD_COUNT)), STRAIN_ESTIMATES]
        self._overloads = Overloads(self._limits, groups, self.rate_hz)
        self._counted = np.delete(np.arange(len(self._names)), TRAVEL_ESTIMATE)
        gates = _NOISE_SIGMAS * np.sqrt(bundle["usual_variance"])
        strengths = [_PSEUDO_STRENGTH] * STRAIN_ESTIMATES.start + [given.fatigue_range_microstrain] * len(
            self._pool
        )
        self._rainflow = Rainflow(
            [
                Counted(
                    self._subjects[i], self._units[i], gates[i], strengths[i], exponent=given.fatigue_exponent
                )
                for i in self._counted
            ]
        )
        self._unseen = UnseenLoads(bundle, gauges, given.load_variance_N2**0.5, self.rate_hz)
        self._outage, self._valid_samples = Condition(_OUTAGE_S, _OUTAGE_S, self.rate_hz), 0

    def step(self, block: Block) -> Output:
        readings = block.take(self._channels)
        readings[np.abs(readings) > self.settings.gauge_range_microstrain] = np.nan
        results = self._filter.run(readings)
        (values, variance), missing = estimates_of(results), results.verdict != Verdict.USED
        self._unseen.widen(variance, missing)
        squares, lost = values**2, ~(variance <= self._lost_variance)
        variance += (
            np.einsum("ij,kj->ik", squares[:, self._gauge_estimates], self._variance_by_gauge)
            + self._relative_variance * squares
        )
        values[lost] = variance[lost] = np.nan
        sigmas = np.sqrt(variance + self._zero_variance)
        rows = np.empty((len(block), 1 + 2 * len(self._names)))
        rows[:, 0], rows[:, 1::2], rows[:, 2::2] = block.time_s, values, sigmas
        incomplete = lost[:, LOAD_ESTIMATES].any(axis=1)
        self._valid_samples += len(block) - int(incomplete.sum())
        np.fmax(self._peaks, np.fmax.reduce(np.abs(values)), out=self._peaks)
        self._rainflow.update(values.take(self._counted, axis=1))
        alarms = [self._alarm(block.time_s, found) for found in self._overloads.update(values, sigmas)]
        for sample, event in self._outage.update(met=incomplete, gone=~incomplete):
            alarms.append(self._outage_alarm(float(block.time_s[sample]), event, missing[sample]))
        judged = judged_seconds(~incomplete, self.rate_hz, {Judgement.NO_SENSORS: missing.any(axis=1)})
        return Output(rows, alarms, judged=judged)

    def _outage_alarm(self, time_s: float, event: Literal["raised", "cleared"], missing: Flags) -> AlarmEvent:
        gauges = ", ".join(self._subjects[index] for index in self._gauge_estimates[missing]) or "some gauges"
        raised = f"Not all loads are known or watched: there is no usable reading from {gauges}."
        message = raised if event == "raised" else "All loads are known again."
        return AlarmEvent(time_s, self.name, "gauges", event, "alert", message)

    def _alarm(self, time_s: Floats, found: Overload) -> AlarmEvent:
        peak = found.peak
        stem, unit, limit = self._subjects[peak.column], self._units[peak.column], self._limits[peak.column]
        is_load = peak.column < LOAD_COUNT
        what = f"the {_LOAD_MEANINGS[peak.column]}" if is_load else f"the strain at {stem}"
        bound = SIGMAS_FOR_95_PERCENT * peak.sigma
        size = f"{peak.value:.0f} ± {bound:.0f} {unit}, against a limit of {limit:g}"
        raised = found.event == "raised"
        message = (
            f"Overload: {what} has reached {size}."
            if raised
            else f"The overload is over; {what} peaked at {size}."
        )
        key = {"N": "force_limits_N", "Nm": "moment_limits_Nm"}.get(unit, "strain_limit_microstrain")
        evidence: dict[str, Fact] = {
            f"{'value' if raised else 'peak'}_{unit}": peak.value,
            f"sigma_{unit}": peak.sigma,
            f"limit_{unit}": float(limit),
            "limit_source": f"monitors.wheel_loads.{key}",
            **({} if is_load else {"place": stem}),
        }
        subject, time = stem if is_load else "strain", float(time_s[found.sample])
        return AlarmEvent(time, self.name, subject, found.event, "intervention", message, evidence=evidence)

    def summary(self) -> Mapping[str, Fact]:
        health, damage = self._filter.health, self._rainflow.damage()[LOAD_COUNT:]
        peaks = [
            None if np.isnan(peak) else float(peak)
            for peak in (*self._peaks[LOAD_ESTIMATES], np.fmax.reduce(self._peaks[STRAIN_ESTIMATES]))
        ]
        return {
            "valid_percent": 100 * self._valid_samples / max(health.samples, 1),
            **{
                f"largest_{name}": peak
                for name, peak in zip((*LOADS, f"strain_{STRAIN_UNIT}"), peaks, strict=True)
            },
            "most_damaged_place": self._pool[damage.argmax()] if damage.any() else None,
            "its_fatigue_damage": float(damage.max()),
            "spikes_left_out": sum(health.gated),
            "unconverged_steps": self._filter.unconverged,
            "restarts": health.restarts,
        }

    def tables(self) -> Mapping[str, Table]:
        return {"rainflow": self._rainflow.table()}
