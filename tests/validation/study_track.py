"""track on the rig's nonlinear plant, with sensor noise, offsets and gain errors.

Errors are relative RMS errors of the monitor's own bands. The vehicles are off their sheets.
"""

import tracemalloc

import numpy as np

from monitor.records import Block
from monitor.supervisor.config import load_config
from monitor.supervisor.pipeline import Pipeline
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ
from tests.support.whole_track import THREE_SENSORS, band_score, plant_run
from tests.validation.row import Row

QUANTITIES = ("level", "alignment", "cross_level")
STOPPING = [[0, 70], [30, 70], [50, 0], [65, 0], [85, 65]]
TIGHT_CURVE = {"start_m": 300, "radius_m": 135, "length_m": 300, "transition_m": 40}
CANTED_CURVE = {"start_m": 600, "radius_m": 500, "length_m": 400, "cant_mm": 100}


def cases():
    """A name, the preset, the run and the channels that the monitor gets."""
    metro = plant_run("metro", 110, speed_kmh=70, load_factor=1.1, conicity=0.11, creep_scale=1.2)
    yield "all sensors", "metro", metro, metro.channels
    yield "one bogie's", "metro", metro, metro.only(lambda name: name.startswith(("bogie1", "ws1", "ws2")))
    yield "bogie frames'", "metro", metro, metro.only(lambda name: name.startswith("bogie"))
    yield "three sensors", "metro", metro, metro.only(lambda name: name in THREE_SENSORS)
    yield "two die at 40 s", "metro", metro, metro.without(["ws1_left_az", "bogie1_gz"], 40)
    others = {
        "reverse": ("metro", {"speed_kmh": -65, "conicity": 0.13, "creep_scale": 0.8}),
        "a stop, rough track": ("metro", {"speed_kmh": STOPPING, "track": {"spectrum": "high"}}),
        "135 m curve": ("metro", {"speed_kmh": 35, "track": {"curves": [TIGHT_CURVE]}}),
        "500 m curve with cant": ("metro", {"speed_kmh": 75, "track": {"curves": [CANTED_CURVE]}}),
        "coach, 160 km/h": (
            "coach",
            {"speed_kmh": 160, "load_factor": 1.2, "conicity": 0.165, "creep_scale": 0.8},
        ),
    }
    for seed, (case, (preset, settings)) in enumerate(others.items(), 2):
        run = plant_run(preset, 110, seed, **settings)
        yield case, preset, run, run.channels


def replay_cost(channels, minutes):
    """Peak bytes allocated, with the same minute run over and over."""
    pipeline = Pipeline(load_config("metro"), ["track"])
    names, values = tuple(channels), np.column_stack(list(channels.values()))
    tracemalloc.start()
    pipeline.start(names, "the study's input")
    for start in range(0, minutes * len(values), 2000):
        index = np.arange(start, start + 2000)
        pipeline.step(Block(names, index / RATE_HZ, values[index % len(values)]))
    pipeline.flush()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def rows():
    shares = []
    for case, preset, run, channels in cases():
        found = run_monitor(preset, "track", channels)
        for quantity in QUANTITIES:
            for band in ("d1", "d2", "d3"):
                error, within, filled = band_score(found, run, quantity, band)
                if filled:
                    shares.append(within)
                    yield Row(
                        case, f"{quantity} {band.upper()}, error", error, at_most=1 if band == "d1" else None
                    )
                    yield Row(case, f"{quantity} {band.upper()}, within the 95 % bounds", within)
    yield Row(
        "all cases", "errors within the 95 % bounds", np.mean(shares), 0.95, at_least=0.92, at_most=0.99
    )
    minute = plant_run("metro", 60, speed_kmh=70).channels
    yield Row(
        "an hour over a minute", "peak memory", replay_cost(minute, 60) / replay_cost(minute, 1), at_most=1.2
    )
