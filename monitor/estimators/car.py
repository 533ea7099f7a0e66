"""What the two sideslip monitors share: their channels, the road's settings and the C filter's upkeep."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.core.sideslip import SIGNALS, SideslipFilter, TyreFreeFilter
from monitor.design.bundle import Bundle
from monitor.estimators.base import Monitor, SettingsT
from monitor.records import Block, Channel, Column
from monitor.sheets.road import RoadSheet
from monitor.sheets.section import Section


class CarSettings(Section):
    least_speed_m_s: Annotated[float, Field(ge=1)] = 2.0
    """Slip angles mean little at a crawl: below this speed, and in reverse, nothing is estimated."""
    grade_percent: Annotated[float, Field(ge=0, le=30)] = 3.0
    """RMS grade that ax feels. Give about 0.5 on level ground, or for a sensor that takes gravity out."""
    banking_percent: Annotated[float, Field(ge=0, le=50)] = 10.0
    """RMS share of the lateral acceleration that banked bends carry. Give 0 to 2 on level ground."""


def columns_with_sigmas(estimates: Iterable[tuple[str, str, str, str]]) -> list[Column]:
    """Time, then each estimate and its uncertainty, from its name, its unit's suffix, unit and meaning."""
    columns = [Column("time_s", "s", "time")]
    for name, suffix, unit, meaning in estimates:
        sigma = Column(f"{name}_sigma{suffix}", unit, f"standard uncertainty of {name}{suffix}")
        columns += [Column(name + suffix, unit, meaning), sigma]
    return columns


class CarMonitor(Monitor[RoadSheet, SettingsT]):
    sheet_type = RoadSheet
    depends_on = ("sensors",)
    _channels: tuple[str, ...]
    _filter: SideslipFilter | TyreFreeFilter

    def needs(self) -> Sequence[Channel]:
        units = self.sheet.channel_units()
        return [Channel(name, units[name], required=name != "ax_m_s2") for name in SIGNALS]

    def _rows(self, block: Block) -> Floats:
        signals = block.take(self._channels)
        if len(self._channels) < len(SIGNALS):
            signals = np.column_stack([signals, np.full(len(block), np.nan)])
        return np.concatenate([block.time_s[:, None], self._filter.run(signals)], axis=1)

    def learned(self) -> Bundle:
        return dict(self._filter.learnt)

    def recall(self, learned: Mapping[str, Any]) -> None:
        """A car may change while it is off, so these are no surer than at any other start."""
        self._filter.learnt = learned

    def restarts(self) -> int:
        return self._filter.tally.restarts
