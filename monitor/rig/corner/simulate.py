"""A simulated McPherson corner on a shaker, with a tyre, a load cell, bushes and unreduced elastic parts.

The parts vibrate about the exact path of the rigid linkage. Every joint is a spring whose force is an
unknown of the step, and time advances by the second-order backward difference.
"""

import math
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.units import KMH_PER_M_S
from monitor.corner.sheet import LOADS, Strut, SuspensionSheet, gauge_channel
from monitor.framework.section import NonNegative, Positive, Section
from monitor.rig.corner import linkage as rows
from monitor.rig.corner.parts import Body, elastic_body
from monitor.rig.plant import GRAVITY_M_S2, PlantRun, integration_steps

_SHAKER_AXES = ("x", "y", "z", "twist")
_Z, _TWIST = _SHAKER_AXES.index("z"), _SHAKER_AXES.index("twist")
_LEAST_STEP_RATE_HZ = 4000  # Eighty steps a period of the shaker's fastest motion.
_FADE_IN_S = 0.25
_BALL_N_PER_M, _TOP_MOUNT_N_PER_M = 4e7, 5e6
_CELL_N_PER_M, _CELL_NM_PER_RAD = 1e9, 1e7
_LOCKED_N_PER_M = 1e9
_BEARING_NMS_PER_RAD = 0.5
_JOINT_DAMPING_S, _TYRE_DAMPING_S = 2e-4, 1e-3
# ISO 8608: the displacement spectrum of class A at 0.1 cycles a metre. Each further class has 4 times it.
_CLASS_A_M3, _REFERENCE_PER_M = 16e-6, 0.1
_ROAD_BAND_HZ = (0.5, 40.0)
_SOLVED_M_S = 1e-9


class Sine(Section):
    axis: Literal["x", "y", "z", "twist"] = "z"
    """A twist turns the shaker about z, by the amplitude at a distance of the tyre's radius."""
    amplitude_mm: Annotated[float, Field(ge=0, le=80)] = 5.0
    frequency_hz: Annotated[float, Field(gt=0, le=50)]


class Bump(Section):
    """One cosine hump."""

    at_s: NonNegative
    height_mm: Annotated[float, Field(ge=0, le=100)]
    lasts_s: Positive = 0.1


class SuspensionRun(Section):
    """The `[suspension]` table. The shaker's motions add up."""

    road_class: Literal["none", "A", "B", "C"] = "A"
    """An ISO 8608 road from 0.5 to 40 Hz."""
    speed_kmh: Annotated[float, Field(gt=0, le=150)] = 30.0
    sines: tuple[Sine, ...] = ()
    bumps: tuple[Bump, ...] = ()
    braked: bool = False
    """Otherwise the wheel is free to roll."""
    stiffness_error: Annotated[float, Field(ge=0, le=0.2)] = 0.02
    """Each beam is stiffer or softer than the sheet's by this share, as the seed has it."""
    mismatch: Annotated[float, Field(ge=0, le=0.3)] = 0.05
    """Masses, bushes and the strut's spring, dampers and friction are off by up to this share."""


class _Response(NamedTuple):
    """A row a sample."""

    loads: Floats
    """The load cell's, in the order of LOADS."""
    compression_m: Floats
    microstrain: Floats


def simulate_suspension(
    sheet: SuspensionSheet, run: SuspensionRun, seconds: float, rate_hz: float, seed: int
) -> PlantRun:
    for name, part in sheet.parts().items():
        if not (part.beams and set(part.gauge_names()) <= set(part.gauges)):
            raise ConfigError(
                f"A simulation needs the {name} and its gauges as beams, not only as a reduced model."
            )
    random = np.random.default_rng(seed)
    corner = _Corner(sheet, run, random)
    time_s = np.arange(round(seconds * rate_hz)) / rate_hz
    substeps, step_s = integration_steps(rate_hz, _LEAST_STEP_RATE_HZ)
    shaker = _shaker(run, step_s * np.arange(len(time_s) * substeps, dtype=np.float64), random)
    shaker[:, _TWIST] /= sheet.wheel.radius_m
    loads, compression_m, strain = corner.shake(shaker, step_s, substeps)
    strains = {gauge_channel(name): strain[:, corner.gauges.index(name)] for name in sheet.gauge_names()}
    truth = {"time_s": time_s, **dict(zip(LOADS, loads.T, strict=True))}
    truth |= {"travel_mm": 1e3 * compression_m, **strains}
    return PlantRun(time_s, strains, {"truth": truth})


