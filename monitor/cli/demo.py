"""`ridewatch demo`"""

from pathlib import Path

from monitor.cli.options import OutOption


def demo(out: OutOption = Path("out/demo")) -> None:
    """Watch the monitor find a dip under a simulated metro car, from CAN frames and serial bytes."""
    from monitor.cli.demo_run import run_demo

    run_demo(out)
