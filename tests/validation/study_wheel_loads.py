"""wheel_loads on the simulated corner, after Risaliti's table 2; accuracy is the worst of five seeds."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from monitor.corner.sheet import LOADS
from monitor.corner.wheel_loads.design import design_corner, seen_loads
from monitor.corner.wheel_loads.gauge_selection import (
    LEAST_AMPLITUDE_MICROSTRAIN,
    MOST_MISMATCH,
    Recording,
    observability,
    select_gauges,
)
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Pipeline
from tests.support import suspension as corner
from tests.support.suspension import (
    estimate,
    excited_loads,
    measured,
    percent_of_range,
    stacked,
    truth_of,
    unread_strains,
)
from tests.validation.row import Row

SECONDS = 4
SEEDS = range(10, 15)
ROAD = "class A road"
STATED_PERCENT = 95


class Limits(NamedTuple):
    """Errors may grow by about 15 % over what was measured. Coverage must be as stated, where it was."""

    load_percent: dict
    large_strain_percent: float
    small_strain_percent: float
    strain_microstrain: float
    bound_percent: float
    idle_load_N: float = 7
    empty_cells: int = 0
    strains_covered_percent: float = STATED_PERCENT
    travel_covered_percent: float = STATED_PERCENT
    worst_load_covered_percent: float = STATED_PERCENT


def shaken(fy, fz, mx):
    return {"fy_N": fy, "fz_N": fz, "mx_Nm": mx}


LIMITS = {
    "1 Hz": Limits(shaken(3.1, 1.9, 1.45), 1.05, 14, 0.5, 17),
    "4 Hz": Limits(shaken(3.8, 1.8, 1.75), 2.5, 13, 0.5, 17),
    # Loads that move by more than the root of Q_u a sample are covered less well than stated.
    "8 Hz": Limits(
        shaken(4.1, 2.5, 2.7),
        4.8,
        10.6,
        0.67,
        12.4,
        strains_covered_percent=91,
        worst_load_covered_percent=87,
    ),
    ROAD: Limits(shaken(3.9, 2.0, 2.0), 2.0, 15.3, 0.5, 21),
    "four axes, braked": Limits(
        shaken(1.1, 1.3, 0.65) | {"fx_N": 1.05, "my_Nm": 0.87, "mz_Nm": 1.3},
        1.65,
        1.65,
        5,
        7.5,
    ),
    "kerb": Limits(
        shaken(1.15, 0.53, 1.3), 2.0, 2.0, 1.3, 3.1, idle_load_N=8.3, empty_cells=2, travel_covered_percent=92
    ),
}
# By the gauge that is off, in % of range: the worst load, the median strain and the worst strain.
BAD_GAUGE = {
    "none": (3.3, 0.88, 1.8),
    "k03": (5.4, 1.8, 4.3),
    "k08": (3.2, 0.88, 3.5),
    "k14": (3.3, 0.88, 1.8),
    "k16": (4.9, 1.35, 3.1),
    "k21": (8.7, 1.8, 4.1),
    "a12": (3.3, 0.88, 1.8),
}


def rows():
    for case in corner.RUNS:
        yield from accuracy(case)
    yield from badly_modelled_gauge()
    yield from selection()
    yield from speed()


def accuracy(case):
    limits, errors, shares = LIMITS[case], defaultdict(list), defaultdict(list)
    for seed in SEEDS:
        truth = truth_of(case, SECONDS, seed)
        run, excited = estimate(measured(truth, seed)), excited_loads(truth)
        errors["estimates left empty once settled", limits.empty_cells].append(hold_over_gaps(run))
        for load in excited:
            key = f"{load}, RMS % of range", limits.load_percent[load]
            errors[key].extend(percent_of_range(run, truth, [load]))
        if idle := [load for load in LOADS if load not in excited]:
            levers = [corner.LEVERS[LOADS.index(load)] for load in idle]
            key = "loads hardly excited, RMS N at the tyre", limits.idle_load_N
            errors[key].extend(corner.rms_errors(run, truth, idle) / levers)
        for least, most_percent in ((10, limits.large_strain_percent), (2, limits.small_strain_percent)):
            key = f"unread strains of {least} microstrain or more, RMS % of range", most_percent
            errors[key].extend(percent_of_range(run, truth, unread_strains(truth, least)))
        unread = unread_strains(truth, 0)
        key = "all unread strains, RMS microstrain", limits.strain_microstrain
        errors[key].extend(corner.rms_errors(run, truth, unread))
        for label, names, least_percent in (
            ("loads", LOADS, STATED_PERCENT),
            ("unread strains", unread, limits.strains_covered_percent),
            ("travel", ["travel_mm"], limits.travel_covered_percent),
        ):
            key = f"{label} within the 95 % bounds, %", least_percent
            shares[key].append(corner.covered_percent(run, truth, names).mean())
        key = "the least covered load, %", limits.worst_load_covered_percent
        shares[key].extend(corner.covered_percent(run, truth, LOADS))
        # Coverage alone is met by any bound that is wide enough.
        sigmas = [np.nanmedian(run[load.replace("_", "_sigma_")]) / np.ptp(truth[load]) for load in excited]
        errors["widest median 95 % bound of a load, % of range", limits.bound_percent].append(
            200 * max(sigmas)
        )
    for (quantity, at_most), values in errors.items():
        yield Row(case, quantity, np.max(values), at_most=at_most)
    for (quantity, at_least), values in shares.items():
        yield Row(case, quantity, np.min(values), STATED_PERCENT, "stated", at_least=at_least)


def hold_over_gaps(run):
    """Scores an empty estimate as the one before it, and gives their number."""
    count = 0
    for name in (*LOADS, *corner.STRAINS):
        for sample in np.flatnonzero(np.isnan(run[name][corner.SETTLED])) + corner.SETTLED.start:
            run[name][sample] = run[name][sample - 1]
            count += 1
    return count


def badly_modelled_gauge():
    """Section 5.2: one gauge that is read responds 20 % less than the model has it."""
    truth = truth_of(ROAD, SECONDS, SEEDS[0])
    good, loads, strains = measured(truth), excited_loads(truth), unread_strains(truth)
    runs = {"none": estimate(good)} | {
        name[:3]: estimate(good | {name: 0.8 * good[name]}) for name in corner.READ
    }
    for gauge, run in runs.items():
        case, (most_load, most_median, most_strain) = f"gauge 20 % off its model: {gauge}", BAD_GAUGE[gauge]
        load, strain = percent_of_range(run, truth, loads), percent_of_range(run, truth, strains)
        yield Row(case, "worst excited load, RMS % of range", load.max(), at_most=most_load)
        yield Row(case, "median unread strain, RMS % of range", np.median(strain), at_most=most_median)
        yield Row(case, "worst unread strain, RMS % of range", strain.max(), at_most=most_strain)


def selection():
    """Section 5.3. The others also pass steps 2 and 3, and are ranked among random sets that can run."""
    training, truth = truth_of("4 Hz", SECONDS, SEEDS[1]), truth_of(ROAD, SECONDS, SEEDS[1])
    recording = Recording(stacked(training, LOADS), stacked(measured(training), corner.STRAINS))
    found = select_gauges(corner.SHEET, corner.CONFIG.rate_hz, 6, recording)
    fit = np.flatnonzero((found.amplitude >= LEAST_AMPLITUDE_MICROSTRAIN) & (found.mismatch <= MOST_MISMATCH))
    random = np.random.default_rng(0)
    sets = np.array([random.choice(fit, 6, replace=False) for _ in range(1000)])
    design = design_corner(corner.SHEET)
    sets = sets[[seen_loads(design, chosen).all() for chosen in sets]]
    yield Row("gauges", "random sets that tell all six loads, %", len(sets) / 10, at_least=6, at_most=9)
    ranked = sets[np.argsort(-observability(found.sensitivities, sets))]
    errors = {}
    for label, chosen, most_N, most_percent in (
        ("selected", found.chosen, 35, 3.8),
        ("median", ranked[len(sets) // 2], 220, 14.3),
        ("worst", ranked[-1], 1500, 44),
    ):
        run = estimate(measured(truth), gauges=[corner.SHEET.gauge_names()[i] for i in chosen])
        errors[label] = percent_of_range(run, truth, excited_loads(truth)).max()
        case, gain_N = f"gauges: {label}", 1 / observability(found.sensitivities, [chosen])[0]
        yield Row(case, "N a microstrain", gain_N, at_most=most_N)
        yield Row(case, "worst excited load on the road, RMS % of range", errors[label], at_most=most_percent)
    yield Row(
        "gauges",
        "error of the median set over the selected",
        errors["median"] / errors["selected"],
        at_least=3.2,
    )


def speed():
    truth = truth_of(ROAD, SECONDS, SEEDS[0])
    whole = Block(corner.READ, truth["time_s"], stacked(measured(truth), corner.READ))
    for samples in (10, 2048):
        pipeline = Pipeline(corner.CONFIG)
        pipeline.start(corner.READ, "the study")
        start = time.process_time()
        for first in range(0, len(whole), samples):
            pipeline.step(whole.cut(first, first + samples))
        share = (time.process_time() - start) / SECONDS
        yield Row(f"1 kHz in blocks of {samples}", "processor time over real time", share, at_most=0.25)
