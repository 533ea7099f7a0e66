"""The damper bank in a sample of Jesussek's robustness study, on the simulated coach."""

from collections import Counter

import numpy as np

from monitor.framework.alarms.findings import pair_of
from tests.support.running import run_monitor
from tests.validation.robustness_runs import FAULTY_HEALTH, JESUSSEK_CHANNELS, SHEET, STUDY_RUNS, cases
from tests.validation.row import Row

SOURCE = "Jesussek, 4.2.4"


def rows(count=STUDY_RUNS):
    yield from sensor_set_rows("All sensors", ("speed_m_s", *SHEET.sensors), count, least_found=0.95)
    yield from sensor_set_rows("His 14 accelerometers", JESUSSEK_CHANNELS, count, least_found=None)


def sensor_set_rows(label, channels, count, least_found):
    false_alarms, healthy_km, confusion, errors = 0, 0.0, {name: [] for name in SHEET.dampers}, []
    for case in cases(count):
        read = case.channels()
        run = run_monitor("coach", "damper_bank", {name: read[name] for name in channels})
        subjects = {alarm.subject for alarm in run.raised()}
        if case.faulty:
            confusion[case.faulty].append(subjects)
        else:
            false_alarms, healthy_km = false_alarms + len(subjects), healthy_km + case.distance_km
        errors += pair_errors(run, case.faulty)
    faults = [(name, subjects) for name, runs in confusion.items() for subjects in runs]
    found = np.mean([bool(subjects & {name, pair_of(name)}) for name, subjects in faults])
    wrong = sum(len(subjects - {name, pair_of(name)}) for name, subjects in faults)
    error, sigma = np.transpose([pair for pair in errors if np.isfinite(pair).all()])
    yield Row(label, f"false alarms in {healthy_km:.0f} healthy km", false_alarms, 0, SOURCE, at_most=0)
    yield Row(label, f"share of {len(faults)} faults at 70 % found", found, 1, SOURCE, at_least=least_found)
    yield Row(label, "sound dampers blamed beside a weak one", wrong, at_most=0)
    yield Row(label, "RMS error of a pair's health", np.sqrt(np.mean(error**2)))
    yield Row(label, "share of errors within two sigma", np.mean(np.abs(error) <= 2 * sigma), 0.95)
    for name, runs in confusion.items():
        named = Counter(subject for subjects in runs for subject in subjects or ["nothing"])
        for subject, times in named.most_common():
            yield Row(f"{label}, weak {name}", f"share of runs that name {subject}", times / len(runs))


def pair_errors(run, faulty):
    """The last error of each pair's mean health, with the mean of its stated uncertainties."""
    for pair in dict.fromkeys(map(pair_of, SHEET.dampers)):
        sides = [name for name in SHEET.dampers if pair_of(name) == pair]
        error = [run[f"{name}_health"][-1] - (FAULTY_HEALTH if name == faulty else 1) for name in sides]
        yield np.mean(error), np.mean([run[f"{name}_health_sigma"][-1] for name in sides])
