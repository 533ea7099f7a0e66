"""A simulated car: four brush tyres with relaxation and load sensitivity, body roll and load transfer.

Axes: x forward, y left, z up. The speed is imposed, as by an ideal driver.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.records import SPEED
from monitor.framework.section import NonNegative, Section
from monitor.rig.plant import GRAVITY_M_S2, PlantRun, integration_steps
from monitor.road.sheet import AX, AY, STEER, YAW_RATE, FullRoadSheet, RoadSheet

WHEELS = ("front_left", "front_right", "rear_left", "rear_right")
_LEAST_STEP_RATE_HZ = 1000  # A hundred steps a period of the fastest motion, the car on its tyres' carcasses.
_SPIN_RAD = math.radians(45)  # Past this, an imposed forward speed means nothing.
_ROLL_ARM_SHARE = 0.8  # Of the centre of gravity's height; the roll axis lies at the rest.
_ROLL_GYRATION_SHARE = 0.38  # Of the track.
_ROLL_DAMPING_RATIO = 0.35
# A tyre that does not roll is an undamped spring, so its rubber's own damping fades in toward standstill.
_CRAWL_M_S = 2.5
_CARCASS_DAMPING_S = 0.03


def _constant_as_points(value: Any) -> Any:
    return ((0.0, value),) if isinstance(value, int | float) else value


def _points_within(least: float, most: float) -> AfterValidator:
    def check(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
        if not points or any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
            raise ValueError("give a number, or [time_s, value] pairs with rising times")
        if not all(least <= value <= most for _, value in points):
            raise ValueError(f"values must lie between {least:g} and {most:g}")
        return points

    return AfterValidator(check)


_Points = Annotated[tuple[tuple[float, float], ...], BeforeValidator(_constant_as_points)]
_Friction = Annotated[_Points, _points_within(0.05, 3)]
_Factor = Annotated[float, Field(ge=0.5, le=2)]


class RoadRun(Section):
    """The `[road]` table. What varies in time is a number, or [time_s, value] pairs joined by lines."""

    speed_kmh: Annotated[_Points, _points_within(0, 400)] = ((0.0, 50.0),)
    steer_deg: Annotated[_Points, _points_within(-45, 45)] = ((0.0, 0.0),)
    """Mean angle of the front wheels, positive to the left."""
    bank_deg: Annotated[_Points, _points_within(-30, 30)] = ((0.0, 0.0),)
    """Positive when the left side of the road is higher."""
    friction_left: _Friction | None = None
    """Peak friction at static wheel load. The default is the sheet's dry road."""
    friction_right: _Friction | None = None
    load_factor: _Factor = 1.0
    """Mass and inertia, as multiples of the sheet's."""
    mismatch: Annotated[float, Field(ge=0, le=0.3)] = 0.05
    """Yaw inertia and each axle's cornering stiffness are off the sheet by up to this share, by the seed."""
    roll_deg_per_g: Annotated[float, Field(ge=0.1, le=12)] = 4.0
    front_roll_share: Annotated[float, Field(ge=0, le=1)] = 0.65
    """The front axle's share of roll stiffness and damping."""
    relaxation_m: Annotated[float, Field(ge=0.1, le=2)] = 0.5
    """The distance over which a tyre builds up its force."""
    load_sensitivity: Annotated[NonNegative, Field(le=0.3)] = 0.1
    """The share of its friction that a tyre loses at twice its static load."""


class _Inputs(NamedTuple):
    """What driver and road impose: numbers for one step, or arrays for a run."""

    speed_m_s: Any
    speed_rate_m_s2: Any
    steer_rad: Any
    bank_rad: Any
    friction_left: Any
    friction_right: Any


@dataclass(slots=True)
class _Wheel:
    x_m: float
    y_m: float
    static_load_N: float
    stiffness_N_per_rad: float
    friction_factor: float
    """Its peak friction, over the car's mean."""
    roll_share: float
    slip: float = 0.0
    """Tangent of the slip angle that the carcass has reached."""
    load_N: float = 0.0
    force_N: float = 0.0


