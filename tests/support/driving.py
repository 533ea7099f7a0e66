"""Simulated drives of the sedan, as the rig's typical sensors read them."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from monitor.config.loading import load_config
from monitor.rig.road import RoadRun, simulate_road
from monitor.rig.sensors import measure, sensors_of
from monitor.road.car import CarMonitor

SEDAN = load_config("sedan")
PLACED = load_config("sedan", {"vehicle": {"accelerometer_x_m": 0}})
"""The sedan, told that its accelerometer is where the simulated car has it."""
without_sensor_checks = patch.object(CarMonitor, "depends_on", ())
"""Lets bad samples reach the filter itself, as they do on a microcontroller."""


def measured(exact, time_s, seed, sheet=SEDAN.vehicle):
    return {
        name: measure(name, sensor, time_s, exact[name], overrides={}, faults=(), seed=seed)
        for name, sensor in sensors_of(sheet).items()
    }


def drive(seconds, seed=1, sheet=SEDAN.vehicle, rate_hz=SEDAN.rate_hz, **road):
    run = simulate_road(sheet, RoadRun(**road), seconds, rate_hz, seed)
    return replace(run, channels=measured(run.channels, run.time_s, seed, sheet))


def slalom(size_deg, seconds, frequency_hz=0.3):
    """Points for `steer_deg`, after one second of straight running."""
    time_s = np.arange(0, seconds, 0.05)
    return np.c_[time_s + 1, size_deg * np.sin(2 * np.pi * frequency_hz * time_s)].tolist()


def country_road(seed, seconds=60, most_m_s2=8.0, **road):
    """Banked bends, hills, changing speed and slipping wheels, in a car that is well off its data sheet."""
    random = np.random.default_rng(seed)
    starts_s = np.cumsum(random.uniform(4, 24, seconds))
    starts_s = starts_s[starts_s < seconds] - 3
    count = len(starts_s)

    def legs(first, values):
        """Each value is reached within three seconds, and held until the next."""
        return np.c_[np.c_[starts_s, starts_s + 3].ravel(), np.repeat([first, *values], 2)[1:-1]]

    speed_m_s = np.clip(random.uniform(12, 28) + np.cumsum(random.uniform(-4, 4, count)), 8, 35)
    lateral_m_s2 = most_m_s2 * np.sin(random.uniform(-np.pi, np.pi, count))
    steer_deg = np.degrees(lateral_m_s2 * SEDAN.vehicle.wheelbase_m / (speed_m_s + 2) ** 2)
    run = drive(
        seconds,
        seed,
        speed_kmh=legs(3.6 * speed_m_s[0], 3.6 * speed_m_s).tolist(),
        steer_deg=legs(0, steer_deg).tolist(),
        bank_deg=legs(1, random.normal(0, 1, count) - random.uniform(0, 0.7, count) * lateral_m_s2).tolist(),
        mismatch=0.15,
        load_factor=random.uniform(0.95, 1.2),
        roll_deg_per_g=random.uniform(2.5, 6.5),
        front_roll_share=random.uniform(0.6, 0.75),
        **road,
    )
    # The plant knows neither hills nor wheel slip, so they are added to what its sensors read.
    hills_s = np.arange(0, seconds + 10, 10)
    run.channels["speed_m_s"] *= 1 + 0.03 * run.channels["ax_m_s2"] / 9.81
    run.channels["ax_m_s2"] += 9.81 * np.interp(run.time_s, hills_s, random.normal(0, 0.03, len(hills_s)))
    return run


def swerve(friction, steer_deg, seed=1):
    """A lane change at 70 km/h in a tail-happy car, which slides if the steering asks for too much."""
    steering = [[1, 0], [1.3, steer_deg], [2.6, steer_deg], [3, -steer_deg], [4, -steer_deg], [4.5, 0]]
    road = {"friction_left": friction, "friction_right": friction, "front_roll_share": 0.45}
    return drive(12, seed, speed_kmh=70, steer_deg=steering, **road)


def error_deg(result, run, part=slice(None)):
    errors = (result["sideslip_rad"] - run.truth["truth"]["sideslip_rad"])[part]
    return np.degrees(np.sqrt(np.nanmean(errors**2)))


def copied(run):
    return {name: values.copy() for name, values in run.channels.items()}


@cache
def dry_slalom():
    return drive(15, speed_kmh=70, steer_deg=slalom(3, 15))


@cache
def bend_with_ice():
    """A left bend with a slippery stretch from 4 to 8 s, and a straight from 10 s."""
    friction = [[4, 0.9], [4.1, 0.45], [8, 0.45], [8.1, 0.9]]
    steer_deg = [[1, 0], [2, 6], [9.5, 6], [10, 0]]
    return drive(18, speed_kmh=50, steer_deg=steer_deg, friction_left=friction, friction_right=friction)


@cache
def slide():
    return swerve(friction=0.5, steer_deg=4)
