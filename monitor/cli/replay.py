"""`ridewatch replay`"""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import ConfigOption, OnlyOption, OutOption
from monitor.config.loading import load_config
from monitor.outputs.replaying import replay_log
from monitor.supervisor.pipeline import Pipeline


def replay(
    log: Annotated[
        Path, typer.Argument(help="A table, CAN log, MF4 file, serial capture or clip; see docs/logs.md.")
    ],
    config: ConfigOption,
    out: OutOption = Path("out/replay"),
    only: OnlyOption = None,
) -> None:
    """Run the monitors on a recorded log, and write estimates, alarms and a report."""
    replay_log(log, Pipeline(load_config(config), only or ()), out)