def brush_force_N(slip: float, stiffness_N_per_rad: float, peak_N: float) -> float:
    """Fiala's tyre: elastic bristles under parabolic pressure, which slide from the rear of the patch."""
    if peak_N <= 0:
        return 0.0
    adhering = max(0.0, 1 - stiffness_N_per_rad * abs(slip) / (3 * peak_N))
    return math.copysign(peak_N * (1 - adhering**3), slip)


class _Car:
    def __init__(self, sheet: FullRoadSheet, run: RoadRun, seed: int) -> None:
        inertia, *stiffness = (1 + run.mismatch * np.random.default_rng(seed).uniform(-1, 1, 3)).tolist()
        self.sheet, self.run = sheet, run
        self.mass_kg = sheet.mass_kg * run.load_factor
        self.yaw_inertia_kgm2 = sheet.yaw_inertia_kgm2 * run.load_factor * inertia
        self.wheelbase_m = sheet.front_axle_m + sheet.rear_axle_m
        front_share = sheet.rear_axle_m / self.wheelbase_m
        axles = (
            (sheet.front_axle_m, front_share, sheet.front_tyres, stiffness[0], run.front_roll_share),
            (-sheet.rear_axle_m, 1 - front_share, sheet.rear_tyres, stiffness[1], 1 - run.front_roll_share),
        )
        self.dry_friction = sum(share * tyres.peak_friction for _, share, tyres, _, _ in axles)
        self.wheels = [
            _Wheel(
                x_m=x_m,
                y_m=side * sheet.track_m / 2,
                static_load_N=sheet.mass_kg * GRAVITY_M_S2 * share / 2,
                stiffness_N_per_rad=tyres.cornering_stiffness_N_per_rad * factor / 2,
                friction_factor=tyres.peak_friction / self.dry_friction,
                roll_share=roll_share,
            )
            for x_m, share, tyres, factor, roll_share in axles
            for side in (1, -1)
        ]
        self.roll_arm_m = _ROLL_ARM_SHARE * sheet.centre_height_m
        self.roll_inertia_kgm2 = self.mass_kg * (_ROLL_GYRATION_SHARE * sheet.track_m) ** 2
        overturning_Nm = sheet.mass_kg * GRAVITY_M_S2 * self.roll_arm_m
        self.roll_stiffness_Nm_per_rad = overturning_Nm * (1 + 1 / math.radians(run.roll_deg_per_g))
        critical_damping_Nms = 2 * math.sqrt(self.roll_stiffness_Nm_per_rad * self.roll_inertia_kgm2)
        self.roll_damping_Nms_per_rad = _ROLL_DAMPING_RATIO * critical_damping_Nms
        self.lateral_m_s = self.yaw_rate_rad_s = self.roll_rad = self.roll_rate_rad_s = 0.0
        self.tyre_ay_m_s2 = 0.0

    def step(self, step_s: float, inputs: _Inputs) -> None:
        """Semi-implicit Euler: slips, then forces, then speeds, then roll."""
        speed_m_s, yaw_rate = inputs.speed_m_s, self.yaw_rate_rad_s
        normal_share = math.cos(inputs.bank_rad)
        ax_m_s2 = inputs.speed_rate_m_s2 - yaw_rate * self.lateral_m_s
        spring_Nm = self.roll_stiffness_Nm_per_rad * self.roll_rad
        spring_Nm += self.roll_damping_Nms_per_rad * self.roll_rate_rad_s
        self._share_load(ax_m_s2, spring_Nm, normal_share)
        roll_axis_m_s = self.lateral_m_s + self.roll_arm_m * self.roll_rate_rad_s
        damping_s = _CARCASS_DAMPING_S * max(0.0, 1 - speed_m_s / _CRAWL_M_S)
        curvature_per_m = math.tan(inputs.steer_rad) / self.wheelbase_m
        lateral_N = yaw_Nm = 0.0
        for wheel in self.wheels:
            # Ackermann steering: both front axes meet on the rear axle's line.
            steered_m = (wheel.x_m > 0) * self.wheelbase_m
            angle = math.atan2(steered_m * curvature_per_m, 1 - wheel.y_m * curvature_per_m)
            cos, sin = math.cos(angle), math.sin(angle)
            forward_m_s, left_m_s = speed_m_s - yaw_rate * wheel.y_m, roll_axis_m_s + yaw_rate * wheel.x_m
            rolling_m_s, sliding_m_s = cos * forward_m_s + sin * left_m_s, sin * forward_m_s - cos * left_m_s
            slip_rate = (sliding_m_s - abs(rolling_m_s) * wheel.slip) / self.run.relaxation_m
            wheel.slip += step_s * slip_rate

            load = wheel.load_N / wheel.static_load_N
            friction = inputs.friction_left if wheel.y_m > 0 else inputs.friction_right
            friction *= wheel.friction_factor * max(0.0, 1 - self.run.load_sensitivity * (load - 1))
            traction = ax_m_s2 / (GRAVITY_M_S2 * normal_share)
            friction = math.sqrt(max(0.0, friction**2 - traction**2))
            # Cornering stiffness is the sheet's at static load, and peaks at twice that load.
            stiffness = wheel.stiffness_N_per_rad * 5 * load / (4 + load**2)
            slip = wheel.slip + damping_s * slip_rate
            wheel.force_N = brush_force_N(slip, stiffness, friction * wheel.load_N)
            lateral_N += wheel.force_N * cos
            yaw_Nm += wheel.force_N * (wheel.x_m * cos + wheel.y_m * sin)

        self.tyre_ay_m_s2 = lateral_N / self.mass_kg
        leaning_Nm = (
            lateral_N + self.mass_kg * GRAVITY_M_S2 * normal_share * self.roll_rad
        ) * self.roll_arm_m
        downhill_m_s2 = GRAVITY_M_S2 * math.sin(inputs.bank_rad)
        self.lateral_m_s += step_s * (self.tyre_ay_m_s2 - downhill_m_s2 - speed_m_s * yaw_rate)
        self.yaw_rate_rad_s += step_s * yaw_Nm / self.yaw_inertia_kgm2
        self.roll_rate_rad_s += step_s * (leaning_Nm - spring_Nm) / self.roll_inertia_kgm2
        self.roll_rad += step_s * self.roll_rate_rad_s

    def _share_load(self, ax_m_s2: float, spring_Nm: float, normal_share: float) -> None:
        """`normal_share` is the part of the weight that presses on a banked road."""
        sheet = self.sheet
        links_Nm = self.mass_kg * self.tyre_ay_m_s2 * (sheet.centre_height_m - self.roll_arm_m)
        to_rear_N = self.mass_kg * ax_m_s2 * sheet.centre_height_m / self.wheelbase_m / 2
        for wheel in self.wheels:
            weight_share = 2 * wheel.static_load_N / (sheet.mass_kg * GRAVITY_M_S2)
            at_rest_N = wheel.static_load_N * self.run.load_factor * normal_share
            mean_N = max(0.0, at_rest_N + (-to_rear_N if wheel.x_m > 0 else to_rear_N))
            transfer_N = (wheel.roll_share * spring_Nm + weight_share * links_Nm) / (2 * wheel.y_m)
            wheel.load_N = min(max(mean_N - transfer_N, 0.0), 2 * mean_N)  # The inner wheel may lift.


