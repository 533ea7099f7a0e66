"""The data sheet of a rail vehicle.

Axes: x forward, y left, z up from the top of the rail, with the origin under the car body's centre.
"""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.suggest import unknown_name
from monitor.sheets.section import Name, NonNegative, Point, Positive, Section

SensorKind = Literal["ax", "ay", "az", "gx", "gy", "gz"]
_LONGEST_M = 50.0
_MOST_SAG_M = 1.0
"""Several times that of the softest air spring."""


class Body(Section):
    mass_kg: Positive
    inertia_kgm2: tuple[Positive, NonNegative, Positive]
    """Roll, pitch and yaw. A wheelset's pitch inertia may be 0: it rolls freely."""
    centre_m: Point
    """x forward, y left, z up, from rail height under the car's centre, as is each at_m. Move both."""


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
    wheel_radius_m: Annotated[Positive, Field(le=2)]
    half_contact_spacing_m: Annotated[Positive, Field(le=2)]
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
    flange_clearance_m: Annotated[Positive, Field(le=0.2)]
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

    @model_validator(mode="after")
    def _sizes_are_possible(self) -> Self:
        """Tonnes, millimetres and kN/m all make a model that runs, and whose answers are wrong."""
        x_m = {name: body.centre_m[0] for name, body in self.bodies.items()}
        length_m, wheelbase_m = x_m["ws1"] - x_m["ws4"], max(x_m["ws1"] - x_m["ws2"], x_m["ws3"] - x_m["ws4"])
        for name, body in self.bodies.items():
            if math.hypot(*body.centre_m) > _LONGEST_M:
                raise ValueError(f"bodies.{name}.centre_m lies outside any vehicle; give it in metres")
            if max(body.inertia_kgm2) > body.mass_kg * length_m**2:
                raise ValueError(f"bodies.{name}.mass_kg is too small for its inertia; give it in kg")
        reach_m = dict.fromkeys(("bogie1", "bogie2", *self.wheelsets), 2 * wheelbase_m)
        points = [
            *((f"elements.{name}", part.at_m, part.between) for name, part in self.elements.items()),
            *((f"dampers.{name}", part.at_m, part.between) for name, part in self.dampers.items()),
            *((f"sensors.{name}", part.at_m, (part.body,)) for name, part in self.sensors.items()),
        ]
        for key, at_m, names in points:
            for name in names:
                apart_m = math.dist(at_m, self.bodies[name].centre_m)
                if apart_m > reach_m.get(name, _LONGEST_M):
                    raise ValueError(
                        f"{key}.at_m lies {apart_m:.1f} m from the centre of {name}; "
                        "give it in metres from under the car's centre"
                    )
        for name, share in {"car": 1.0, **dict.fromkeys(self.wheelsets, 0.25)}.items():
            springs = (e for e in self.elements.values() if e.axis == "z" and name in e.between)
            weight_N = share * self.bodies["car"].mass_kg * 9.81
            if 0 < sum(spring.stiffness_N_per_m for spring in springs) < weight_N / _MOST_SAG_M:
                raise ValueError(
                    f"the elements along z on {name} cannot carry the car; give stiffness in N/m"
                )
        return self
