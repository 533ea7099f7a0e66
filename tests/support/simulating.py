"""Measured channels and their truth, in memory."""

from monitor.rig.scenario import simulate_scenario
from monitor.testbed.scenarios import load_scenario


def simulate(scenario=None, **keys):
    """`simulate("step-steer-2", seed=4)` or `simulate(config="coach", seconds=20, rail={...})`."""
    script, config = load_scenario(scenario, **keys)
    return simulate_scenario(script, config.vehicle, config.rate_hz)
