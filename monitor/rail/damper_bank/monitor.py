"""Which damper is weak, by a bank of filters with one fault hypothesis each (Jesussek, 4.2)."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.errors import DesignError
from monitor.framework.alarms.findings import pair_of
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Column, Fact, Judgement, Output, Plot
from monitor.framework.streams.judged import judged_windows
from monitor.rail.damper_alarms import DamperAlarms, Figure, figures
from monitor.rail.damper_bank.design import design_damper_bank, unseen_bodies
from monitor.rail.damper_bank.evidence import BankEvidence, Fit
from monitor.rail.damper_bank.step_design import LEAST_RATE_HZ
from monitor.rail.damper_health.monitor import Settings as Limits
from monitor.rail.sheet import RailSheet
from monitor.rail.sheet_gate import SheetGate
from monitor.rail.straight_running import HOP_S, HOPS_A_VERDICT, StraightRunning

_TOP_SPEED_KMH = 400.0
# Design time and memory grow with the number of hypotheses.
_MOST_DAMPERS = 24


class Settings(Limits):
    min_speed_kmh: Annotated[float, Field(ge=20)] = 50.0
    """Below this the estimates are held."""


class DamperBank(Monitor[RailSheet, Settings]):
    name = "damper_bank"
    purpose = "weak dampers, from a bank of fault hypotheses"
    sheet_type = RailSheet
    settings_type = Settings
    depends_on = ("sensors", "load")

    def needs(self) -> Sequence[Channel]:
        sensors = (Channel(name, sensor.unit, required=False) for name, sensor in self.sheet.sensors.items())
        return [Channel(SPEED, "m/s"), *sensors]

    def columns(self) -> Sequence[Column]:
        columns = [Column("time_s", "s", "time of the decision")]
        for name in self.sheet.dampers:
            columns += [
                Column(
                    f"{name}_health",
                    "",
                    "share of nominal damping; the pair's mean if the side is unknown",
                    4,
                ),
                Column(f"{name}_health_sigma", "", "standard uncertainty of the health", 3),
            ]
        return [
            *columns,
            Column("load_factor", "", "car body mass over the data sheet's, as the bank estimates it", 4),
            *(
                Column(f"{name}_fault_indicator", "", "Jesussek's fault indicator; negative if weak", 4)
                for name in self.sheet.dampers
            ),
        ]

    def plots(self) -> Sequence[Plot]:
        return [
            Plot(
                pair.replace("_", " ").capitalize(),
                tuple(f"{name}_health" for name in members),
                {f"{name}_health": f"{name}_health_sigma" for name in members},
                [("alert", self.settings.alert_health)],
                (pair, *members),
            )
            for pair, members in _pairs(self.sheet).items()
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        lack = self._lack(channels)
        note = f"on straight track above {self.settings.min_speed_kmh:g} km/h; some only as pairs"
        return [Observation("weak dampers", not lack, lack or note)]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        if lack := self._lack(channels):
            raise DesignError(f"{self.name} cannot run: {lack}.")
        return design_damper_bank(self.sheet, self._sensors(channels), self.rate_hz)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        sensors = self._sensors(channels)
        speeds_kmh = self.settings.min_speed_kmh, _TOP_SPEED_KMH
        self._running = StraightRunning(self.sheet, sensors, self.rate_hz, speeds_kmh)
        self._evidence = BankEvidence(self.sheet, sensors, bundle, self.rate_hz)
        self._alarms = DamperAlarms(self.name, self.settings.alert_health, self.settings.intervention_health)
        self._gate = SheetGate(self.name, self.sheet)
        self._judged_blocks, self._dampers = 0, list(self.sheet.dampers)
        self._empty_cells = [math.nan] * (len(self.columns()) - 1)

    def hear(self, shared: Sequence[object]) -> None:
        self._gate.hear(shared)

    def samples_until_due(self) -> float:
        return self._running.lacking

    def step(self, block: Block) -> Output:
        rows: list[list[float]] = []
        events: list[AlarmEvent] = []
        judgements: list[Judgement] = []
        for hop in self._running.push(block):
            events += self._gate.advance(hop)
            time_s, fit = float(hop.time_s[-1]), self._evidence.push(hop)
            if self._gate.contradicted and (isinstance(fit, Fit) or fit == Judgement.TOO_SHORT):
                fit = Judgement.MISFIT
            if isinstance(fit, Fit):
                shown = figures(self._dampers, fit.health, fit.covariance)
                if self._judged_blocks % HOPS_A_VERDICT == 0 and self._gate.may_blame:
                    events += self._alarms.update(time_s, shown)
                self._judged_blocks += 1
                known = [figure for figure in shown if figure.known]
                judgements.append(Judgement.JUDGED if known else Judgement.NO_EXCITATION)
                rows.append([time_s, *_cells(fit, known)])
            else:
                judgements.append(fit)
                rows.append([time_s, *self._empty_cells])
        if not rows:
            return Output()
        judged = judged_windows(judgements, self._running.samples / self.rate_hz)
        return Output(np.array(rows), events, judged=judged)

    def summary(self) -> Mapping[str, Fact]:
        return {
            "judged_s": self._judged_blocks * HOP_S,
            "weak_dampers": ", ".join(self._alarms.active) or None,
        }

    def restarts(self) -> int:
        """Its filters always run as designed, so they are stable."""
        return 0

    def _sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(channel for channel in channels if channel in self.sheet.sensors)

    def _lack(self, channels: tuple[str, ...]) -> str:
        """What keeps the bank from running, if anything."""
        if not 0 < len(self.sheet.dampers) <= _MOST_DAMPERS:
            return f"[vehicle.dampers] must list 1 to {_MOST_DAMPERS} dampers, not {len(self.sheet.dampers)}"
        if self.rate_hz < LEAST_RATE_HZ:
            return f"rate_hz must be at least {LEAST_RATE_HZ:g}"
        unseen = unseen_bodies(self.sheet, self._sensors(channels))
        return f"no sensor is on {' or '.join(unseen)}, where dampers are fixed" if unseen else ""


def _cells(fit: Fit, known: Sequence[Figure]) -> list[float]:
    cells = [math.nan] * (2 * len(fit.health))
    for figure in known:
        for member in figure.members:
            cells[2 * member : 2 * member + 2] = figure.health, figure.sigma
    return [*cells, fit.load_factor, *fit.fault_indicators.tolist()]


def _pairs(sheet: RailSheet) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for name in sheet.dampers:
        pairs.setdefault(pair_of(name), []).append(name)
    return pairs
