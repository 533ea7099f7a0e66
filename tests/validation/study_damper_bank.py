"""The damper bank in a sample of Jesussek's robustness study, on the simulated coach."""

from collections import Counter

import numpy as np

from monitor.framework.alarms.findings import pair_of
from monitor.framework.alarms.sheet_advice import SUSPENSION_MODEL
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitor, run_monitors
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import FAULTY_HEALTH, JESUSSEK_CHANNELS, SHEET, cases
from tests.validation.row import Row

SOURCE = "Jesussek, 4.2.4"
RUNS = 24
"""Half are sound, and each of the twelve dampers is weak once."""
WHOLE_STUDY_RUNS = 360
"""Takes ten minutes of a core, so it runs only as `python -m tests.validation.study_damper_bank`."""
IN_SERVICE_SECONDS, IN_SERVICE_HEALTH = 40, 0.65
IN_SERVICE_FAULTS = {
    101: "vertical_damper_rear_left",
    102: "yaw_damper_front_right",
    103: "lateral_damper_rear_left",
}
"""By the vehicle's seed."""


def rows():
    return with_measured_bounds("damper_bank", measured_rows())


def measured_rows(count=RUNS):
    yield from sensor_set_rows("All sensors", ("speed_m_s", *SHEET.sensors), count, least_found=0.95)
    yield from sensor_set_rows("His 14 accelerometers", JESUSSEK_CHANNELS, count, least_found=170 / 180)
    yield from in_service_rows()


def in_service_rows():
    """Before commissioning one piece of advice is due, and afterwards the weak damper's name."""
    advised = blamed = found = wrong = 0
    for seed, weak in IN_SERVICE_FAULTS.items():
        vehicle, random = draw_vehicle("coach", seed), np.random.default_rng(seed)
        read = vehicle.run(
            IN_SERVICE_SECONDS,
            seed,
            speed_kmh=random.uniform(120, 220),
            load_factor=random.uniform(0.9, 1.25),
            damper_faults=[{"name": weak, "health": IN_SERVICE_HEALTH}],
        ).channels
        before, after = (
            [
                alarm.subject
                for run in run_monitors(config, ["damper_bank"], read).values()
                for alarm in run.raised()
            ]
            for config in ("coach", config_with("coach", ideal_sheet(vehicle)))
        )
        true = {weak, pair_of(weak)}
        advised += before.count(SUSPENSION_MODEL) == 1
        blamed += len(set(before) - true - {SUSPENSION_MODEL})
        found, wrong = found + bool(true & set(after)), wrong + len(set(after) - true)
    count = len(IN_SERVICE_FAULTS)
    label = f"{count} coaches in service"
    yield Row(f"{label}, not commissioned", "runs with one piece of advice", advised, at_least=count)
    yield Row(f"{label}, not commissioned", "sound dampers and channels blamed", blamed, at_most=0)
    yield Row(f"{label}, ideally commissioned", "dampers at 65 % found", found, at_least=count)
    yield Row(f"{label}, ideally commissioned", "other alarms", wrong, at_most=0)


def sensor_set_rows(label, channels, count, least_found):
    false_alarms, healthy_km, confusion, errors = 0, 0.0, {name: [] for name in SHEET.dampers}, []
    signs = Counter()
    for case in cases(count):
        read = case.channels()
        run = run_monitor("coach", "damper_bank", {name: read[name] for name in channels})
        subjects = {alarm.subject for alarm in run.raised()}
        if case.faulty:
            confusion[case.faulty].append(subjects)
        else:
            false_alarms, healthy_km = false_alarms + len(subjects), healthy_km + case.distance_km
        errors += pair_errors(run, case.faulty)
        signs.update(indicator_signs(run, case.faulty))
    faults = [(name, subjects) for name, runs in confusion.items() for subjects in runs]
    found = np.mean([bool(subjects & {name, pair_of(name)}) for name, subjects in faults])
    wrong = sum(len(subjects - {name, pair_of(name)}) for name, subjects in faults)
    error, sigma = np.transpose([pair for pair in errors if np.isfinite(pair).all()])
    yield Row(label, f"false alarms in {healthy_km:.0f} healthy km", false_alarms, 0, SOURCE, at_most=0)
    yield Row(label, f"share of {len(faults)} faults at 70 % found", found, 1, SOURCE, at_least=least_found)
    yield Row(label, "other alarms in runs with a fault", wrong, at_most=0)
    yield Row(label, "RMS error of a pair's health", np.sqrt(np.mean(error**2)))
    yield Row(label, "share of errors within two sigma", np.mean(np.abs(error) <= 2 * sigma), 0.95)
    yield Row(label, "indicator: share of weak dampers negative", signs["negative"] / len(faults), 1, SOURCE)
    yield Row(label, "indicator: share of weak pairs lowest", signs["lowest"] / len(faults), 1, SOURCE)
    yield Row(label, "indicator: sound runs with one negative", signs["false"], 0, SOURCE)
    for kind in ("vertical", "lateral", "yaw"):
        own = [(name, subjects) for name, subjects in faults if name.startswith(kind)]
        named = np.mean([bool(subjects & {name, pair_of(name)}) for name, subjects in own])
        yield Row(label, f"share of weak {kind} dampers found", named)
        if kind != "lateral":
            yield Row(
                label,
                f"share of weak {kind} dampers named by side",
                np.mean([name in subjects for name, subjects in own]),
            )


def indicator_signs(run, faulty):
    last = {name: run[f"{name}_fault_indicator"][-1] for name in SHEET.dampers}
    lowest = min(last, key=last.get)
    if not faulty:
        return {"false": int(last[lowest] < 0)}
    return {"negative": int(last[faulty] < 0), "lowest": int(pair_of(lowest) == pair_of(faulty))}


def pair_errors(run, faulty):
    """The last error of each pair's mean health, with the mean of its stated uncertainties."""
    for pair in dict.fromkeys(map(pair_of, SHEET.dampers)):
        sides = [name for name in SHEET.dampers if pair_of(name) == pair]
        error = [run[f"{name}_health"][-1] - (FAULTY_HEALTH if name == faulty else 1) for name in sides]
        yield np.mean(error), np.mean([run[f"{name}_health_sigma"][-1] for name in sides])


if __name__ == "__main__":
    for row in sensor_set_rows(
        "His 14 accelerometers", JESUSSEK_CHANNELS, WHOLE_STUDY_RUNS, least_found=None
    ):
        print(f"{row.ours:8.4g}  {row.quantity}")
