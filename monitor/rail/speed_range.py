"""The speeds for which a track monitor's gains are designed."""

from typing import Annotated, ClassVar, NamedTuple, Self

from pydantic import Field, model_validator

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.line import Line
from monitor.framework.section import Section

_OVER_LINE_SPEED, _FASTEST_KMH = 1.3, 600.0


class Speeds(NamedTuple):
    min_kmh: float
    top_kmh: float

    @property
    def ends_m_s(self) -> tuple[float, float]:
        return self.min_kmh / KMH_PER_M_S, self.top_kmh / KMH_PER_M_S

    @property
    def in_words(self) -> str:
        return f"from {self.min_kmh:g} to {self.top_kmh:g} km/h"

    def holds(self, speed_m_s: Floats) -> Flags:
        slowest_m_s, fastest_m_s = self.ends_m_s
        return (speed_m_s >= slowest_m_s) & (speed_m_s <= fastest_m_s)


class SpeedRange(Section):
    """By default for a monitor that rests on creep forces, which are known only while the wheels roll."""

    least_top_kmh: ClassVar[float] = 180.0
    """So that a line left at its default speed loses no rows."""

    min_speed_kmh: Annotated[float, Field(ge=10)] = 20.0
    """Track passed more slowly is left empty."""
    top_speed_kmh: Annotated[float, Field(le=_FASTEST_KMH)] | None = None
    """Track passed faster is left empty. Unset: 30 % over the line's speed, and more on a slow line."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.top_speed_kmh is not None and self.top_speed_kmh <= self.min_speed_kmh:
            raise ValueError("top_speed_kmh must be above min_speed_kmh")
        return self

    def speeds_on(self, line: Line) -> Speeds:
        by_line_kmh = min(max(_OVER_LINE_SPEED * max(line.speeds_kmh), self.least_top_kmh), _FASTEST_KMH)
        speeds = Speeds(self.min_speed_kmh, self.top_speed_kmh or by_line_kmh)
        if speeds.top_kmh <= speeds.min_kmh:
            raise ConfigError(f"A min_speed_kmh of {speeds.min_kmh:g} needs a top_speed_kmh above it.")
        return speeds
