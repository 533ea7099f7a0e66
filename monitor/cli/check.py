"""`ridewatch check`"""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.table import Column, Table
from rich.text import Text

from firmware_bridge.errors import DesignError, InputError
from monitor.cli.monitoring import check_can_output, warn_of_stray_channels
from monitor.cli.options import ConfigOption, OnlyOption
from monitor.cli.terminal import activity, console
from monitor.supervisor.config import load_config
from monitor.supervisor.feed import Feed
from monitor.supervisor.live_feed import live_channels
from monitor.supervisor.log_feed import open_log
from monitor.supervisor.pipeline import Pipeline, channels_of, missing_channels

_MOST_NAMED = 8
_LOOKED_AT_S = 60


def check(
    config: ConfigOption,
    log: Annotated[Path | None, typer.Option(help="Check against this log's channels.")] = None,
    only: OnlyOption = None,
) -> None:
    """Tell what each monitor needs, has and can observe, and design its gains ahead of time."""
    settings = load_config(config)
    pipeline = Pipeline(settings, only or ())
    check_can_output(pipeline)
    warn_of_stray_channels(pipeline)
    readings = None
    if log:
        with closing(open_log(log, settings, pipeline.wanted, settings.rate_hz)) as feed:
            origin, present = str(log), feed.channels
            readings = _readings(feed, pipeline) if present else None
    elif settings.sources:
        origin, present = (
            f"the sources {', '.join(settings.sources)}",
            live_channels(settings, pipeline.wanted),
        )
    else:
        origin, present = "the data sheet (no sources, no --log)", tuple(settings.vehicle.channel_units())
    console.print(f"{settings.name} at {settings.rate_hz:g} Hz, with channels from {origin}")
    if readings:
        console.print(
            Text.assemble("\n", ("channels", "bold"), ": the log's start, to check units and signs by")
        )
        console.print(readings, soft_wrap=False)
    if blocked := [name for name in pipeline.monitors if not _check_monitor(pipeline, name, present)]:
        raise InputError(f"With the channels from {origin}, {', '.join(blocked)} cannot run.")


def _readings(feed: Feed, pipeline: Pipeline) -> Table:
    """As the monitors will get them. A column without a unit is taken for SI, and only its size tells."""
    blocks, left = [np.empty((0, len(feed.channels)))], round(_LOOKED_AT_S * pipeline.config.rate_hz)
    with suppress(InputError):  # A damaged log replays up to the damage, which is reported then.
        for block in feed.blocks():
            blocks.append(block.values[:left])
            if (left := left - len(block)) <= 0:
                break
    figures = (Column(title, justify="right") for title in ("lowest", "mean", "highest"))
    table = Table("", *figures, "", box=None, padding=(0, 0, 0, 2), header_style="")
    units = pipeline.wanted
    for channel, values in zip(feed.channels, np.concatenate(blocks).T, strict=True):
        if len(known := values[np.isfinite(values)]):
            table.add_row(
                channel, *(f"{x:.4g}" for x in (known.min(), known.mean(), known.max())), units[channel]
            )
        else:
            table.add_row(channel, "", "no samples")
    return table


def _check_monitor(pipeline: Pipeline, name: str, present: Sequence[str]) -> bool:
    monitor = pipeline.monitors[name]
    needs, has, missing = monitor.needs(), channels_of(monitor, present), missing_channels(monitor, present)
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    required = [f"{channel.name} ({channel.unit})" for channel in needs if channel.required]
    table.add_row("  needs", ", ".join(required) or "no channel in particular")
    if optional := [channel.name for channel in needs if not channel.required]:
        table.add_row("  can use", _in_short(optional, list(pipeline.config.vehicle.channel_units())))
    absent = [channel.name for channel in needs if channel.name not in has]
    table.add_row("  has", f"{len(has)} of {len(needs)}" + (f"; not {', '.join(absent)}" if absent else ""))
    problem = f"map a signal to {', '.join(missing)} under [channels]" if missing else None
    if not problem:
        try:
            with activity(f"Checking {name}") as status:
                for seen in monitor.observes(has):
                    label = "  observes" if seen.observable else "  cannot tell"
                    table.add_row(label, seen.quantity + (f": {seen.note}" if seen.note else ""))
                pipeline.bundle(name, present, status.show_design)
        except DesignError as error:
            problem = str(error).removeprefix(f"{name} cannot run: ")
    table.add_row(*((Text("  cannot run", "bold red"), problem) if problem else (Text("  ready", "green"),)))
    console.print(Text.assemble("\n", (name, "bold"), f": {monitor.purpose}"))
    console.print(table, soft_wrap=False)
    return not problem


def _in_short(channels: Sequence[str], on_sheet: Sequence[str]) -> str:
    """Dozens of names would bury the verdict, and the data sheet lists them already."""
    sensors = [name for name in on_sheet if name != "speed_m_s"]
    if len(sensors) <= _MOST_NAMED or not set(sensors) <= set(channels):
        return ", ".join(channels)
    others = (name for name in channels if name not in sensors)
    return ", ".join([f"all {len(sensors)} sensor channels of the data sheet", *others])
