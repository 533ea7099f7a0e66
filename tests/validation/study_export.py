"""Exported monitors in float32 and as FMUs, beside the replay, on the rig's nonlinear plants.

Level errors are relative RMS errors at 3 to 70 m against the plant's track, over the stretch that the
export has given by the end of the run.
"""

import tempfile
from pathlib import Path

import numpy as np

from monitor.export.fmu import export_fmu
from monitor.export.units import unit_of
from tests.support.driving import SEDAN, country_road
from tests.support.exported import METRO, Exported, largest_difference, on_cells, simulate_fmu
from tests.support.isolators import isolator_test
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, LevelScore, band_pass, rms, track_run
from tests.validation.row import Row
from tests.validation.study_track_uio_vertical import CANTED_CURVE, STOPPING, TIGHT_CURVE

NAME = "track_uio_vertical"
LAPS = 100
CASES = (
    ("metro, 70 km/h, load 1.2", "metro", 110, 0.08, {"speed_kmh": 70, "load_factor": 1.2}),
    ("metro, 25 s stop", "metro", 150, 0.12, {"speed_kmh": STOPPING, "load_factor": 1.15}),
    ("metro, 30 km/h, load 0.8", "metro", 170, 0.2, {"speed_kmh": 30, "load_factor": 0.8}),
    ("metro, canted curve", "metro", 100, 0.326, {"speed_kmh": 70, "track": {"curves": [CANTED_CURVE]}}),
    ("metro, 135 m curve", "metro", 100, 0.326, {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}),
    ("coach, 150 km/h, load 1.2", "coach", 80, 0.08, {"speed_kmh": 150, "load_factor": 1.2}),
)


def compare(case, preset, exported, run, channels, at_most):
    level = LevelScore(on_cells(exported.run(channels)), run)
    replay = run_monitor(preset, NAME, channels).columns
    known_m = level.rows["distance_m"][np.isfinite(level.rows["level_mm"])]
    same = (replay["distance_m"] >= known_m[0]) & (replay["distance_m"] <= level.rows["distance_m"][-1])
    replayed = LevelScore({name: values[same] for name, values in replay.items()}, run)
    for quantity, band in (("relative error", (3, 70)), ("relative error in D1", (3, 25))):
        ours, theirs = level.relative(*band), replayed.relative(*band)
        yield Row(case, quantity, ours, theirs, "the replay", at_most=at_most)
    yield Row(case, "level errors within the 95 % bounds", level.level_within_bounds, at_least=0.85)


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
        for index, (case, preset, seconds, at_most, plant) in enumerate(CASES):
            run = track_run(preset, seconds, seed=3, **plant)
            yield from compare(case, preset, exports[preset], run, run.channels, at_most)
            if index == 0:
                dead = np.where(np.arange(seconds * RATE_HZ) < 30 * RATE_HZ, 1, np.nan)
                channels = run.channels | {"bogie1_az": run.channels["bogie1_az"][: len(dead)] * dead}
                yield from compare("the same, bogie1_az dies", preset, exports[preset], run, channels, 0.12)
                yield from endurance(exports[preset], run)


def precision_rows():
    # Bends this hard show the friction on both sides, so that no output is empty throughout.
    road = country_road(1, most_m_s2=10).channels
    rig, rig_channels, _ = isolator_test(30, {"slider_sensor": True})
    quantity = "largest difference from the replay, of each output's size"
    with tempfile.TemporaryDirectory() as scratch:
        for name, config, channels in (
            ("sideslip", SEDAN, road),
            ("sideslip_tyre_free", SEDAN, road),
            ("isolator", rig, rig_channels),
        ):
            replay, path = run_monitor(config, name, channels), Path(scratch, f"{name}.fmu")
            export_fmu(unit_of(config, name), path)
            difference = largest_difference(simulate_fmu(str(path), channels), replay)
            yield Row(f"{name}, FMU", quantity, difference, at_most=1e-9)
            single = Exported(Path(scratch, name), config, name, True).run(channels)
            yield Row(f"{name}, float32", quantity, largest_difference(single, replay, slack=1), at_most=0.01)

        run, path = track_run("metro", 60, seed=3, speed_kmh=70), Path(scratch, "level.fmu")
        export_fmu(unit_of(METRO, NAME), path)
        cells, replay = (
            on_cells(simulate_fmu(str(path), run.channels)),
            run_monitor(METRO, NAME, run.channels),
        )
        known = np.isfinite(cells["level_mm"])
        theirs_mm = np.interp(cells["distance_m"][known], replay["distance_m"], replay["level_mm"])
        for band in ((3, 25), (3, 70)):
            apart, size = (
                rms(band_pass(mm, *band)) for mm in (cells["level_mm"][known] - theirs_mm, theirs_mm)
            )
            quantity = f"relative RMS difference from the replay at {band[0]} to {band[1]} m"
            yield Row(f"{NAME}, FMU", quantity, apart / size, at_most=0.05)


def rows():
    yield from level_rows()
    yield from precision_rows()
