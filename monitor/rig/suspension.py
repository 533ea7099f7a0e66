"""A simulated McPherson corner on a shaker, with a tyre, a load cell, bushes and unreduced elastic parts.

The parts vibrate about the exact path of the rigid linkage. Every joint is a spring whose force is an
unknown of the step, and time advances by the second-order backward difference.
"""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.rig import suspension_linkage as rows
from monitor.rig.plant import PlantRun
from monitor.rig.suspension_parts import elastic_body
from monitor.sheets.section import NonNegative, Positive, Section
from monitor.sheets.suspension import LOADS, Strut, SuspensionSheet, gauge_channel

_GRAVITY_M_S2 = 9.81
_LEAST_STEP_RATE_HZ = 4000  # A hundred steps a period of the shaker's fastest motion.
_FADE_IN_S = 0.25
_BALL_N_PER_M, _TOP_MOUNT_N_PER_M = 4e7, 5e6
_CELL_N_PER_M, _CELL_NM_PER_RAD = 1e9, 1e7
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
    substeps = math.ceil(_LEAST_STEP_RATE_HZ / rate_hz)
    step_s = 1 / (rate_hz * substeps)
    shaker = _shaker(run, step_s * np.arange(len(time_s) * substeps, dtype=np.float64), random)
    shaker[:, 3] /= sheet.wheel.radius_m
    loads, travel, strain = corner.shake(shaker, step_s, substeps)
    strains = {gauge_channel(name): strain[:, corner.gauges.index(name)] for name in sheet.gauge_names()}
    truth = {"time_s": time_s, **dict(zip(LOADS, loads.T, strict=True)), "travel_mm": 1e3 * travel, **strains}
    return PlantRun(time_s, strains, {"truth": truth})


def _shaker(run: SuspensionRun, time_s: Floats, random: np.random.Generator) -> Floats:
    motion = np.zeros((len(time_s), 4))
    if run.road_class != "none":
        frequency = np.fft.rfftfreq(len(time_s), time_s[1])
        band = (frequency >= _ROAD_BAND_HZ[0]) & (frequency <= _ROAD_BAND_HZ[1])
        level = _CLASS_A_M3 * 4 ** "ABC".index(run.road_class) * _REFERENCE_PER_M**2 * run.speed_kmh / 3.6
        lines = np.zeros(len(frequency), complex)
        lines[band] = (
            np.sqrt(level * frequency[1] / 2)
            / frequency[band]
            * np.exp(2j * np.pi * random.random(band.sum()))
        )
        motion[:, 2] = np.fft.irfft(lines, len(time_s), norm="forward")
    for sine in run.sines:
        motion[:, ("x", "y", "z", "twist").index(sine.axis)] += (
            1e-3 * sine.amplitude_mm * np.sin(math.tau * sine.frequency_hz * time_s)
        )
    motion *= np.sin(np.pi / 2 * np.minimum(time_s / _FADE_IN_S, 1))[:, None] ** 2
    for bump in run.bumps:
        motion[:, 2] += (
            1e-3 * bump.height_mm * np.sin(np.pi * np.clip((time_s - bump.at_s) / bump.lasts_s, 0, 1)) ** 2
        )
    return motion


