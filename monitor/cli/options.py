"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigOption = Annotated[
    str, typer.Option("--config", "-c", metavar="PRESET|FILE", help="A preset's name or a TOML file.")
]
OutOption = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder for the results.")]
OnlyOption = Annotated[
    list[str] | None,
    typer.Option(metavar="MONITOR", help="Run just this monitor, with what it depends on. May be repeated."),
]
RunOption = Annotated[
    Path, typer.Option("--out", "-o", metavar="DIR", help="The folder that `ridewatch run` was given.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON, for programs.")]
RUN_FOLDER = Path("out/run")
