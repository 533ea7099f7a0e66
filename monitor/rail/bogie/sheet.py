"""The data sheet of one instrumented bogie, from which a usual rail vehicle is made up."""

import math
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, model_validator

from monitor.framework.section import Name, Positive, Section
from monitor.rail.sheet import (
    AntiRollBar,
    BendingMode,
    Body,
    Contact,
    Damper,
    Element,
    Gain,
    PressureSensor,
    RailSheet,
    Sensor,
)

USUAL_WHEELBASE_M = 2.5
IMU_CHANNELS = ("bogie1_ay", "bogie1_az", "bogie1_gx", "bogie1_gy", "bogie1_gz")

# Of a usual bogie. Only the frequencies in `Suspension` matter to the longitudinal level.
_FRAME_KG, _WHEELSET_KG = 2400.0, 1300.0
_BOGIE_SPACING_M, _SPRING_SPACING_M, _HEIGHT_M = 16.0, 2.0, 0.46
_CONTACT = {
    "wheel_radius_m": _HEIGHT_M,
    "half_contact_spacing_m": 0.75,
    "conicity": 0.1,
    "f11_N": 7e6,
    "f22_N": 6e6,
    "f23_Nm": 14e3,
    "track_stiffness_N_per_m": 150e6,
    "track_damping_Ns_per_m": 150e3,
    "flange_clearance_m": 0.007,
    "friction": 0.4,
}
_PRIMARY = {"x": (20e6, 50e3), "y": (4e6, 50e3)}
_SECONDARY = {"x": (2e6, 300e3), "y": (150e3, 20e3)}
"""Stiffness and damping of one side. Along x they keep the made-up bogie from hunting."""
_MADE_UP = (
    "bodies",
    "elements",
    "dampers",
    "contact",
    "sensors",
    "pressure_sensors",
    "anti_roll_bars",
    "bending_modes",
)
_COMMISSIONED_ERROR, _USUAL_ERROR = 0.04, 0.3


class Suspension(Section):
    """`ridewatch commission` finds these. The defaults are those of a usual bogie."""

    bounce_hz: Annotated[float, Field(ge=2, le=30)] = 7.0
    """Of the frame on its primary springs."""
    bounce_damping_ratio: Annotated[float, Field(ge=0.01, le=3)] = 0.25
    pitch_hz: Annotated[float, Field(ge=2, le=40)] = 9.0
    car_hz: Annotated[float, Field(ge=0.4, le=4)] = 1.3
    """Of the car body on its secondary springs."""
    car_damping_ratio: Annotated[float, Field(ge=0.01, le=3)] = 0.3
    car_mass_ratio: Annotated[float, Field(ge=1, le=30)] = 5.0
    """The share of the car body that this bogie carries, over the frame's mass."""
    secondary_reach_m: Annotated[float, Field(ge=0, le=2)] = 0.2
    """The lever with which the secondary suspension resists the frame's pitch."""


class BogieSheet(RailSheet):
    kind: Literal["bogie"]  # type: ignore[assignment]
    wheelbase_m: Annotated[float, Field(ge=1, le=4)] | None = None
    """Between the bogie's two axles. `ridewatch commission` finds it if it is left out."""
    imu_at_m: (
        tuple[
            Annotated[float, Field(ge=-2, le=2)],
            Annotated[float, Field(ge=-2, le=2)],
            Annotated[float, Field(ge=0, le=2)],
        ]
        | None
    ) = None
    """An IMU on the frame: ahead of the bogie's centre, to its left, and above the rail."""
    axle_box_spacing_m: Annotated[float, Field(ge=0.5, le=3)] | None = None
    """Between two vertical accelerometers, one on each axle box of the leading wheelset."""
    accelerometer_noise_m_s2: Positive = 0.01
    gyro_noise_rad_s: Positive = 0.0005
    gains: dict[Name, Gain] = Field(default={}, max_length=8)
    """By channel: what it reads over the truth; negative if it points the other way."""
    suspension: Suspension = Suspension()

    bodies: dict[Name, Body] = Field(exclude=True)
    elements: dict[Name, Element] = Field(exclude=True)
    dampers: dict[Name, Damper] = Field(default={}, exclude=True)
    contact: Contact = Field(exclude=True)
    sensors: dict[Name, Sensor] = Field(exclude=True)
    pressure_sensors: dict[Name, PressureSensor] = Field(default={}, exclude=True)
    anti_roll_bars: dict[Name, AntiRollBar] = Field(default={}, exclude=True)
    bending_modes: dict[Name, BendingMode] = Field(default={}, exclude=True)
    car_length_m: None = Field(default=None, exclude=True)

    knows_lateral_suspension: ClassVar[bool] = False

    @property
    def transfer_error(self) -> float:
        return _COMMISSIONED_ERROR if self.commissioned else _USUAL_ERROR

    @model_validator(mode="wrap")
    @classmethod
    def _with_a_usual_vehicle(cls, table: Any, validate: Any) -> Any:
        if not isinstance(table, dict):
            return validate(table)
        if given := [key for key in _MADE_UP if key in table]:
            raise ValueError(
                f"{given[0]} belongs in a whole data sheet; start from the preset metro or coach"
            )
        # The keys are checked beside a stand-in first, since the vehicle is made from them.
        measured = validate(table | _vehicle(Suspension(), USUAL_WHEELBASE_M / 2) | {"sensors": {}})
        if not (measured.imu_at_m or measured.axle_box_spacing_m):
            raise ValueError("it has no sensor; give imu_at_m or axle_box_spacing_m")
        half_m = (measured.wheelbase_m or USUAL_WHEELBASE_M) / 2
        vehicle = _vehicle(measured.suspension, half_m) | {"sensors": _sensors(measured, half_m)}
        if strangers := measured.gains.keys() - vehicle["sensors"].keys():
            raise ValueError(
                f"gains names {min(strangers)}, which is none of {', '.join(vehicle['sensors'])}"
            )
        return validate(table | vehicle)


