"""Tordela's tables 4.1 to 4.6 beside ours, and the yaw damper monitor on sound and weak pairs at random."""

from collections import defaultdict
from functools import cache

import numpy as np

from monitor.rig.rail import RailRun, simulate_rail
from tests.support.ideal_commissioning import ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.sensed import sensed
from tests.support.yaw_damper_runs import FIVE_SENSORS, run_yaw_damper, weak_pair
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import RATE_HZ, SHEET
from tests.validation.row import Row

SECONDS, SETTLED_S, SEED = 40, 20, 900
RANDOM_RUNS, RANDOM_SECONDS, RANDOM_SEED, SUDDEN_S = 12, 45, 7000, 15
IN_SERVICE_SEEDS = range(101, 107)
# By table: sensors, whether the stiffness is estimated, the health, and the paper's errors of the damping,
# the stiffness, and the leading and trailing wheelsets' lateral forces.
TABLES = {
    "4.1": (5, False, 1.0, 0.0346, None, 0.0401, 0.0702),
    "4.2": (5, False, 0.4, 0.175, None, 0.0425, 0.0829),
    "4.3": (3, False, 1.0, 0.075, None, 0.0443, 0.184),
    "4.4": (3, False, 0.4, 0.197, None, 0.192, 0.381),
    "4.5": (5, True, 1.0, 0.0371, 0.0675, 0.0401, 0.0702),
    "4.6": (5, True, 0.4, 0.1945, 0.0822, 0.0528, 0.1067),
}


def rows():
    return with_measured_bounds("yaw_damper", measured_rows())


def measured_rows():
    yield from table_rows()
    yield from random_rows(5)
    yield from random_rows(3)
    yield from hard_rows()
    yield from in_service_rows()


def table_rows():
    runs = {}
    for health in (1.0, 0.4):
        run = RailRun(speed_kmh=250, spring_scatter=0.02, damper_faults=weak_pair(health))
        plant = simulate_rail(SHEET, run, SECONDS, RATE_HZ, SEED)
        runs[health] = five_sensors(run, SECONDS, SEED), plant.truth["forces"]
    for table, (sensors, stiffness, health, damping_error, stiffness_error, *force_errors) in TABLES.items():
        case = f"{sensors} sensors{' with stiffness' * stiffness}, health {health:g}"
        source, (read, forces) = f"Tordela, table {table}", runs[health]
        run = run_yaw_damper(read, sensors=sensors, stiffness=stiffness)
        late = run["time_s"] > SETTLED_S
        yield Row(
            case,
            "damping, error over its value",
            rms(run["health"][late] / health - 1),
            damping_error,
            source,
        )
        if stiffness:
            yield Row(
                case, "stiffness; nan if not told", rms(run["stiffness"][late] - 1), stiffness_error, source
            )
        run = run_yaw_damper(read, sensors=sensors, stiffness=stiffness, contact="random_walk")
        late = np.flatnonzero(run["time_s"] > SETTLED_S)
        for ws, paper in zip(("ws1", "ws2"), force_errors, strict=True):
            real_N = (forces[f"y_{ws}_left_N"] + forces[f"y_{ws}_right_N"])[late]
            error = rms(run[f"y_{ws}_N"][late] - real_N) / np.ptp(real_N)
            yield Row(case, f"lateral force of {ws}, error over its range", error, paper, source)


