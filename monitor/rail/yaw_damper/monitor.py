"""The health of one bogie's yaw dampers from five sensors or three. See docs/monitors/yaw_damper.md."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from monitor.framework.alarms.findings import pair_of
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation, Setup
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Column, Fact, Judgement, Output, Plot
from monitor.framework.streams.judged import judged_windows
from monitor.rail.damper_alarms import DamperAlarms, Figure
from monitor.rail.damper_health.monitor import Settings as Limits
from monitor.rail.load.monitor import LOAD
from monitor.rail.sheet import RailSheet
from monitor.rail.sheet_gate import SheetGate
from monitor.rail.straight_running import HOPS_A_VERDICT, Hop, StraightRunning
from monitor.rail.yaw_damper.estimator import HealthEstimator, design_estimator
from monitor.rail.yaw_damper.pair import ESSENTIAL_SENSORS, SPEEDS_KMH, find_pair
from monitor.rail.yaw_damper.random_walk import RandomWalkFilter, design_random_walk
from monitor.rail.yaw_damper.uncertainty import Uncertainty, health_uncertainty

_MOST_HEALTH_SIGMA = 0.1
"""The health is given once its statistical uncertainty has fallen to this."""
_STIFFNESS_SIGMA = 2.5
"""The springs' force is a small part of the dampers', so model errors weigh heavily in the stiffness."""


class Settings(Limits):
    bogie: Literal["front", "rear"] = "front"
    sensors: Literal[5, 3] = 5
    """The car body's ay and the bogie frame's ay and gz; with 5, also an axle box's ay on each wheelset."""
    stiffness: bool = False
    """Also estimates the stiffness of the longitudinal secondary springs."""
    contact: Literal["creep", "random_walk"] = "creep"
    """`random_walk` is Tordela's method. It gives the contact forces, but no health and no alarm."""
    relaxation_rad_s: Annotated[float, Field(ge=0, le=1000)] = 50.0
    """How fast the random walks return to zero. They are free, as published, at 0."""