def _vehicle(ride: Suspension, half_m: float) -> dict[str, Any]:
    """`half_m` is half the wheelbase."""
    bounce_rad_s, car_rad_s, carried_kg = (
        2 * math.pi * ride.bounce_hz,
        2 * math.pi * ride.car_hz,
        ride.car_mass_ratio * _FRAME_KG,
    )
    primary = _PRIMARY | {
        "z": (_FRAME_KG * bounce_rad_s**2 / 4, _FRAME_KG * ride.bounce_damping_ratio * bounce_rad_s / 2)
    }
    carrying = (carried_kg * car_rad_s**2 / 4, carried_kg * ride.car_damping_ratio * car_rad_s / 2)
    pitch_kgm2 = _FRAME_KG * (half_m * ride.bounce_hz / ride.pitch_hz) ** 2
    # With this inertia neither end of the car body moves the other.
    car_kgm2 = 2 * carried_kg * (_BOGIE_SPACING_M / 2) ** 2
    bodies = {"car": _body(2 * carried_kg, (4 * carried_kg, car_kgm2, car_kgm2), 0.0, 1.6)}
    elements: dict[str, Any] = {}

    def add(between: tuple[str, str], x_m: float, axis: str, sizes: tuple[float, float]) -> None:
        for y_m in (_SPRING_SPACING_M / 2, -_SPRING_SPACING_M / 2):
            part = {"between": between, "at_m": (x_m, y_m, _HEIGHT_M), "axis": axis}
            elements[f"spring_{len(elements)}"] = part | {
                "stiffness_N_per_m": sizes[0],
                "damping_Ns_per_m": sizes[1],
            }

    for bogie, wheelsets, x_m in (
        ("bogie1", ("ws1", "ws2"), _BOGIE_SPACING_M / 2),
        ("bogie2", ("ws3", "ws4"), -_BOGIE_SPACING_M / 2),
    ):
        bodies[bogie] = _body(_FRAME_KG, (0.6 * _FRAME_KG, pitch_kgm2, 1.4 * _FRAME_KG), x_m, _HEIGHT_M)
        for axis, sizes in _SECONDARY.items():
            add(("car", bogie), x_m, axis, sizes)
        for wheelset, sign in zip(wheelsets, (1, -1), strict=True):
            bodies[wheelset] = _body(
                _WHEELSET_KG, (_WHEELSET_KG / 2, 0.0, _WHEELSET_KG / 2), x_m + sign * half_m, _HEIGHT_M
            )
            add(("car", bogie), x_m + sign * ride.secondary_reach_m, "z", carrying)
            for axis, sizes in primary.items():
                add((bogie, wheelset), x_m + sign * half_m, axis, sizes)
    return {"bodies": bodies, "elements": elements, "contact": _CONTACT}


def _body(mass_kg: float, inertia_kgm2: tuple[float, float, float], x_m: float, z_m: float) -> dict[str, Any]:
    return {"mass_kg": mass_kg, "inertia_kgm2": inertia_kgm2, "centre_m": (x_m, 0.0, z_m)}


def _sensors(sheet: BogieSheet, half_m: float) -> dict[str, Any]:
    places: dict[str, tuple[float, float, float]] = {}
    if sheet.imu_at_m:
        places |= dict.fromkeys(IMU_CHANNELS, (_BOGIE_SPACING_M / 2 + sheet.imu_at_m[0], *sheet.imu_at_m[1:]))
    if sheet.axle_box_spacing_m:
        for side, sign in (("left", 1), ("right", -1)):
            places[f"ws1_{side}_az"] = (
                _BOGIE_SPACING_M / 2 + half_m,
                sign * sheet.axle_box_spacing_m / 2,
                _HEIGHT_M,
            )
    noise = {"a": sheet.accelerometer_noise_m_s2, "g": sheet.gyro_noise_rad_s}
    return {
        name: {
            "body": name.split("_")[0],
            "at_m": at_m,
            "measures": name[-2:],
            "noise_rms": noise[name[-2]],
            "gain": sheet.gains.get(name, 1.0),
        }
        for name, at_m in places.items()
    }
