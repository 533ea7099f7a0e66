"""What the two sideslip monitors share: their channels, the road's settings and the C filter's upkeep."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import dropwhile
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Setup
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Column, Fact, Judgement, Plot
from monitor.framework.section import Section
from monitor.framework.sensor_checks import Distrust, Proof
from monitor.framework.streams.judged import judged_seconds
from monitor.road.binding import SIGNALS, SideslipFilter, TyreFreeFilter
from monitor.road.design import Terrain
from monitor.road.sheet import AX, RoadSheet

_REQUIRED = tuple(name for name in SIGNALS if name != AX)


class CarSettings(Section):
    least_speed_m_s: Annotated[float, Field(ge=1)] = 2.0
    """Slip angles mean little at a crawl: below this speed, and in reverse, nothing is estimated."""
    grade_percent: Annotated[float, Field(ge=0, le=30)] = 3.0
    """RMS grade that ax feels. Give about 0.5 on level ground, or for a sensor that takes gravity out."""
    banking_percent: Annotated[float, Field(ge=0, le=50)] = 10.0
    """RMS share of the lateral acceleration that banked bends carry. Give 0 to 2 on level ground."""

    @property
    def terrain(self) -> Terrain:
        return Terrain(self.grade_percent, self.banking_percent)


SettingsT = TypeVar("SettingsT", bound=CarSettings)


class Estimate(NamedTuple):
    """An output of a C filter, which its standard uncertainty follows in each row."""

    name: str
    unit: str
    meaning: str

    @property
    def column(self) -> str:
        return self.name + self._suffix

    @property
    def sigma_column(self) -> str:
        return f"{self.name}_sigma{self._suffix}"

    @property
    def _suffix(self) -> str:
        return f"_{self.unit.replace('/', '_')}" if self.unit else ""


SIDESLIP = Estimate("sideslip", "rad", "angle from the car's axis to its path, at the centre of gravity")
TRUE_YAW_RATE = Estimate("yaw_rate", "rad/s", "yaw rate, free of the sensor's offset")
TYRE_AY = Estimate("ay", "m/s2", "lateral acceleration from the tyres, free of offset and body roll")


def columns_with_sigmas(estimates: Iterable[Estimate]) -> list[Column]:
    """Time, then each estimate and its uncertainty."""
    columns = [Column("time_s", "s", "time")]
    for estimate in estimates:
        sigma = Column(estimate.sigma_column, estimate.unit, f"standard uncertainty of {estimate.column}")
        columns += [Column(estimate.column, estimate.unit, estimate.meaning), sigma]
    return columns


def plot_with_sigmas(title: str, *estimates: Estimate, **more: Any) -> Plot:
    sigma_of = {estimate.column: estimate.sigma_column for estimate in estimates}
    return Plot(title, tuple(sigma_of), sigma_of, **more)


class CarMonitor(Monitor[RoadSheet, SettingsT]):
    sheet_type = RoadSheet
    depends_on = ("sensors",)
    _channels: tuple[str, ...]
    _filter: SideslipFilter | TyreFreeFilter

    def __init__(self, setup: Setup[RoadSheet, SettingsT]) -> None:
        super().__init__(setup)
        self._proven_s, self._distrusted_s = math.inf, -math.inf
        self._waiting: deque[AlarmEvent] = deque(maxlen=2)

    def needs(self) -> Sequence[Channel]:
        units = self.sheet.channel_units()
        return [Channel(name, units[name], required=name in _REQUIRED) for name in SIGNALS]

    def _can_run_on(self, channels: tuple[str, ...]) -> bool:
        return all(name in channels for name in _REQUIRED)

    @cached_property
    def _column_index(self) -> dict[str, int]:
        return {column.name: index for index, column in enumerate(self.columns())}

    def _with_sigma(self, rows: Floats, estimate: Estimate) -> tuple[Floats, Floats]:
        """An estimate and its uncertainty, from many rows or one."""
        at = self._column_index
        return rows[..., at[estimate.column]], rows[..., at[estimate.sigma_column]]

    def _rows(self, block: Block) -> Floats:
        signals = block.take(self._channels)
        if len(self._channels) < len(SIGNALS):
            signals = np.column_stack([signals, np.full(len(block), np.nan)])
        return np.concatenate([block.time_s[:, None], self._filter.run(signals)], axis=1)

    def _judged(self, block: Block, rows: Floats) -> Mapping[str, float]:
        """Wherever the sideslip is known."""
        known = ~np.isnan(rows[:, self._column_index[SIDESLIP.column]])
        if known.all():
            return {Judgement.JUDGED: len(block) / self.rate_hz}
        speed_m_s, least_m_s = block.column(SPEED), self.settings.least_speed_m_s
        lacking = np.asarray(np.isnan(block.take(_REQUIRED)).any(axis=1))
        causes = {
            "in reverse": speed_m_s <= -least_m_s,
            Judgement.TOO_SLOW: speed_m_s < least_m_s,
            Judgement.NO_SENSORS: lacking,
        }
        return judged_seconds(known, self.rate_hz, causes)

    def hear(self, shared: Sequence[object]) -> None:
        for news in shared:
            if isinstance(news, Proof):
                self._proven_s = min(self._proven_s, news.decided_s)
            elif isinstance(news, Distrust) and news.decided_s < self._proven_s:
                self._distrusted_s = news.decided_s

    def _once_proven(self, events: Sequence[AlarmEvent]) -> Sequence[AlarmEvent]:
        """A wrong unit looks just like a slide, so the latest alarm waits until the channels have agreed."""
        if not (events or self._waiting):
            return events
        self._waiting += [event for event in events if event.time_s < self._proven_s]
        if self._proven_s == math.inf:
            return ()
        sound = dropwhile(lambda e: e.event == "cleared" or e.time_s <= self._distrusted_s, self._waiting)
        late = [
            replace(event, time_s=self._proven_s, evidence={**event.evidence, "happened_s": event.time_s})
            for event in sound
        ]
        self._waiting.clear()
        return [*late, *(event for event in events if event.time_s >= self._proven_s)]

    def _summary_with(self, **friction_facts: Fact) -> Mapping[str, Fact]:
        tally = self._filter.tally
        return {
            "valid_percent": 100 * tally.valid / max(tally.samples, 1),
            "largest_sideslip_deg": math.degrees(tally.largest_sideslip_rad) if tally.valid else None,
            **friction_facts,
            "spikes_left_out": tally.spikes,
            "restarts": tally.restarts,
        }

    def learned(self) -> Bundle:
        return dict(self._filter.learned)

    def recall(self, learned: Mapping[str, Any]) -> None:
        """A car may change while it is off, so these are no surer than at any other start."""
        self._filter.learned = learned

    def restarts(self) -> int:
        return self._filter.tally.restarts
