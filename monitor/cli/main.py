"""The `ridewatch` command."""

import io
import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated, Any

# The matrices are small, so BLAS threads only add start-up time and jitter. This must precede NumPy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import typer
from typer.core import TyperGroup

from firmware_bridge.errors import RidewatchError
from monitor.cli.alarms import alarms
from monitor.cli.check import check
from monitor.cli.commission import commission
from monitor.cli.demo import demo
from monitor.cli.export import export
from monitor.cli.fleet import fleet
from monitor.cli.identify import identify
from monitor.cli.init import init
from monitor.cli.replay import replay
from monitor.cli.reprocess import reprocess
from monitor.cli.rig import rig
from monitor.cli.run import run
from monitor.cli.select_sensors import select_sensors
from monitor.cli.simulate import simulate
from monitor.cli.status import status
from monitor.outputs.console import WarningPrinter, complain


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _mark_switches(self, ctx)
        return super().parse_args(ctx, args)


def _mark_switches(command: Any, context: Any) -> None:
    """Or Typer's help shows them as if they took a `<bool>`."""
    for parameter in command.get_params(context):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for below in getattr(command, "commands", {}).values():
        _mark_switches(below, context)


app = typer.Typer(cls=_Commands, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

app.command()(demo)
app.command()(init)
app.command()(check)
app.command()(replay)
app.command()(reprocess)
app.command()(commission)
app.command()(identify)
app.command()(select_sensors)
app.command()(run)
app.command()(status)
app.add_typer(alarms, name="alarms")
app.add_typer(fleet, name="fleet")
app.command()(simulate)
app.command()(rig)
app.add_typer(export, name="export")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ridewatch {version('ridewatch')}")
        raise typer.Exit


@app.callback()
def _ridewatch(
    show_version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Onboard condition monitoring of track, dampers, wheels and tyres, from a vehicle's own sensors."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # The locale may lack the letters of a user's names.
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.getLogger("ridewatch").handlers = [WarningPrinter()]
    try:
        app(prog_name="ridewatch")
    except RidewatchError as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename or 'A file'} cannot be used: {error.strerror or error}.")
        sys.exit(1)
