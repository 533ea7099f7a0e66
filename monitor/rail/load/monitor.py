"""The car body's mass over the data sheet's, from the sprung bodies' own equations."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.columns import column_statistics
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.pieces import Pieces
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation
from monitor.framework.records import (
    SPEED,
    Block,
    Channel,
    Column,
    Fact,
    Judgement,
    Output,
    Plot,
)
from monitor.framework.section import Section
from monitor.framework.sensor_checks import Distrust
from monitor.framework.streams.judged import judged_windows
from monitor.framework.streams.pacer import Pacer
from monitor.framework.streams.windows import Windows, bridge_gaps
from monitor.rail.damper_alarms import Wear
from monitor.rail.load.balance import WINDOW_S
from monitor.rail.load.sheet_check import SheetCheck
from monitor.rail.load.suspension_fit import SuspensionFit
from monitor.rail.sheet import RailSheet

LOAD = "load_factor"
_LEAST_SPEED_M_S = 5 / KMH_PER_M_S
_KNOWN_SIGMA = 0.06
_LONGEST_BRIDGE_S = 0.015
_GAPPY_SHARE = 0.05
"""Of the living channels' samples. Bridging more would pass for a wrong sheet or for weak dampers."""
_YOUNG_WINDOWS = 15
"""A channel found implausible so early was wrong from the start, and all that the fit has learned with it."""
_SCALE_ERROR = 0.01
"""Of the load and of every damper alike: what the fit's simplifications leave, most with few sensors."""
_PRESSURE_ERROR = 0.02
"""Of the load from the air springs' pressure: their area changes with height, and sensors with time."""
_POSSIBLE_LOADS = 0.3, 3.0


@dataclass(frozen=True)
class Fitted:
    """The fit after one window, which `load` shares."""

    time_s: float
    """The window's end."""
    decided_s: float
    judgement: Judgement
    """Whether the window was used, or why the figures are held."""
    health: Floats
    covariance: Floats
    failed_gain_checks: Mapping[str, int]
    """By channel: how many times in a row it was found at odds with the vehicle."""
    sheet_fits: bool | None = None
    """Whether the suspension's equations bear the data sheet out; None until they have been tested."""
    wear: tuple[Wear, ...] = ()

    @property
    def fresh(self) -> bool:
        return self.judgement == Judgement.JUDGED

    @property
    def misfits(self) -> bool:
        """No load and no dampers could explain the window."""
        return self.judgement == Judgement.MISFIT

    def judgement_of(self, known: bool) -> Judgement:
        """Of a figure from this fit: a window that was used may still leave it too uncertain."""
        return Judgement.NO_EXCITATION if self.fresh and not known else self.judgement