class YawDamper(Monitor[RailSheet, Settings]):
    name = "yaw_damper"
    purpose = "health of one bogie's yaw dampers from few sensors"
    sheet_type = RailSheet
    settings_type = Settings
    depends_on = ("load",)

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._pair = find_pair(
            self.sheet, self.settings.bogie == "front", self.settings.sensors, self.rate_hz
        )
        self._subject = pair_of(self._pair.dampers[0])
        self._published = self.settings.contact == "random_walk"
        self._forces = {
            f"{ws}.{motion}_force": Column(
                f"{letter}_{ws}_{unit}", unit, f"the {what} of the wheel-rail contact on the wheelset", 5
            )
            for motion, letter, unit, what in (
                ("y", "y", "N", "lateral force"),
                ("yaw", "m", "Nm", "yaw moment"),
            )
            for ws in self._pair.wheelsets
        }

    def needs(self) -> Sequence[Channel]:
        return [Channel(SPEED, "m/s"), *(Channel(n, self.sheet.sensors[n].unit) for n in self._pair.sensors)]

    def columns(self) -> Sequence[Column]:
        time = Column("time_s", "s", "time of the sample")
        stiffness = [
            Column("stiffness", "", "the springs' stiffness over the nominal", 4)
        ] * self.settings.stiffness
        if not self._published:
            health = Column("health", "", "the pair's damping force over the nominal", 4)
            return [time, *_with_sigmas([health, *stiffness])]
        damping = Column("damping", "", "the filter's damping over the nominal; no measure of health", 4)
        fits = [
            Column(f"fitted_{c.name}", c.unit, f"the filter's value of {c.name}", 6) for c in self.needs()[1:]
        ]
        return [time, *_with_sigmas([*self._forces.values()]), damping, *stiffness, *fits]

    def plots(self) -> Sequence[Plot]:
        if self._published:
            return [Plot(c.name, (c.name,), {c.name: _sigma_name(c)}) for c in self._forces.values()]
        limit = self.settings.alert_health
        return [
            Plot("Yaw dampers", ("health",), {"health": "health_sigma"}, [("alert", limit)], (self._subject,))
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        where = "on straight track from {:g} to {:g} km/h".format(*SPEEDS_KMH)
        if self._published:
            return [
                Observation("contact forces", True, where),
                Observation(
                    "health", False, "the damping is not identifiable beside random-walk contact moments"
                ),
            ]
        return [Observation("health of the pair", True, where)]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        if self._published:
            return design_random_walk(self._pair, self.settings.stiffness, self.settings.relaxation_rad_s)
        return design_estimator(self._pair, self.settings.stiffness)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._running = StraightRunning(self.sheet, self._pair.sensors, self.rate_hz, SPEEDS_KMH)
        self._method = (RandomWalkFilter if self._published else HealthEstimator)(self._pair, bundle)
        self._alarms = DamperAlarms(self.name, self.settings.alert_health, self.settings.intervention_health)
        self._gate = SheetGate(self.name, self.sheet)
        self._judged_hops = 0
        self._width = len(self.columns())
        self._load: float | None = None
        self._latest: dict[str, Fact] = {}

    def hear(self, shared: Sequence[object]) -> None:
        self._gate.hear(shared)

    def samples_until_due(self) -> float:
        return self._running.lacking

    def step(self, block: Block) -> Output:
        tables: list[Floats] = []
        events: list[AlarmEvent] = []
        judgements: list[str] = []
        for hop in self._running.push(block):
            if LOAD in block.channels:
                load = block.column(LOAD)[np.searchsorted(block.time_s, hop.time_s[-1])]
                self._load = self._load if np.isnan(load) else float(load)
            events += self._gate.advance(hop)
            time_s = hop.time_s if self._published else hop.time_s[-1:]
            rows = np.full((len(time_s), self._width), np.nan)
            rows[:, 0] = time_s
            tables.append(rows)
            if reason := _unusable(hop):
                self._method.hold()
                judgements.append(reason)
            elif isinstance(self._method, RandomWalkFilter):
                judgements.append(self._estimate_forces(self._method, hop, rows))
            else:
                judgements.append(self._estimate_health(self._method, hop, rows[0], events))
        if not tables:
            return Output()
        judged = judged_windows(judgements, self._running.samples / self.rate_hz)
        return Output(np.concatenate(tables), events, judged=judged)

    def summary(self) -> Mapping[str, Fact]:
        return {} if self._gate.contradicted else self._latest

    def _estimate_forces(self, ukf: RandomWalkFilter, hop: Hop, rows: Floats) -> str:
        states, sigmas, fitted_readings = ukf.run(hop.readings, self._load or 1.0)
        if not ukf.settled:
            return Judgement.TOO_SHORT
        forces, factors = (
            [ukf.states.index(name) for name in self._forces],
            slice(1 + self.settings.stiffness),
        )
        parts = states[:, forces], sigmas[:, forces], states[:, factors], fitted_readings
        rows[:, 1:] = np.hstack(parts)
        return "random_walk gives forces but no health"

    def _estimate_health(
        self, estimator: HealthEstimator, hop: Hop, row: Floats, events: list[AlarmEvent]
    ) -> str:
        estimator.push(hop, self._load)
        if self._gate.contradicted:
            return Judgement.MISFIT
        if estimator.lacks:
            return estimator.lacks
        health, statistical_sigma = estimator.factor("health")
        if statistical_sigma > _MOST_HEALTH_SIGMA:
            return Judgement.NO_EXCITATION
        uncertainty = health_uncertainty(estimator, self._pair, self._gate.confirmed)
        sigma = uncertainty.sigma
        if self.settings.stiffness:
            stiffness = estimator.factor("stiffness")
            row[1:] = health, stiffness.value, sigma, np.hypot(stiffness.sigma, _STIFFNESS_SIGMA)
        else:
            row[1:] = health, sigma
        if self._judged_hops % HOPS_A_VERDICT == 0 and self._gate.may_blame:
            events += self._judge(float(row[0]), health, uncertainty)
        self._judged_hops += 1
        self._latest = {"health": round(health, 2), "health_sigma": round(sigma, 2)}
        return Judgement.JUDGED

    def _judge(self, time_s: float, health: float, uncertainty: Uncertainty) -> Iterator[AlarmEvent]:
        """The pair is judged as one damper, since only its mean is known."""
        sigma, alarm_sigma, least_excess = uncertainty
        pair = Figure(self._subject, (0,), health - least_excess, alarm_sigma)
        for event in self._alarms.update(time_s, [pair]):
            if event.event == "raised":
                force = f"{100 * health:.0f} ± {200 * sigma:.0f} % of its nominal force"
                message = f"The pair {self._subject} gives {force}; inspect both dampers."
                evidence = {**event.evidence, "health": health, "health_sigma": sigma}
                yield replace(event, message=message, evidence=evidence)
            else:
                yield event


def _unusable(hop: Hop) -> Judgement | None:
    missing = np.isnan(hop.readings[:, :ESSENTIAL_SENSORS]).sum(axis=0)
    return hop.unfit or (Judgement.NO_SENSORS if 2 * missing.max() >= len(hop.readings) else None)


def _with_sigmas(estimates: Sequence[Column]) -> list[Column]:
    sigmas = (Column(_sigma_name(c), c.unit, f"standard uncertainty of {c.name}", 3) for c in estimates)
    return [*estimates, *sigmas]


def _sigma_name(column: Column) -> str:
    return f"{column.name.removesuffix('_' + column.unit)}_sigma_{column.unit}".rstrip("_")
