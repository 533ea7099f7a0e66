"""Jesussek's six test cases (4.2.3) on his 14 accelerometers: by his printed indicator, and by the monitor.

He gives neither his speed nor his Q and R, so the coach's line speed and the monitor's noise stand in.
"""

from functools import cache

import numpy as np

from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.alarms.findings import pair_of
from monitor.rail.damper_bank.design import Plan
from monitor.rig.rail import RailRun
from tests.support.responses import Responses
from tests.support.running import run_monitor
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import FAULTY_HEALTH, JESUSSEK_CHANNELS, RATE_HZ, SHEET, Case
from tests.validation.row import Row

SOURCE = "Jesussek, 4.2.3"
SPEED_KMH, FIRST_SEED, SETTLING_S = 200, 30_000, 2
SENSORS = JESUSSEK_CHANNELS[1:]
HIS_CASES = {
    "1, sound": (),
    "2, vertical damper": ("vertical_damper_front_left",),
    "3, yaw damper": ("yaw_damper_front_left",),
    "4, lateral damper": ("lateral_damper_front_left",),
    "5, three kinds": tuple(f"{kind}_damper_front_right" for kind in ("vertical", "yaw", "lateral")),
    "6, all vertical dampers": tuple(name for name in SHEET.dampers if name.startswith("vertical")),
}
SOUND_VARIATIONS = {
    "Sound, 20 % heavier": {"load_factor": 1.2},
    "Sound, 20 % lighter": {"load_factor": 0.8},
    "Sound, track 3 times as rough": {"track": {"scale": 3}},
}
"""The ends of his robustness study (4.2.4)."""


def rows():
    return with_measured_bounds("damper_bank_published", measured_rows())


def measured_rows():
    runs = [(f"Case {label}", weak, {}) for label, weak in HIS_CASES.items()]
    runs += [(label, (), change) for label, change in SOUND_VARIATIONS.items()]
    for seed, (label, weak, change) in enumerate(runs, FIRST_SEED):
        faults = [{"name": name, "health": FAULTY_HEALTH} for name in weak]
        read = Case(seed, RailRun(speed_kmh=SPEED_KMH, damper_faults=faults, **change), None).channels()
        run = run_monitor("coach", "damper_bank", {name: read[name] for name in JESUSSEK_CHANNELS})
        columns = {name: run[f"{name}_fault_indicator"][-1] for name in SHEET.dampers}
        yield from indicator_rows(label, "as printed", printed_indicators(read), weak)
        yield from indicator_rows(label, "columns", columns, weak)
        subjects = {alarm.subject for alarm in run.raised()}
        if weak:
            found = sum(bool(subjects & {name, pair_of(name)}) for name in weak)
            yield Row(label, "alarms: weak dampers found", found, len(weak), SOURCE, at_least=len(weak))
        yield Row(label, "alarms: others", len(subjects - {*weak, *map(pair_of, weak)}), 0, SOURCE, at_most=0)


def indicator_rows(label, form, indicators, weak):
    """He cannot tell the sides of a pair, so a negative partner is no error."""
    negative, weak_pairs = {name for name, value in indicators.items() if value < 0}, set(map(pair_of, weak))
    if weak:
        yield Row(label, f"{form}: weak dampers negative", len(negative & set(weak)), len(weak), SOURCE)
    if len(weak) == 1:
        lowest = pair_of(min(indicators, key=indicators.get))
        yield Row(label, f"{form}: the weak pair is lowest", int(lowest in weak_pairs), 1, SOURCE)
    yield Row(
        label, f"{form}: sound pairs negative", len(set(map(pair_of, negative)) - weak_pairs), 0, SOURCE
    )


@cache
def printed_filters():
    """The sound vehicle and each damper weak, all linear and at the sheet's load."""
    plan = Plan(SHEET, SENSORS, np.ones(len(SENSORS), bool), RATE_HZ)
    return list(plan.hypotheses(SPEED_KMH / KMH_PER_M_S, 1.0))[: 1 + len(SHEET.dampers)]


def printed_indicators(read):
    """(4.42), (4.50) and (4.51) on every sample, unfiltered. His sensors have no offsets."""
    y = np.column_stack([read[name] - read[name].mean() for name in SENSORS])
    mean_errors = []
    for f, g, c, root in printed_filters():
        (predicted,) = Responses(f[None], g[None, :, : len(SENSORS)], c[None], samples=len(y)).run(y)
        white = (y - predicted)[SETTLING_S * RATE_HZ :] @ np.linalg.inv(root).T
        mean_errors.append(np.mean(np.sum(white**2, axis=1)))
    return dict(zip(SHEET.dampers, np.subtract(mean_errors[1:], mean_errors[0]), strict=True))
