"""`ridewatch demo`"""

from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OutOption


def demo(
    out: OutOption = Path("out/demo"),
    fleet: Annotated[
        bool, typer.Option("--fleet", help="Join the runs of a simulated fleet instead.")
    ] = False,
) -> None:
    """Watch the monitor find a dip under a simulated metro car, from CAN frames and serial bytes."""
    if fleet:
        from monitor.testbed.demo_fleet import run_fleet_demo

        run_fleet_demo(out)
    else:
        from monitor.testbed.demo_run import run_demo

        run_demo(out)
