"""Isolator friction on simulated tests, beside Tordela's tables 4.15 to 4.20.

Errors are RMS over the true mean. The thesis does not say whether it divides by the mean or the range,
includes its filter's start from zero, and has measured data for the last two orbits.
So its figures are only a guide.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tests.support.isolators import isolator_test
from tests.support.running import run_monitor
from tests.validation.row import Row

CALIBRATED = {"sensors": {"*": {"offset": 0, "gain_error": 0, "drift_per_root_s": 0}}}
SEEDS = range(20)
RADIUS_TOLERANCE = 0.01
"""The standard deviation of each run's true radius."""


class Bounds(NamedTuple):
    """Of one column, a little beyond what was measured."""

    error: float
    inside: float
    """The least share inside the 95 % bounds."""
    sigma: float
    """The most RMS standard uncertainty over the mean, since wide bounds always hold."""


@dataclass(frozen=True)
class Case:
    name: str
    vehicle: dict
    plant: dict
    table: str = ""
    thesis: dict = field(default_factory=dict)
    """Its error, by column."""


def finite_element_case(radii_m, height_m, load_N, frictions, pressures_MPa, fades_per_K, design=None):
    """Table 4.13: an eight at the pendulum's own period, with friction that depends on heat alone."""
    period_s = 2 * math.pi * math.sqrt((sum(radii_m) - height_m) / 9.81)
    design = design or frictions
    vehicle = {"load_N": load_N, "slider_height_m": height_m}
    vehicle |= dict.fromkeys(("normal_noise_N", "force_noise_N"), load_N / 775)
    vehicle |= {f"surface{i + 1}": {"radius_m": radii_m[i], "friction": design[i]} for i in (0, 1)}
    plant = {"amplitude_m": (0.17, 0.17), "period_s": period_s, "seconds": 3 * period_s, "load_swing": 0}
    plant |= {
        "slow_share": 1,
        "breakaway_factor": 1,
        "pressure_MPa": pressures_MPa,
        "fade_per_K": fades_per_K,
    }
    return vehicle, plant | {"friction_factors": np.divide(frictions, design).tolist()}


def shake_table_plant(orbit, amplitude_m, period_s):
    """Table 4.18, with the period that gives its top speed of 0.7 m/s."""
    return {
        "orbit": orbit,
        "amplitude_m": amplitude_m,
        "period_s": period_s,
        "seconds": 14,
        "breakaway_factor": 3,
    }


SMALL = (0.77, 0.77), 0.055, 1e5
CASES = [
    Case(
        "CSS-1",
        *finite_element_case((1.65, 0.53), 0.186, 4.5e6, (0.11, 0.005), (18.3, 27.6), (0.0027, 0)),
        "4.15",
        {"mu_eff": 0.1103, "mu_1": 0.1087, "mu_2": 0.0343},
    ),
    Case(
        "CSS-2",
        *finite_element_case(*SMALL, (0.11, 0.11), (35.4, 35.4), (0.0027, 0.0027)),
        "4.16",
        dict.fromkeys(("mu_eff", "mu_1", "mu_2"), 0.2727),
    ),
    # Its surfaces differ by the scatter of production, which no data sheet knows.
    Case(
        "CSS-3",
        *finite_element_case(*SMALL, (0.07, 0.085), (35.4, 35.4), (0.005, 0.005), design=(0.085, 0.085)),
        "4.17",
        {"mu_eff": 0.2243, "mu_1": 0.2440, "mu_2": 0.2097},
    ),
    Case("CIRC", {}, shake_table_plant("circle", (0.55, 0.55), 4.94), "4.19", {"mu_eff": 0.0435}),
    Case("CLOV", {}, shake_table_plant("cloverleaf", (0.55, 0.275), 7.8), "4.20", {"mu_eff": 0.0536}),
    Case("line", {}, {"orbit": "line", "friction_factors": (1, 1.2)}),
    Case("quake", {}, {"orbit": "quake", "load_swing": 0.3}),
    Case("steep", {"surface2": False}, {"amplitude_m": (0.67, 0.33), "period_s": 5}),
]


class RunBounds(NamedTuple):
    known: float
    """The least share of the run with an estimate."""
    energy_error: float


