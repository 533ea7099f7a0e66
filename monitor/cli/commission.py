"""`ridewatch commission`"""

from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import DesignError
from monitor.cli.options import ConfigOption
from monitor.outputs.console import Activity, activity, console, printable


def commission(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Ordinary runs of a sound vehicle, a few minutes in all."),
    ],
    config: ConfigOption,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write, with a page beside it.")
    ] = Path("commissioned.toml"),
) -> None:
    """Fit the configuration to the vehicle and its sensors, from runs with no reference measurement."""
    from monitor.commissioning import vehicle
    from monitor.commissioning.extension import Extension
    from monitor.outputs.commissioning import page, wording

    file, page_path = Extension(out, config), page.path_beside(out)
    file.check_writable()
    page.check_replaceable(page_path, out)
    with activity("Commissioning") as line:
        found = vehicle.commission(config, logs, _Stages(line).show)
    if found.accepted:
        file.write(file.text(wording.file_head(found, logs, page_path), found.changes, found.comments))
    page.write(page_path, found, config, logs, out)
    console.print(*map(printable, wording.summary(found)), sep="\n")
    if not found.accepted:
        raise DesignError(f"{wording.refusal(found, config)} {out} was not written; see {page_path}.")
    console.print(f"Wrote {out} and {page_path}. Use it with --config {out}")


class _Stages:
    """A bar on a terminal. Elsewhere, as in a log of a service, a line for each stage."""

    def __init__(self, line: Activity) -> None:
        self._line, self._latest = line, ""

    def show(self, stage: str, share_done: float | None) -> None:
        self._line.show(stage, share_done)
        if stage != self._latest and not console.is_terminal:
            console.print(printable(stage))
        self._latest = stage