class _Corner:
    def __init__(self, sheet: SuspensionSheet, run: SuspensionRun, random: np.random.Generator) -> None:
        from scipy.linalg import block_diag

        def off() -> float:
            return 1 + random.uniform(-run.mismatch, run.mismatch)

        parts = sheet.parts().values()
        bodies = [
            elastic_body(
                part,
                sheet.hardpoints,
                1 + run.stiffness_error * random.choice([-1, 1], len(part.beams)),
                off(),
            )
            for part in parts
        ]
        changed = ("stiffness_N_per_m", "bump_damping_Ns_per_m", "rebound_damping_Ns_per_m", "friction_N")
        self._strut = sheet.strut.model_copy(
            update={key: getattr(sheet.strut, key) * off() for key in changed}
        )
        self._linkage = rows.Linkage(sheet, *bodies)
        self.gauges = [name for body in bodies for name in body.microstrain]
        strains = (np.reshape([*b.microstrain.values()], (-1, len(b.squared_frequencies))) for b in bodies)
        self._strain = block_diag(*strains, np.empty((0, 6)))
        self._squares = np.concatenate([*(body.squared_frequencies for body in bodies), np.zeros(6)])
        ratios = [
            np.full(len(b.squared_frequencies), p.damping_ratio) for b, p in zip(bodies, parts, strict=True)
        ]
        self._modal_damping = 2 * np.concatenate([*ratios, np.zeros(6)]) * np.sqrt(self._squares)

        k = self._stiffness = np.full(rows.SPRINGS, _CELL_N_PER_M)
        k[rows.BUSHES] = sheet.bush_stiffness_N_per_m * off()
        k[rows.BALLS], k[rows.TOP_MOUNT] = _BALL_N_PER_M, _TOP_MOUNT_N_PER_M
        k[rows.CELL][3:] = _CELL_NM_PER_RAD
        k[rows.TYRE.start :] = 0
        weight = np.zeros(len(self._squares))
        for first, body in zip((0, len(bodies[0].squared_frequencies)), bodies, strict=True):
            weight[first + 2] = -_GRAVITY_M_S2 * math.sqrt(body.mass_kg)
        weight[-4] = sheet.static_load_N / math.sqrt(sheet.wheel.mass_kg)
        # The forces at rest are those with the strut and the bearing locked, and the load on the wheel.
        rates = self._linkage.stretch_rates(0)
        self._rest = k * (rates @ np.linalg.solve(np.diag(self._squares) + (rates.T * k) @ rates, weight))
        self._rest[rows.TYRE][2] = -sheet.static_load_N - _GRAVITY_M_S2 * sheet.wheel.mass_kg

        k[rows.TYRE], k[rows.TYRE_TWIST] = (
            sheet.wheel.tyre_stiffness_N_per_m,
            sheet.wheel.tyre_twist_stiffness_Nm_per_rad,
        )
        c = self._damping = k * np.where(
            np.arange(len(k)) < rows.TYRE.start, _JOINT_DAMPING_S, _TYRE_DAMPING_S
        )
        k[rows.STRUT], c[rows.STRUT] = self._strut.stiffness_N_per_m, self._strut.bump_damping_Ns_per_m
        if not run.braked:
            k[rows.CELL_SPIN], c[rows.CELL_SPIN] = 0, _BEARING_NMS_PER_RAD

    def shake(self, shaker: Floats, step_s: float, substeps: int) -> tuple[Floats, Floats, Floats]:
        """The cell's loads, the strut's compression and the strains, at every `substeps`-th step."""
        from scipy.linalg.lapack import dposv

        # Any value's new state is  past + lead x its new rate,  where  past = (4 last - the one before) / 3.
        lead, size = 2 * step_s / 3, len(self._squares)
        now, before = np.zeros((2, 2 * size + rows.SPRINGS))
        ground = np.zeros(rows.SPRINGS)
        shaker_speed = np.gradient(shaker, step_s, axis=0)
        mobility = lead / (1 + lead * self._modal_damping + lead**2 * self._squares)
        yielding = 1 / (self._damping + lead * self._stiffness)
        held = self._linkage.stretch_rates(0).T @ self._rest
        sides = np.zeros((rows.SPRINGS, 2))
        sides[rows.STRUT, 1] = yielding[rows.STRUT]
        stroke, strut_speed, records = 2 * size + rows.STRUT, 0.0, []
        for index, speed in enumerate(shaker_speed):
            past = (4 * now - before) / 3
            past_modes, past_speeds, past_stretch = past[:size], past[size : 2 * size], past[2 * size :]
            rates = self._linkage.stretch_rates(now[stroke] + step_s * strut_speed)
            ground[rows.TYRE.start :] = speed
            free = mobility * (past_speeds / lead - self._squares * past_modes + held)
            standing = self._rest + self._stiffness * past_stretch
            response = rates * mobility
            system = response @ rates.T
            system.flat[:: rows.SPRINGS + 1] += yielding
            sides[:, 0] = rates @ free - ground + yielding * standing
            # The forces with a linear strut, and their change for each newton more in it.
            linear, by_extra = dposv(system, sides)[1].T
            gain = yielding[rows.STRUT]
            unloaded, give = (
                gain * (linear[rows.STRUT] - standing[rows.STRUT]),
                gain * (1 - by_extra[rows.STRUT]),
            )
            strut_speed, extra = _solve_strut(self._strut, unloaded, give, past[stroke], lead)
            forces = linear + extra * by_extra
            speeds = free - forces @ response
            stretch = past_stretch + lead * (rates @ speeds - ground)
            before, now = now, np.concatenate([past_modes + lead * speeds, speeds, stretch])
            if index % substeps == 0:
                records.append(np.concatenate([forces[rows.CELL], [now[stroke]], self._strain @ now[:size]]))
        table = np.array(records)
        return table[:, :6], table[:, 6], table[:, 7:]


def _solve_strut(
    strut: Strut, unloaded: float, give: float, past_m: float, lead_s: float
) -> tuple[float, float]:
    """The speed, and the force beyond spring and bump damper, with  speed = unloaded - give x force."""
    speed = 0.0
    while True:
        stroke = past_m + lead_s * speed
        overrun = stroke - min(max(stroke, -strut.rebound_travel_m), strut.bump_travel_m)
        grip = math.tanh(speed / strut.sliding_speed_m_s)
        damping = (strut.rebound_damping_Ns_per_m - strut.bump_damping_Ns_per_m) * (speed < 0)
        force = strut.friction_N * grip + damping * speed + strut.stop_stiffness_N_per_m * overrun
        miss = speed - unloaded + give * force
        if not abs(miss) > _SOLVED_M_S:
            return speed, force
        # No slope from here to the root is steeper than this, so the steps never overshoot.
        steepest = (
            strut.friction_N * (1 - grip**2) / strut.sliding_speed_m_s + lead_s * strut.stop_stiffness_N_per_m
        )
        speed -= miss / (
            1 + give * (steepest + max(strut.rebound_damping_Ns_per_m - strut.bump_damping_Ns_per_m, 0))
        )
