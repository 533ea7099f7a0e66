"""The health of one bogie's yaw dampers from five sensors or three (Tordela, 3.1 and 4.1)."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.framework.alarms.findings import pair_of
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation, Setup
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Column, Fact, Judgement, Output, Plot
from monitor.framework.streams.judged import judged_windows
from monitor.rail.damper_alarms import DamperAlarms, Figure
from monitor.rail.damper_health.monitor import Settings as Limits
from monitor.rail.load.monitor import LOAD
from monitor.rail.sheet import Damper, RailSheet
from monitor.rail.sheet_gate import SheetGate
from monitor.rail.straight_running import HOPS_A_VERDICT, Hop, StraightRunning
from monitor.rail.yaw_damper.design import DAMPER_VALUES, SPEEDS_KMH, Half, design_half_vehicle
from monitor.rail.yaw_damper.filter import HalfVehicleFilter

_ESSENTIAL_SENSORS = 3
_MOST_UNLIKE = 2.0
"""The ratio between the two sides' values, up to which their mean stands for both."""
# What linear creep and the missing half leave in the health, with five sensors and with three. It grows with
# this power of the track's roughness, as the contact leaves its linear range.
_FIVE_SENSOR_SIGMA = 0.07
_THREE_SENSOR_SIGMA = 0.1
_ROUGHNESS_POWER = 0.25
# On smooth track the five-sensor health creeps up by as much as twice this share of itself.
_CREEPING_SHARE = 0.09
# While nothing has borne the sheet out. A body that bends makes the pair read too strong, so the alarm, which
# looks only for weakness, goes without this.
_UNTESTED_SHEET_SIGMA = 0.18
# The springs' force is a tenth of the dampers', so the same errors weigh more in their stiffness.
_STIFFNESS_SIGMA = 0.5
# A factor is given once the filter's own uncertainty has fallen to this.
_MOST_HEALTH_SIGMA, _MOST_STIFFNESS_SIGMA = 0.1, 0.3


class Settings(Limits):
    bogie: Literal["front", "rear"] = "front"
    sensors: Literal[5, 3] = 5
    """The car's and the bogie's ay and the bogie's gz; with 5, also the ay of each wheelset."""
    stiffness: bool = False
    """Also estimates the stiffness of the springs that act beside the dampers."""
    contact: Literal["creep", "random_walk"] = "creep"
    """`random_walk` is the paper's form. It gives the contact forces, but cannot tell the health."""


