"""A simulated slider on a test machine: each surface sticks and slides by itself, and heats up by itself.

Vectors in the plane are complex numbers. The displacement is imposed, and the slider has no mass.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from firmware_bridge.arrays import Floats
from monitor.framework.section import NonNegative, Positive, Section
from monitor.isolator.sheet import IsolatorSheet
from monitor.rig.plant import PlantRun

_LEAST_STEP_RATE_HZ = 400
_RAMP_S = 1.0
_HEAT_LAGS = ((0.3, 0.5), (0.7, 6.0))  # Share and seconds: the steel's skin, and the plate behind it.
_BREAKAWAY_M = 0.01
_BALANCE_M = 1e-10
_MOST_ITERATIONS = 50
_QUAKE_WAVES = 12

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
    fade_per_K: tuple[Annotated[float, Field(ge=0, le=0.02)], Annotated[float, Field(ge=0, le=0.02)]] = (
        0.0027,
        0.0027,
    )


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


@dataclass(slots=True)
class _Surface:
    length_m: float
    pressure_MPa: float
    fade_per_K: float
    rises_K: list[float]
    position_m: complex = 0j
    speed_m_s: float = 0.0
    slid_m: float = 0.0
    friction: float = 0.0
    threshold: float = 0.0
    give_m: float = 0.0

    def prepare(self, run: IsolatorRun, cold_fast: float, load_ratio: float, step_s: float) -> None:
        """Friction is taken as linear in this step's speed, since a lagging speed would make it ring."""
        fast = cold_fast * load_ratio**run.pressure_exponent * math.exp(-self.fade_per_K * sum(self.rises_K))
        fast *= 1 + (run.breakaway_factor - 1) * math.exp(-self.slid_m / _BREAKAWAY_M)
        shortfall = fast * (1 - run.slow_share) * math.exp(-self.speed_m_s / run.speed_scale_m_s)
        slope_s_m = shortfall / run.speed_scale_m_s
        self.threshold = fast - shortfall - slope_s_m * self.speed_m_s
        self.give_m = 1 / (1 / self.length_m + slope_s_m / step_s)

    def slide(self, force: complex, heating: float, step_s: float) -> None:
        push = force - self.position_m / self.length_m
        way_m = self.give_m * max(abs(push) - self.threshold, 0)
        if way_m:
            self.position_m += way_m * push / abs(push)
        self.friction = max(abs(force - self.position_m / self.length_m), self.threshold)
        self.speed_m_s, self.slid_m = way_m / step_s, self.slid_m + way_m
        lasting_K = heating * self.friction * self.pressure_MPa * self.speed_m_s
        for index, (share, lag_s) in enumerate(_HEAT_LAGS):
            self.rises_K[index] += (share * lasting_K - self.rises_K[index]) * step_s / lag_s


def _balance(surfaces: list[_Surface], compliance_m: float, target_m: complex, force: complex) -> complex:
    """The force over the load at which the pads' shear and the sliding add up to `target_m`, by Newton."""
    for _ in range(_MOST_ITERATIONS):
        # A change d of the force changes the displacement by a d + b conj(d).
        excess_m, a, b = compliance_m * force - target_m, compliance_m, 0j
        for surface in surfaces:
            excess_m += surface.position_m
            push = force - surface.position_m / surface.length_m
            if (size := abs(push)) > surface.threshold:
                held = surface.threshold / size
                excess_m += surface.give_m * (1 - held) * push
                a += surface.give_m * (1 - held / 2)
                b += surface.give_m * held / 2 * (push / size) ** 2
        if abs(excess_m) < _BALANCE_M:
            break
        force -= (a * excess_m - b * excess_m.conjugate()) / (a * a - abs(b) ** 2)
    return force


def simulate_isolator(
    sheet: IsolatorSheet, run: IsolatorRun, seconds: float, rate_hz: float, seed: int
) -> PlantRun:
    samples, substeps = round(seconds * rate_hz), math.ceil(_LEAST_STEP_RATE_HZ / rate_hz)
    step_s = 1 / (rate_hz * substeps)
    time_s = np.arange(samples * substeps, dtype=np.float64) * step_s
    orbit_m = _orbit_m(run, time_s, seed)
    load_ratio = 1 + run.load_swing * orbit_m.real / max(np.abs(orbit_m.real).max(), sheet.presliding_m)
    surfaces = [
        _Surface(length_m, pressure_MPa, fade_per_K, [0.0] * len(_HEAT_LAGS))
        for length_m, pressure_MPa, fade_per_K in zip(
            sheet.lengths_m, run.pressure_MPa, run.fade_per_K, strict=False
        )
    ]
    healthy = [s.friction * factor for s, factor in zip(sheet.surfaces, run.friction_factors, strict=False)]
    faulty = [friction * factor for friction, factor in zip(healthy, run.fault_factors, strict=False)]
    compliance_m = sheet.presliding_m / 2 / sheet.friction
    force, energy_J, rows = 0j, 0.0, np.empty((samples, 3 + 2 * len(surfaces)), complex)
    for step, (target_m, ratio) in enumerate(zip(map(complex, orbit_m), map(float, load_ratio), strict=True)):
        for surface, friction in zip(
            surfaces, faulty if step * step_s >= run.fault_s else healthy, strict=True
        ):
            surface.prepare(run, friction, ratio, step_s)
        force = _balance(surfaces, compliance_m, target_m, force)
        for surface in surfaces:
            surface.slide(force, run.heating_K_m2_per_MW * ratio, step_s)
            energy_J += surface.friction * sheet.load_N * ratio * surface.speed_m_s * step_s
        if step % substeps == 0:
            own = [value for surface in surfaces for value in (surface.friction, sum(surface.rises_K))]
            rows[step // substeps] = (force, surfaces[0].position_m, energy_J, *own)

    time_s, orbit_m, normal_N = (
        np.arange(samples) / rate_hz,
        orbit_m[::substeps],
        sheet.load_N * load_ratio[::substeps],
    )
    force_N, slider_m, frictions = rows[:, 0] * normal_N, rows[:, 1], rows[:, 3::2].real
    signals = (orbit_m.real, orbit_m.imag, normal_N, force_N.real, force_N.imag, slider_m.real, slider_m.imag)
    truth = {"time_s": time_s, "mu_eff": frictions @ sheet.lengths_m / sum(sheet.lengths_m)}
    for index in range(len(surfaces)):
        truth |= {
            f"mu_{index + 1}": frictions[:, index],
            f"warming_{index + 1}_K": rows[:, 4 + 2 * index].real,
        }
    truth["energy_J"] = rows[:, 2].real
    return PlantRun(time_s, dict(zip(sheet.channel_units(), signals, strict=False)), {"truth": truth})
