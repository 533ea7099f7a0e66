"""Picks strain gauges from a pool by signal level, model match and observability (Risaliti, table 3)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.corner.sheet import LOADS, SuspensionSheet
from monitor.corner.wheel_loads.design import CornerFilter, design_corner, static_loads, strain_readout
from monitor.corner.wheel_loads.layout import LOAD_COUNT

LEAST_AMPLITUDE_MICROSTRAIN = 1.0
MOST_MISMATCH = 0.1
"""The RMS of a gauge's misfit beyond its noise, as a share of its RMS signal."""
_POINTS_A_RUN = 6
_RESTARTS = 10
# Without a recording: the paper's three frequencies, with loads of about the size that its shaker gives.
_TRAINING_HZ = (1, 4, 8)
_TRAINING_S = 2.0
_TRAINING_LOADS = {"fx_N": 100, "fy_N": 100, "fz_N": 400, "mx_Nm": 30, "my_Nm": 0, "mz_Nm": 5}


class Recording(NamedTuple):
    loads: Floats
    """As measured, with no gap."""
    strains: Floats
    """Of the whole pool."""


@dataclass(frozen=True)
class Selection:
    """Each array has a value for every gauge of the pool."""

    chosen: list[int]
    amplitude: Floats
    """Half the range of the simulated strain."""
    mismatch: Floats
    """NaN without a recording, and infinite for a gauge that is not in it."""
    sensitivities: Floats
    """At each training point, microstrain by load at 0 Hz, with moments as forces at the tyre's radius."""


def observability(sensitivities: Floats, sets: Sequence[Sequence[int]]) -> Floats:
    """The PBH measure at 0 Hz of each set, averaged over the training points, in microstrain a newton.

    Only the gauges keep [A - I; H] from being singular, and only along the null space of A - I: the states
    in equilibrium with some load. So the inverse of its condition number goes with the smallest singular
    value of H on that space, as long as the equations outweigh the gauges. That value is far cheaper to find,
    and does not depend on the units of the coordinates.
    """
    return np.linalg.svd(sensitivities[:, np.array(sets)], compute_uv=False)[..., -1].mean(axis=0)


def select_gauges(
    sheet: SuspensionSheet, rate_hz: float, count: int, recording: Recording | None = None
) -> Selection:
    design, noise = design_corner(sheet), sheet.gauge_noise_microstrain
    strain_by, rest = strain_readout(design), design["fields"]["rest"]
    model = CornerFilter(design, [0], noise, 1.0, rate_hz)
    runs = [model.follow(loads) for loads in ([recording.loads] if recording else _training(sheet, rate_hz))]
    if not all(np.isfinite(run).all() for run in runs):
        raise DesignError("These loads fold the corner's linkage over; check their units and signs.")
    strains = (np.vstack(runs)[:, : len(rest)] - rest) @ strain_by.T
    amplitude = np.ptp(strains, axis=0) / 2
    mismatch = _mismatch(strains, recording.strains, noise) if recording else np.full(len(amplitude), np.nan)
    strong = amplitude >= LEAST_AMPLITUDE_MICROSTRAIN
    usable = np.flatnonzero(strong & ~(mismatch > MOST_MISMATCH)).tolist()
    if len(usable) < count:
        raise DesignError(
            f"Only {len(usable)} gauges reach {LEAST_AMPLITUDE_MICROSTRAIN:g} microstrain and match the "
            f"model within {100 * MOST_MISMATCH:g} %, but {count} are wanted."
        )
    points = [run[index] for run in runs for index in np.linspace(0, len(run) - 1, _POINTS_A_RUN, dtype=int)]
    sensitivities = (
        np.array([strain_by @ _equilibria(model.step(x)[1])[: len(rest)] for x in points]) * design["levers"]
    )
    return Selection(best_set(sensitivities, usable, count), amplitude, mismatch, sensitivities)


def best_set(sensitivities: Floats, candidates: list[int], count: int) -> list[int]:
    """Swaps one gauge at a time while that helps, from several starts. There are over a million sets."""

    def improved(chosen: list[int]) -> list[int]:
        while True:
            swaps = product(range(count), (gauge for gauge in candidates if gauge not in chosen))
            sets = [chosen, *(sorted([*chosen[:place], new, *chosen[place + 1 :]]) for place, new in swaps)]
            if not (best := int(observability(sensitivities, sets).argmax())):
                return chosen
            chosen = sets[best]

    random = np.random.default_rng(0)
    found = [
        improved(sorted(random.choice(candidates, count, replace=False).tolist())) for _ in range(_RESTARTS)
    ]
    return found[int(observability(sensitivities, found).argmax())]


def _equilibria(jacobian: Floats) -> Floats:
    """The null space of A - I: how the states settle by each load."""
    moving = len(jacobian) - LOAD_COUNT
    return np.linalg.inv(np.eye(moving) - jacobian[:moving, :moving]) @ jacobian[:moving, moving:]


def _training(sheet: SuspensionSheet, rate_hz: float) -> list[Floats]:
    time_s = np.arange(round(_TRAINING_S * rate_hz)) / rate_hz
    static, amplitudes = static_loads(sheet), [_TRAINING_LOADS[load] for load in LOADS]
    return [static + np.outer(np.sin(2 * np.pi * hz * time_s), amplitudes) for hz in _TRAINING_HZ]


def _mismatch(simulated: Floats, measured: Floats, noise: float) -> Floats:
    """Means are left out, since a zero error is no fault of the model."""
    misfit = np.ma.masked_invalid(measured - simulated).var(axis=0).filled(np.inf)
    return np.sqrt((misfit - noise**2).clip(0) / (simulated.var(axis=0) + np.finfo(float).eps))
