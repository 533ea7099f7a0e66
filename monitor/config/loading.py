"""The configuration: a preset's name, or a TOML file that may extend a preset or another file."""

from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializeAsAny, model_validator

from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from firmware_bridge.text import path_named
from monitor.config.can_output_settings import CanOutputSettings
from monitor.config.daemon_settings import DaemonSettings
from monitor.config.input_settings import InputSettings
from monitor.corner.sheet import SuspensionSheet
from monitor.framework.line import Line
from monitor.framework.section import Section
from monitor.framework.toml_files import Document, key_error, merge, read_toml, validate
from monitor.isolator.sheet import IsolatorSheet
from monitor.rail.bogie.sheet import BogieSheet
from monitor.rail.ride.sheet import CarBodySheet
from monitor.rail.sheet import RailSheet
from monitor.registry import BrokenPlugIn, monitor_type
from monitor.road.sheet import RoadSheet
from monitor.telemetry.settings import UplinkSettings

FORMAT_VERSION = 1
PRESET_FOLDER = Path(__file__).with_name("presets")

Sheet = Annotated[
    RailSheet | BogieSheet | CarBodySheet | RoadSheet | IsolatorSheet | SuspensionSheet,
    Field(discriminator="kind"),
]


class Config(InputSettings):
    format_version: Literal[1] = 1
    name: Annotated[str, Field(min_length=1, max_length=64)] = "vehicle"
    """What reports call this vehicle."""
    rate_hz: Annotated[float, Field(ge=10, le=10_000)]
    """The rate of the one time base: every channel is brought to it, and the filters step at it."""
    line: Line = Line()
    monitors: dict[str, SerializeAsAny[Section]] = Field(default_factory=dict)
    """The monitors that run, each with its settings."""
    can_output: CanOutputSettings | None = None
    """A table: what `run` publishes on CAN; see docs/can-output.md."""
    daemon: DaemonSettings = DaemonSettings()
    uplink: UplinkSettings | None = None
    """A table: what `run` sends to the back office, and where; see docs/uplink.md."""
    vehicle: Sheet

    @property
    def measures_vibration(self) -> bool:
        return isinstance(self.vehicle, RailSheet)

    @property
    def changes_gradually(self) -> bool:
        return isinstance(self.vehicle, RoadSheet)

    @model_validator(mode="after")
    def _output_has_a_bus(self) -> Self:
        buses = [name for name, source in self.sources.items() if source.kind == "can"]
        if self.can_output and self.can_output.source not in buses:
            raise ValueError(
                f"can_output.source: {unknown_name('CAN source', self.can_output.source, buses)}"
            )
        return self


def presets() -> list[str]:
    return sorted(path.stem for path in PRESET_FOLDER.glob("*.toml"))


def load_config(source: str | Path, changes: dict[str, Any] | None = None) -> Config:
    """Reads a preset by name or a TOML file. `changes` are merged last, as an extending file would be."""
    documents = read_with_bases(source)
    if changes:
        documents.append(Document(f"the changes to {source}", changes))
    return config_from(documents)


def config_from(documents: list[Document]) -> Config:
    """Merges and checks the tables of several files, base first."""
    tables = reduce(merge, (document.tables for document in documents))
    tables = {key: value for key, value in tables.items() if key != "extends"}
    monitor_tables = tables.pop("monitors", {})
    config = validate(Config, tables, documents)
    if not isinstance(monitor_tables, dict):
        raise key_error(documents, ("monitors",), "give each monitor a table, as in [monitors.sideslip]")
    monitors = {
        name: _monitor_settings(name, {} if table is True else table, config, documents)
        for name, table in monitor_tables.items()
        if table is not False
    }
    return config.model_copy(update={"monitors": monitors})


def _monitor_settings(name: str, table: Any, config: Config, documents: list[Document]) -> Section:
    try:
        kind = monitor_type(name)
    except ConfigError as error:
        cause = str(error)
        placed = key_error(documents, ("monitors", name), cause[0].lower() + cause[1:])
        raise (BrokenPlugIn(name, str(placed)) if isinstance(error, BrokenPlugIn) else placed) from None
    if not isinstance(config.vehicle, kind.sheet_type):
        raise key_error(
            documents, ("monitors", name), f"this monitor is not for a {config.vehicle.kind} vehicle"
        )
    return validate(kind.settings_type, table, documents, at=("monitors", name))


def read_with_bases(source: str | Path) -> list[Document]:
    """The chain of `extends`, base first."""
    documents: list[Document] = []
    seen: set[Path] = set()
    folder = Path()
    while True:
        preset = str(source).lower()
        path = PRESET_FOLDER / f"{preset}.toml" if preset in presets() else folder / path_named(str(source))
        cause = None
        if not path.suffix and not path.exists():
            cause = unknown_name("preset or file", str(source), presets())
        elif path.resolve() in seen:
            cause = f"{source} is already part of this chain, so the files extend each other"
        if cause:
            raise (
                key_error(documents[:1], ("extends",), cause) if documents else ConfigError(f"T{cause[1:]}.")
            )
        seen.add(path.resolve())
        tables = read_toml(path).tables
        documents.insert(0, Document(f"preset {preset}" if preset in presets() else str(path), tables))
        if (version := tables.get("format_version", FORMAT_VERSION)) != FORMAT_VERSION:
            cause = f"this ridewatch reads version {FORMAT_VERSION}, not {version!r}; upgrade it"
            raise key_error(documents[:1], ("format_version",), cause)
        if "extends" not in tables:
            return documents
        if not isinstance(tables["extends"], str):
            raise key_error(documents[:1], ("extends",), "it must be one preset's name or one file's path")
        source, folder = tables["extends"], path.parent
