"""Jesussek's robustness study for damper_health, on the simulated coach: 24 runs of 40 s.

Twelve more runs have a weak blow-off valve or free play. The sample is what runs in two minutes.
"""

from dataclasses import dataclass

import numpy as np

from monitor.config.loading import load_config
from monitor.framework.alarms.findings import pair_of
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitors
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.robustness_runs import FAULTY_HEALTH, JESUSSEK_CHANNELS, RATE_HZ, SHEET, Case, cases
from tests.validation.row import Row

DAMPERS = list(SHEET.dampers)
SOURCE = "Jesussek, figures 4.21 to 4.31"
JUDGED_S = 40
RUNS = 2 * len(DAMPERS)
WEAR = [
    (damper, *fault)
    for fault, dampers in [
        (("blow_off", 0.4), DAMPERS[:3] + DAMPERS[9:]),
        (("free_play_mm", 1.0), DAMPERS[3:9]),
    ]
    for damper in dampers
]
WEAR_SEED = 20_000


@dataclass(frozen=True)
class Outcome:
    case: Case
    named: frozenset
    """The subjects of all alarms, of any monitor."""
    first_alarm_s: float
    errors: np.ndarray
    sigmas: np.ndarray
    load_error: float
    load_sigma: float

    @property
    def right(self):
        """The subjects that count as finding the fault."""
        faulty = self.case.faulty or ""
        return {faulty, pair_of(faulty)} if faulty.startswith("lateral") else {faulty}


def judge(config, case, channels):
    runs = run_monitors(config, ["damper_health"], channels)
    health, load = runs["damper_health"], runs["load"]
    raised = [alarm for run in runs.values() for alarm in run.raised()]
    shown = {name: health[f"{name}_health"][-1] for name in DAMPERS}
    errors = []
    for name in DAMPERS:
        together = [
            other for other in DAMPERS if pair_of(other) == pair_of(name) and shown[other] == shown[name]
        ]
        errors.append(shown[name] - np.mean([FAULTY_HEALTH if n == case.faulty else 1 for n in together]))
    return Outcome(
        case,
        frozenset(alarm.subject for alarm in raised),
        min((alarm.time_s for alarm in raised), default=np.inf),
        np.array(errors),
        np.array([health[f"{name}_sigma"][-1] for name in DAMPERS]),
        load["load_factor"][-1] - case.run.load_factor,
        load["load_factor_sigma"][-1],
    )


def summarise(label, outcomes):
    healthy, faulty = ([o for o in outcomes if bool(o.case.faulty) == kind] for kind in (False, True))
    errors, sigmas = np.abs([o.errors for o in outcomes]), np.array([o.sigmas for o in outcomes])
    load_errors, load_sigmas = np.abs([(o.load_error, o.load_sigma) for o in outcomes]).T
    found = np.mean([bool(o.named & o.right) for o in faulty])
    yield Row(label, "healthy km", sum(o.case.run.speed_kmh for o in healthy) * JUDGED_S / 3600)
    yield Row(label, "false alarms on them", sum(len(o.named) for o in healthy), 0, SOURCE, at_most=0)
    yield Row(label, "faults found, %", 100 * found, 100, SOURCE, at_least=99)
    yield Row(
        label, "faults named with their side, %", 100 * np.mean([o.case.faulty in o.named for o in faulty])
    )
    yield Row(label, "other parts blamed", sum(len(o.named - o.right) for o in faulty), at_most=0)
    yield Row(label, "median time to the alarm, s", np.median([o.first_alarm_s for o in faulty]))
    yield Row(label, "health, RMS error", np.sqrt(np.mean(errors**2)))
    yield Row(label, "health, worst error", errors.max())
    yield Row(
        label, "health within its 95 % bounds, %", 100 * np.mean(errors < 1.96 * sigmas), 95, at_least=90
    )
    yield Row(label, "load, RMS error", np.sqrt(np.mean(load_errors**2)), at_most=0.02)
    yield Row(
        label,
        "load within its 95 % bounds, %",
        100 * np.mean(load_errors < 1.96 * load_sigmas),
        95,
        at_least=90,
    )


def in_service():
    """Drawn coaches, ideally commissioned. Each runs with one worn damper, and its other eleven are sound."""
    named, wrong, times_s = [], 0, []
    for seed, (damper, key, size) in enumerate(WEAR, start=WEAR_SEED):
        vehicle, random = draw_vehicle("coach", seed), np.random.default_rng(seed)
        run = vehicle.run(
            JUDGED_S,
            track_seed=seed,
            speed_kmh=random.uniform(150, 220),
            load_factor=random.uniform(0.8, 1.2),
            damper_faults=[{"name": damper, key: size}],
        )
        runs = run_monitors(config_with("coach", ideal_sheet(vehicle)), ["damper_health"], run.channels)
        raised = [alarm for monitor in runs.values() for alarm in monitor.raised()]
        right = {damper, pair_of(damper)} if damper.startswith("lateral") else {damper}
        found_s = [alarm.time_s for alarm in raised if alarm.subject in right and key in alarm.evidence]
        named.append(bool(found_s))
        times_s.append(min(found_s, default=np.inf))
        wrong += sum(
            a.subject not in right or ("fault" in a.evidence and key not in a.evidence) for a in raised
        )
    for kind, label in {
        "blow_off": "a valve that opens at 40 %",
        "free_play_mm": "1 mm of free play",
    }.items():
        own = [key == kind for _, key, _ in WEAR]
        yield Row(label, f"named as such, of {sum(own)}", np.sum(named, where=own))
        yield Row(label, "median time to the alarm, s", np.median(np.compress(own, times_s)))
    yield Row("a weak valve or free play", "other parts or faults blamed", wrong, at_most=0)


def endurance(config, case, repeats=6):
    """One healthy run again and again, so that any bias of a window adds up as far as it can."""
    channels = case.channels()
    outcome = judge(config, case, {name: np.tile(channels[name], repeats) for name in JESUSSEK_CHANNELS})
    label = "14 accelerometers, 10 minutes"
    yield Row(label, "false alarms", len(outcome.named), at_most=0)
    yield Row(label, "health, worst error", np.abs(outcome.errors).max())
    yield Row(label, "load, error", abs(outcome.load_error))


def measured_rows():
    config, everything, fourteen = load_config("coach"), [], []
    for case in cases(RUNS):
        channels = {name: x[: JUDGED_S * RATE_HZ] for name, x in case.channels().items()}
        everything.append(judge(config, case, channels))
        fourteen.append(judge(config, case, {name: channels[name] for name in JESUSSEK_CHANNELS}))
    yield from summarise("all sensors", everything)
    yield from summarise("14 accelerometers", fourteen)
    yield from endurance(config, cases(1)[0])
    yield from in_service()


def rows():
    return with_measured_bounds("damper_robustness", measured_rows())
