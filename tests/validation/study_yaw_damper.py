"""Tordela's tables 4.1 to 4.6 beside ours, and the yaw damper monitor on sound and weak pairs at random."""

import numpy as np

from monitor.rig.rail import RailRun, simulate_rail
from tests.support.sensed import sensed
from tests.support.yaw_damper_runs import FIVE_SENSORS, run_yaw_damper, weak_pair
from tests.validation.robustness_runs import RATE_HZ, SHEET, cases
from tests.validation.row import Row

SECONDS, SETTLED_S, SEED = 40, 20, 900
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
    yield from table_rows()
    yield from random_rows(60)


def table_rows():
    runs = {}
    for health in (1.0, 0.4):
        run = RailRun(speed_kmh=250, spring_scatter=0.02, damper_faults=weak_pair(health))
        read, plant = sensed(SHEET, run, SECONDS, SEED), simulate_rail(SHEET, run, SECONDS, RATE_HZ, SEED)
        runs[health] = {name: read[name] for name in FIVE_SENSORS}, plant.truth["forces"]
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


def random_rows(count, sensor_counts=(5, 3)):
    """The robustness study's runs. At most one damper is at 70 %, so no alarm is due."""
    for sensors in sensor_counts:
        errors, sigmas, alarms = [], [], 0
        for case in cases(count):
            read = case.channels()
            run = run_yaw_damper({name: read[name] for name in FIVE_SENSORS}, sensors=sensors)
            front_weak = (case.faulty or "").startswith("yaw_damper_front")
            late = (run["time_s"] > SETTLED_S) & ~np.isnan(run["health"])
            errors += [*run["health"][late] - (0.85 if front_weak else 1)]
            sigmas += [*run["health_sigma"][late]]
            alarms += bool(run.raised()) and not front_weak
        label = f"{sensors} sensors, {count} random runs"
        yield Row(label, "runs with a false alarm", alarms, at_most=0)
        yield Row(label, "RMS error of the health", rms(errors))
        yield Row(
            label, "share of errors within two sigma", np.mean(np.abs(errors) <= 2 * np.array(sigmas)), 0.95
        )


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
