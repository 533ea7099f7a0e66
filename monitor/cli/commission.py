"""`ridewatch commission`"""

from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import DesignError
from monitor.cli.identify import refuse_to_overwrite, write_extension
from monitor.cli.options import ConfigOption
from monitor.outputs.console import activity


def commission(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Ordinary runs of a sound vehicle, a few minutes in all."),
    ],
    config: ConfigOption,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")] = Path(
        "commissioned.toml"
    ),
) -> None:
    """Fit the configuration to the vehicle and its sensors, from runs with no reference measurement."""
    from monitor.commissioning import vehicle

    refuse_to_overwrite(out)
    with activity("Commissioning") as line:
        found = vehicle.commission(config, logs, line.show)
    report = [f"{f.name}: {f.before:.3g} before, {f.after:.3g} after." for f in found.figures]
    if any(figure.decides and figure.worse for figure in found.figures):
        raise DesignError(f"The fit is worse than {config}, so nothing was written. {' '.join(report)}")
    report += [*found.warnings, *found.notes]
    write_extension(out, config, "Fitted by `ridewatch commission`.", vehicle.plain(found.changes), report)