def _shaker(run: SuspensionRun, time_s: Floats, random: np.random.Generator) -> Floats:
    motion = np.zeros((len(time_s), len(_SHAKER_AXES)))
    if run.road_class != "none":
        frequency = np.fft.rfftfreq(len(time_s), time_s[1])
        band = (frequency >= _ROAD_BAND_HZ[0]) & (frequency <= _ROAD_BAND_HZ[1])
        roughness_m3 = _CLASS_A_M3 * 4 ** "ABC".index(run.road_class)
        density_m2_hz = roughness_m3 * _REFERENCE_PER_M**2 * run.speed_kmh / KMH_PER_M_S
        lines = np.zeros(len(frequency), complex)
        lines[band] = (
            np.sqrt(density_m2_hz * frequency[1] / 2)
            / frequency[band]
            * np.exp(2j * np.pi * random.random(band.sum()))
        )
        motion[:, _Z] = np.fft.irfft(lines, len(time_s), norm="forward")
    for sine in run.sines:
        motion[:, _SHAKER_AXES.index(sine.axis)] += (
            1e-3 * sine.amplitude_mm * np.sin(math.tau * sine.frequency_hz * time_s)
        )
    motion *= np.sin(np.pi / 2 * np.minimum(time_s / _FADE_IN_S, 1))[:, None] ** 2
    for bump in run.bumps:
        motion[:, _Z] += (
            1e-3 * bump.height_mm * np.sin(np.pi * np.clip((time_s - bump.at_s) / bump.lasts_s, 0, 1)) ** 2
        )
    return motion


class _Corner:
    def __init__(self, sheet: SuspensionSheet, run: SuspensionRun, random: np.random.Generator) -> None:
        from scipy.linalg import block_diag

        def mismatched() -> float:
            return 1 + random.uniform(-run.mismatch, run.mismatch)

        parts = sheet.parts().values()
        bodies = [
            elastic_body(
                part,
                sheet.hardpoints,
                1 + run.stiffness_error * random.choice([-1, 1], len(part.beams)),
                mismatched(),
            )
            for part in parts
        ]
        changed = ("stiffness_N_per_m", "bump_damping_Ns_per_m", "rebound_damping_Ns_per_m", "friction_N")
        self._strut = sheet.strut.model_copy(
            update={key: getattr(sheet.strut, key) * mismatched() for key in changed}
        )
        self._linkage = rows.Linkage(sheet, *bodies)
        self.gauges = [name for body in bodies for name in body.microstrain]
        strains = (np.reshape([*b.microstrain.values()], (-1, len(b.squared_rad_s))) for b in bodies)
        self._strain = block_diag(*strains, np.empty((0, 6)))
        self._squared_rad_s = np.concatenate([*(body.squared_rad_s for body in bodies), np.zeros(6)])
        ratios = [np.full(len(b.squared_rad_s), p.damping_ratio) for b, p in zip(bodies, parts, strict=True)]
        self._modal_damping = 2 * np.concatenate([*ratios, np.zeros(6)]) * np.sqrt(self._squared_rad_s)

        stiffness = np.zeros(rows.SPRINGS)
        stiffness[rows.BUSHES] = sheet.bush_stiffness_N_per_m * mismatched()
        stiffness[rows.BALL_JOINTS], stiffness[rows.TOP_MOUNT] = _BALL_N_PER_M, _TOP_MOUNT_N_PER_M
        stiffness[rows.CELL], stiffness[rows.CELL_MOMENTS] = _CELL_N_PER_M, _CELL_NM_PER_RAD
        stiffness[rows.STRUT] = _LOCKED_N_PER_M
        self._rest_forces = self._forces_at_rest(sheet, bodies, stiffness)

        stiffness[rows.TYRE] = sheet.wheel.tyre_stiffness_N_per_m
        stiffness[rows.TYRE_TWIST] = sheet.wheel.tyre_twist_stiffness_Nm_per_rad
        in_tyre = np.arange(rows.SPRINGS) >= rows.TYRE.start
        damping = stiffness * np.where(in_tyre, _TYRE_DAMPING_S, _JOINT_DAMPING_S)
        stiffness[rows.STRUT] = self._strut.stiffness_N_per_m
        damping[rows.STRUT] = self._strut.bump_damping_Ns_per_m
        if not run.braked:
            stiffness[rows.CELL_SPIN], damping[rows.CELL_SPIN] = 0, _BEARING_NMS_PER_RAD
        self._stiffness, self._damping = stiffness, damping

    def _forces_at_rest(self, sheet: SuspensionSheet, bodies: list[Body], locked: Floats) -> Floats:
        """With the strut and the bearing locked, and the static load on the wheel in place of the tyre."""
        weight, vertical = np.zeros(len(self._squared_rad_s)), self._linkage.starts + _Z
        weight[vertical[: rows.WHEEL]] = [-GRAVITY_M_S2 * math.sqrt(body.mass_kg) for body in bodies]
        weight[vertical[rows.WHEEL]] = sheet.static_load_N / math.sqrt(sheet.wheel.mass_kg)
        rates = self._linkage.stretch_rates(0)
        sag = np.linalg.solve(np.diag(self._squared_rad_s) + (rates.T * locked) @ rates, weight)
        forces = locked * (rates @ sag)
        forces[rows.TYRE_VERTICAL] = -sheet.static_load_N - GRAVITY_M_S2 * sheet.wheel.mass_kg
        return forces

    def shake(self, shaker: Floats, step_s: float, substeps: int) -> _Response:
        """Records every `substeps`-th step. The state is the modes, their speeds and the springs' stretch."""
        from scipy.linalg.lapack import dposv

        # Any value's new state is  past + lead x its new rate,  where  past = (4 last - the one before) / 3.
        lead_s, size = 2 * step_s / 3, len(self._squared_rad_s)
        modes, mode_speeds, stretches = slice(size), slice(size, 2 * size), slice(2 * size, None)
        now, before = np.zeros((2, 2 * size + rows.SPRINGS))
        ground_speed = np.zeros(rows.SPRINGS)
        mobility = lead_s / (1 + lead_s * self._modal_damping + lead_s**2 * self._squared_rad_s)
        spring_mobility = 1 / (self._damping + lead_s * self._stiffness)
        strut_mobility = spring_mobility[rows.STRUT]
        preload = self._linkage.stretch_rates(0).T @ self._rest_forces
        right_sides = np.zeros((rows.SPRINGS, 2))
        right_sides[rows.STRUT, 1] = strut_mobility
        strut_m_s, records = 0.0, []
        for index, shaker_speed in enumerate(np.gradient(shaker, step_s, axis=0)):
            past = (4 * now - before) / 3
            rates = self._linkage.stretch_rates(now[stretches][rows.STRUT] + step_s * strut_m_s)
            ground_speed[rows.TYRE.start :] = shaker_speed
            free_speeds = mobility * (
                past[mode_speeds] / lead_s - self._squared_rad_s * past[modes] + preload
            )
            past_forces = self._rest_forces + self._stiffness * past[stretches]
            response = rates * mobility
            system = response @ rates.T
            system.flat[:: rows.SPRINGS + 1] += spring_mobility
            right_sides[:, 0] = rates @ free_speeds - ground_speed + spring_mobility * past_forces
            # The forces with a linear strut, and their change for each newton more in it.
            linear, per_extra_N = dposv(system, right_sides)[1].T
            strut_m_s, extra_N = _solve_strut(
                self._strut,
                free_m_s=strut_mobility * (linear[rows.STRUT] - past_forces[rows.STRUT]),
                mobility_m_Ns=strut_mobility * (1 - per_extra_N[rows.STRUT]),
                past_m=past[stretches][rows.STRUT],
                lead_s=lead_s,
            )
            forces = linear + extra_N * per_extra_N
            speeds = free_speeds - forces @ response
            stretch = past[stretches] + lead_s * (rates @ speeds - ground_speed)
            before, now = now, np.concatenate([past[modes] + lead_s * speeds, speeds, stretch])
            if index % substeps == 0:
                records.append((forces[rows.CELL], stretch[rows.STRUT], self._strain @ now[modes]))
        return _Response(*map(np.array, zip(*records, strict=True)))


