"""Simulated isolator tests, measured by the rig's sensors."""

from monitor.config.loading import load_config
from monitor.rig.scenario import ScenarioFile, simulate_scenario


def isolator_test(seconds=12, vehicle=None, seed=0, scenario=None, rate_hz=200, **plant):
    """The configuration, the measured channels and the truth."""
    config = load_config("isolator", {"vehicle": vehicle or {}, "rate_hz": rate_hz})
    tables = {"config": "isolator", "seconds": seconds, "seed": seed, "isolator": plant, **(scenario or {})}
    run = simulate_scenario(ScenarioFile.model_validate(tables), config.vehicle, config.rate_hz)
    return config, run.channels, run.truth["truth"]
