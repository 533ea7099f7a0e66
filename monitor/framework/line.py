"""The railway line that a vehicle runs on."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from monitor.framework.chainage.line_map import LineMap
from monitor.framework.chainage.map_file import read_map
from monitor.framework.section import FilePath, Positive, Section

ONE_DEFECT_M = 12.5
"""Half of D1's longest wave. Peaks this close are one defect, whatever their signs."""
SECTION_M = 200.0
LOCATING_KEYS = {"start_m", "map", "antenna_ahead_m", "fix_delay_s"}
"""They tell where the vehicle is, and bear on nothing that a monitor designs or learns."""


class Start(NamedTuple):
    """Where the vehicle was found to be, for going on from there."""

    line: str | None
    """The name that the map gives it."""
    place_m: float
    facing: int
    """1 if its front points toward rising chainage, or -1."""
    sigma_m: float
    scale: float
    """True travel over the odometer's."""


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
    shortest_m: Literal[1, 3] = 3
    """Where the band of the limits on peaks begins. It ends at 25 m."""


class Line(Section):
    map: FilePath | None = None
    """A GeoJSON file of the line or network, on which fixes give the chainage; see docs/chainage.md."""
    antenna_ahead_m: Annotated[float, Field(ge=-1000, le=1000)] = 0.0
    """From the wheelset ws1 forward to the receiver's antenna."""
    fix_delay_s: Annotated[float, Field(ge=0, le=5)] = 0.0
    """The age of a fix at its time stamp."""
    start_m: Annotated[float, Field(ge=-1e8, le=1e8)] = 0.0
    """The chainage of the wheelset ws1 at the first sample. On a map, fixes overrule it."""
    direction: Literal["increasing", "decreasing"] = "increasing"
    """How chainage runs when the vehicle moves forward. On a map, fixes overrule it."""
    speed_kmh: Positive = 80.0
    """The line's permitted speed, which chooses the geometry limits."""
    speed_changes: Annotated[tuple[tuple[float, Positive], ...], Field(max_length=10_000)] = ()
    """[[chainage in m, km/h], ...] in rising order: the permitted speed from each chainage to the next."""
    level_limits: BandLimits | None = None
    """Own limits on each rail's longitudinal level in D1; see docs/track-geometry.md."""
    alignment_limits: BandLimits | None = None
    """The same for alignment in D1."""
    level_d2_limits: Limits | None = None
    """The same for longitudinal level in D2. The defaults are for lines of over 160 and up to 250 km/h."""
    alignment_d2_limits: Limits | None = None
    """The same for alignment in D2."""
    twist_limits: Limits | None = None
    """The same for twist on a base of 3 m."""

    _line_map: LineMap | None = PrivateAttr(None)
    _resumed: Start | None = PrivateAttr(None)

    @field_validator("map")
    @classmethod
    def _readable(cls, path: Path | None) -> Path | None:
        if path:
            read_map(path)
        return path

    def model_post_init(self, context: Any, /) -> None:
        self._line_map = read_map(self.map) if self.map else None

    @property
    def line_map(self) -> LineMap | None:
        """As the file was when the configuration was loaded."""
        return self._line_map

    @property
    def resumed(self) -> Start | None:
        """For a monitor that starts in the middle of a run."""
        return self._resumed

    def resumed_at(self, start: Start) -> Self:
        direction = "increasing" if start.facing > 0 else "decreasing"
        line = self.model_copy(update={"start_m": start.place_m, "direction": direction})
        line._resumed = start
        return line

    @field_validator("speed_changes")
    @classmethod
    def _in_order(cls, changes: Any) -> Any:
        if any(earlier[0] >= later[0] for earlier, later in pairwise(changes)):
            raise ValueError("the chainages must rise")
        return changes

    @property
    def speeds_kmh(self) -> list[float]:
        """Before the first change, and after each."""
        return [self.speed_kmh, *(kmh for _, kmh in self.speed_changes)]
