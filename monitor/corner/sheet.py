"""The data sheet of a McPherson corner with strain gauges."""

import hashlib
import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, PrivateAttr, computed_field, model_validator

from firmware_bridge.suggest import unknown_name
from monitor.framework.section import FilePath, Name, NonNegative, Point, Positive, Section

STRAIN_UNIT = "microstrain"
LOADS = ("fx_N", "fy_N", "fz_N", "mx_Nm", "my_Nm", "mz_Nm")
"""What the wheel exerts on the knuckle at the wheel centre, in the vehicle's axes."""
LOAD_UNITS = {load: load.partition("_")[2] for load in LOADS}
RIGID_FREEDOMS = 6
"""Of a body or a node: three displacements, then three turns."""
JOINTS = {
    "knuckle": {"wheel_centre": 6, "strut_clamp": 6, "ball_joint": 3, "tie_rod_outer": 3},
    "arm": {"arm_front": 3, "arm_rear": 3, "ball_joint": 3},
}
"""Each part's joints in order, and whether three displacements pass through them or three turns as well."""
MATRICES = ("mass", "stiffness", "strain", "interface")
MOST_MODEL_BYTES = 16 << 20
_SHORTEST_M = 1e-3


def gauge_channel(gauge: str) -> str:
    return f"{gauge}_{STRAIN_UNIT}"


class Hardpoints(Section):
    """In the design position, in metres: x forward, y left, z up."""

    wheel_centre: Point
    ball_joint: Point
    arm_front: Point
    arm_rear: Point
    tie_rod_outer: Point
    tie_rod_inner: Point
    strut_clamp: Point
    """Where the knuckle grips the strut. The strut's axis runs from here to strut_top."""
    strut_top: Point

    def place(self, where: str | Point) -> Point:
        if isinstance(where, str) and where not in Hardpoints.model_fields:
            raise ValueError(unknown_name("hardpoint", where, Hardpoints.model_fields))
        return getattr(self, where) if isinstance(where, str) else where


class Strut(Section):
    stiffness_N_per_m: Positive
    bump_damping_Ns_per_m: Positive
    rebound_damping_Ns_per_m: Positive
    friction_N: NonNegative
    sliding_speed_m_s: Positive
    """Friction grows in proportion to the speed up to this one."""
    bump_travel_m: Positive = 0.07
    """From the design position to the stop."""
    rebound_travel_m: Positive = 0.08
    stop_stiffness_N_per_m: Positive = 5e5


class Wheel(Section):
    """What lies outboard of the wheel centre. The monitor uses only the radius, a simulation all."""

    radius_m: Positive = 0.3
    mass_kg: Positive = 18.0
    spin_inertia_kgm2: Positive = 0.9
    tyre_stiffness_N_per_m: tuple[Positive, Positive, Positive] = (3e5, 1.5e5, 2.2e5)
    """Of the standing tyre, along x, y and z."""
    tyre_twist_stiffness_Nm_per_rad: Positive = 4000.0


class Beam(Section):
    ends: tuple[Name | Point, Name | Point]
    """Hardpoints or coordinates. Beams that share an end are welded there."""
    width_m: Positive
    """Of the solid, rectangular section."""
    height_m: Positive
    width_along: Point = (1.0, 0.0, 0.0)
    """The width lies as near to this direction as it can. The height lies along beam x width."""


class Mass(Section):
    at: Name | Point
    """The end of a beam."""
    mass_kg: Positive
    inertia_kgm2: tuple[NonNegative, NonNegative, NonNegative] = (0.0, 0.0, 0.0)


class Gauge(Section):
    beam: Name
    at: Annotated[float, Field(ge=0, le=1)]
    """The share of the way from the beam's first end to its second."""
    face: Literal["+width", "-width", "+height", "-height"]
    """The gauge lies along the beam, in the middle of the face on this side."""


class ReducedModel(Section):
    """A part's matrices from a finite element program."""

    file: FilePath
    """A .npz or .mat file, or a folder of Matrix Market files."""
    gauges: tuple[Name, ...]
    """A name for each row of the strain matrix."""
    _digest: str = PrivateAttr()

    def files(self) -> list[Path]:
        if not self.file.is_dir():
            return [self.file]
        names = {f"{name}.mtx" for name in MATRICES}
        return sorted(path for path in self.file.iterdir() if path.name.lower() in names)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def sha256(self) -> str:
        """Part of the sheet's dump, and so of a bundle's key: a changed file is never run on old gains."""
        return self._digest

    @model_validator(mode="after")
    def _read_digest(self) -> Self:
        digest = hashlib.sha256()
        try:
            for path in self.files():
                if not path.is_file():
                    raise ValueError(f"there is no file {path}")
                if path.stat().st_size > MOST_MODEL_BYTES:
                    raise ValueError(f"{path} is larger than the {MOST_MODEL_BYTES >> 20} MiB allowed")
                digest.update(path.name.encode(errors="replace") + path.read_bytes())
        except OSError as error:
            raise ValueError(f"{error.filename} cannot be read: {error.strerror}") from None
        self._digest = digest.hexdigest()
        return self