class YawDamper(Monitor[RailSheet, Settings]):
    name = "yaw_damper"
    purpose = "health of one bogie's yaw dampers from few sensors"
    sheet_type = RailSheet
    settings_type = Settings
    depends_on = ("load",)

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self.half = _half(self.sheet, self.settings, self.rate_hz)
        self._subject = pair_of(self.half.dampers[0])
        self._forces = {
            f"{ws}.{motion}_force": Column(
                f"{letter}_{ws}_{unit}", unit, f"the rails' {what} on the wheelset", 5
            )
            for motion, letter, unit, what in (
                ("y", "y", "N", "lateral force"),
                ("yaw", "m", "Nm", "yaw moment"),
            )
            for ws in self.half.wheelsets
        }

    def needs(self) -> Sequence[Channel]:
        return [Channel(SPEED, "m/s"), *(Channel(n, self.sheet.sensors[n].unit) for n in self.half.sensors)]

    def columns(self) -> Sequence[Column]:
        if self.half.random_walk:
            estimates = [*self._forces.values()]
        else:
            estimates = [Column("health", "", "the pair's share of its nominal damping", 4)]
            if self.settings.stiffness:
                estimates.append(Column("stiffness", "", "the springs' share of their nominal stiffness", 4))
        sigmas = [Column(_sigma_name(c), c.unit, f"standard uncertainty of {c.name}", 3) for c in estimates]
        return [Column("time_s", "s", "time of the sample"), *estimates, *sigmas]

    def plots(self) -> Sequence[Plot]:
        if self.half.random_walk:
            return [Plot(c.name, (c.name,), {c.name: _sigma_name(c)}) for c in self._forces.values()]
        limit = self.settings.alert_health
        return [
            Plot("Yaw dampers", ("health",), {"health": "health_sigma"}, [("alert", limit)], (self._subject,))
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        where = "on straight track from {:g} to {:g} km/h".format(*SPEEDS_KMH)
        if self.half.random_walk:
            return [
                Observation("contact forces", True, where),
                Observation("health", False, "free contact moments explain the data for any damping"),
            ]
        return [Observation("health of the pair", True, where)]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        return design_half_vehicle(self.half)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._running = StraightRunning(self.sheet, self.half.sensors, self.rate_hz, SPEEDS_KMH)
        self._filter = HalfVehicleFilter(self.half, bundle)
        self._alarms = DamperAlarms(self.name, self.settings.alert_health, self.settings.intervention_health)
        self._gate = SheetGate(self.name, self.sheet)
        self._judged_hops = 0
        self._width, self._load = len(self.columns()), 1.0
        self._first_sigma = 1 + self._width // 2
        """Its column: the time and the estimates come before."""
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
            rows, judgement = self._estimate(hop)
            tables.append(rows)
            judgements.append(judgement)
            time_s, health, sigma = rows[-1, [0, 1, self._first_sigma]]
            if judgement == Judgement.JUDGED:
                if self._judged_hops % HOPS_A_VERDICT == 0 and self._gate.may_blame:
                    # Judged as one damper: a loss on one side alone is within the uncertainty.
                    pair = Figure(self._subject, (0,), float(health), float(sigma))
                    events += self._alarms.update(float(time_s), [pair])
                self._judged_hops += 1
                if not self._gate.confirmed:
                    sigma = rows[-1, self._first_sigma] = np.hypot(sigma, _UNTESTED_SHEET_SIGMA)
                self._latest = {"health": round(float(health), 2), "health_sigma": round(float(sigma), 2)}
        if not tables:
            return Output()
        judged = judged_windows(judgements, self._running.samples / self.rate_hz)
        return Output(np.concatenate(tables), events, judged=judged)

    def summary(self) -> Mapping[str, Fact]:
        return {} if self._gate.contradicted else self._latest

    def _estimate(self, hop: Hop) -> tuple[Floats, str]:
        """Rows for each sample's contact forces, or one for the factors at the hop's end."""
        time_s = hop.time_s if self.half.random_walk else hop.time_s[-1:]
        rows = np.column_stack([time_s, np.full((len(time_s), self._width - 1), np.nan)])
        present = np.isnan(hop.readings).mean(axis=0) < 0.5
        if hop.unfit or not present[:_ESSENTIAL_SENSORS].all():
            self._filter.hold()
            return rows, hop.unfit or Judgement.NO_SENSORS
        states, variances = self._filter.run(hop.readings, hop.speed_m_s, self._load)
        if not self._filter.settled:
            return rows, Judgement.TOO_SHORT
        if self.half.random_walk:
            chosen = [self._filter.states.index(name) for name in self._forces]
            rows[:, 1:] = np.hstack([states[:, chosen], np.sqrt(variances[:, chosen])])
            return rows, "random_walk gives forces but no health"
        if self._gate.contradicted:
            return rows, Judgement.MISFIT
        count = self._width // 2
        values, sigmas = states[-1, :count] + [0, 1][:count], np.sqrt(variances[-1, :count])
        told = sigmas <= [_MOST_HEALTH_SIGMA, _MOST_STIFFNESS_SIGMA][:count]
        model_sigma = _THREE_SENSOR_SIGMA
        if present.sum() > _ESSENTIAL_SENSORS + 1:
            model_sigma = max(_FIVE_SENSOR_SIGMA, _CREEPING_SHARE * values[0])
        sigmas[0] = np.hypot(sigmas[0], model_sigma * max(self._filter.roughness, 1) ** _ROUGHNESS_POWER)
        sigmas[1:] = np.hypot(sigmas[1:], _STIFFNESS_SIGMA)
        rows[0, 1:] = np.where(told, [values, sigmas], np.nan).flat
        return rows, Judgement.JUDGED if told[0] else Judgement.NO_EXCITATION


def _sigma_name(column: Column) -> str:
    return f"{column.name.removesuffix('_' + column.unit)}_sigma_{column.unit}".rstrip("_")


def _are_alike(dampers: Sequence[Damper]) -> bool:
    """Commissioning gives each its own values, which the model averages."""
    values = np.array([[getattr(damper, key) for key in DAMPER_VALUES] for damper in dampers])
    return bool((values.max(axis=0) <= _MOST_UNLIKE * values.min(axis=0)).all())


def _half(sheet: RailSheet, settings: Settings, rate_hz: float) -> Half:
    bogie, wheelsets = (
        ("bogie1", sheet.wheelsets[:2]) if settings.bogie == "front" else ("bogie2", sheet.wheelsets[2:])
    )
    dampers = {n: d for n, d in sheet.dampers.items() if d.axis == "x" and set(d.between) == {"car", bogie}}
    arms_m = [damper.at_m[1] for damper in dampers.values()]
    if len(set(np.abs(arms_m))) != 1 or sum(arms_m) != 0 or not _are_alike(list(dampers.values())):
        raise ConfigError(
            f'yaw_damper needs like dampers with axis = "x" on both sides between car and {bogie} '
            "under [vehicle.dampers]."
        )

    def nearest(body: str, kind: str) -> str:
        centre_m = sheet.bodies[bogie if body == "car" else body].centre_m
        found = {n: s for n, s in sheet.sensors.items() if (s.body, s.measures) == (body, kind)}
        if not found:
            raise ConfigError(
                f"yaw_damper needs a sensor on {body} that measures {kind} under [vehicle.sensors]."
            )
        return min(found, key=lambda name: abs(found[name].at_m[0] - centre_m[0]))

    wanted = [("car", "ay"), (bogie, "ay"), (bogie, "gz"), *((ws, "ay") for ws in wheelsets)]
    sensors = tuple(nearest(*place) for place in wanted[: settings.sensors])
    random_walk = settings.contact == "random_walk"
    factors = (
        "health",
        *["stiffness"] * settings.stiffness,
        *(() if random_walk else ("conicity", "slip", "sway")),
    )
    return Half(sheet, bogie, wheelsets, tuple(dampers), sensors, factors, random_walk, rate_hz)
