"""The railway line that a vehicle runs on."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from monitor.framework.section import Positive, Section

ONE_DEFECT_M = 12.5
"""Half of D1's longest wave. Peaks this close are one defect, whatever their signs."""
SECTION_M = 200.0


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


class BandLimits(Limits):
    sd_alert_mm: Positive | None = None
    """Limit on the standard deviation of a 200 m section. Unset: the default, up to 250 km/h."""


class Line(Section):
    start_m: Annotated[float, Field(ge=-1e8, le=1e8)] = 0.0
    """Where on the line the wheelset ws1 stands at the first sample."""
    direction: Literal["increasing", "decreasing"] = "increasing"
    """How the line's distance runs when the vehicle moves forward."""
    speed_kmh: Positive = 80.0
    """The line's permitted speed, which chooses the geometry limits."""
    speed_changes: Annotated[tuple[tuple[float, Positive], ...], Field(max_length=10_000)] = ()
    """[[place_m, kmh], ...] by rising place: the permitted speed from each place up to the next."""
    level_limits: BandLimits | None = None
    """Limits on level in the band D1, in place of those for the line's speed; see docs/track-geometry.md."""
    alignment_limits: BandLimits | None = None
    """The same for alignment in D1."""
    twist_limits: Limits | None = None
    """The same for twist on a base of 3 m."""

    @field_validator("speed_changes")
    @classmethod
    def _in_order(cls, changes: Any) -> Any:
        if any(earlier[0] >= later[0] for earlier, later in pairwise(changes)):
            raise ValueError("the places must rise")
        return changes

    @property
    def speeds_kmh(self) -> list[float]:
        """Before the first change, and after each."""
        return [self.speed_kmh, *(kmh for _, kmh in self.speed_changes)]
