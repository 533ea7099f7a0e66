"""`ridewatch export`"""

from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import ConfigError
from monitor.cli.options import ConfigOption
from monitor.config.loading import load_config
from monitor.outputs.console import activity, console

export = typer.Typer(
    no_args_is_help=True, help="Export a monitor as C sources or as an FMU, to run without Python."
)

MonitorArgument = Annotated[str, typer.Argument(help="The monitor's name, such as sideslip.")]
ChannelOption = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME", help="Use only the optional channels named. May be repeated."),
]


@export.command("c")
def export_sources(
    monitor: MonitorArgument,
    config: ConfigOption,
    out: Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="The folder to write.")] = Path(
        "out/export"
    ),
    float32: Annotated[
        bool, typer.Option("--float32/--float64", help="The floating-point precision.")
    ] = True,
    channel: ChannelOption = None,
) -> None:
    """Write C sources for firmware, and say how much flash and RAM they take."""
    from monitor.export.firmware import export_c, measure
    from monitor.export.units import unit_of

    with activity("Exporting"):
        unit = unit_of(load_config(config), monitor, channel or ())
        sources, table_bytes = export_c(unit, out, float32)
        footprint = measure(unit, sources)
    console.print(
        f"{out / f'{monitor}_monitor.h'}: {len(unit.inputs)} inputs and {len(unit.core.outputs)} outputs "
        f"at {unit.rate_hz:g} Hz, in float{32 if float32 else 64}; "
        f"alarms: {', '.join(subject.name for subject in unit.core.judge.subjects)}"
    )
    if footprint:
        console.print(
            f"Linked for {footprint.target}: {footprint.flash_bytes:,} bytes of flash, "
            f"and {footprint.ram_bytes:,} bytes of RAM beside the stack"
        )
    else:
        console.print(
            f"Tables take {table_bytes:,} bytes of flash, and the RAM is sizeof({monitor}_monitor). "
            "Install gcc-arm-none-eabi and newlib to have both measured."
        )


@export.command("fmu")
def export_unit(
    monitor: MonitorArgument,
    config: ConfigOption,
    out: Annotated[
        Path | None,
        typer.Option("--out", "-o", metavar="FILE", help="The file to write.", show_default="MONITOR.fmu"),
    ] = None,
    channel: ChannelOption = None,
) -> None:
    """Write an FMI 2.0 co-simulation unit, for Simulink and test rigs."""
    from monitor.export.fmu import export_fmu
    from monitor.export.units import unit_of

    out = out or Path(f"{monitor}.fmu")
    if out.suffix.lower() != ".fmu":
        raise ConfigError(f"--out must name a file that ends in .fmu, not {out}.")
    with activity("Exporting"):
        unit = unit_of(load_config(config), monitor, channel or ())
        platform = export_fmu(unit, out)
    console.print(f"{out}: sources and a binary for {platform}. Step it every {1 / unit.rate_hz:g} s.")
