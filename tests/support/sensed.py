"""A run of the rail plant as the rig's typical sensors read it."""

from monitor.rig.rail import simulate_rail
from monitor.rig.sensors import measure, sensors_of


def sensed(sheet, run, seconds, seed, rate_hz=200):
    plant = simulate_rail(sheet, run, seconds, rate_hz, seed)
    return {
        name: measure(name, sensor, plant.time_s, plant.channels[name], overrides={}, faults=(), seed=seed)
        for name, sensor in sensors_of(sheet).items()
    }
