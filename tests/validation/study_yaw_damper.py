"""The default yaw damper monitor on sound and weak pairs: at random, beside other faults, and in service."""

from collections import defaultdict
from functools import cache

import numpy as np

from monitor.rig.rail import RailRun
from tests.support.ideal_commissioning import ideal_sheet
from tests.support.in_service import DIFFERENCES, draw_vehicle
from tests.support.sensed import sensed
from tests.support.yaw_damper_runs import FIVE_SENSORS, rms, run_yaw_damper, weak_pair
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import SHEET
from tests.validation.row import Row

SECONDS, SETTLED_S, SEED = 40, 20, 900
RANDOM_RUNS, RANDOM_SECONDS, RANDOM_SEED, SUDDEN_S = 36, 45, 7000, 15
IN_SERVICE_SEEDS, FLEET_SEEDS = range(101, 111), range(4000, 4030)


def rows():
    return with_measured_bounds("yaw_damper", measured_rows())


def measured_rows():
    yield baseline_row()
    for sensors in (5, 3):
        for commissioned in (False, True):
            yield from random_rows(sensors, commissioned)
    yield from stiffness_rows()
    yield from hard_rows()
    yield from in_service_rows()
    yield from sound_fleet_rows()


@cache
def random_run(number):
    """Half are sound. The others have 0.7 or 0.4 throughout, or fall to 0.3."""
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


def baseline_row():
    """The simplest rival: a limit on the bogie's yaw rate, set just above that of the sound runs."""
    levels = [(read["bogie1_gz"].std(), health) for read, health, _ in map(random_run, range(RANDOM_RUNS))]
    limit = max(level for level, health in levels if health == 1)
    found = np.mean([level > limit for level, health in levels if health < 1])
    return Row("a limit on the RMS yaw rate", "share of weak runs with an alarm", found, at_most=0.5)


def random_rows(sensors, commissioned):
    """These coaches are their data sheet, so commissioning would only mark it as such."""
    sheet = SHEET.model_copy(update={"commissioned": commissioned})
    errors, sigmas, alarmed = [], [], defaultdict(list)
    for number in range(RANDOM_RUNS):
        read, health, onset_s = random_run(number)
        run = run_yaw_damper(read, sheet=sheet, sensors=sensors)
        late = run["time_s"] > onset_s + SETTLED_S
        errors += [*run["health"][late] - health]
        sigmas += [*run["health_sigma"][late]]
        alarmed[health].append(bool(run.raised()))
    label = f"{sensors} sensors, {RANDOM_RUNS} random runs, {'' if commissioned else 'not '}commissioned"
    yield Row(label, "sound runs with an alarm", sum(alarmed.pop(1.0)), at_most=0)
    for health, raised in alarmed.items():
        least = 1 if health < 0.5 else None
        yield Row(label, f"share of runs at health {health:g} with an alarm", np.mean(raised), at_least=least)
    yield from error_rows(label, errors, sigmas)


def stiffness_rows():
    runs = [run_yaw_damper(random_run(number)[0], stiffness=True) for number in range(RANDOM_RUNS)]
    errors, sigmas = np.transpose([(run["stiffness"][-1] - 1, run["stiffness_sigma"][-1]) for run in runs])
    label = f"{RANDOM_RUNS} random runs with the stiffness"
    yield Row(label, "RMS error of the last stiffness", rms(errors))
    yield Row(label, "share of errors within two sigma", np.mean(np.abs(errors) <= 2 * sigmas), 0.95)


def error_rows(label, errors, sigmas):
    told = ~np.isnan(errors)
    errors, sigmas = np.array(errors)[told], np.array(sigmas)[told]
    yield Row(label, "share of rows with a health", told.mean())
    yield Row(label, "RMS error of the health", rms(errors))
    yield Row(label, "worst error of the health", np.abs(errors).max())
    yield Row(label, "median sigma", np.median(sigmas))
    yield Row(label, "share of errors within two sigma", np.mean(np.abs(errors) <= 2 * sigmas), 0.95)