def _at(time_s: Floats, points: tuple[tuple[float, float], ...]) -> Floats:
    return np.interp(time_s, *np.transpose(points))


def simulate_road(sheet: RoadSheet, run: RoadRun, seconds: float, rate_hz: float, seed: int) -> PlantRun:
    """Drives the car from straight running. The truth table `truth` has no sideslip at standstill."""
    car = _Car(sheet.in_full("the simulated car"), run, seed)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    substeps, step_s = integration_steps(rate_hz, _LEAST_STEP_RATE_HZ)
    dry = ((0.0, car.dry_friction),)

    def inputs_at(times_s: Floats) -> Floats:
        speed_m_s = _at(times_s, run.speed_kmh) / KMH_PER_M_S
        speed_rate_m_s2 = (_at(times_s + step_s, run.speed_kmh) / KMH_PER_M_S - speed_m_s) / step_s
        angles_rad = (np.radians(_at(times_s, points)) for points in (run.steer_deg, run.bank_deg))
        frictions = (_at(times_s, points or dry) for points in (run.friction_left, run.friction_right))
        return np.stack(_Inputs(speed_m_s, speed_rate_m_s2, *angles_rad, *frictions), axis=-1)

    inputs = inputs_at(time_s[:, None] - step_s * np.arange(substeps)[::-1])
    states = np.empty((len(time_s), 4 + 2 * len(WHEELS)))
    for sample, steps in enumerate(inputs):
        for step_inputs in map(_Inputs._make, steps.tolist()):
            car.step(step_s, step_inputs)
        if abs(car.lateral_m_s) > math.tan(_SPIN_RAD) * max(step_inputs.speed_m_s, _CRAWL_M_S):
            raise ConfigError(
                f"The car spins at {time_s[sample]:.1f} s: lower road.speed_kmh or road.steer_deg, "
                "or raise the friction."
            )
        states[sample] = (
            *(car.lateral_m_s, car.yaw_rate_rad_s, car.roll_rad, car.tyre_ay_m_s2),
            *(wheel.force_N for wheel in car.wheels),
            *(wheel.load_N for wheel in car.wheels),
        )

    imposed = _Inputs(*inputs[:, -1].T)
    speed_m_s, normal_m_s2 = imposed.speed_m_s, GRAVITY_M_S2 * np.cos(imposed.bank_rad)
    lateral_m_s, yaw_rate_rad_s, roll_rad, tyre_ay_m_s2, *wheel_N = states.T
    x_m, y_m = sheet.accelerometer_x_m or 0.0, sheet.accelerometer_y_m
    yaw_acceleration = np.gradient(yaw_rate_rad_s) * rate_hz if len(time_s) > 1 else 0.0
    sensed_ax_m_s2 = imposed.speed_rate_m_s2 - yaw_rate_rad_s * lateral_m_s
    sensed_ax_m_s2 -= x_m * yaw_rate_rad_s**2 + y_m * yaw_acceleration
    sensed_ay_m_s2 = tyre_ay_m_s2 + x_m * yaw_acceleration - y_m * yaw_rate_rad_s**2
    channels = {
        SPEED: np.hypot(speed_m_s, sheet.speed_sensor.ahead_of_rear_axle_m * yaw_rate_rad_s),
        STEER: imposed.steer_rad,
        YAW_RATE: yaw_rate_rad_s * np.cos(roll_rad),
        AX: sensed_ax_m_s2,
        AY: sensed_ay_m_s2 * np.cos(roll_rad) + normal_m_s2 * np.sin(roll_rad),
    }
    truth = {
        "time_s": time_s,
        "sideslip_rad": np.where(speed_m_s > 0, np.arctan2(lateral_m_s, speed_m_s), np.nan),
        "lateral_speed_m_s": lateral_m_s,
        "yaw_rate_rad_s": yaw_rate_rad_s,
        "ay_m_s2": tyre_ay_m_s2,
        "roll_rad": roll_rad,
        "friction_left": imposed.friction_left,
        "friction_right": imposed.friction_right,
    }
    truth |= zip((f"{force}_{wheel}_N" for force in ("fy", "fz") for wheel in WHEELS), wheel_N, strict=True)
    return PlantRun(time_s, channels, {"truth": truth})