class Load(Monitor[RailSheet, Section]):
    name = "load"
    purpose = "the car body's mass over the data sheet's"
    sheet_type = RailSheet
    depends_on = ("sensors",)
    adds_channels = (LOAD,)

    def needs(self) -> Sequence[Channel]:
        units = self.sheet.channel_units() | self.sheet.pressure_units()
        return [Channel(name, unit, required=False) for name, unit in units.items()]

    def columns(self) -> Sequence[Column]:
        return [
            Column("time_s", "s", "end of the latest window"),
            Column(LOAD, "", "the car body's mass over the data sheet's", digits=4),
            Column("load_factor_sigma", "", "its standard uncertainty", digits=2),
        ]

    def plots(self) -> Sequence[Plot]:
        return [Plot("Car body mass over the data sheet's", (LOAD,), {LOAD: "load_factor_sigma"})]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        if any(name in self.sheet.pressure_sensors for name in channels):
            return [Observation("load", True, "from the air springs' pressure")]
        return [observation("load", self.sheet, channels, self.rate_hz)]

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._has_speed, self._sensors = (
            SPEED in channels,
            tuple(c for c in channels if c in self.sheet.sensors),
        )
        pressures = {name: s for name, s in self.sheet.pressure_sensors.items() if name in channels}
        self._rest_pressures_Pa = np.array([sensor.rest_pressure_Pa for sensor in pressures.values()])
        self._channels = (SPEED,) * self._has_speed + self._sensors + tuple(pressures)
        self._baseline_covariance = np.diag([d.baseline_sigma**2 for d in self.sheet.dampers.values()])
        self._fit = SuspensionFit(self.sheet, self._sensors, self.rate_hz)
        self._start_fit()
        windows = Windows(1 + len(channels), before=0, hop=round(WINDOW_S * self.rate_hz), after=1)
        self._pacer = Pacer(windows, self.rate_hz, self._update)
        self._done: list[tuple[Fitted, float, float]] = []
        self._sigma, self._distrusted_s = math.nan, list[float]()

    def _start_fit(self) -> None:
        self._fit.reset()
        self._check = SheetCheck(tuple(self.sheet.dampers), self.sheet.commissioned)
        self._used_windows, self._factor = 0, math.nan

    def hear(self, shared: Sequence[object]) -> None:
        self._distrusted_s += [news.decided_s for news in shared if isinstance(news, Distrust)]

    def samples_until_due(self) -> float:
        return self._pacer.lacking

    def step(self, block: Block) -> Output:
        values = np.empty((len(block), len(block.channels) + 1))
        values[:, :-1], values[:, -1] = block.values, self._factor
        self._pacer.push(block.timed(self._channels))
        for fitted, factor, _ in self._done:
            values[block.time_s >= fitted.decided_s, -1] = factor
        return self._publish(Block((*block.channels, LOAD), block.time_s, values))

    def flush(self) -> Output:
        self._pacer.flush(last_windows=False)
        return self._publish(None)

    def summary(self) -> Mapping[str, Fact]:
        return {
            LOAD: round(self._factor, 3),
            "load_factor_sigma": round(self._sigma, 3),
            "car_body_mass_kg": round(self._factor * self.sheet.bodies["car"].mass_kg, -1),
        }

    def learned(self) -> Bundle:
        """The dampers. The load is left out, since passengers come and go while the power is off."""
        fit = self._fit
        if not self._check.settled:
            return {}
        return {
            "health": fit.mean[fit.dampers],
            "covariance": fit.covariance[fit.dampers, fit.dampers].copy(),
        }

    def recall(self, learned: Mapping[str, Any]) -> None:
        self._check.recall()
        self._fit.recall(np.asarray(learned["health"]), np.asarray(learned["covariance"]))

    def _publish(self, block: Block | None) -> Output:
        if not self._done:
            return Output(block=block)
        done, self._done = self._done, []
        rows = np.array([(fitted.time_s, factor, sigma) for fitted, factor, sigma in done])
        rows[~(rows[:, 2] < _KNOWN_SIGMA), 1:] = math.nan
        judged = judged_windows(
            (fitted.judgement_of(sigma < _KNOWN_SIGMA) for fitted, _, sigma in done), WINDOW_S
        )
        return Output(rows, block=block, shared=[fitted for fitted, _, _ in done], judged=judged)

    def _heed_distrust(self, now_s: float) -> None:
        if 0 < self._used_windows <= _YOUNG_WINDOWS and min(self._distrusted_s, default=math.inf) <= now_s:
            self._start_fit()
        self._distrusted_s = [decided_s for decided_s in self._distrusted_s if decided_s > now_s]

    def _update(self, window: Floats, _hop: slice) -> Pieces[None]:
        self._heed_distrust(float(window[-1, 0]))
        first = 1 + self._has_speed
        fit, columns = self._fit, slice(first, first + len(self._sensors))
        found, readings = column_statistics(window), np.ascontiguousarray(window[:, columns])
        judgement, missing = Judgement.TOO_SLOW, found.missing[columns]
        living = missing[missing < len(window)]
        gappy = living.sum() > _GAPPY_SHARE * len(window) * len(living)
        if self._has_speed and (np.abs(window[:, 1]) < _LEAST_SPEED_M_S).any():
            fit.rest()
        else:
            present = missing == 0
            for column in missing.nonzero()[0]:
                readings[:, column] = bridge_gaps(readings[:, column], _LONGEST_BRIDGE_S * self.rate_hz)
                present[column] = not np.isnan(readings[:, column]).any()
            if gappy:
                judgement = Judgement.NO_SENSORS
            elif self._check.sits_out():
                judgement = Judgement.MISFIT
            elif (yield from fit.update(readings, present)):
                judgement = Judgement.JUDGED
                self._used_windows += 1
            else:
                judgement = Judgement.NO_SENSORS if math.isnan(fit.misfit) else Judgement.MISFIT
        covariance = fit.covariance[fit.dampers, fit.dampers] + _SCALE_ERROR**2
        if judgement == Judgement.JUDGED:
            sizes = np.where(present, found.deviation[columns], np.nan)
            self._check.explained(fit.mean[fit.dampers], covariance, fit.departure(), sizes)
        elif judgement == Judgement.MISFIT:
            self._check.unexplained()
        if self._check.fits is False and judgement == Judgement.JUDGED:
            judgement = Judgement.MISFIT
        covariance = covariance * self._check.variance_factor + self._baseline_covariance
        pressures = slice(columns.stop, columns.stop + len(self._rest_pressures_Pa))
        ratios = (found.mean[pressures] / self._rest_pressures_Pa)[found.missing[pressures] == 0]
        sigma = self._weigh(judgement == Judgement.JUDGED, ratios)
        counts = fit.failed_gain_checks * self._check.may_blame(int((fit.failed_gain_checks > 0).sum()))
        failed_gain_checks = dict(zip(self._sensors, counts.tolist(), strict=True))
        times_s, health = (float(window[-1, 0]), self._pacer.now_s), fit.mean[fit.dampers].copy()
        self._done.append(
            (
                Fitted(
                    *times_s,
                    judgement,
                    health,
                    covariance,
                    failed_gain_checks,
                    self._check.fits,
                    fit.wear.findings,
                ),
                self._factor,
                sigma,
            )
        )

    def _weigh(self, fresh: bool, pressure_ratios: Floats) -> float:
        """Takes the load from the air springs' pressure or else the fit, and gives its uncertainty."""
        fit, known = self._fit, pressure_ratios[np.isfinite(pressure_ratios)]
        factor, variance = float(fit.mean[fit.load]), fit.covariance[fit.load, fit.load] + _SCALE_ERROR**2
        if self._check.fits is False:
            self._factor, variance = math.nan, math.inf
        if known.size and _POSSIBLE_LOADS[0] < (pressed := float(known.mean())) < _POSSIBLE_LOADS[1]:
            factor, variance, fresh = pressed, _PRESSURE_ERROR**2, True
        sigma = math.sqrt(variance)
        if fresh and sigma < _KNOWN_SIGMA:
            self._factor = factor
        self._sigma = math.nan if math.isnan(self._factor) else sigma
        return sigma


def observation(quantity: str, sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> Observation:
    if SuspensionFit(
        sheet, [name for name in channels if name in sheet.sensors], rate_hz
    ).has_enough_sensors():
        return Observation(quantity, True, "above 5 km/h, on track that moves the suspension")
    return Observation(
        quantity, False, "it needs more sensors on the bogies, and on the car or the axle boxes"
    )
