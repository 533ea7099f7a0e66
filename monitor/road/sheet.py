"""The data sheet of a road vehicle."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.errors import ConfigError
from monitor.framework.records import SPEED
from monitor.framework.section import Positive, Section

Share = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[Positive, Field(le=20)]
MOST_LEAN_DEG_PER_G = 15
Lean = Annotated[float, Field(ge=0, le=MOST_LEAN_DEG_PER_G)]


class Tyre(Section):
    """An axle's tyres: lateral force = friction x load x sin(C atan(B a - E (B a - atan(B a))))."""

    cornering_stiffness_N_per_rad: Positive
    """Of the whole axle, at its static load."""
    peak_friction: Positive = 1.0
    """On a dry road."""
    shape_c: Annotated[float, Field(ge=1, le=2)] = 1.3
    curvature_e: Annotated[float, Field(le=1)] = 0.0


class RoadSheet(Section):
    kind: Literal["road"]
    mass_kg: Positive
    yaw_inertia_kgm2: Positive
    front_axle_m: Length
    """From the centre of gravity."""
    rear_axle_m: Length
    track_m: Length | None = None
    """sideslip_tyre_free reads none of the keys from here on."""
    centre_height_m: Length | None = None
    front_tyres: Tyre | None = None
    rear_tyres: Tyre | None = None
    front_roll_share: Share = 0.6
    """The front axle's share of the lateral load transfer."""
    rear_drive_share: Share = 0.5
    """0 for front-wheel drive, 1 for rear-wheel drive."""
    roll_deg_per_g: Lean = 4.0
    """How far the accelerometer leans with the body. 0 if the sensor takes gravity out itself."""
    pitch_deg_per_g: Lean = 2.0
    relaxation_m: Positive = 0.5
    """The distance over which a tyre builds up its force."""

    @model_validator(mode="after")
    def _sizes_are_possible(self) -> Self:
        if self.yaw_inertia_kgm2 > self.mass_kg * (2 * self.wheelbase_m) ** 2:
            raise ValueError("mass_kg is too small for yaw_inertia_kgm2; give it in kg")
        for axle, tyres, lever_m in (
            ("front", self.front_tyres, self.rear_axle_m),
            ("rear", self.rear_tyres, self.front_axle_m),
        ):
            # Tyres give 4 to 40 times their load for each radian.
            load_N = self.mass_kg * 9.81 * lever_m / self.wheelbase_m
            if tyres and tyres.cornering_stiffness_N_per_rad < load_N:
                raise ValueError(
                    f"{axle}_tyres.cornering_stiffness_N_per_rad is too low for any tyre; "
                    "give it in N for each radian, not degree"
                )
        return self

    @property
    def wheelbase_m(self) -> float:
        return self.front_axle_m + self.rear_axle_m

    def in_full(self, reader: str) -> "FullRoadSheet":
        """For a `reader` that models each wheel."""
        if missing := [f"vehicle.{key}" for key, value in self if value is None]:
            raise ConfigError(
                f"The configuration has no {', '.join(missing)}, which {reader} needs; "
                "only sideslip_tyre_free does without."
            )
        return FullRoadSheet(**dict(self))

    def channel_units(self) -> dict[str, str]:
        return {
            SPEED: "m/s",
            "steer_rad": "rad",
            "yaw_rate_rad_s": "rad/s",
            "ax_m_s2": "m/s2",
            "ay_m_s2": "m/s2",
        }


class FullRoadSheet(RoadSheet):
    track_m: Length
    centre_height_m: Length
    front_tyres: Tyre
    rear_tyres: Tyre
