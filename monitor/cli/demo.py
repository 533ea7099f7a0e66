"""`ridewatch demo`"""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OutOption


def demo(
    out: OutOption = Path("out/demo"),
    fleet: Annotated[
        bool, typer.Option("--fleet", help="Show the trends of a simulated fleet instead.")
    ] = False,
) -> None:
    """Find a track defect under a simulated metro car, whose sensors send over CAN and serial."""
    if fleet:
        from monitor.testbed.demo_fleet import run_fleet_demo

        run_fleet_demo(out)
    else:
        from monitor.testbed.demo_run import run_demo

        run_demo(out)