@cache
def random_run(number):
    """Half are sound. The others have 0.7 or 0.4 throughout, or fall to 0.3. None served for tuning."""
    random = np.random.default_rng(RANDOM_SEED + number)
    health, onset_s = ((0.7, 0), (0.4, 0), (0.3, SUDDEN_S))[number // 2 % 3] if number % 2 else (1.0, 0)
    run = RailRun(
        speed_kmh=random.uniform(120, 280),
        load_factor=random.uniform(0.8, 1.2),
        track={
            "scale": random.uniform(0.5, 3),
            "slope": random.uniform(-0.5, 0.5),
            "gauge_change_mm": random.uniform(-5, 5),
        },
        spring_scatter=0.02,
        creep_scale=random.uniform(0.75, 1.25),
        conicity=SHEET.contact.conicity * random.uniform(0.9, 1.1),
        damper_faults=[fault | {"time_s": onset_s} for fault in weak_pair(health)],
    )
    return five_sensors(run, RANDOM_SECONDS, RANDOM_SEED + number), health, onset_s


def random_rows(sensors):
    errors, sigmas, alarmed = [], [], defaultdict(list)
    for number in range(RANDOM_RUNS):
        read, health, onset_s = random_run(number)
        run = run_yaw_damper(read, sensors=sensors)
        late = run["time_s"] > onset_s + SETTLED_S
        errors += [*run["health"][late] - health]
        sigmas += [*run["health_sigma"][late]]
        alarmed[health].append(bool(run.raised()))
    told = ~np.isnan(errors)
    errors, sigmas = np.array(errors)[told], np.array(sigmas)[told]
    label = f"{sensors} sensors, {RANDOM_RUNS} random runs"
    yield Row(label, "sound runs with an alarm", sum(alarmed.pop(1.0)), at_most=0)
    for health, raised in alarmed.items():
        least = 1 if health < 0.5 else None
        yield Row(label, f"share of runs at health {health:g} with an alarm", np.mean(raised), at_least=least)
    yield Row(label, "share of rows with a health", told.mean())
    yield Row(label, "RMS error of the health", rms(errors))
    yield Row(label, "worst error of the health", np.abs(errors).max())
    yield Row(label, "median sigma", np.median(sigmas))
    yield Row(label, "share of errors within two sigma", np.mean(np.abs(errors) <= 2 * sigmas), 0.95)


def hard_rows():
    """Sound pairs where the health might drift, or take the blame for something else."""
    rear = [{"name": f"yaw_damper_rear_{side}", "health": 0.3} for side in ("left", "right")]
    lateral = [{"name": "lateral_damper_front_left", "health": 0.1}]
    for case, seconds, changes in (
        ("150 s on smooth track", 150, {"track": {"scale": 0.6}}),
        ("conicity 0.3 for the sheet's 0.15", 40, {"conicity": 0.3}),
        ("conicity 0.07", 40, {"conicity": 0.07}),
        ("friction 0.15", 40, {"friction": 0.15}),
        ("rear pair at 0.3", 40, {"damper_faults": rear}),
        ("a lateral damper at 0.1", 40, {"damper_faults": lateral}),
    ):
        read = five_sensors(RailRun(speed_kmh=170, spring_scatter=0.02, **changes), seconds, SEED + 1)
        for sensors in (5, 3):
            run = run_yaw_damper(read, sensors=sensors)
            late = run["time_s"] > seconds - SETTLED_S
            yield Row(f"{sensors} sensors, {case}", "last health", np.nanmean(run["health"][late]))
            yield Row(f"{sensors} sensors, {case}", "alarms", len(run.raised()), at_most=0)


def in_service_rows():
    """Coaches with all the ordinary differences. Five sensors cannot test the sheet, so no gate helps."""
    outside, alarms = defaultdict(list), defaultdict(list)
    for seed in IN_SERVICE_SEEDS:
        vehicle, random = draw_vehicle("coach", seed), np.random.default_rng(seed)
        service = {"speed_kmh": random.uniform(120, 220), "load_factor": random.uniform(0.9, 1.25)}
        for health in (1.0, 0.4):
            read = vehicle.run(SECONDS, seed, damper_faults=weak_pair(health), **service).channels
            for state, sheet in (("not commissioned", None), ("ideally commissioned", ideal_sheet(vehicle))):
                run = run_yaw_damper({name: read[name] for name in FIVE_SENSORS}, sheet=sheet)
                alarms[state, health].append(bool(run.raised()))
                missed = np.abs(run["health"] - health) > 2 * run["health_sigma"]
                outside[state] += [*missed[run["time_s"] > SETTLED_S]]
    for state, missed in outside.items():
        label = f"{len(IN_SERVICE_SEEDS)} coaches in service, {state}"
        yield Row(label, "sound runs with an alarm", sum(alarms[state, 1.0]), at_most=0)
        yield Row(label, "share of runs at health 0.4 with an alarm", np.mean(alarms[state, 0.4]))
        yield Row(label, "share of errors within two sigma", 1 - np.mean(missed), 0.95)


def five_sensors(run, seconds, seed):
    read = sensed(SHEET, run, seconds, seed)
    return {name: read[name] for name in FIVE_SENSORS}


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
