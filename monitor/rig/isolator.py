"""A simulated slider on a test machine: each surface sticks and slides by itself, and heats up by itself.

Each surface is a rigid pendulum whose axis stays put while the load lies inside its cone of friction, and is
dragged along a great circle when the load leaves it. The displacement is imposed, and the slider has no mass.

Vectors in the plane are complex numbers. So is a direction in space, by stereographic projection: its size is
the tangent of half the angle from the vertical. Turning the sphere is then a Moebius map.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.framework.section import NonNegative, Positive, Section
from monitor.isolator.sheet import IsolatorSheet
from monitor.rig.plant import PlantRun

_LEAST_STEP_RATE_HZ = 400
_RAMP_S = 1.0
_BREAKAWAY_M = 0.01
_BALANCE_M = 1e-10
_MOST_ITERATIONS = 50
_QUAKE_WAVES = 12
_MOST_TRAVEL = 0.9
"""Of the pendulum's length."""


class _HeatLag(NamedTuple):
    share: float
    lag_s: float


_STEEL_SKIN = _HeatLag(share=0.3, lag_s=0.5)
_BACKING_PLATE = _HeatLag(share=0.7, lag_s=6.0)
_HEAT_LAGS = (_STEEL_SKIN, _BACKING_PLATE)

_Fade = Annotated[float, Field(ge=0, le=0.02)]
_Factor = Annotated[float, Field(ge=0.05, le=50)]


class IsolatorRun(Section):
    """The `[isolator]` table."""

    orbit: Literal["eight", "circle", "cloverleaf", "line", "quake"] = "eight"
    amplitude_m: tuple[NonNegative, NonNegative] = (0.4, 0.2)
    """Along x and y."""
    period_s: Annotated[float, Field(ge=0.2)] = 6.0
    start_s: NonNegative = 0.0
    stop_s: Positive | None = None
    load_swing: Annotated[float, Field(ge=0, le=0.9)] = 0.1
    """The load varies by this share, as a building rocks."""
    friction_factors: tuple[_Factor, _Factor] = (1.1, 1.1)
    """Each surface's friction, cold and fast at the design load, as a multiple of the sheet's."""
    fault_factors: tuple[_Factor, _Factor] = (1.0, 1.0)
    """Further factors, from `fault_s` on."""
    fault_s: NonNegative = 0.0
    slow_share: Annotated[float, Field(gt=0, le=1)] = 0.5
    """Friction in very slow sliding, as a share of that in fast."""
    speed_scale_m_s: Positive = 0.04
    breakaway_factor: Annotated[float, Field(ge=1, le=10)] = 1.5
    """Friction at the very first movement."""
    pressure_MPa: tuple[Positive, Positive] = (38.8, 38.8)
    """On each pad, at the design load."""
    pressure_exponent: Annotated[float, Field(ge=-1, le=0)] = -0.25
    heating_K_m2_per_MW: Annotated[float, Field(ge=0, le=1000)] = 100.0
    """The lasting rise in temperature for a steady flux of heat."""
    fade_per_K: tuple[_Fade, _Fade] = (0.0027, 0.0027)
    radius_factor: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """The pendulum's true length, as a multiple of the sheet's."""


def _orbit_m(run: IsolatorRun, time_s: Floats, seed: int) -> NDArray[np.complex128]:
    """Every orbit starts from rest in the middle, and comes to rest wherever it is at `stop_s`."""

    def eased_s(since_s: float) -> Floats:
        ramp = np.clip((time_s - since_s) / _RAMP_S, 0, 1)
        return _RAMP_S * ramp**3 * (1 - ramp / 2) + np.maximum(time_s - since_s - _RAMP_S, 0)

    clock_s = eased_s(run.start_s) - eased_s(max(run.stop_s or math.inf, run.start_s))
    angle = 2 * math.pi * clock_s / run.period_s
    if run.orbit == "eight":
        shape = np.sin(angle) + 1j * np.sin(2 * angle)
    elif run.orbit == "circle":
        shape = np.sin(np.minimum(angle, math.pi / 2)) * 1j * np.exp(-1j * angle)
    elif run.orbit == "cloverleaf":
        shape = np.sin(2 * angle) * np.exp(1j * (angle + math.pi / 4))
    elif run.orbit == "line":
        shape = np.sin(angle) * (1 + 1j)
    else:
        paces = np.random.default_rng(seed).uniform(0.5, 3, (2, _QUAKE_WAVES))
        x, y = (sum((-1) ** k * np.sin(pace * angle) / pace for k, pace in enumerate(row)) for row in paces)
        shape = np.asarray(x + 1j * y) * 2 / _QUAKE_WAVES
    return run.amplitude_m[0] * shape.real + 1j * run.amplitude_m[1] * shape.imag


def _direction(force_ratio: complex) -> complex:
    """Of a load with this horizontal force over its vertical one."""
    return force_ratio / (1 + math.hypot(1, abs(force_ratio)))