def _solve_strut(
    strut: Strut, free_m_s: float, mobility_m_Ns: float, past_m: float, lead_s: float
) -> tuple[float, float]:
    """The speed, and the force beyond spring and bump damper, with  speed = free - mobility x force."""
    speed = 0.0
    while True:
        stroke = past_m + lead_s * speed
        into_stop_m = stroke - min(max(stroke, -strut.rebound_travel_m), strut.bump_travel_m)
        friction_share = math.tanh(speed / strut.sliding_speed_m_s)
        damping = (strut.rebound_damping_Ns_per_m - strut.bump_damping_Ns_per_m) * (speed < 0)
        force = (
            strut.friction_N * friction_share + damping * speed + strut.stop_stiffness_N_per_m * into_stop_m
        )
        residual_m_s = speed - free_m_s + mobility_m_Ns * force
        if not abs(residual_m_s) > _SOLVED_M_S:
            return speed, force
        # No slope from here to the root is steeper than this, so the steps never overshoot.
        steepest = (
            strut.friction_N * (1 - friction_share**2) / strut.sliding_speed_m_s
            + lead_s * strut.stop_stiffness_N_per_m
        )
        speed -= residual_m_s / (
            1
            + mobility_m_Ns
            * (steepest + max(strut.rebound_damping_Ns_per_m - strut.bump_damping_Ns_per_m, 0))
        )
