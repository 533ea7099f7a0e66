"""The `[rail]` table of a scenario. Places count from where the first wheelset stands at time 0."""

from itertools import pairwise
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from monitor.framework.section import FilePath, Name, NonNegative, Positive, Section

Speed = Annotated[float, Field(ge=-600, le=600)]
TIGHTEST_CURVE_M = 50.0
"""In a tighter one the angles between the bodies are no longer small."""
SHORTEST_STEP_S = 2e-5
Side = Literal["left", "right", "both"]
Wheelset = Literal["ws1", "ws2", "ws3", "ws4"]
Angle = Annotated[float, Field(ge=-180, le=180)]
ShortLength = Annotated[float, Field(ge=0.02, le=10)]


class Defect(Section):
    """An isolated fault in the shape of one raised cosine."""

    kind: Literal["level", "alignment", "cross_level", "twist", "gauge"]
    """A twist is a defect of cross level whose size is its largest change over 3 m."""
    at_m: float
    """The chainage of its peak."""
    size_mm: Annotated[float, Field(ge=-200, le=200)]
    """Positive is up, to the left, left rail up, or wider."""
    length_m: Annotated[float, Field(ge=1)] = 10.0
    """From end to end."""


class ImpactDimensions(NamedTuple):
    size_m: float
    length_m: float
    side: Side


_USUAL_IMPACTS = {
    "joint": ImpactDimensions(-0.0015, 2.0, "both"),
    "weld": ImpactDimensions(0.0003, 1.0, "both"),
    "switch": ImpactDimensions(-0.002, 1.0, "left"),
}


class Impact(Section):
    """A short fault in the running surface. A key left out has a usual value for its kind."""

    kind: Literal["joint", "weld", "switch"]
    """A dipped joint and a switch's crossing come to a point; a weld is a raised cosine."""
    at_m: float
    every_m: Annotated[float, Field(ge=1)] | None = None
    """Repeats it along the whole track, in both directions."""
    size_mm: Annotated[float, Field(ge=-20, le=20)] | None = None
    """Negative is a dip."""
    length_m: ShortLength | None = None
    side: Side | None = None

    def dimensions(self) -> ImpactDimensions:
        usual = _USUAL_IMPACTS[self.kind]
        size_m = usual.size_m if self.size_mm is None else self.size_mm / 1000
        return ImpactDimensions(size_m, self.length_m or usual.length_m, self.side or usual.side)

    @model_validator(mode="after")
    def _repeats_lie_apart(self) -> Self:
        if self.every_m and self.every_m < (length_m := self.dimensions().length_m):
            raise ValueError(f"every_m must be at least the length, {length_m:g} m")
        return self


class Corrugation(Section):
    wavelength_m: ShortLength = 0.08
    amplitude_mm: Annotated[float, Field(ge=0, le=2)] = 0.02
    from_m: float | None = None
    until_m: float | None = None
    """Left out, it has no end on that side."""
    side: Side = "both"

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.from_m is not None and self.until_m is not None and self.until_m <= self.from_m:
            raise ValueError("until_m must lie beyond from_m")
        return self


class Sleepers(Section):
    spacing_m: ShortLength = 0.6
    amplitude_mm: Annotated[float, Field(ge=0, le=2)] = 0.02
    """Half of how much further a loaded rail sinks between two sleepers than over one."""


class WheelFlat(Section):
    wheelset: Wheelset
    side: Side = "both"
    length_mm: Annotated[float, Field(ge=20, le=200)] = 40.0
    angle_deg: float = 0.0
    """How far the wheel turns from time 0 until the flat is at the bottom."""


class OutOfRound(Section):
    wheelset: Wheelset
    side: Side = "both"
    order: Annotated[int, Field(ge=1, le=50)] = 1
    """Waves around the wheel: 1 is eccentric, 2 oval, more a polygon."""
    amplitude_mm: Annotated[float, Field(ge=0, le=5)] = 0.15
    """Of the radius: half the run-out."""
    angle_deg: float = 0.0
    """How far the wheel turns from time 0 until a crest is at the bottom."""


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
    """Isolated defects, added to the irregularities."""
    curves: tuple[Curve, ...] = Field(default=(), max_length=10_000)
    """The track is straight between them."""
    impacts: tuple[Impact, ...] = Field(default=(), max_length=10_000)
    """Dipped joints, welds and switches."""
    corrugation: tuple[Corrugation, ...] = Field(default=(), max_length=100)
    sleepers: Sleepers | None = None
    """Left out, the rail is supported evenly."""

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
    health: Annotated[float, Field(ge=0, le=10)] | None = None
    """The share of its force curve that remains."""
    blow_off: Annotated[float, Field(ge=0, le=10)] | None = None
    """The share of its blow-off force at which the valve now opens. Slow strokes feel no change."""
    free_play_mm: Annotated[float, Field(ge=0, le=50)] | None = None
    """The stroke that passes without force at each reversal."""
    time_s: NonNegative = 0.0
    """When the change begins."""
    ramp_s: NonNegative = 0.0
    """How long it takes."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if self.health is None and self.blow_off is None and self.free_play_mm is None:
            raise ValueError("give health, blow_off or free_play_mm")
        return self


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
    """Each takes its damper from the state that it has then to a new one."""
    air_spring_friction_N: Annotated[float, Field(ge=0, le=1e4)] = 0.0
    """In the bellows of each of the sheet's air springs."""
    sensor_tilts_deg: dict[str, tuple[Angle, Angle, Angle]] = Field(default={}, max_length=256)
    """Roll, pitch and yaw of each sensor on its body, by channel, with * and ? as wildcards."""
    wheel_flats: tuple[WheelFlat, ...] = Field(default=(), max_length=100)
    out_of_round: tuple[OutOfRound, ...] = Field(default=(), max_length=100)
    anti_alias: bool = True
    """Without the recorder's filter, vibration above half the rate folds into the samples."""
    step_s: Annotated[float, Field(ge=SHORTEST_STEP_S, le=1e-3)] = 1e-3
    """The longest step of the integration. Impacts and short waves shorten it as they need."""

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
