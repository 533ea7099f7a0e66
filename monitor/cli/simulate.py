"""`ridewatch simulate`"""

import logging
from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.options import OutOption
from monitor.outputs.console import activity, console

ScenarioOption = Annotated[
    str | None, typer.Option(metavar="NAME|FILE", help="A ready scenario's name or a TOML file.")
]
VehicleOption = Annotated[
    str | None,
    typer.Option("--config", "-c", metavar="PRESET|FILE", help="The vehicle, in place of the scenario's."),
]


def simulate(
    config: VehicleOption = None,
    scenario: ScenarioOption = None,
    speed_kmh: Annotated[float | None, typer.Option(help="A constant speed.")] = None,
    seconds: Annotated[float | None, typer.Option(help="The run's length, if not 60 s.")] = None,
    seed: Annotated[int | None, typer.Option(help="Chooses the track, the mismatch and the noise.")] = None,
    out: OutOption = Path("out/simulate"),
) -> None:
    """Simulate a vehicle and its sensors, and write the log and the truth."""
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