NOISE_ALONE = {
    "CSS-1": 0.024,
    "CSS-2": 0.0071,
    "CSS-3": 0.016,
    "CIRC": 0.0053,
    "CLOV": 0.0076,
    "line": 0.026,
    "quake": 0.014,
    "steep": 0.017,
}
COLUMNS = {
    ("CSS-1", "assumed", "mu_eff"): Bounds(error=0.029, inside=0.92, sigma=0.029),
    ("CSS-1", "assumed", "mu_1"): Bounds(error=0.028, inside=0.93, sigma=0.029),
    ("CSS-1", "assumed", "mu_2"): Bounds(error=0.13, inside=0.98, sigma=0.22),
    ("CSS-1", "measured", "mu_eff"): Bounds(error=0.022, inside=0.96, sigma=0.029),
    ("CSS-1", "measured", "mu_1"): Bounds(error=0.02, inside=0.95, sigma=0.022),
    ("CSS-1", "measured", "mu_2"): Bounds(error=0.3, inside=0.96, sigma=0.44),
    ("CSS-2", "assumed", "mu_eff"): Bounds(error=0.025, inside=0.96, sigma=0.041),
    ("CSS-2", "assumed", "mu_1"): Bounds(error=0.025, inside=0.98, sigma=0.13),
    ("CSS-2", "assumed", "mu_2"): Bounds(error=0.025, inside=0.98, sigma=0.13),
    ("CSS-2", "measured", "mu_eff"): Bounds(error=0.025, inside=0.95, sigma=0.029),
    ("CSS-2", "measured", "mu_1"): Bounds(error=0.025, inside=0.96, sigma=0.029),
    ("CSS-2", "measured", "mu_2"): Bounds(error=0.025, inside=0.94, sigma=0.029),
    ("CSS-3", "assumed", "mu_eff"): Bounds(error=0.034, inside=0.95, sigma=0.045),
    ("CSS-3", "assumed", "mu_1"): Bounds(error=0.12, inside=0.98, sigma=0.14),
    ("CSS-3", "assumed", "mu_2"): Bounds(error=0.11, inside=0.97, sigma=0.12),
    ("CSS-3", "measured", "mu_eff"): Bounds(error=0.035, inside=0.95, sigma=0.044),
    ("CSS-3", "measured", "mu_1"): Bounds(error=0.037, inside=0.96, sigma=0.045),
    ("CSS-3", "measured", "mu_2"): Bounds(error=0.038, inside=0.94, sigma=0.048),
    ("CIRC", "assumed", "mu_eff"): Bounds(error=0.023, inside=0.96, sigma=0.059),
    ("CLOV", "assumed", "mu_eff"): Bounds(error=0.027, inside=0.96, sigma=0.06),
    ("line", "assumed", "mu_eff"): Bounds(error=0.056, inside=0.88, sigma=0.093),
    ("quake", "assumed", "mu_eff"): Bounds(error=0.033, inside=0.97, sigma=0.098),
    ("steep", "assumed", "mu_eff"): Bounds(error=0.041, inside=0.96, sigma=0.066),
}
RUNS = {
    ("CSS-1", "assumed"): RunBounds(known=0.94, energy_error=0.011),
    ("CSS-1", "measured"): RunBounds(known=0.94, energy_error=0.012),
    ("CSS-2", "assumed"): RunBounds(known=0.97, energy_error=0.0095),
    ("CSS-2", "measured"): RunBounds(known=0.97, energy_error=0.0093),
    ("CSS-3", "assumed"): RunBounds(known=0.97, energy_error=0.011),
    ("CSS-3", "measured"): RunBounds(known=0.97, energy_error=0.0098),
    ("CIRC", "assumed"): RunBounds(known=0.98, energy_error=0.017),
    ("CLOV", "assumed"): RunBounds(known=0.98, energy_error=0.012),
    ("line", "assumed"): RunBounds(known=0.95, energy_error=0.016),
    ("quake", "assumed"): RunBounds(known=0.92, energy_error=0.0082),
    ("steep", "assumed"): RunBounds(known=0.98, energy_error=0.015),
}
ALARM_S = {"usual": 1.2, "steep": 2.5}


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def noise_alone_rows(case):
    config, channels, truth = isolator_test(vehicle=case.vehicle, scenario=CALIBRATED, **case.plant)
    mu_eff, title = (
        run_monitor(config, "isolator", channels)["mu_eff"],
        f"isolator {case.name}, sensors with noise alone",
    )
    error = rms(mu_eff - truth["mu_eff"]) / truth["mu_eff"].mean()
    yield Row(title, "mu_eff, RMS error over its mean", error, at_most=NOISE_ALONE[case.name])
    if case.name == "steep":
        position, force = (channels[x] + 1j * channels[y] for x, y in (("dx_m", "dy_m"), ("fx_N", "fy_N")))
        baseline = np.abs(force / channels["normal_N"] - position / sum(config.vehicle.lengths_m))
        error = rms((baseline - truth["mu_eff"])[np.isfinite(mu_eff)]) / truth["mu_eff"].mean()
        yield Row(title, "the same by the law of small slopes, |F / N - u / L|", error, at_least=0.1)


