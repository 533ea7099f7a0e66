"""The settings of a monitor that rests on creep forces, which are known only while the wheels roll."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from firmware_bridge.arrays import Flags, Floats
from monitor.sheets.section import Section


class SpeedRange(Section):
    min_speed_kmh: Annotated[float, Field(ge=10)] = 20.0
    """Track passed more slowly is left empty."""
    top_speed_kmh: Annotated[float, Field(le=600)] = 180.0
    """Gains are designed up to this speed, and track passed faster is left empty."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.top_speed_kmh <= self.min_speed_kmh:
            raise ValueError("top_speed_kmh must be above min_speed_kmh")
        return self

    @property
    def ends_m_s(self) -> tuple[float, float]:
        return self.min_speed_kmh / 3.6, self.top_speed_kmh / 3.6

    @property
    def in_words(self) -> str:
        return f"from {self.min_speed_kmh:g} to {self.top_speed_kmh:g} km/h"

    def holds(self, speed_m_s: Floats) -> Flags:
        slowest_m_s, fastest_m_s = self.ends_m_s
        return (speed_m_s >= slowest_m_s) & (speed_m_s <= fastest_m_s)
