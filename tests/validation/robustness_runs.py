"""A sample of Jesussek's robustness study (4.2) on the simulated coach, simulated once and cached.

Every run draws its own track, speed, load, gauge, excitation, springs, contact and sensor errors. Even runs
are healthy; odd runs take the twelve dampers in turn at 70 %. Develop on `cases(count, first_seed=...)` with
other seeds than the study's.
"""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.rig.rail import RailRun
from monitor.rig.sensors import sensors_of
from tests.support.rail_sheets import rail_sheet
from tests.support.sensed import sensed

SECONDS, RATE_HZ, FAULTY_HEALTH = 100, 200, 0.7
STUDY_SEED = 10_000
SHEET = rail_sheet("coach")
CACHE = Path(os.environ.get("RIDEWATCH_RUNS", Path(__file__).parents[2] / "build" / "robustness"))

JESUSSEK_CHANNELS = (
    "speed_m_s",
    *(f"ws{n}_{side}_a{axis}" for n in "1234" for side in ("left", "right") for axis in "xyz"),
    *(
        f"bogie{n}_{corner}_a{axis}"
        for n in "12"
        for corner in ("front_left", "rear_right")
        for axis in "xyz"
    ),
    "car_front_ay",
    "car_rear_ay",
)
"""His 14 accelerometers: two with three axes on each wheelset and bogie, and two lateral ones on the car."""


@dataclass(frozen=True)
class Case:
    seed: int
    run: RailRun
    faulty: str | None

    @property
    def distance_km(self):
        return self.run.speed_kmh * SECONDS / 3600

    def channels(self):
        """What the sensors read, by channel."""
        sensors = sensors_of(SHEET)
        key = hashlib.sha256((self.run.model_dump_json() + SHEET.model_dump_json()).encode()).hexdigest()
        path = CACHE / f"{self.seed}-{key[:12]}.npz"
        if not path.exists():
            read = sensed(SHEET, self.run, SECONDS, self.seed)
            counts = np.array([np.rint(read[name] / s.resolution) for name, s in sensors.items()], np.int16)
            CACHE.mkdir(parents=True, exist_ok=True)
            unfinished = path.with_suffix(f".{os.getpid()}.npz")
            np.savez_compressed(unfinished, steps=np.diff(counts, prepend=np.int16(0)))
            unfinished.replace(path)
        with np.load(path) as stored:
            counts = np.cumsum(stored["steps"], axis=1, dtype=np.int16)
        return {name: row * s.resolution for (name, s), row in zip(sensors.items(), counts, strict=True)}


def cases(count, first_seed=STUDY_SEED):
    return [_case(first_seed + number, number) for number in range(count)]


def _case(seed, number):
    random = np.random.default_rng(seed)
    faulty = list(SHEET.dampers)[number // 2 % len(SHEET.dampers)] if number % 2 else None
    run = RailRun(
        speed_kmh=random.uniform(150, 300),
        load_factor=random.uniform(0.8, 1.2),
        track={"scale": random.uniform(0.5, 3), "gauge_change_mm": random.uniform(-5, 5)},
        spring_scatter=0.02,
        creep_scale=random.uniform(0.75, 1.25),
        conicity=SHEET.contact.conicity * random.uniform(0.9, 1.1),
        damper_faults=[{"name": faulty, "health": FAULTY_HEALTH}] if faulty else [],
    )
    return Case(seed, run, faulty)