def _seen_from(axis: complex, direction: complex) -> complex:
    """The direction after the turn that makes `axis` vertical."""
    return (direction - axis) / (1 + axis.conjugate() * direction)


class _Slope(NamedTuple):
    """A derivative in the plane: a change d of the argument makes `direct` d + `mirrored` conj(d)."""

    direct: complex
    mirrored: complex = 0j

    def then(self, direct: complex, mirrored: complex) -> "_Slope":
        """The chain rule."""
        return _Slope(
            direct * self.direct + mirrored * self.mirrored.conjugate(),
            direct * self.mirrored + mirrored * self.direct.conjugate(),
        )

    def solve(self, change: complex) -> complex:
        """The change of the argument that makes this one."""
        determinant = abs(self.direct) ** 2 - abs(self.mirrored) ** 2
        return (self.direct.conjugate() * change - self.mirrored * change.conjugate()) / determinant


@dataclass(slots=True)
class _Surface:
    length_m: float
    pressure_MPa: float
    fade_per_K: float
    rises_K: list[float]
    axis: complex = 0j
    """The direction of the surface's normal at the slider."""
    speed_m_s: float = 0.0
    slid_m: float = 0.0
    friction: float = 0.0
    normal_ratio: float = 1.0
    """The force normal to the surface over the vertical load."""
    cone_rad: float = 0.0
    """The half angle of the cone of friction."""
    yielding: float = 0.0
    """The share of the load's angle beyond the cone by which the axis follows in one step."""

    def position_m(self, axis: complex) -> complex:
        return 2 * self.length_m * axis / (1 + abs(axis) ** 2)

    def prepare(self, run: IsolatorRun, cold_fast: float, load_ratio: float, step_s: float) -> None:
        """The cone's angle is taken as linear in this step's speed; a lagging speed would make it ring."""
        fast = cold_fast * (load_ratio * self.normal_ratio) ** run.pressure_exponent
        fast *= math.exp(-self.fade_per_K * sum(self.rises_K))
        fast *= 1 + (run.breakaway_factor - 1) * math.exp(-self.slid_m / _BREAKAWAY_M)
        shortfall = fast * (1 - run.slow_share) * math.exp(-self.speed_m_s / run.speed_scale_m_s)
        widening_rad_s_m = shortfall / run.speed_scale_m_s / (1 + (fast - shortfall) ** 2)
        self.cone_rad = math.atan(fast - shortfall) - widening_rad_s_m * self.speed_m_s
        self.yielding = 1 / (1 + widening_rad_s_m * self.length_m / step_s)

    def dragged(self, load: complex) -> tuple[complex, _Slope | None]:
        """The axis after a step under a load of this direction, and if it slides, the position's slope."""
        lean = _seen_from(self.axis, load)
        size = abs(lean)
        beyond_rad = 2 * math.atan(size) - self.cone_rad
        if beyond_rad <= 0:
            return self.axis, None
        turn = math.tan(self.yielding * beyond_rad / 2)
        heading = lean / size
        axis = _seen_from(-self.axis, turn * heading)
        # Both Moebius maps are conformal, so their derivatives are plain factors.
        scale, back = 1 + abs(self.axis) ** 2, self.axis.conjugate()
        into, out_of = scale / (1 + back * load) ** 2, scale / (1 - back * turn * heading) ** 2
        radial, sideways = self.yielding * (1 + turn**2) / (1 + size**2), turn / size
        slope = _Slope(
            out_of * (radial + sideways) / 2 * into,
            out_of * (radial - sideways) / 2 * heading**2 * into.conjugate(),
        )
        reach_m = 2 * self.length_m / (1 + abs(axis) ** 2) ** 2
        return axis, slope.then(reach_m, -reach_m * axis**2)

    def slide(self, force_ratio: complex, heating: float, step_s: float) -> None:
        load = _direction(force_ratio)
        axis, _ = self.dragged(load)
        arc_m = 2 * self.length_m * math.atan(abs(_seen_from(self.axis, axis)))
        lean_rad = 2 * math.atan(abs(_seen_from(axis, load)))
        self.axis, self.speed_m_s, self.slid_m = axis, arc_m / step_s, self.slid_m + arc_m
        self.friction = math.tan(max(lean_rad, self.cone_rad))
        self.normal_ratio = math.hypot(1, abs(force_ratio)) * math.cos(lean_rad)
        lasting_K = heating * self.friction * self.pressure_MPa * self.normal_ratio * self.speed_m_s
        for index, (share, lag_s) in enumerate(_HEAT_LAGS):
            self.rises_K[index] += (share * lasting_K - self.rises_K[index]) * step_s / lag_s


def _travel(surfaces: list[_Surface], compliance_m: float, force_ratio: complex) -> tuple[complex, _Slope]:
    """The displacement after a step under this force ratio, by the pads' shear and the sliding."""
    load = _direction(force_ratio)
    travel_m, direct, mirrored = compliance_m * force_ratio, 0j, 0j
    for surface in surfaces:
        axis, slope = surface.dragged(load)
        travel_m += surface.position_m(axis)
        if slope:
            direct, mirrored = direct + slope.direct, mirrored + slope.mirrored
    tilting = (1 - abs(load) ** 2) / (1 + abs(load) ** 2) / 2
    direct, mirrored = _Slope(tilting, -tilting * load**2).then(direct, mirrored)
    return travel_m, _Slope(direct + compliance_m, mirrored)


