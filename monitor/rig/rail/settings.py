"""The `[rail]` table of a scenario. Places count from where the first wheelset stands at time 0."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from monitor.sheets.section import FilePath, Name, NonNegative, Positive, Section

Speed = Annotated[float, Field(ge=-600, le=600)]
TIGHTEST_CURVE_M = 50.0
"""In a tighter one the angles between the bodies are no longer small."""


class Defect(Section):
    """An isolated fault in the shape of one raised cosine."""

    kind: Literal["level", "alignment", "cross_level", "twist", "gauge"]
    """A twist is a cross-level fault whose size is its largest change over 3 m."""
    at_m: float
    """The place of its peak."""
    size_mm: Annotated[float, Field(ge=-200, le=200)]
    """Positive is up, to the left, left rail up, or wider."""
    length_m: Annotated[float, Field(ge=1)] = 10.0
    """From end to end."""


class Curve(Section):
    start_m: float
    """Where the entry transition begins."""
    radius_m: float
    """Positive turns left."""
    length_m: NonNegative = 200.0
    """Of the part at full radius, between the transitions."""
    transition_m: Annotated[float, Field(ge=5)] = 60.0
    """Of each transition, in which curvature and cant follow Bloss's cubic."""
    cant_mm: Annotated[float, Field(ge=-200, le=200)] = 0.0
    """The outer rail's height above the inner."""

    @property
    def end_m(self) -> float:
        return self.start_m + self.length_m + 2 * self.transition_m

    @field_validator("radius_m")
    @classmethod
    def _wide_enough(cls, radius_m: float) -> float:
        if abs(radius_m) < TIGHTEST_CURVE_M:
            raise ValueError(f"a curve's radius must be at least {TIGHTEST_CURVE_M:g} m, left or right")
        return radius_m


class Track(Section):
    spectrum: Literal["low", "high"] = "low"
    """The ERRI B176 level of the random irregularities."""
    scale: Annotated[float, Field(ge=0, le=10)] = 1.0
    """Multiplies the random or measured irregularities; 0 leaves only defects and curves."""
    slope: Annotated[float, Field(ge=-2, le=2)] = 0.0
    """Multiplies the spectra by (wavelength / 10 m) to this power: above 0 favours long waves."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """Gives runs with different seeds the same track. Left out, the run's seed makes the track."""
    file: FilePath | None = None
    """Measured irregularities in place of random ones: a table of distance_m and any of level_mm,
    alignment_mm, cross_level_mm and gauge_mm."""
    gauge_change_mm: Annotated[float, Field(ge=-10, le=30)] = 0.0
    """Widens the whole track."""
    defects: tuple[Defect, ...] = Field(default=(), max_length=10_000)
    """Isolated faults, added to the irregularities."""
    curves: tuple[Curve, ...] = Field(default=(), max_length=10_000)
    """The track is straight between them."""

    @model_validator(mode="after")
    def _curves_lie_apart(self) -> Self:
        for first, second in pairwise(sorted(self.curves, key=lambda curve: curve.start_m)):
            if second.start_m < first.end_m:
                raise ValueError(
                    f"the curve at {second.start_m:g} m starts before the one at {first.start_m:g} m "
                    f"ends, at {first.end_m:g} m"
                )
        return self


class Profiles(Section):
    """Measured profiles, as SIMPACK files or plain y-z tables. They decide conicity, flange clearance
    and creep coefficients, in place of the data sheet."""

    wheel: FilePath
    """With y = 0 at the taping line, which lies at the sheet's half contact spacing."""
    rail: FilePath
    """With y rising toward the field side."""
    gauge_mm: Positive = 1435.0
    """Between the rails, 14 mm below their tops."""
    rail_inclination: Annotated[float, Field(ge=0, le=0.1)] = 0.0
    """Tilts an upright rail profile inward: 0.025 for 1 in 40."""


class DamperFault(Section):
    name: Name
    """A damper of the data sheet."""
    health: Annotated[float, Field(ge=0, le=10)]
    """The share of its force curve that remains."""
    time_s: NonNegative = 0.0
    """When the change begins."""
    ramp_s: NonNegative = 0.0
    """How long it takes."""


class RailRun(Section):
    speed_kmh: Speed | Annotated[tuple[tuple[float, Speed], ...], Field(min_length=1)] = 80.0
    """A number, or [[time_s, kmh], ...] joined by straight lines whose corners are rounded over 2 s,
    and held at the ends. Negative is reverse."""
    track: Track = Track()
    """Irregularities, defects and curves."""
    load_factor: Annotated[float, Field(ge=0.2, le=5)] = 1.0
    """Multiplies the car body's mass and inertias."""
    spring_scatter: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """The relative standard deviation of each spring from the sheet, drawn from the run's seed."""
    creep_scale: Annotated[float, Field(gt=0, le=5)] = 1.0
    """Multiplies the creep coefficients."""
    friction: Annotated[float, Field(gt=0, le=1)] | None = None
    """Between wheel and rail. Left out, the sheet's."""
    conicity: Positive | None = None
    """Of the built-in profiles. Left out, the sheet's."""
    profiles: Profiles | None = None
    """Wheel and rail profile files in place of the built-in ones."""
    held_spin: bool = False
    """Turns every axle at exactly the rate of plain rolling, as simpler simulators do."""
    damper_faults: tuple[DamperFault, ...] = Field(default=(), max_length=1000)
    """Each takes its damper from the health that it has then to a new one."""
    step_s: Annotated[float, Field(ge=2e-5, le=1e-3)] = 1e-3
    """The longest step of the integration."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.profiles and self.conicity:
            raise ValueError("give conicity or profiles, not both: the profiles decide the conicity")
        if isinstance(self.speed_kmh, tuple):
            for (earlier_s, _), (later_s, _) in pairwise(self.speed_kmh):
                if later_s <= earlier_s:
                    raise ValueError(
                        f"the times in speed_kmh must rise, but {later_s:g} follows {earlier_s:g}"
                    )
        return self
