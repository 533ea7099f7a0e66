"""Simulated vehicles in service: each is commissioned, then run on other tracks, at other speeds and loads.

All monitors of its preset run. It takes about a minute a vehicle; RIDEWATCH_VEHICLES sets their number.
"""

import os
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from monitor.framework.alarms.findings import pair_of
from tests.support.commissioned import QUANTITIES, commission_run, geometry_scores
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitors
from tests.validation.row import Row

# The settings were fixed on vehicles with lower seeds.
FIRST_SEED, VEHICLES = 101, int(os.environ.get("RIDEWATCH_VEHICLES", 30))
TOP_KMH = {"coach": 200, "metro": 80}
HEALTHY_KM = {"coach": 44, "metro": 14}
COMMISSIONING_S, UNCOMMISSIONED_S, FAULT_S, FAULT_RUNS = 150, 50, 40, 4
WEAK = 0.65
ADVICE = ("vehicle_model", "suspension_model")


@dataclass
class Outcome:
    km: float = 0.0
    false_alarms: list = field(default_factory=list)
    advice: int = 0
    found: list = field(default_factory=list)
    health_errors: list = field(default_factory=list)
    """Each in a column: the error, and its standard uncertainty."""
    geometry: list = field(default_factory=list)
    blamed_before: list = field(default_factory=list)
    advice_before: int = 0


def raised(runs):
    return [event for run in runs.values() for event in run.raised()]


def blamed(runs, channels, weak=None):
    """The alarms on sound dampers and channels. The two lateral dampers of a bogie count as one."""
    right = {weak, pair_of(weak)} if weak else set()
    if weak and weak.startswith("lateral"):
        right |= {f"{pair_of(weak)}_{side}" for side in ("left", "right")}
    events = (e for e in raised(runs) if e.subject in channels or "damper" in e.subject)
    return [f"{e.monitor}: {e.subject}" for e in events if e.subject not in right]


def conditions(random, top_kmh, seconds):
    speeds_kmh = random.uniform(0.6, 1, 4) * top_kmh
    profile = np.column_stack(
        [np.linspace(0, seconds, 4), speeds_kmh if seconds > 100 else [speeds_kmh[0]] * 4]
    )
    track = {"scale": random.uniform(0.7, 1.4), "slope": random.uniform(-0.3, 0.3)}
    return {"speed_kmh": profile.tolist(), "load_factor": random.uniform(0.9, 1.25), "track": track}


def preset_of(seed):
    return "metro" if seed % 3 == 0 else "coach"


def one_vehicle(seed):
    preset, random, outcome = preset_of(seed), np.random.default_rng(seed), Outcome()
    vehicle, top_kmh = draw_vehicle(preset, seed), TOP_KMH[preset]
    first = vehicle.run(
        COMMISSIONING_S, 1, speed_kmh=[[0, 0.5 * top_kmh], [100, 0.9 * top_kmh], [150, 0.7 * top_kmh]]
    )
    config, _ = commission_run(preset, first.channels)
    before = run_monitors(
        preset, [], {name: x[-200 * UNCOMMISSIONED_S :] for name, x in first.channels.items()}
    )
    outcome.blamed_before = blamed(before, first.channels)
    outcome.advice_before = sum(event.subject in ADVICE for event in raised(before))

    seconds = round(3600 * HEALTHY_KM[preset] / 2 / (0.8 * top_kmh))
    for track_seed in (2, 3):
        run = vehicle.run(seconds, track_seed, **conditions(random, top_kmh, seconds))
        runs = run_monitors(config, [], run.channels)
        outcome.km += run.truth["track"]["distance_m"][-1] / 1e3
        outcome.false_alarms += blamed(runs, run.channels)
        outcome.advice += sum(event.subject in ADVICE for event in raised(runs))
        outcome.geometry.append(geometry_scores(runs["track"], run))
        health = runs["damper_health"]
        pairs = [(health[f"{name}_health"] - 1, health[f"{name}_sigma"]) for name in config.vehicle.dampers]
        outcome.health_errors.append(np.hstack(pairs))

    for track_seed, weak in enumerate(
        random.choice(list(config.vehicle.dampers), FAULT_RUNS, replace=False).tolist(), 4
    ):
        faults = [{"name": weak, "health": WEAK}]
        run = vehicle.run(FAULT_S, track_seed, damper_faults=faults, **conditions(random, top_kmh, FAULT_S))
        runs = run_monitors(config, ["damper_health"], run.channels)
        outcome.found.append(any(e.subject in (weak, pair_of(weak)) for e in raised(runs)))
        outcome.false_alarms += blamed(runs, run.channels, weak)
    return outcome


def rows():
    seeds, outcomes = range(FIRST_SEED, FIRST_SEED + VEHICLES), []
    with ProcessPoolExecutor() as pool:
        for seed, outcome in zip(seeds, pool.map(one_vehicle, seeds), strict=True):
            outcomes.append(outcome)
            blame = f"{outcome.false_alarms}, and before commissioning {outcome.blamed_before}"
            print(
                f"Vehicle {seed}: {sum(outcome.found)} faults found; wrongly blamed {blame}", file=sys.stderr
            )
    case = "not commissioned"
    yield Row(
        case, "sound dampers and channels blamed", sum(len(o.blamed_before) for o in outcomes), at_most=0
    )
    yield Row(
        case, "share advised exactly once", np.mean([o.advice_before == 1 for o in outcomes]), at_least=0.9
    )
    case = f"{VEHICLES} commissioned vehicles"
    yield Row(case, "healthy km", sum(o.km for o in outcomes), at_least=1000 * VEHICLES / 30)
    yield Row(case, "false damper and sensor alarms", sum(len(o.false_alarms) for o in outcomes), at_most=0)
    yield Row(case, "alarms that the sheet does not fit", sum(o.advice for o in outcomes), at_most=0)
    yield Row(
        case,
        f"dampers at {WEAK:.0%} found",
        np.mean([hit for o in outcomes for hit in o.found]),
        at_least=0.9,
    )
    error, sigma = np.hstack([errors for o in outcomes for errors in o.health_errors])
    known = np.isfinite(error)
    yield Row(case, "health, share of cells filled", known.mean(), at_least=0.9)
    yield Row(case, "health, RMS error", np.sqrt(np.mean(error[known] ** 2)), at_most=0.04)
    shares = {"health": np.mean(np.abs(error / sigma)[known] < 1.96)}
    for quantity, most in zip(QUANTITIES, (0.05, 0.35, 0.15), strict=True):
        errors, within = np.array(
            [scores[quantity] for o in outcomes for scores in o.geometry if quantity in scores]
        ).T
        shares[f"{quantity} D1"] = within.mean()
        yield Row(case, f"{quantity} D1, median error", np.median(errors), at_most=most)
    for name, share in shares.items():
        yield Row(case, f"{name} within its 95 % bounds", share, at_least=0.9)
    yield Row(
        case, "all four within their 95 % bounds", np.mean(list(shares.values())), at_least=0.9, at_most=0.99
    )
