"""What `replay`, `run` and `demo` have in common once their feed is open."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.suggest import unknown_name
from monitor.framework.alarms.life_cycle import Alarm
from monitor.inputs.feed import Feed
from monitor.inputs.live.live_feed import LiveFeed
from monitor.outputs.console import Activity
from monitor.outputs.disk import tolerating_a_full_disk
from monitor.outputs.files.results import ResultFiles
from monitor.outputs.report.page import Report
from monitor.outputs.terminal import Terminal, print_summary
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import RunSummary, Sink, drive


def can_output(
    pipeline: Pipeline, feed: LiveFeed, out: Path, standing: Callable[[], Sequence[Alarm]] = tuple
) -> list[Sink]:
    """The sink that `[can_output]` asks for, if it does. Writes the DBC of its messages."""
    if not (settings := pipeline.config.can_output):
        return []
    from monitor.outputs.can_output import CanOutput, output_dbc

    dbc = output_dbc(settings, pipeline)
    out.mkdir(parents=True, exist_ok=True)
    with tolerating_a_full_disk(out / "can_output.dbc") as path:
        path.write_text(dbc, encoding="cp1252", errors="replace", newline="")
    return [CanOutput(settings, pipeline, feed.can_port(settings.source).send, standing=standing)]


def monitor_feed(
    pipeline: Pipeline, feed: Feed, origin: str, out: Path, status: Activity, more_sinks: Sequence[Sink] = ()
) -> RunSummary:
    """Writes the results and the summary; after that, raises if the input broke off or a monitor failed."""
    sinks = [ResultFiles(out, pipeline), Terminal(status, feed), *more_sinks, Report(out, pipeline)]
    summary = drive(pipeline, feed, sinks, origin)
    print_summary(summary, out)
    if summary.input_error:
        raise InputError(summary.input_error)
    for name, cause in summary.failures.items():
        raise RidewatchError(f"The monitor {name} failed with {cause}, so its results in {out} have gaps.")
    return summary


def check_can_output(pipeline: Pipeline) -> None:
    """Refuses estimates that no monitor gives, before any port is opened."""
    if settings := pipeline.config.can_output:
        from monitor.outputs.can_output import output_dbc

        output_dbc(settings, pipeline)


def warn_of_stray_channels(pipeline: Pipeline) -> None:
    """A misspelt entry would lose its unit or sign without a word. It may be an idle plug-in's, though."""
    config = pipeline.config
    known = {*pipeline.wanted, *config.vehicle.channel_units(), "latitude_deg", "longitude_deg"}
    # `identify` reads its reference, such as sideslip_rad, under the name of the estimate.
    references = {column.name for monitor in pipeline.monitors.values() for column in monitor.columns()}
    for name in (name for name in config.channels if name not in known | references):
        cause = unknown_name("channel", name, sorted(known))
        logging.getLogger("ridewatch").warning("[channels.%s] has no effect: %s.", name, cause)