def split_rows(case, split):
    title, vehicle = (
        f"isolator {case.name}, split {split}",
        case.vehicle | {"slider_sensor": split == "measured"},
    )
    runs, truths = [], []
    for seed, factor in zip(
        SEEDS, np.random.default_rng(0).normal(1, RADIUS_TOLERANCE, len(SEEDS)), strict=True
    ):
        config, channels, truth = isolator_test(
            vehicle=vehicle, seed=seed, radius_factor=factor, **case.plant
        )
        runs.append(run_monitor(config, "isolator", channels))
        truths.append(truth)

    def joined(results, column):
        return np.concatenate([result[column] for result in results])

    for column in case.thesis or ["mu_eff"]:
        bounds, truth = COLUMNS[case.name, split, column], joined(truths, column)
        error, sigma = joined(runs, column) - truth, joined(runs, f"{column}_sigma")
        relative, thesis = rms(error) / truth.mean(), case.thesis.get(column)
        source = f"Tordela, table {case.table}" if thesis else ""
        source += ", which we miss" if thesis and relative > thesis else ""
        yield Row(title, f"{column}, RMS error over its mean", relative, thesis, source, at_most=bounds.error)
        inside = np.mean((np.abs(error) < 1.96 * sigma)[np.isfinite(error)])
        yield Row(title, f"{column}, share inside its 95 % bounds", inside, 0.95, at_least=bounds.inside)
        yield Row(
            title, f"{column}, RMS uncertainty over its mean", rms(sigma) / truth.mean(), at_most=bounds.sigma
        )
    bounds, known = RUNS[case.name, split], np.isfinite(joined(runs, "mu_eff")).mean()
    yield Row(title, "share of the run with an estimate", known, at_least=bounds.known)
    errors = [
        abs(run["energy_J"][-1] / truth["energy_J"][-1] - 1) for run, truth in zip(runs, truths, strict=True)
    ]
    yield Row(title, "energy, worst relative error", max(errors), at_most=bounds.energy_error)


def alarm_rows():
    """Friction 45 % off, which is half as much again as the band, on a wide and a usual orbit."""
    for name, plant in (("usual", {}), ("steep", {"amplitude_m": (1.4, 0.7), "period_s": 10})):
        early, delays_s = 0, []
        for seed in range(6):
            factor = (0.55, 1.45)[seed % 2]
            faults = {"friction_factors": (1, 1), "fault_s": 6, "fault_factors": (factor, factor)}
            config, channels, _ = isolator_test(seed=seed, heating_K_m2_per_MW=0, **faults, **plant)
            raised_s = [alarm.time_s - 6 for alarm in run_monitor(config, "isolator", channels).raised()]
            early += sum(time_s < 0 for time_s in raised_s)
            delays_s.append(min((time_s for time_s in raised_s if time_s >= 0), default=math.inf))
        title = f"isolator, friction 45 % off, {name} orbit"
        yield Row(title, "alarms before the fault", early, at_most=0)
        yield Row(title, "longest time to the alarm, s", max(delays_s), at_most=ALARM_S[name])


def rows():
    for case in CASES:
        yield from noise_alone_rows(case)
        for split in ("assumed", "measured") if "mu_1" in case.thesis else ("assumed",):
            yield from split_rows(case, split)
    yield from alarm_rows()
