"""Runs of the simulated corner, and the monitor's errors on them."""

from functools import cache

import numpy as np

from monitor.config.loading import load_config
from monitor.corner.sheet import LOADS
from monitor.rig.corner.simulate import Bump, Sine, SuspensionRun, simulate_suspension
from tests.support.running import run_monitor

CONFIG = load_config("suspension-rig")
SHEET = CONFIG.vehicle
STRAINS = tuple(SHEET.channel_units())
READ = tuple(f"{gauge}_microstrain" for gauge in CONFIG.monitors["wheel_loads"].gauges)
LEVERS = np.repeat([1, SHEET.wheel.radius_m], 3)
NOISE = 0.3
SETTLED = slice(100, None)  # The monitor leaves its first samples empty.

_ALL_WAYS = (("x", 3, 1.3), ("y", 4, 2.1), ("z", 8, 3), ("twist", 4, 1.7))
RUNS = {
    **{f"{hz} Hz": SuspensionRun(road_class="none", sines=[Sine(frequency_hz=hz)]) for hz in (1, 4, 8)},
    "class A road": SuspensionRun(),
    "four axes, braked": SuspensionRun(
        sines=[Sine(axis=axis, amplitude_mm=mm, frequency_hz=hz) for axis, mm, hz in _ALL_WAYS], braked=True
    ),
    "kerb": SuspensionRun(bumps=[Bump(at_s=0.2, height_mm=100)]),
}


@cache
def truth_of(case, seconds, seed=0):
    return simulate_suspension(SHEET, RUNS[case], seconds, CONFIG.rate_hz, seed).truth["truth"]


def measured(truth, seed=0):
    random = np.random.default_rng(seed)
    return {name: truth[name] + random.normal(0, NOISE, len(truth[name])) for name in STRAINS}


def stacked(columns, names):
    return np.column_stack([columns[name] for name in names])


def estimate(channels, vehicle=None, block_samples=2048, **settings):
    config = load_config("suspension-rig", {"monitors": {"wheel_loads": settings}, "vehicle": vehicle or {}})
    return run_monitor(config, "wheel_loads", channels, block_samples=block_samples)


def rms_errors(run, truth, names):
    return np.sqrt(((stacked(run, names) - stacked(truth, names))[SETTLED] ** 2).mean(axis=0))


def percent_of_range(run, truth, names):
    return 100 * rms_errors(run, truth, names) / np.ptp(stacked(truth, names), axis=0)


def excited_loads(truth):
    """Those with a twentieth of the largest one's range, moments taken as forces at the tyre's radius."""
    ranges = np.ptp(stacked(truth, LOADS), axis=0) / LEVERS
    return [load for load, size in zip(LOADS, ranges, strict=True) if size >= ranges.max() / 20]


def unread_strains(truth, least_range=10):
    """At a range of 10 microstrain, a gauge's own noise would be 3 % of it."""
    return [name for name in STRAINS if name not in READ and np.ptp(truth[name]) >= least_range]


def covered_percent(run, truth, names):
    sigmas = ["{}_sigma_{}".format(*name.split("_")) for name in names]
    return 100 * (np.abs(stacked(run, names) - stacked(truth, names)) <= 1.96 * stacked(run, sigmas))[
        SETTLED
    ].mean(axis=0)
