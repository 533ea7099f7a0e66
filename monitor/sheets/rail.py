"""The data sheet of a rail vehicle.

Axes: x forward, y left, z up from the top of the rail, with the origin under the car body's centre.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.suggest import unknown_name
from monitor.sheets.section import Name, NonNegative, Point, Positive, Section

SensorKind = Literal["ax", "ay", "az", "gx", "gy", "gz"]


class Body(Section):
    mass_kg: Positive
    inertia_kgm2: tuple[Positive, NonNegative, Positive]
    """Roll, pitch and yaw. A wheelset's pitch inertia may be 0: it rolls freely."""
    centre_m: Point


class Element(Section):
    """A spring and a damper side by side, acting along one axis at one point."""

    between: tuple[Name, Name]
    at_m: Point
    axis: Literal["x", "y", "z"]
    stiffness_N_per_m: NonNegative = 0.0
    damping_Ns_per_m: NonNegative = 0.0


class Damper(Section):
    """A hydraulic damper whose health is monitored: a force curve in series with its bushings."""

    between: tuple[Name, Name]
    at_m: Point
    axis: Literal["x", "y", "z"]
    damping_Ns_per_m: Positive
    series_stiffness_N_per_m: Positive
    knee_m_per_s: Positive
    """The speed at which the blow-off valve opens."""
    slope_above_knee: Annotated[float, Field(gt=0, le=1)]
    """As a share of the damping below the knee."""


class Contact(Section):
    wheel_radius_m: Positive
    half_contact_spacing_m: Positive
    conicity: Positive
    f11_N: Positive
    """Longitudinal creep coefficient of one wheel."""
    f22_N: Positive
    """Lateral creep coefficient of one wheel."""
    f23_Nm: NonNegative
    """Lateral force for unit spin creepage, of one wheel."""
    track_stiffness_N_per_m: Positive
    """Vertical, under one wheel."""
    track_damping_Ns_per_m: NonNegative
    flange_clearance_m: Positive
    friction: Positive


class Sensor(Section):
    body: Name
    at_m: Point
    measures: SensorKind
    """Specific force (ax, ay, az; az reads 9.81 at rest) or rate of turn (gx, gy, gz)."""
    noise_rms: Positive

    @property
    def unit(self) -> str:
        return "m/s2" if self.measures.startswith("a") else "rad/s"


class RailSheet(Section):
    """Bodies `car`, `bogie1`, `bogie2` and `ws1` to `ws4` from the front, and any others, such as motors."""

    kind: Literal["rail"]
    bodies: dict[Name, Body] = Field(max_length=32)
    elements: dict[Name, Element] = Field(max_length=512)
    dampers: dict[Name, Damper] = Field(default={}, max_length=64)
    contact: Contact
    sensors: dict[Name, Sensor] = Field(max_length=256)
    """By the name of the channel."""

    @property
    def wheelsets(self) -> tuple[str, ...]:
        return ("ws1", "ws2", "ws3", "ws4")

    def channel_units(self) -> dict[str, str]:
        return {"speed_m_s": "m/s"} | {channel: sensor.unit for channel, sensor in self.sensors.items()}

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        for name in ("car", "bogie1", "bogie2", *self.wheelsets):
            if name not in self.bodies:
                raise ValueError(f"bodies.{name} is missing; a rail vehicle has car, bogie1-2 and ws1-4")
        places_m = [self.bodies[name].centre_m[0] for name in self.wheelsets]
        if places_m != sorted(set(places_m), reverse=True):
            raise ValueError("bodies ws1 to ws4 must be numbered from the front (falling x in centre_m)")
        for name, body in self.bodies.items():
            if body.inertia_kgm2[1] == 0 and name not in self.wheelsets:
                raise ValueError(f"bodies.{name}.inertia_kgm2 needs a pitch inertia above 0")
        references = [
            *((f"elements.{name}.between", part.between) for name, part in self.elements.items()),
            *((f"dampers.{name}.between", part.between) for name, part in self.dampers.items()),
            *((f"sensors.{name}.body", (part.body,)) for name, part in self.sensors.items()),
        ]
        for key, names in references:
            if len(set(names)) < len(names):
                raise ValueError(f"{key} names one body twice")
            for name in names:
                if name not in self.bodies:
                    raise ValueError(f"{key}: {unknown_name('body', name, self.bodies)}")
        return self