def _equilibrium(
    surfaces: list[_Surface], compliance_m: float, target_m: complex, force_ratio: complex
) -> complex:
    """The force ratio at which the displacement is `target_m`, by Newton's method.

    A step from sticking into sliding overshoots, and is then bisected until it about meets the target.
    """
    travel_m, slope = _travel(surfaces, compliance_m, force_ratio)
    for _ in range(_MOST_ITERATIONS):
        if abs(travel_m - target_m) < _BALANCE_M:
            return force_ratio
        step = slope.solve(target_m - travel_m)
        tolerance = abs(((target_m - travel_m) * step.conjugate()).real) / 2
        share, short, long = 1.0, 0.0, 1.0
        for _ in range(_MOST_ITERATIONS):
            travel_m, slope = _travel(surfaces, compliance_m, force_ratio + share * step)
            overshoot = ((travel_m - target_m) * step.conjugate()).real
            if overshoot <= tolerance and (share == 1 or overshoot >= -tolerance):
                break
            short, long = (short, share) if overshoot > 0 else (share, long)
            share = (short + long) / 2
        force_ratio += share * step
    raise ConfigError("The isolator finds no equilibrium; make its orbit smaller or its friction lower.")


def simulate_isolator(
    sheet: IsolatorSheet, run: IsolatorRun, seconds: float, rate_hz: float, seed: int
) -> PlantRun:
    samples, substeps = round(seconds * rate_hz), math.ceil(_LEAST_STEP_RATE_HZ / rate_hz)
    step_s = 1 / (rate_hz * substeps)
    orbit_m = _orbit_m(run, np.arange(samples * substeps, dtype=np.float64) * step_s, seed)
    load_ratio = 1 + run.load_swing * orbit_m.real / max(np.abs(orbit_m.real).max(), sheet.presliding_m)
    surfaces = [
        _Surface(run.radius_factor * length_m, pressure_MPa, fade_per_K, [0.0] * len(_HEAT_LAGS))
        for length_m, pressure_MPa, fade_per_K in zip(
            sheet.lengths_m, run.pressure_MPa, run.fade_per_K, strict=False
        )
    ]
    if np.abs(orbit_m).max() > (most_m := _MOST_TRAVEL * sum(surface.length_m for surface in surfaces)):
        raise ConfigError(
            f"isolator.amplitude_m takes the slider off its surfaces; keep within {most_m:.3g} m."
        )
    healthy = [s.friction * factor for s, factor in zip(sheet.surfaces, run.friction_factors, strict=False)]
    faulty = [friction * factor for friction, factor in zip(healthy, run.fault_factors, strict=False)]
    compliance_m = sheet.presliding_m / 2 / sheet.friction

    force_N, slider_m = np.empty((2, samples), complex)
    frictions, warming_K = np.empty((2, samples, len(surfaces)))
    energy_J, force_ratio, work_J = np.empty(samples), 0j, 0.0
    for step, (target_m, ratio) in enumerate(zip(map(complex, orbit_m), map(float, load_ratio), strict=True)):
        for surface, friction in zip(
            surfaces, faulty if step * step_s >= run.fault_s else healthy, strict=True
        ):
            surface.prepare(run, friction, ratio, step_s)
        force_ratio = _equilibrium(surfaces, compliance_m, target_m, force_ratio)
        load_N = sheet.load_N * ratio
        for surface in surfaces:
            surface.slide(force_ratio, run.heating_K_m2_per_MW * ratio, step_s)
            work_J += surface.friction * surface.normal_ratio * load_N * surface.speed_m_s * step_s
        sample, substep = divmod(step, substeps)
        if not substep:
            force_N[sample], energy_J[sample] = force_ratio * load_N, work_J
            slider_m[sample] = surfaces[0].position_m(surfaces[0].axis)
            frictions[sample] = [surface.friction for surface in surfaces]
            warming_K[sample] = [sum(surface.rises_K) for surface in surfaces]

    time_s, orbit_m = np.arange(samples) / rate_hz, orbit_m[::substeps]
    normal_N = sheet.load_N * load_ratio[::substeps]
    signals = (orbit_m.real, orbit_m.imag, normal_N, force_N.real, force_N.imag, slider_m.real, slider_m.imag)
    truth = {"time_s": time_s, "mu_eff": frictions @ sheet.lengths_m / sum(sheet.lengths_m)}
    for index in range(len(surfaces)):
        truth |= {f"mu_{index + 1}": frictions[:, index], f"warming_{index + 1}_K": warming_K[:, index]}
    truth["energy_J"] = energy_J
    return PlantRun(time_s, dict(zip(sheet.channel_units(), signals, strict=False)), {"truth": truth})
