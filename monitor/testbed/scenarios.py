"""Joins a scenario to its configuration, which the rig itself may not read."""

from pathlib import Path
from typing import Any

from firmware_bridge.errors import ConfigError
from monitor.config.loading import Config, load_config
from monitor.framework.toml_files import Document, merge, validate
from monitor.rig.scenario import Scenario, ScenarioFile, check_fit, read_scenario


def load_scenario(
    source: str | Path | None, speed_kmh: Any = None, **changes: Any
) -> tuple[Scenario, Config]:
    """A ready scenario, a file or neither, with those `changes` to its keys that are not None."""
    changes = {key: value for key, value in changes.items() if value is not None}
    if source is None and "config" not in changes:
        raise ConfigError("Give a vehicle with --config, or a scenario with --scenario.")
    written = read_scenario(source) if source else Document("The options", {})
    # The file comes twice, so that it is blamed for a missing key, which no document holds.
    documents = [written, Document("The options", changes), Document(written.origin, {})]
    config = load_config(validate(ScenarioFile, merge(written.tables, changes), documents).config)
    if speed_kmh is not None:
        changes |= merge(changes, {config.vehicle.kind.replace("bogie", "rail"): {"speed_kmh": speed_kmh}})
    scenario = validate(ScenarioFile, merge(written.tables, changes), documents)
    check_fit(scenario, config.vehicle, config.rate_hz, documents)
    return scenario, config
