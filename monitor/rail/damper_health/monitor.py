"""A health figure for every damper, from the fit that `load` keeps. See docs/monitors/damper_health.md."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from monitor.framework.alarms.condition import Condition
from monitor.framework.alarms.findings import pair_of
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation
from monitor.framework.records import (
    AlarmEvent,
    Block,
    Channel,
    Column,
    Diagram,
    Fact,
    Mark,
    Output,
    Plot,
    Severity,
)
from monitor.framework.section import Section
from monitor.framework.streams.judged import judged_windows
from monitor.rail.damper_alarms import DamperAlarms, Figure, Wear, figures
from monitor.rail.damper_health.observability import observable, observations
from monitor.rail.load.balance import WINDOW_S
from monitor.rail.load.monitor import Fitted
from monitor.rail.sheet import RailSheet

_FAILED_CHECKS_TO_ALARM = 3
"""Trials in a row, about 10 s apart, that a channel must fail. By then `sensors` has had its say."""
_MISFIT_S = 60.0
_FIT_AGAIN_S = 20.0
_MISFIT_SUBJECT = "suspension_model"
_NO_DAMPERS = "the data sheet has no [vehicle.dampers]"


class Settings(Section):
    alert_health: Annotated[float, Field(gt=0, le=0.95)] = 0.85
    """A damper that surely gives less than this share of its nominal force raises an alert."""
    intervention_health: Annotated[float, Field(ge=0)] = 0.5
    """Under this share the alarm asks for intervention."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.intervention_health > self.alert_health:
            raise ValueError("intervention_health must not be above alert_health")
        return self


