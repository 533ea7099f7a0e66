"""Exported monitors in float32 and as FMUs, beside the replay, on the rig's nonlinear plants.

The level is compared cell by cell, over the stretch that the export has given by the end of the run.
"""

import tempfile
from pathlib import Path

import numpy as np

from monitor.export.fmu import export_fmu
from monitor.export.units import unit_of
from tests.support.driving import SEDAN, bend_with_ice, country_road, slide
from tests.support.exported import (
    METRO,
    Exported,
    decided_s,
    largest_difference,
    level_as_replayed,
    simulate_fmu,
    track_alarm_differences,
)
from tests.support.isolators import isolator_test
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, band_pass, rms, track_run
from tests.validation.row import Row
from tests.validation.study_track_uio_vertical import CANTED_CURVE, STOPPING, TIGHT_CURVE

NAME = "track_uio_vertical"
LAPS = 100
CASES = (
    ("metro, 70 km/h, load 1.2", "metro", 110, {"speed_kmh": 70, "load_factor": 1.2}),
    ("metro, 25 s stop", "metro", 150, {"speed_kmh": STOPPING, "load_factor": 1.15}),
    ("metro, 30 km/h, load 0.8", "metro", 170, {"speed_kmh": 30, "load_factor": 0.8}),
    ("metro, canted curve", "metro", 100, {"speed_kmh": 70, "track": {"curves": [CANTED_CURVE]}}),
    ("metro, 135 m curve", "metro", 100, {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}),
    ("coach, 150 km/h, load 1.2", "coach", 80, {"speed_kmh": 150, "load_factor": 1.2}),
)
THERE_AND_BACK = [[0, 70], [60, 70], [80, 0], [85, 0], [105, -70]]
FAULTY_CASES = (
    ("metro, defects", "metro", 170, 70, 16),
    ("metro, defects, there and back", "metro", 190, THERE_AND_BACK, 20),
    ("coach, defects", "coach", 100, 170, 9),
)
# An export's alarms come up to so far behind its level, and the end of a run is never judged.
UNJUDGED_M = {"metro": 300, "coach": 700}


def compare(case, preset, exported, channels):
    level_mm, replay = level_as_replayed(exported.run(channels)), run_monitor(preset, NAME, channels)
    theirs_mm = replay["level_mm"][: len(level_mm)]
    yield Row(
        case, "cells that only one has", int(np.sum(np.isnan(level_mm) != np.isnan(theirs_mm))), at_most=0
    )
    known = np.isfinite(level_mm + theirs_mm)
    apart, size = (rms(band_pass(mm[known], 3, 70)) for mm in (level_mm - theirs_mm, theirs_mm))
    yield Row(case, "relative RMS difference from the replay at 3 to 70 m", apart / size, at_most=2e-4)
    found = track_alarm_differences(
        exported.alarms(channels), replay.alarms, len(level_mm) / 4 - UNJUDGED_M[preset]
    )
    yield Row(case, "alarms that only one raises", found["unmatched"], at_most=0)


def alarm_rows(case, preset, exported, seconds, speed_kmh, typical_mm):
    """Dips and humps of all lengths around the limits, some close together, and a second of lost samples."""
    random = np.random.default_rng(seconds)
    defects = [
        {
            "kind": "level",
            "at_m": at_m,
            "size_mm": random.choice([-1, 1]) * typical_mm * random.uniform(0.6, 1.8),
            "length_m": random.choice([4, 8, 15, 40]),
        }
        for at_m in 150 + np.cumsum(random.uniform(20, 150, 50))
    ]
    channels = track_run(preset, seconds, seed=6, speed_kmh=speed_kmh, track={"defects": defects}).channels
    lost = np.arange(len(channels["speed_m_s"])) // RATE_HZ == 40
    channels = {name: np.where(lost, np.nan, values) for name, values in channels.items()}
    end_m = exported.run(channels)["distance_m"][-1] - UNJUDGED_M[preset]
    found = track_alarm_differences(
        exported.alarms(channels), run_monitor(preset, NAME, channels).alarms, end_m
    )
    yield Row(case, "alarms of the replay", found["alarms"], at_least=10)
    yield Row(case, "alarms that only one raises", found["unmatched"], at_most=0)
    for quantity, at_most in (("distance_m", 0.25), ("size_mm", 0.05), ("sigma_mm", 0.05)):
        yield Row(case, f"largest difference in an alarm's {quantity}", found[quantity], at_most=at_most)


