"""Scenario files: a vehicle's run, the faults that strike it, and the alarms that must follow."""

from collections.abc import Callable
from dataclasses import replace
from fnmatch import filter as matching
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.framework.section import Positive, Section
from monitor.framework.toml_files import Document, key_error, read_toml
from monitor.rig.corner.simulate import SuspensionRun, simulate_suspension
from monitor.rig.isolator import IsolatorRun, simulate_isolator
from monitor.rig.plant import MOST_SAMPLES, PlantRun
from monitor.rig.rail import RailRun, simulate_rail
from monitor.rig.road import RoadRun, simulate_road
from monitor.rig.sensors import SensorErrors, SensorFault, Spell, measure, sensors_of
from monitor.rig.verdict import Expectation

READY_FOLDER = Path(__file__).with_name("scenarios")

PLANTS: dict[str, tuple[type[Section], Callable[..., PlantRun]]] = {
    "isolator": (IsolatorRun, simulate_isolator),
    "rail": (RailRun, simulate_rail),
    "road": (RoadRun, simulate_road),
    "suspension": (SuspensionRun, simulate_suspension),
}
"""By the data sheet's `kind`, which is also the name of the plant's table in a scenario."""


class LinkFault(Spell):
    link: Literal["can", "serial"]
    kind: Literal["lost", "corrupt", "clock_drift"]
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    """Of the frames, for `lost` and `corrupt`."""
    ppm: Annotated[float, Field(ge=-10_000, le=10_000)] | None = None
    """How fast the sender's clock runs, for `clock_drift`."""

    @model_validator(mode="after")
    def _drift_has_a_rate(self) -> Self:
        if (self.kind == "clock_drift") != (self.ppm is not None):
            raise ValueError('ppm and kind = "clock_drift" go together')
        return self


class Scenario(Section):
    """Besides these keys, a file may hold one plant's table."""

    format_version: Literal[1] = 1
    description: str = ""
    config: str
    """A preset's name, or a configuration file's path from the scenario's folder."""
    seconds: Positive = 60.0
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    sensors: dict[str, SensorErrors] = Field(default_factory=dict)
    """By channel, with * and ? as wildcards. Later tables win."""
    sensor_faults: tuple[SensorFault, ...] = ()
    link_faults: tuple[LinkFault, ...] = ()
    expect: tuple[Expectation, ...] = ()
    tolerate: tuple[str, ...] = ()
    """Subjects, with wildcards, whose alarms do not fail the run."""


_plant_tables: dict[str, Any] = {kind: (table | None, None) for kind, (table, _) in PLANTS.items()}
ScenarioFile = create_model("ScenarioFile", __base__=Scenario, **_plant_tables)


def ready_scenarios() -> list[str]:
    return sorted(path.stem for path in READY_FOLDER.glob("*.toml"))


def read_scenario(source: str | Path) -> Document:
    """The tables of a ready scenario, by name, or of a file."""
    name = str(source).lower()
    if name in ready_scenarios():
        return Document(f"scenario {name}", read_toml(READY_FOLDER / f"{name}.toml").tables)
    path = Path(source)
    if not path.suffix and not path.exists():
        raise ConfigError(f"T{unknown_name('ready scenario or file', str(source), ready_scenarios())[1:]}.")
    document = read_toml(path)
    config = document.tables.get("config")
    if isinstance(config, str) and (Path(config).suffix or (path.parent / config).is_file()):
        document.tables["config"] = str(path.parent / Path(config).expanduser())
    return document


def check_fit(scenario: Scenario, sheet: Any, rate_hz: float, documents: list[Document]) -> None:
    """Refuses what the vehicle does not have, before anything is simulated."""
    if sheet.kind not in PLANTS:
        raise ConfigError(
            f"{scenario.config} describes no whole vehicle, so it cannot be simulated; try metro or coach."
        )
    for kind in PLANTS:
        if kind != sheet.kind and getattr(scenario, kind) is not None:
            raise key_error(documents, (kind,), f"{scenario.config} is a {sheet.kind} vehicle")
    if not 2 <= scenario.seconds * rate_hz <= MOST_SAMPLES:
        span = f"{2 / rate_hz:g} to {MOST_SAMPLES / rate_hz:g} s"
        raise key_error(documents, ("seconds",), f"at {rate_hz:g} Hz a run lasts from {span}")
    channels = sensors_of(sheet)
    for pattern in scenario.sensors:
        if not matching(channels, pattern):
            raise key_error(documents, ("sensors", pattern), unknown_name("channel", pattern, channels))
    for index, fault in enumerate(scenario.sensor_faults):
        if fault.channel not in channels:
            cause = unknown_name("channel", fault.channel, channels)
            raise key_error(documents, ("sensor_faults", index, "channel"), cause)


def simulate_scenario(scenario: Scenario, sheet: Any, rate_hz: float) -> PlantRun:
    """The plant's run, with its channels as the sensors measured them."""
    table, simulate = PLANTS[sheet.kind]
    exact = simulate(
        sheet, getattr(scenario, sheet.kind) or table(), scenario.seconds, rate_hz, scenario.seed
    )
    read = partial(measure, overrides=scenario.sensors, faults=scenario.sensor_faults, seed=scenario.seed)
    channels = {
        channel: read(channel, sensor, exact.time_s, exact.channels[channel])
        for channel, sensor in sensors_of(sheet).items()
    }
    return replace(exact, channels=channels)
