"""The data sheet of a road vehicle."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from firmware_bridge.errors import ConfigError
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.framework.section import Positive, Section

STEER = "steer_rad"
YAW_RATE = "yaw_rate_rad_s"
AX = "ax_m_s2"
AY = "ay_m_s2"
TYPICAL_ROLL_DEG_PER_G = 4.0
TYPICAL_PITCH_DEG_PER_G = 2.0
TYPICAL_COMPLIANCE_RAD = 0.064
"""An axle's slip angle for each g of a gentle turn."""
MOST_DELAY_S = 0.25
LEAST_STEERING_RATIO = 0.5
MOST_STEERING_RATIO = 40

Axle = Literal["front", "rear"]
AXLES: tuple[Axle, Axle] = ("front", "rear")
Share = Annotated[float, Field(ge=0, le=1)]
Length = Annotated[Positive, Field(le=20)]
MOST_LEAN_DEG_PER_G = 15
Lean = Annotated[float, Field(ge=0, le=MOST_LEAN_DEG_PER_G)]
_Position = Annotated[float, Field(ge=-10, le=10)]
_Delay = Annotated[float, Field(ge=-MOST_DELAY_S, le=MOST_DELAY_S)]


def _near_one_in_size(gain: float) -> float:
    if not 0.5 <= abs(gain) <= 2:
        raise ValueError("must be from 0.5 to 2, or from -2 to -0.5; convert units under [channels]")
    return gain


class CarSensor(Section):
    gain: Annotated[float, AfterValidator(_near_one_in_size)] = 1.0
    """What it reads over the truth; negative if it points the other way."""
    offset: float = 0.0
    """What it reads when the truth is zero, in its channel's unit."""
    delay_s: _Delay = 0.0
    """How late its readings are."""


class CarSpeedSensor(Section):
    gain: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """What it reads over the true speed."""
    delay_s: _Delay = 0.0
    ahead_of_rear_axle_m: Annotated[float, Field(ge=0, le=20)] = 0.0
    """The point whose speed it gives: the wheelbase for the front wheels, 0.7 of it for all four."""


class Calibration(NamedTuple):
    """channel(t) = gain x truth(t - delay) + offset"""

    gain: float
    offset: float
    delay_s: float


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
    """Only sideslip needs this, centre_height_m and the tyres."""
    centre_height_m: Length | None = None
    front_tyres: Tyre | None = None
    rear_tyres: Tyre | None = None
    front_roll_share: Share = 0.6
    """The front axle's share of the lateral load transfer."""
    rear_drive_share: Share = 0.5
    """0 for front-wheel drive, 1 for rear-wheel drive."""
    roll_deg_per_g: Lean = TYPICAL_ROLL_DEG_PER_G
    """How far the accelerometer leans with the body. 0 if the sensor takes gravity out itself."""
    pitch_deg_per_g: Lean = TYPICAL_PITCH_DEG_PER_G
    relaxation_m: Positive = 0.5
    """The distance over which a tyre builds up its force."""
    steering_ratio: Annotated[float, Field(ge=LEAST_STEERING_RATIO, le=MOST_STEERING_RATIO)] = 1.0
    """The channel steer_rad over the road wheels' angle: about 16 if it is the steering wheel's."""
    accelerometer_x_m: _Position | None = None
    """How far ahead of the centre of gravity ax and ay are measured. Unset: it is learned while driving."""
    accelerometer_y_m: _Position = 0.0
    """How far to the left of it."""
    speed_sensor: CarSpeedSensor = CarSpeedSensor()
    steering_sensor: CarSensor = CarSensor()
    yaw_rate_sensor: CarSensor = CarSensor()
    ay_sensor: CarSensor = CarSensor()
    ax_sensor: CarSensor = CarSensor()
    commissioned: bool = False
    """Set by `ridewatch commission`: these values were fitted to a drive of this car."""
    tyres_identified: bool = False
    """Set by it too, if a measured sideslip showed the tyres' stiffness and the centre of gravity."""

    @model_validator(mode="after")
    def _sizes_are_possible(self) -> Self:
        if self.yaw_inertia_kgm2 > self.mass_kg * (2 * self.wheelbase_m) ** 2:
            raise ValueError("mass_kg is too small for yaw_inertia_kgm2; give it in kg")
        for axle in AXLES:
            # Tyres give 4 to 40 times their load for each radian.
            if self.compliance_rad(axle) > 1:
                raise ValueError(
                    f"{axle}_tyres.cornering_stiffness_N_per_rad is too low for any tyre; "
                    "give it in N for each radian, not degree"
                )
        return self

    @property
    def wheelbase_m(self) -> float:
        return self.front_axle_m + self.rear_axle_m

    def tyres(self, axle: Axle) -> Tyre | None:
        return self.front_tyres if axle == "front" else self.rear_tyres

    def axle_load_N(self, axle: Axle) -> float:
        lever_m = self.rear_axle_m if axle == "front" else self.front_axle_m
        return self.mass_kg * GRAVITY_M_S2 * lever_m / self.wheelbase_m

    def compliance_rad(self, axle: Axle) -> float:
        """Static load over cornering stiffness; a typical car's without tyre data."""
        tyres = self.tyres(axle)
        return (
            self.axle_load_N(axle) / tyres.cornering_stiffness_N_per_rad if tyres else TYPICAL_COMPLIANCE_RAD
        )

    def calibrations(self) -> dict[str, Calibration]:
        """By channel. The truth of the steering is the road wheels' angle."""
        speed, steering = self.speed_sensor, self.steering_sensor
        inertial = {YAW_RATE: self.yaw_rate_sensor, AX: self.ax_sensor, AY: self.ay_sensor}
        return {
            SPEED: Calibration(speed.gain, 0.0, speed.delay_s),
            STEER: Calibration(steering.gain * self.steering_ratio, steering.offset, steering.delay_s),
            **{name: Calibration(of.gain, of.offset, of.delay_s) for name, of in inertial.items()},
        }

    def in_full(self, reader: str) -> "FullRoadSheet":
        """For a `reader` that models each wheel."""
        needed = (key for key, field in FullRoadSheet.model_fields.items() if field.is_required())
        if missing := [f"vehicle.{key}" for key in needed if getattr(self, key) is None]:
            raise ConfigError(
                f"The configuration has no {', '.join(missing)}, which {reader} needs; "
                "only sideslip_tyre_free does without."
            )
        return FullRoadSheet(**dict(self))

    def channel_units(self) -> dict[str, str]:
        return {SPEED: "m/s", STEER: "rad", YAW_RATE: "rad/s", AX: "m/s2", AY: "m/s2"}


class FullRoadSheet(RoadSheet):
    track_m: Length
    centre_height_m: Length
    front_tyres: Tyre
    rear_tyres: Tyre