def endurance(exported, run):
    """The same lap over and over, each with a jolt at its start, while the sensors' offsets creep."""
    samples = len(run.channels["speed_m_s"])
    creep_m_s2 = np.linspace(9.81, 9.91, LAPS * samples)
    laps = {c.name: np.tile(run.channels[c.name], LAPS) for c in exported.unit.inputs}
    laps |= {name: values + creep_m_s2 for name, values in laps.items() if name.endswith("az")}
    level_mm = exported.run(laps)["level_mm"].reshape(LAPS, samples)
    change = rms(np.diff(level_mm[-1] - level_mm[2])) / rms(np.diff(level_mm[2]))
    yield Row("metro, 100 laps in 3 hours", "change of the level's slope from lap 3", change, at_most=0.01)


def level_rows():
    with tempfile.TemporaryDirectory() as scratch:
        exports = {
            preset: Exported(Path(scratch, preset), preset, NAME, True, optimised=True)
            for preset in ("metro", "coach")
        }
        for index, (case, preset, seconds, plant) in enumerate(CASES):
            run = track_run(preset, seconds, seed=3, **plant)
            yield from compare(case, preset, exports[preset], run.channels)
            if index == 0:
                dead = np.where(np.arange(seconds * RATE_HZ) < 30 * RATE_HZ, 1, np.nan)
                channels = run.channels | {"bogie1_az": run.channels["bogie1_az"][: len(dead)] * dead}
                yield from compare("the same, bogie1_az dies", preset, exports[preset], channels)
                yield from endurance(exports[preset], run)
        for case, preset, *plant in FAULTY_CASES:
            yield from alarm_rows(case, preset, exports[preset], *plant)


def samples_apart(exported, replayed, rate_hz):
    """Infinite unless both give the same events, and at least one."""
    if not replayed or [(a.subject, a.event) for a in exported] != [(a.subject, a.event) for a in replayed]:
        return np.inf
    return max(round(rate_hz * abs(a.time_s - decided_s(b))) for a, b in zip(exported, replayed, strict=True))


def precision_rows():
    # Bends this hard show the friction on both sides, so that no output is empty throughout.
    road = country_road(1, most_m_s2=10).channels
    rig, rig_channels, _ = isolator_test(30, {"slider_sensor": True})
    worn = isolator_test(12, {"slider_sensor": True}, fault_s=4, fault_factors=(1, 2))[1]
    quantity = "largest difference from the replay, of each output's size"
    with tempfile.TemporaryDirectory() as scratch:
        for name, config, channels, faulty in (
            ("sideslip", SEDAN, road, bend_with_ice().channels),
            ("sideslip_tyre_free", SEDAN, road, slide().channels),
            ("isolator", rig, rig_channels, worn),
        ):
            replay, path = run_monitor(config, name, channels), Path(scratch, f"{name}.fmu")
            export_fmu(unit_of(config, name), path)
            difference = largest_difference(simulate_fmu(str(path), channels), replay)
            yield Row(f"{name}, FMU", quantity, difference, at_most=1e-9)
            single, case = Exported(Path(scratch, name), config, name, True), f"{name}, float32"
            yield Row(case, quantity, largest_difference(single.run(channels), replay, slack=1), at_most=0.01)
            apart = samples_apart(
                single.alarms(faulty), run_monitor(config, name, faulty).alarms, config.rate_hz
            )
            yield Row(case, "samples between its alarms and the replay's", apart, at_most=1)

        run, path = track_run("metro", 60, seed=3, speed_kmh=70), Path(scratch, "level.fmu")
        export_fmu(unit_of(METRO, NAME), path)
        level_mm = level_as_replayed(simulate_fmu(str(path), run.channels))
        theirs = {"level_mm": run_monitor(METRO, NAME, run.channels)["level_mm"][: len(level_mm)]}
        yield Row(f"{NAME}, FMU", quantity, largest_difference({"level_mm": level_mm}, theirs), at_most=1e-6)


def rows():
    yield from level_rows()
    yield from precision_rows()