class DamperHealth(Monitor[RailSheet, Settings]):
    name = "damper_health"
    purpose = "each damper's share of its nominal force"
    sheet_type = RailSheet
    settings_type = Settings
    depends_on = ("sensors", "load")

    def needs(self) -> Sequence[Channel]:
        return [Channel(name, sensor.unit, required=False) for name, sensor in self.sheet.sensors.items()]

    def columns(self) -> Sequence[Column]:
        meaning = "share of its nominal force; the pair's mean if the sides cannot be separated"
        return [
            Column("time_s", "s", "end of the latest window"),
            *(Column(f"{name}_health", "", meaning, digits=4) for name in self.sheet.dampers),
            *(
                Column(f"{name}_sigma", "", "standard uncertainty of the health", 2)
                for name in self.sheet.dampers
            ),
            Column("held", "", "1 if the latest window was not used, so that the figures are older"),
        ]

    def plots(self) -> Sequence[Plot]:
        limits: list[tuple[Severity, float]] = [("alert", self.settings.alert_health)]
        by_title = {
            title: [name for name, damper in self.sheet.dampers.items() if damper.axis == axis]
            for axis, title in {"z": "Vertical dampers", "y": "Lateral dampers", "x": "Yaw dampers"}.items()
        }
        return [
            Plot(
                title,
                tuple(f"{name}_health" for name in names),
                {f"{name}_health": f"{name}_sigma" for name in names},
                limits,
                (*names, *map(pair_of, names)),
            )
            for title, names in by_title.items()
            if names
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        if not self.sheet.dampers:
            return [Observation("damper health", False, _NO_DAMPERS)]
        return observations(self.sheet, channels, self.rate_hz)

    def design(self, channels: tuple[str, ...]) -> Bundle:
        return {"observable": observable(self.sheet, channels, self.rate_hz)}

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._names, self._observable = tuple(self.sheet.dampers), frozenset(bundle["observable"])
        self._alarms = DamperAlarms(self.name, self.settings.alert_health, self.settings.intervention_health)
        self._misfit = Condition(_MISFIT_S, _FIT_AGAIN_S, 1 / WINDOW_S)
        self._figures: list[Figure] = []
        self._faulty_channels: set[str] = set()
        self._used_s, self._contradicted = 0.0, False
        self._heard: list[Fitted] = []

    def hear(self, shared: Sequence[object]) -> None:
        self._heard += [fitted for fitted in shared if isinstance(fitted, Fitted)]

    def samples_until_due(self) -> float:
        return math.inf

    def step(self, block: Block) -> Output:
        return self.flush()

    def flush(self) -> Output:
        heard, self._heard, rows = self._heard, [], []
        alarms: list[AlarmEvent] = []
        judgements: list[str] = []
        for fitted in heard:
            self._figures = self._usable(fitted, wear=())
            healths, sigmas = [math.nan] * len(self._names), [math.nan] * len(self._names)
            for figure in self._figures:
                for member in figure.members:
                    healths[member], sigmas[member] = figure.health, figure.sigma
            rows.append([fitted.time_s, *healths, *sigmas, not fitted.fresh])
            judgements.append(fitted.judgement_of(bool(self._figures)) if self._names else _NO_DAMPERS)
            alarms += self._sensor_and_model_alarms(fitted)
            if fitted.fresh:
                self._used_s += WINDOW_S
                with_wear = self._usable(fitted, fitted.wear) if fitted.wear else self._figures
                alarms += self._alarms.update(fitted.decided_s, with_wear)
        if not rows:
            return Output()
        return Output(np.array(rows, dtype=float), alarms, judged=judged_windows(judgements, WINDOW_S))

    def summary(self) -> Mapping[str, Fact]:
        weakest = min(self._figures, key=lambda figure: figure.health, default=None)
        return {
            "judged_s": self._used_s,
            "weakest": weakest.subject if weakest else None,
            "weakest_health": round(weakest.health, 3) if weakest else None,
            "weakest_health_sigma": round(weakest.sigma, 3) if weakest else None,
        }

    def diagram(self) -> Diagram:
        shown, active = {i: figure for figure in self._figures for i in figure.members}, self._alarms.active
        marks = []
        for index, (name, damper) in enumerate(self.sheet.dampers.items()):
            text = "not known"
            if figure := shown.get(index):
                text = f"{100 * figure.health:.0f} ± {200 * figure.sigma:.0f} %"
                text += " as a pair" * (len(figure.members) > 1)
            kind = {"x": "yaw", "y": "lateral", "z": "vertical"}[damper.axis]
            severity = active.get(name) or active.get(pair_of(name))
            marks.append(Mark(damper.at_m[:2], f"{kind}\n{text}", severity, known=index in shown))
        return Diagram(
            "From above, front to the right: health with 95 % bounds", _outlines(self.sheet), marks
        )

    def _usable(self, fitted: Fitted, wear: Sequence[Wear]) -> list[Figure]:
        if not fitted.sheet_fits:
            return []
        found = figures(self._names, fitted.health, fitted.covariance, wear)
        return [
            figure
            for figure in found
            if (figure.known or figure.wear) and self._observable.issuperset(figure.members)
        ]

    def _sensor_and_model_alarms(self, fitted: Fitted) -> Iterator[AlarmEvent]:
        """Alarms about what is no damper's fault: a sensor, or the fit as a whole."""

        def event(subject: str, change: Literal["raised", "cleared"], message: str) -> AlarmEvent:
            return AlarmEvent(fitted.decided_s, self.name, subject, change, "alert", message)

        for channel, count in fitted.failed_gain_checks.items():
            if count >= _FAILED_CHECKS_TO_ALARM and channel not in self._faulty_channels:
                self._faulty_channels.add(channel)
                cause = "check its gain, its sign and its wiring"
                yield event(
                    channel, "raised", f"The channel {channel} does not fit the vehicle's motion; {cause}."
                )
            elif not count and channel in self._faulty_channels:
                self._faulty_channels.remove(channel)
                yield event(channel, "cleared", f"The channel {channel} fits the vehicle's motion again.")
        was_misfit = self._contradicted or self._misfit.active
        if fitted.fresh or fitted.misfits:
            self._misfit.update(
                np.array([fitted.misfits and bool(fitted.sheet_fits)]), np.array([fitted.fresh])
            )
        self._contradicted = fitted.sheet_fits is False
        if (misfit := self._contradicted or self._misfit.active) != was_misfit:
            message = "The dampers cannot be judged: the sensors do not fit the data sheet. Check both."
            yield event(
                _MISFIT_SUBJECT,
                "raised" if misfit else "cleared",
                message if misfit else "The sensors fit the data sheet again.",
            )


def _outlines(sheet: RailSheet) -> list[tuple[float, float, float, float]]:
    """The sheet gives no shapes, so the bodies are sized by their wheels."""
    radius_m, half_m = sheet.contact.wheel_radius_m, sheet.contact.half_contact_spacing_m
    axles_m = [sheet.bodies[name].centre_m[0] for name in sheet.wheelsets]
    car = (axles_m[-1] - 4 * radius_m, -2.1 * half_m, axles_m[0] + 4 * radius_m, 2.1 * half_m)
    bogies = [
        (axles_m[i + 1] - radius_m / 2, -1.4 * half_m, axles_m[i] + radius_m / 2, 1.4 * half_m)
        for i in (0, 2)
    ]
    wheels = [
        (x - radius_m, y - half_m / 10, x + radius_m, y + half_m / 10)
        for x in axles_m
        for y in (half_m, -half_m)
    ]
    return [car, *bogies, *wheels]
