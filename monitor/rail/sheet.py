"""The data sheet of a rail vehicle.

Axes: x forward, y left, z up from the top of the rail, with the origin under the car body's centre.
"""

import math
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from firmware_bridge.suggest import unknown_name
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.framework.section import Name, NonNegative, Point, Positive, Section

SensorKind = Literal["ax", "ay", "az", "gx", "gy", "gz"]
_LONGEST_M = 50.0
_MOST_SAG_M = 1.0
"""Several times that of the softest air spring."""
_CAR_LENGTH_OVER_BOGIE_SPACING = 1.4
_MOST_AIR_SPRINGS = 32
_PRIMARY_SUSPENSION_ERROR = 0.05


def _not_near_zero(gain: float) -> float:
    if not 0.5 <= abs(gain) <= 2:
        raise ValueError("must be from 0.5 to 2, or from -2 to -0.5; convert units under [channels]")
    return gain


Gain = Annotated[float, AfterValidator(_not_near_zero)]
_Tilt = Annotated[float, Field(ge=-10, le=10)]


class Body(Section):
    mass_kg: Positive
    inertia_kgm2: tuple[Positive, NonNegative, Positive]
    """Roll, pitch and yaw. A wheelset's pitch inertia may be 0: it rolls freely."""
    centre_m: Point
    """x forward, y left, z up, from rail height under the car's centre, as is each at_m. Move both."""


class BendingMode(Section):
    """A mode of the car body, with the shape that it has in a uniform beam with free ends."""

    kind: Literal["vertical", "lateral", "torsion"]
    order: Annotated[int, Field(ge=1, le=4)] = 1
    """1 is the lowest mode of its kind."""
    frequency_hz: Annotated[float, Field(ge=2, le=100)]
    """Of the body off its suspension, at the sheet's mass."""
    damping_ratio: Annotated[float, Field(gt=0, lt=1)] = 0.02
    """A share of critical damping."""
    section_rotation: Annotated[float, Field(ge=0, le=2)] = 1.0
    """How far cross-sections turn with the slope: 1 in a slender beam, 0 in a body that only shears."""


class AirSpring(Section):
    """How an element's stiffness, which is that at rest under the sheet's load, grows."""

    load_exponent: Annotated[float, Field(ge=0, le=2)] = 1.0
    """The stiffness goes as the car body's mass to this power."""
    dynamic_ratio: Annotated[float, Field(ge=1, le=10)] = 1.0
    """The stiffness at high frequency, when no air passes to the reservoir, over that at rest."""
    corner_hz: Annotated[float, Field(ge=0.05, le=100)] = 2.0
    """Where half of that rise is reached."""


class Element(Section):
    """A spring and a damper side by side, acting along one axis at one point."""

    between: tuple[Name, Name]
    at_m: Point
    axis: Literal["x", "y", "z"]
    stiffness_N_per_m: NonNegative = 0.0
    damping_Ns_per_m: NonNegative = 0.0
    air: AirSpring | None = None
    """Makes it an air spring, such as { load_exponent = 1, dynamic_ratio = 1.5, corner_hz = 2 }."""


class AntiRollBar(Section):
    """Resists the roll of one body against another."""

    between: tuple[Name, Name]
    stiffness_Nm_per_rad: Positive
    damping_Nms_per_rad: NonNegative = 0.0


class Damper(Section):
    """A hydraulic damper whose health is monitored: a force curve in series with its bushings."""

    between: tuple[Name, Name]
    at_m: Point
    axis: Literal["x", "y", "z"]
    damping_Ns_per_m: Positive
    series_stiffness_N_per_m: Positive
    knee_m_per_s: Positive
    """The blow-off point: the piston speed at which the valve opens."""
    slope_above_knee: Annotated[float, Field(gt=0, le=1)]
    """As a share of the damping below the blow-off point."""
    baseline_sigma: NonNegative = 0.0
    """The standard uncertainty of this curve, as a share. It adds to that of the damper's health."""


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
    gain: Gain = 1.0
    """What it reads over the truth; negative if it points the other way."""
    delay_s: Annotated[float, Field(ge=-0.05, le=0.05)] = 0.0
    """How late its readings are. Only the differences between sensors matter."""
    tilt_deg: tuple[_Tilt, _Tilt, _Tilt] = (0.0, 0.0, 0.0)
    """How far it is turned about x, y and z."""

    @property
    def unit(self) -> str:
        return "m/s2" if self.measures.startswith("a") else "rad/s"


class SpeedSensor(Section):
    """The errors of the channel `speed_m_s`."""

    gain: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """What it reads over the true speed."""
    delay_s: Annotated[float, Field(ge=0, le=2)] = 0.0


class PressureSensor(Section):
    """The pressure above the atmosphere in a spring that carries the car body, which tells the load."""

    element: Name
    rest_pressure_Pa: Annotated[float, Field(ge=1e4, le=2e6)]
    """At rest, with the car body at the sheet's mass."""
    noise_rms: Positive = 2000.0


