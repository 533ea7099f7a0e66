"""`ridewatch rig`"""

import signal
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OutOption
from monitor.cli.simulate import ScenarioOption, VehicleOption

FAILED_CHECKS = 3
"""The exit code of a run that failed; 1 and 2 mean that it could not start."""


def rig(
    scenario: ScenarioOption = None,
    config: VehicleOption = None,
    log: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this recorded log instead of simulating.")
    ] = None,
    can: Annotated[
        str | None,
        typer.Option(metavar="INTERFACE:CHANNEL", help="A python-can bus, such as socketcan:can0."),
    ] = None,
    can_option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="For python-can, such as bitrate=1000000.")
    ] = None,
    serial: Annotated[str | None, typer.Option(metavar="PORT", help="A serial port to send on.")] = None,
    baud: Annotated[int, typer.Option(min=1, help="The serial port's baud rate.")] = 921_600,
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="PATTERN", help="Send only these channels. May be repeated."),
    ] = None,
    on_serial: Annotated[
        list[str] | None,
        typer.Option(metavar="PATTERN", help="Channels for the serial port. May be repeated."),
    ] = None,
    pace: Annotated[float, typer.Option(help="Playback speed over real time, from 0.01 to 1000.")] = 1.0,
    wait_s: Annotated[
        float, typer.Option(min=0, help="How long to wait for the monitor's heartbeat. 0 plays at once.")
    ] = 300.0,
    out: OutOption = Path("out/rig"),
) -> None:
    """Play a scenario or a log onto CAN and serial, and check the alarms that come back.

    With neither --can nor --serial, the rig opens two pseudo-terminals for a monitor on this machine.
    """
    from monitor.testbed.rig_run import RigOptions, run_rig

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that the cables are taken up.
    options = RigOptions(
        log, can, can_option or [], serial, baud, channels or ["*"], on_serial or [], pace, wait_s, out
    )
    if not run_rig(scenario, config, options):
        raise typer.Exit(FAILED_CHECKS)
