"""`ridewatch simulate`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OutOption
from monitor.outputs.console import activity, console

ScenarioOption = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="A built-in scenario's name or a TOML file.")
]
VehicleOption = Annotated[
    str | None,
    typer.Option("--config", "-c", metavar="PRESET|FILE", help="The vehicle, in place of the scenario's."),
]


def simulate(
    config: VehicleOption = None,
    scenario: ScenarioOption = None,
    speed_kmh: Annotated[
        float | None, typer.Option(help="A constant speed, in place of the scenario's.")
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="The run's length. Unset: the scenario's, else 60.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Seeds the track, the parameter scatter and the noise.")
    ] = None,
    out: OutOption = Path("out/simulate"),
) -> None:
    """Simulate a vehicle and its sensors, and write the log and the true values."""
    from monitor.rig.files import write_run
    from monitor.rig.scenario import simulate_scenario
    from monitor.testbed.scenarios import load_scenario

    script, settings = load_scenario(scenario, speed_kmh, config=config, seconds=seconds, seed=seed)
    if script.link_faults:
        logging.getLogger("ridewatch").warning("A log has no links: link_faults act only in `ridewatch rig`.")
    with activity(f"Simulating {settings.name}"):
        files = write_run(out, simulate_scenario(script, settings.vehicle, settings.rate_hz), script)
    console.print(f"Simulated {script.seconds:g} s of {settings.name}: {', '.join(files)} in {out}")
    console.print(f"Next: ridewatch replay {out / 'log.csv'} --config {script.config}")
