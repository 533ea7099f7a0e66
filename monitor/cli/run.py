"""`ridewatch run`"""

from typing import Annotated

import typer

from monitor.cli.options import RUN_FOLDER, ConfigOption, OnlyOption, OutOption


def run(
    config: ConfigOption,
    out: OutOption = RUN_FOLDER,
    only: OnlyOption = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this many seconds.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Log in JSON lines, for a service.")] = False,
) -> None:
    """Run the monitors on live CAN and serial sources, until Ctrl-C or SIGTERM. SIGHUP reloads."""
    from monitor.daemon.service import run_daemon

    run_daemon(config, out, only or (), seconds, as_json)
