"""`ridewatch check`"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from rich.table import Column, Table
from rich.text import Text

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError, RidewatchError
from monitor.cli.options import ConfigOption, OnlyOption
from monitor.config.loading import Config, load_config
from monitor.framework.monitor import AnyMonitor, Observation
from monitor.framework.records import SPEED, AlarmEvent, Coverage
from monitor.inputs.feed import Feed
from monitor.inputs.live.live_feed import live_channels
from monitor.inputs.logs.log_feed import open_log
from monitor.inputs.logs.recording import RecordingFeed
from monitor.outputs.console import activity, console
from monitor.outputs.monitoring import check_can_output, warn_of_stray_channels
from monitor.outputs.wording import describe_coverage
from monitor.registry import BrokenPlugIn
from monitor.supervisor.pipeline import SENSOR_CHECKS, Pipeline, channels_of, missing_channels

_MOST_NAMED = 8
_LOOKED_AT_S = 60


@dataclass
class _Checked:
    """What was found out about one monitor."""

    monitor: AnyMonitor | None = None
    problem: str = ""
    """Why it cannot run."""
    observations: Sequence[Observation] = ()
    coverage: Coverage | None = None
    """Of the log."""
    implausible: dict[str, str] = field(default_factory=dict)
    """By channel: what the log showed to be wrong with it."""

    @property
    def blind(self) -> bool:
        return bool(self.observations) and not any(seen.observable for seen in self.observations)


def check(
    config: ConfigOption,
    log: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Check this log's channels, and how much of it can be judged."),
    ] = None,
    only: OnlyOption = None,
) -> None:
    """Show which channels each monitor needs and what it can observe, and design its gains ahead of time."""
    settings, broken = _load(config)
    pipeline, unbuilt = _build(settings, only or (*settings.monitors, *broken), broken)
    if not (unbuilt or broken):  # Or the estimates and channels of those would be called unknown.
        check_can_output(pipeline)
        warn_of_stray_channels(pipeline)
    with ExitStack() as stack:
        feed = None
        if log:
            feed = stack.enter_context(closing(open_log(log, settings, pipeline.wanted, settings.rate_hz)))
            origin, present = str(log), feed.channels
        elif settings.sources:
            origin = f"the sources {', '.join(settings.sources)}"
            present = live_channels(settings, pipeline.wanted)
        else:
            origin = "the data sheet (no sources, no --log)"
            present = tuple(settings.vehicle.channel_units())
        console.print(f"{settings.name} at {settings.rate_hz:g} Hz, with channels from {origin}")
        checked: dict[str, _Checked] = {}
        for name in pipeline.monitors:
            checked[name] = _check_monitor(pipeline, name, present, checked)
        if feed and present:
            _try_log(feed, pipeline, checked)
    checked |= unbuilt
    # Sound sensors are not what was asked for, unless nothing else was.
    asked = [checked[name] for name in (*pipeline.chosen, *unbuilt) if name != SENSOR_CHECKS]
    in_vain = bool(asked) and not any(map(_is_ready, asked))
    for name, found in checked.items():
        _print_monitor(name, found, present, settings, in_vain)
    if blocked := [name for name, found in checked.items() if found.problem]:
        causes = "".join(f" {found.problem}." for found in unbuilt.values())
        raise InputError(f"With the channels from {origin}, {', '.join(blocked)} cannot run.{causes}")
    if wrong := [channel for found in checked.values() for channel in found.implausible]:
        raise InputError(f"The log contradicts {', '.join(wrong)}; check sign and unit under [channels].")
    if in_vain:
        console.print(Text("\nNothing can be judged with this input.", "bold yellow"))


@contextmanager
def _noting_problems(name: str, found: _Checked) -> Iterator[None]:
    try:
        yield
    except RidewatchError as error:
        found.problem = str(error).removeprefix(f"{name} cannot run: ").rstrip(".")
    except Exception as error:  # A plug-in may raise anything.
        found.problem = f"{name} fails with {error!r}"


def _load(config: str) -> tuple[Config, dict[str, str]]:
    """Without the plug-ins that fail to load, and why each does."""
    broken: dict[str, str] = {}
    while True:
        try:
            return load_config(config, {"monitors": dict.fromkeys(broken, False)} if broken else None), broken
        except BrokenPlugIn as error:
            broken[error.name] = str(error).rstrip(".")


def _build(
    settings: Config, names: Sequence[str], broken: Mapping[str, str]
) -> tuple[Pipeline, dict[str, _Checked]]:
    """A pipeline of the monitors that can be made, and the problems of the others."""
    tried = {name: _Checked(problem=broken.get(name, "")) for name in names}
    for name in (own for own in tried if own not in broken):
        with _noting_problems(name, tried[name]):
            _ = Pipeline(settings, [name]).wanted
    unbuilt = {name: found for name, found in tried.items() if found.problem}
    if unbuilt and len(unbuilt) == len(tried):
        raise ConfigError(" ".join(f"{found.problem}." for found in unbuilt.values()))
    return Pipeline(settings, [name for name in tried if name not in unbuilt]), unbuilt


def _check_monitor(
    pipeline: Pipeline, name: str, present: Sequence[str], earlier: Mapping[str, _Checked]
) -> _Checked:
    monitor = pipeline.monitors[name]
    found, has = _Checked(monitor), channels_of(monitor, present)
    if missing := missing_channels(monitor, present):
        found.problem = f"map a signal to {', '.join(missing)} under [channels]"
        return found
    with _noting_problems(name, found), activity(f"Checking {name}") as status:
        found.observations = list(monitor.observes(has))
        monitor.start(pipeline.bundle(name, present, status.show_design), has)
    if not found.problem and (blocked := [other for other in monitor.depends_on if earlier[other].problem]):
        found.problem = f"it depends on {', '.join(blocked)}"
    return found


def _try_log(feed: Feed, pipeline: Pipeline, checked: Mapping[str, _Checked]) -> None:
    """Replays the log through the monitors that can run, for their coverage, and shows how it begins."""
    trial, error = None, None
    if able := [name for name, found in checked.items() if not found.problem]:
        trial = Pipeline(pipeline.config, able)
        trial.start(feed.channels, "the log")
        if isinstance(feed, RecordingFeed):
            trial.resume(feed.checkpoint)
    start, left = [np.empty((0, len(feed.channels)))], round(_LOOKED_AT_S * pipeline.config.rate_hz)
    with activity("Trying the log") as status:
        try:
            for block in feed.blocks():
                if left > 0:
                    start.append(block.values[:left].copy())
                    left -= len(block)
                if trial:
                    _note_implausible(trial.step(block).alarms, checked)
                    status.show("Trying the log", feed.progress())
                elif left <= 0:
                    break
        except InputError as damage:  # A replay too would judge the part before it.
            error = damage
    if trial:
        trial.flush()
        for name, coverage in trial.coverage().items():
            checked[name].coverage = coverage
    console.print(Text.assemble("\n", ("channels", "bold"), ": the log's start, to check units and signs by"))
    console.print(_readings(feed.channels, np.concatenate(start), pipeline.wanted), soft_wrap=False)
    if error:
        console.print(Text(f"  The log ends early: {error}", "yellow"))


def _note_implausible(alarms: Sequence[AlarmEvent], checked: Mapping[str, _Checked]) -> None:
    """A wrong sign or unit is a fault of the configuration, which is what is being checked."""
    for alarm in alarms:
        if alarm.event == "raised" and alarm.evidence.get("fault") == "implausible":
            checked[alarm.monitor].implausible.setdefault(alarm.subject, alarm.message)


def _readings(channels: Sequence[str], samples: Floats, units: Mapping[str, str]) -> Table:
    """As the monitors will get them. A column without a unit is taken for SI, and only its size tells."""
    figures = (Column(title, justify="right") for title in ("lowest", "mean", "highest"))
    table = Table("", *figures, "", box=None, padding=(0, 0, 0, 2), header_style="")
    for channel, values in zip(channels, samples.T, strict=True):
        if len(known := values[np.isfinite(values)]):
            table.add_row(
                channel, *(f"{x:.4g}" for x in (known.min(), known.mean(), known.max())), units[channel]
            )
        else:
            table.add_row(channel, "", "no samples")
    return table


def _is_ready(found: _Checked) -> bool:
    return not (found.problem or found.blind) and (not found.coverage or found.coverage.judged > 0)


def _print_monitor(
    name: str, found: _Checked, present: Sequence[str], settings: Config, in_vain: bool
) -> None:
    """`in_vain`: none of those asked for is ready, so those that serve them are not called so either."""
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    if monitor := found.monitor:
        needs, has = monitor.needs(), channels_of(monitor, present)
        required = [f"{channel.name} ({channel.unit})" for channel in needs if channel.required]
        table.add_row("  needs", ", ".join(required) or "no channel in particular")
        if optional := [channel.name for channel in needs if not channel.required]:
            table.add_row("  can use", _in_short(optional, list(settings.vehicle.channel_units())))
        absent = [channel.name for channel in needs if channel.name not in has]
        word, named = ("only", has) if len(absent) > max(len(has), _MOST_NAMED) else ("not", absent)
        table.add_row(
            "  has", f"{len(has)} of {len(needs)}" + (f"; {word} {', '.join(named)}" if named else "")
        )
    for seen in found.observations:
        label = "  observes" if seen.observable else "  unobservable"
        table.add_row(label, seen.quantity + (f": {seen.note}" if seen.note else ""))
    if found.coverage:
        table.add_row("  this log", describe_coverage(found.coverage))
    for message in found.implausible.values():
        table.add_row(Text("  finds", "bold red"), message)
    if found.problem:
        table.add_row(Text("  cannot run", "bold red"), found.problem)
    elif not _is_ready(found):
        cause = (
            "it observes nothing with these channels"
            if found.blind
            else "it runs, but this log gives it nothing to judge"
        )
        table.add_row(Text("  cannot judge", "bold yellow"), cause)
    elif not found.implausible:
        table.add_row(Text("  can run") if in_vain else Text("  ready", "green"))
    console.print(Text.assemble("\n", (name, "bold"), f": {monitor.purpose}" if monitor else ""))
    console.print(table, soft_wrap=False)


def _in_short(channels: Sequence[str], on_sheet: Sequence[str]) -> str:
    """Dozens of names would bury the verdict, and the data sheet lists them already."""
    sensors = [name for name in on_sheet if name != SPEED]
    if len(sensors) <= _MOST_NAMED or not set(sensors) <= set(channels):
        return ", ".join(channels)
    others = (name for name in channels if name not in sensors)
    return ", ".join([f"all {len(sensors)} sensor channels of the data sheet", *others])