class RailSheet(Section):
    """Bodies `car`, `bogie1`, `bogie2` and `ws1` to `ws4` from the front, and any others, such as motors."""

    kind: Literal["rail"]
    bodies: dict[Name, Body] = Field(max_length=32)
    elements: dict[Name, Element] = Field(max_length=512)
    dampers: dict[Name, Damper] = Field(default={}, max_length=64)
    contact: Contact
    sensors: dict[Name, Sensor] = Field(max_length=256)
    """By the name of the channel."""
    pressure_sensors: dict[Name, PressureSensor] = Field(default={}, max_length=8)
    """By the name of the channel."""
    anti_roll_bars: dict[Name, AntiRollBar] = Field(default={}, max_length=16)
    bending_modes: dict[Name, BendingMode] = Field(default={}, max_length=12)
    car_length_m: Annotated[Positive, Field(le=_LONGEST_M)] | None = None
    """Over which the car body bends. Left out, 1.4 times the distance between the bogies."""
    speed_sensor: SpeedSensor = SpeedSensor()
    commissioned: bool = False
    """Set by `ridewatch commission`: these values were fitted to a run of this vehicle while it was sound."""

    knows_lateral_suspension: ClassVar[bool] = True

    @property
    def transfer_error(self) -> float:
        """A share of the track: how wrong the suspension may be where only a bogie frame feels it."""
        return _PRIMARY_SUSPENSION_ERROR

    @property
    def wheelsets(self) -> tuple[str, ...]:
        return ("ws1", "ws2", "ws3", "ws4")

    @property
    def car_ends_m(self) -> tuple[float, float]:
        """The x of the body's rear and front end, equally far beyond the bogies."""
        front_m, rear_m = (self.bodies[name].centre_m[0] for name in ("bogie1", "bogie2"))
        length_m = self.car_length_m or _CAR_LENGTH_OVER_BOGIE_SPACING * abs(front_m - rear_m)
        return (front_m + rear_m - length_m) / 2, (front_m + rear_m + length_m) / 2

    def pressure_units(self) -> dict[str, str]:
        return dict.fromkeys(self.pressure_sensors, "Pa")

    def channel_units(self) -> dict[str, str]:
        """The channels that show motion; `pressure_units` has the others."""
        return {SPEED: "m/s"} | {channel: sensor.unit for channel, sensor in self.sensors.items()}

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
            *((f"anti_roll_bars.{name}.between", part.between) for name, part in self.anti_roll_bars.items()),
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
        for key, at_m, names in self._points():
            for name in names:
                apart_m = math.dist(at_m, self.bodies[name].centre_m)
                if apart_m > reach_m.get(name, _LONGEST_M):
                    raise ValueError(
                        f"{key}.at_m lies {apart_m:.1f} m from the centre of {name}; "
                        "give it in metres from under the car's centre"
                    )
        for name, share in {"car": 1.0, **dict.fromkeys(self.wheelsets, 0.25)}.items():
            springs = (e for e in self.elements.values() if e.axis == "z" and name in e.between)
            weight_N = share * self.bodies["car"].mass_kg * GRAVITY_M_S2
            if 0 < sum(spring.stiffness_N_per_m for spring in springs) < weight_N / _MOST_SAG_M:
                raise ValueError(
                    f"the elements along z on {name} cannot carry the car; give stiffness in N/m"
                )
        return self

    @model_validator(mode="after")
    def _bending_fits(self) -> Self:
        if not self.bending_modes:
            return self
        if len({(mode.kind, mode.order) for mode in self.bending_modes.values()}) < len(self.bending_modes):
            raise ValueError("two bending_modes have the same kind and order")
        rear_m, front_m = self.car_ends_m
        for key, (x_m, _, _), names in self._points():
            if "car" in names and not rear_m < x_m < front_m:
                raise ValueError(
                    f"{key}.at_m lies beyond the car body, which bends from x = {rear_m:g} to {front_m:g} m; "
                    "set car_length_m"
                )
        return self

    @model_validator(mode="after")
    def _air_springs_fit(self) -> Self:
        if sum(element.air is not None for element in self.elements.values()) > _MOST_AIR_SPRINGS:
            raise ValueError(f"at most {_MOST_AIR_SPRINGS} elements may be air springs")
        for channel, sensor in self.pressure_sensors.items():
            key, spring = f"pressure_sensors.{channel}", self.elements.get(sensor.element)
            if channel in self.channel_units():
                raise ValueError(f"{key} has the name of another channel")
            if spring is None:
                raise ValueError(f"{key}.element: {unknown_name('element', sensor.element, self.elements)}")
            if not (spring.axis == "z" and "car" in spring.between and spring.stiffness_N_per_m):
                raise ValueError(f"{key}.element must be a spring along z that carries the car")
        return self

    def _points(self) -> list[tuple[str, Point, tuple[str, ...]]]:
        """Each part's key, its point, and the bodies that share the point."""
        return [
            *((f"elements.{name}", part.at_m, part.between) for name, part in self.elements.items()),
            *((f"dampers.{name}", part.at_m, part.between) for name, part in self.dampers.items()),
            *((f"sensors.{name}", part.at_m, (part.body,)) for name, part in self.sensors.items()),
        ]
