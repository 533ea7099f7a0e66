"""The railway line that a vehicle runs on."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.sheets.section import Positive, Section


class Limits(Section):
    """Limits on the size of one defect, from the mean line to its peak."""

    alert_mm: Positive
    intervention_mm: Positive
    immediate_mm: Positive
    source: Annotated[str, Field(min_length=1, max_length=200)] = "the configuration"
    """The rule that these limits come from. Each alarm quotes it."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if not self.alert_mm <= self.intervention_mm <= self.immediate_mm:
            raise ValueError("the limits must rise from alert_mm to intervention_mm to immediate_mm")
        return self


class Line(Section):
    speed_kmh: Positive = 80.0
    """The line's permitted speed, which chooses the geometry limits."""
    level_limits: Limits | None = None
    """Limits on level in the band D1, in place of the default ones for the line's speed."""
