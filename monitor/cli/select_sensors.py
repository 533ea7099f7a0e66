"""`ridewatch select-sensors`"""

from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import ConfigError
from monitor.cli.identify import write_identified
from monitor.cli.options import ConfigOption
from monitor.config.loading import load_config
from monitor.outputs.console import activity


def select_sensors(
    config: ConfigOption,
    log: Annotated[
        Path | None, typer.Argument(help="A run with measured loads, to check each gauge against the model.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The measured loads, if the log does not hold them.")
    ] = None,
    count: Annotated[int, typer.Option(min=6, max=24, help="How many gauges to pick.")] = 6,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")] = Path(
        "selected.toml"
    ),
) -> None:
    """Select the strain gauges from which a suspension's wheel-centre loads are best observable."""
    from monitor.commissioning.extension import Extension
    from monitor.commissioning.identification import LogJob
    from monitor.corner.wheel_loads import fit

    if reference and not log:
        raise ConfigError("--reference needs the log of strains that goes with it.")
    file = Extension(out, config)
    file.check_writable()
    settings = load_config(config)
    job = LogJob("wheel_loads", config, settings, log, reference) if log else None
    with activity("Selecting"):
        found = fit.select_sensors(settings, config, count, job)
    write_identified(file, "Chosen by `ridewatch select-sensors`.", found)
