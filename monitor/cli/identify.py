"""`ridewatch identify`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from monitor.cli.options import ConfigOption
from monitor.outputs.console import activity, console

if TYPE_CHECKING:
    from monitor.commissioning.extension import Extension
    from monitor.framework.fitting import Identified


def identify(
    log: Annotated[
        Path, typer.Argument(help="A log of a commissioning run, in any format that replay reads.")
    ],
    config: ConfigOption,
    reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The reference measurement, if the log itself does not hold it."),
    ] = None,
    monitor: Annotated[
        str | None, typer.Option(metavar="NAME", help="The monitor to fit for, if there is a choice.")
    ] = None,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")] = Path(
        "identified.toml"
    ),
) -> None:
    """Fit a vehicle's parameters, such as its tyre curves, to a run with a reference measurement."""
    from monitor.commissioning import identification
    from monitor.commissioning.extension import Extension

    file = Extension(out, config)
    file.check_writable()
    with activity("Fitting"):
        found = identification.identify(config, monitor, log, reference)
    write_identified(file, "Fitted by `ridewatch identify`.", found)


def write_identified(file: "Extension", title: str, found: "Identified") -> None:
    """Writes and prints the changes, with the report."""
    from monitor.commissioning.toml_text import tables_text

    file.write(file.text([title, *found.report], found.changes))
    advice = f"Wrote {file.path}. Use it with --config {file.path}"
    console.print(tables_text(found.changes, {}), *found.report, advice, sep="\n")