class Part(Section):
    youngs_modulus_Pa: Positive = 2.1e11
    poisson_ratio: Annotated[float, Field(ge=0, lt=0.5)] = 0.3
    density_kg_m3: Positive = 7850.0
    damping_ratio: Annotated[float, Field(gt=0, le=1)] = 0.02
    normal_modes: Annotated[int, Field(ge=0, le=12)] = 0
    """Modes with the joints held that are kept besides the constraint modes."""
    beams: Annotated[dict[Name, Beam], Field(max_length=40)] = Field(default_factory=dict)
    masses: dict[Name, Mass] = Field(default_factory=dict)
    gauges: Annotated[dict[Name, Gauge], Field(max_length=500)] = Field(default_factory=dict)
    """Points where strain is estimated, and may be measured."""
    reduced: ReducedModel | None = None
    """If given, the monitor takes this in place of the beams, masses and gauges."""

    def gauge_names(self) -> tuple[str, ...]:
        return self.reduced.gauges if self.reduced else tuple(self.gauges)


class SuspensionSheet(Section):
    kind: Literal["suspension"]
    static_load_N: NonNegative
    """The vertical force at the wheel centre in the design position. The gauges read zero there."""
    gauge_noise_microstrain: Positive = 0.3
    joint_stiffness_N_per_m: Annotated[float, Field(ge=1e5, le=1e10)] = 1e8
    """The penalty that holds each joint together."""
    bush_stiffness_N_per_m: Annotated[float, Field(ge=1e5, le=1e10)] = 1e7
    """Of the arm's two pivots, in every direction. It decides how they share a force along their axis."""
    hardpoints: Hardpoints
    strut: Strut
    wheel: Wheel = Wheel()
    knuckle: Part
    arm: Part

    def parts(self) -> dict[str, Part]:
        return {"knuckle": self.knuckle, "arm": self.arm}

    def gauge_names(self) -> tuple[str, ...]:
        return self.knuckle.gauge_names() + self.arm.gauge_names()

    def channel_units(self) -> dict[str, str]:
        return {gauge_channel(gauge): STRAIN_UNIT for gauge in self.gauge_names()}

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        points = self.hardpoints
        for one, other in (("strut_clamp", "strut_top"), ("tie_rod_inner", "tie_rod_outer")):
            if math.dist(points.place(one), points.place(other)) < _SHORTEST_M:
                raise ValueError(f"hardpoints.{one} and {other} are the same point")
        names = [name.casefold() for name in self.gauge_names()]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"two gauges are named {twice[0]}")
        for name, part in self.parts().items():
            if part.beams or not part.reduced:
                _check_beams(name, part, points)
        return self


def _check_beams(name: str, part: Part, points: Hardpoints) -> None:
    spans = {key: [points.place(end) for end in beam.ends] for key, beam in part.beams.items()}
    for key, (start, end) in spans.items():
        width, length = part.beams[key].width_along, math.dist(start, end)
        along = sum(w * (b - a) for w, a, b in zip(width, start, end, strict=True))
        if length < _SHORTEST_M:
            raise ValueError(f"{name}.beams.{key} has no length")
        if abs(along) >= 0.999 * length * math.hypot(*width):
            raise ValueError(f"{name}.beams.{key}.width_along must point across the beam")
    first = next(iter(JOINTS[name]))
    welded = {points.place(first)}
    for _ in spans:
        welded.update(*(ends for ends in spans.values() if welded.intersection(ends)))
    places: dict[str, str | Point] = {f"the hardpoint {joint}": joint for joint in JOINTS[name]}
    places |= {f"{name}.beams.{key}": ends[0] for key, ends in spans.items()}
    places |= {f"{name}.masses.{key}": mass.at for key, mass in part.masses.items()}
    for what, where in places.items():
        if points.place(where) not in welded:
            raise ValueError(f"no chain of the {name}'s beams leads from {first} to {what}")
    for key, gauge in part.gauges.items():
        if gauge.beam not in spans:
            raise ValueError(f"{name}.gauges.{key}: {unknown_name('beam', gauge.beam, spans)}")
