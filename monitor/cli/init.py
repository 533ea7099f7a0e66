"""`ridewatch init`"""

from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.outputs.console import console


def init(
    file: Annotated[Path, typer.Argument(help="The file to write.")] = Path("ridewatch.toml"),
    config: Annotated[
        str, typer.Option("--config", "-c", metavar="PRESET|FILE", help="The vehicle to start from.")
    ] = "metro",
) -> None:
    """Write a commented configuration to edit for your own vehicle."""
    from monitor.config.template import commented_config

    text = commented_config(load_config(config))
    try:
        with file.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except FileExistsError:
        raise ConfigError(f"{file} exists already and was left as it is; name another file.") from None
    console.print(f"Wrote {file}. Edit it, then run: ridewatch check --config {file}")
