"""What the track monitors have in common: their outputs are those of their geometry stage."""

from collections.abc import Mapping, Sequence

from monitor.framework.monitor import Monitor, SettingsT
from monitor.framework.records import Column, Fact, Plot
from monitor.rail.geometry.stage import GeometryStage
from monitor.rail.sheet import RailSheet


class GeometryMonitor(Monitor[RailSheet, SettingsT]):
    sheet_type = RailSheet
    _geometry: GeometryStage

    def columns(self) -> Sequence[Column]:
        return self._geometry.columns()

    def plots(self) -> Sequence[Plot]:
        return self._geometry.plots()

    def summary(self) -> Mapping[str, Fact]:
        return self._geometry.summary()
