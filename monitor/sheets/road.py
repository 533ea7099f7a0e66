"""The data sheet of a road vehicle."""

from typing import Annotated, Literal

from pydantic import Field

from firmware_bridge.errors import ConfigError
from monitor.sheets.section import Positive, Section

Share = Annotated[float, Field(ge=0, le=1)]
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
    front_axle_m: Positive
    """From the centre of gravity."""
    rear_axle_m: Positive
    track_m: Positive | None = None
    """sideslip_tyre_free reads none of the keys from here on."""
    centre_height_m: Positive | None = None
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
            "speed_m_s": "m/s",
            "steer_rad": "rad",
            "yaw_rate_rad_s": "rad/s",
            "ax_m_s2": "m/s2",
            "ay_m_s2": "m/s2",
        }


class FullRoadSheet(RoadSheet):
    track_m: Positive
    centre_height_m: Positive
    front_tyres: Tyre
    rear_tyres: Tyre
