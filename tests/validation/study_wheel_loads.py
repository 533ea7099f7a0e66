"""wheel_loads on the simulated corner, after Risaliti's table 2; accuracy is the worst of five seeds."""

import time

import numpy as np

from monitor.design.gauge_selection import (
    LEAST_AMPLITUDE_MICROSTRAIN,
    MOST_MISMATCH,
    observability,
    select_gauges,
)
from monitor.design.wheel_loads import design_corner, seen_loads
from monitor.records import Block
from monitor.sheets.suspension import LOADS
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


def rows():
    for case in corner.RUNS:
        yield from accuracy(case)
    yield from badly_modelled_gauge()
    yield from selection()
    yield from speed()


def accuracy(case):
    figures = {}
    for seed in SEEDS:
        truth = truth_of(case, SECONDS, seed)
        run, excited = estimate(measured(truth, seed)), excited_loads(truth)
        found = {
            (f"{load}, RMS % of range", 5, None): percent_of_range(run, truth, [load]) for load in excited
        }
        if idle := [load for load in LOADS if load not in excited]:
            levers = [corner.LEVERS[LOADS.index(load)] for load in idle]
            found["loads hardly excited, RMS N at the tyre", None, None] = (
                corner.rms_errors(run, truth, idle) / levers
            )
        for least, bound in ((10, 5), (2, None)):
            label = f"unread strains of {least} microstrain or more, RMS % of range"
            found[label, bound, None] = percent_of_range(run, truth, unread_strains(truth, least))
        unread = unread_strains(truth, 0)
        found["all unread strains, RMS microstrain", None, None] = corner.rms_errors(run, truth, unread)
        for label, names in (("loads", LOADS), ("unread strains", unread), ("travel", ["travel_mm"])):
            found[f"{label} within the 95 % bounds, %", None, 0] = [
                corner.covered_percent(run, truth, names).mean()
            ]
        found["the least covered load, %", None, 0] = corner.covered_percent(run, truth, LOADS)
        for key, values in found.items():
            figures.setdefault(key, []).extend(values)
    for (quantity, at_most, at_least), values in figures.items():
        yield Row(case, quantity, max(values) if at_least is None else min(values), at_most=at_most)


def badly_modelled_gauge():
    """Section 5.2: one gauge that is read responds 20 % less than the model has it."""
    truth = truth_of(ROAD, SECONDS, SEEDS[0])
    good, loads, strains = measured(truth), excited_loads(truth), unread_strains(truth)
    runs = {"none": estimate(good)} | {
        name[:3]: estimate(good | {name: 0.8 * good[name]}) for name in corner.READ
    }
    for gauge, run in runs.items():
        case = f"gauge 20 % off its model: {gauge}"
        yield Row(case, "worst excited load, RMS % of range", percent_of_range(run, truth, loads).max())
        yield Row(
            case, "median unread strain, RMS % of range", np.median(percent_of_range(run, truth, strains))
        )
        yield Row(case, "worst unread strain, RMS % of range", percent_of_range(run, truth, strains).max())


def selection():
    """Section 5.3. The others also pass steps 2 and 3, and are ranked among random sets that can run."""
    training, truth = truth_of("4 Hz", SECONDS, SEEDS[1]), truth_of(ROAD, SECONDS, SEEDS[1])
    recording = stacked(training, LOADS), stacked(measured(training), corner.STRAINS)
    found = select_gauges(corner.SHEET, corner.CONFIG.rate_hz, 6, recording)
    fit = np.flatnonzero((found.amplitude >= LEAST_AMPLITUDE_MICROSTRAIN) & (found.mismatch <= MOST_MISMATCH))
    random = np.random.default_rng(0)
    sets = np.array([random.choice(fit, 6, replace=False) for _ in range(1000)])
    design = design_corner(corner.SHEET)
    sets = sets[[seen_loads(design, chosen).all() for chosen in sets]]
    yield Row("gauges", "random sets that tell all six loads, %", len(sets) / 10)
    ranked = sets[np.argsort(-observability(found.sensitivities, sets))]
    errors = {}
    for label, chosen in (
        ("selected", found.chosen),
        ("median", ranked[len(sets) // 2]),
        ("worst", ranked[-1]),
    ):
        run = estimate(measured(truth), gauges=[corner.SHEET.gauge_names()[i] for i in chosen])
        errors[label] = percent_of_range(run, truth, excited_loads(truth)).max()
        yield Row(f"gauges: {label}", "N a microstrain", 1 / observability(found.sensitivities, [chosen])[0])
        yield Row(f"gauges: {label}", "worst excited load on the road, RMS % of range", errors[label])
    yield Row(
        "gauges",
        "error of the median set over the selected",
        errors["median"] / errors["selected"],
        at_least=2,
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