def hard_rows():
    """Sound pairs where the health might drift, or take the blame for something else."""
    rear = [{"name": f"yaw_damper_rear_{side}", "health": 0.3} for side in ("left", "right")]
    lateral = [{"name": "lateral_damper_front_left", "health": 0.1}]
    vertical = [{"name": "vertical_damper_front_left", "health": 0.1}]
    for case, seconds, changes in (
        ("150 s on smooth track", 150, {"track": {"scale": 0.6}}),
        ("conicity 0.3 for the sheet's 0.15", 40, {"conicity": 0.3}),
        ("conicity 0.07", 40, {"conicity": 0.07}),
        ("friction 0.15", 40, {"friction": 0.15}),
        ("rear pair at 0.3", 40, {"damper_faults": rear}),
        ("a lateral damper at 0.1", 40, {"damper_faults": lateral}),
        ("a vertical damper at 0.1", 40, {"damper_faults": vertical}),
        ("load 1.4, untold", 40, {"load_factor": 1.4}),
        ("braking from 220 to 90 km/h", 40, {"speed_kmh": ((0, 220), (40, 90))}),
    ):
        read = five_sensors(
            RailRun(**{"speed_kmh": 170, "spring_scatter": 0.02} | changes), seconds, SEED + 1
        )
        for sensors in (5, 3):
            run = run_yaw_damper(read, sensors=sensors)
            late = run["time_s"] > seconds - SETTLED_S
            yield Row(f"{sensors} sensors, {case}", "last health", np.nanmean(run["health"][late]))
            yield Row(f"{sensors} sensors, {case}", "alarms", len(run.raised()), at_most=0)


def in_service_rows():
    """Coaches with all the ordinary differences. Five sensors cannot test the sheet, so no gate helps."""
    errors, sigmas, alarms = defaultdict(list), defaultdict(list), defaultdict(list)
    for seed in IN_SERVICE_SEEDS:
        vehicle, random = draw_vehicle("coach", seed), np.random.default_rng(seed)
        service = {"speed_kmh": random.uniform(120, 220), "load_factor": random.uniform(0.9, 1.25)}
        for health in (1.0, 0.7, 0.4):
            read = vehicle.run(SECONDS, seed, damper_faults=weak_pair(health), **service).channels
            for state, sheet in (("not commissioned", None), ("ideally commissioned", ideal_sheet(vehicle))):
                run = run_yaw_damper({name: read[name] for name in FIVE_SENSORS}, sheet=sheet)
                alarms[state, health].append(bool(run.raised()))
                late = run["time_s"] > SETTLED_S
                errors[state] += [*run["health"][late] - health]
                sigmas[state] += [*run["health_sigma"][late]]
    for state in errors:
        label = f"{len(IN_SERVICE_SEEDS)} coaches in service, {state}"
        yield Row(label, "sound runs with an alarm", sum(alarms[state, 1.0]), at_most=0)
        for health in (0.7, 0.4):
            yield Row(
                label, f"share of runs at health {health} with an alarm", np.mean(alarms[state, health])
            )
        yield from error_rows(label, errors[state], sigmas[state])


def sound_fleet_rows():
    """Each coach has some of the ordinary differences, which hides them better than having all."""
    errors, sigmas, alarms = defaultdict(list), defaultdict(list), defaultdict(int)
    for seed in FLEET_SEEDS:
        random = np.random.default_rng(seed)
        vehicle = draw_vehicle("coach", seed, [name for name in DIFFERENCES if random.random() < 0.6])
        service = {"speed_kmh": random.uniform(90, 260), "load_factor": random.uniform(0.85, 1.3)}
        read = vehicle.run(SECONDS, seed, track={"scale": random.uniform(0.4, 1.8)}, **service).channels
        for sensors in (5, 3):
            run = run_yaw_damper({name: read[name] for name in FIVE_SENSORS}, sensors=sensors)
            late = run["time_s"] > SETTLED_S
            errors[sensors] += [*run["health"][late] - 1]
            sigmas[sensors] += [*run["health_sigma"][late]]
            alarms[sensors] += bool(run.raised())
    for sensors, count in alarms.items():
        label = f"{sensors} sensors, {len(FLEET_SEEDS)} sound coaches in service, not commissioned"
        yield Row(label, "sound runs with an alarm", count, at_most=0)
        yield from error_rows(label, errors[sensors], sigmas[sensors])


def five_sensors(run, seconds, seed):
    read = sensed(SHEET, run, seconds, seed)
    return {name: read[name] for name in FIVE_SENSORS}
