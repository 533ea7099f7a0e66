"""Isolator friction on simulated tests, beside Tordela's tables 4.15 to 4.20.

Errors are RMS over the true mean. The thesis does not say whether it divides by the mean or the range,
includes its filter's start from zero, and has measured data for the last two orbits.
So its figures are only a guide.
"""

import math

import numpy as np

from tests.support.isolators import isolator_test
from tests.support.running import run_monitor
from tests.validation.row import Row

CALIBRATED = {"sensors": {"*": {"offset": 0, "gain_error": 0, "drift_per_root_s": 0}}}
SEEDS = range(20)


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


def shake_table_case(orbit, amplitude_m, period_s):
    """Table 4.18, with the period that gives its top speed of 0.7 m/s."""
    return {}, {
        "orbit": orbit,
        "amplitude_m": amplitude_m,
        "period_s": period_s,
        "seconds": 14,
        "breakaway_factor": 3,
    }


SMALL = (0.77, 0.77), 0.055, 1e5
CASES = {
    "CSS-1": (
        finite_element_case((1.65, 0.53), 0.186, 4.5e6, (0.11, 0.005), (18.3, 27.6), (0.0027, 0)),
        ("4.15", {"mu_eff": 0.1103, "mu_1": 0.1087, "mu_2": 0.0343}),
    ),
    "CSS-2": (
        finite_element_case(*SMALL, (0.11, 0.11), (35.4, 35.4), (0.0027, 0.0027)),
        ("4.16", dict.fromkeys(("mu_eff", "mu_1", "mu_2"), 0.2727)),
    ),
    # Its surfaces differ by the scatter of production, which no data sheet knows.
    "CSS-3": (
        finite_element_case(*SMALL, (0.07, 0.085), (35.4, 35.4), (0.005, 0.005), design=(0.085, 0.085)),
        ("4.17", {"mu_eff": 0.2243, "mu_1": 0.2440, "mu_2": 0.2097}),
    ),
    "CIRC": (shake_table_case("circle", (0.55, 0.55), 4.94), ("4.19", {"mu_eff": 0.0435})),
    "CLOV": (shake_table_case("cloverleaf", (0.55, 0.275), 7.8), ("4.20", {"mu_eff": 0.0536})),
    "line": (({}, {"orbit": "line", "friction_factors": (1, 1.2)}), (None, {"mu_eff": None})),
    "quake": (({}, {"orbit": "quake", "load_swing": 0.3}), (None, {"mu_eff": None})),
}


def rows():
    for name, ((vehicle, plant), (table, references)) in CASES.items():
        config, channels, truth = isolator_test(vehicle=vehicle, scenario=CALIBRATED, **plant)
        error = run_monitor(config, "isolator", channels)["mu_eff"] - truth["mu_eff"]
        relative = np.sqrt(np.nanmean(error**2)) / truth["mu_eff"].mean()
        yield Row(f"isolator {name}, sensors with noise alone", "mu_eff, RMS error over its mean", relative)
        for slider in (False, True)[: 1 + (len(references) > 1)]:
            case = f"isolator {name}, split {'measured' if slider else 'assumed'}"
            tests = [
                isolator_test(vehicle=vehicle | {"slider_sensor": slider}, seed=seed, **plant)
                for seed in SEEDS
            ]
            runs = [run_monitor(config, "isolator", channels) for config, channels, _ in tests]
            for column, reference in references.items():
                truth = np.concatenate([test[2][column] for test in tests])
                error = np.concatenate([run[column] for run in runs]) - truth
                sigma, known = np.concatenate([run[f"{column}_sigma"] for run in runs]), np.isfinite(error)
                source = f"Tordela, table {table}" if table else ""
                relative = np.sqrt(np.mean(error[known] ** 2)) / truth.mean()
                most = reference if column == "mu_eff" else None
                yield Row(
                    case, f"{column}, RMS error over its mean", relative, reference, source, at_most=most
                )
                covered = np.mean(np.abs(error[known]) < 1.96 * sigma[known])
                yield Row(case, f"{column}, share inside its 95 % bounds", covered, 0.95, at_least=0.85)
            yield Row(case, "share of the run with an estimate", known.mean(), at_least=0.85)
            ratios = [
                run["energy_J"][-1] / test[2]["energy_J"][-1] for run, test in zip(runs, tests, strict=True)
            ]
            yield Row(
                case, "energy, worst relative error", np.abs(np.subtract(ratios, 1)).max(), at_most=0.03
            )
