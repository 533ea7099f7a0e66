"""`ridewatch replay`"""

import gc
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import ConfigError
from monitor.cli.options import ConfigOption, OnlyOption, OutOption
from monitor.config.loading import load_config
from monitor.inputs.logs.log_feed import open_log
from monitor.inputs.logs.recording import RecordingFeed
from monitor.outputs.console import activity
from monitor.outputs.monitoring import monitor_feed, warn_of_stray_channels
from monitor.supervisor.pipeline import Pipeline


def replay(
    log: Annotated[
        Path, typer.Argument(help="A table, CAN log, MF4 file, serial capture or clip; see docs/logs.md.")
    ],
    config: ConfigOption,
    out: OutOption = Path("out/replay"),
    only: OnlyOption = None,
) -> None:
    """Run the monitors on a recorded log, and write estimates, alarms and a report."""
    settings = load_config(config)
    pipeline = Pipeline(settings, only or ())
    _spare(log, out, pipeline)
    warn_of_stray_channels(pipeline)
    with (
        closing(open_log(log, settings, pipeline.wanted, settings.rate_hz)) as feed,
        activity("Starting") as status,
    ):
        pipeline.start(feed.channels, str(log), status.show_design)
        if isinstance(feed, RecordingFeed):
            pipeline.resume(feed.checkpoint)
        gc.freeze()  # Spares each full collection a walk through the imports.
        monitor_feed(pipeline, feed, log.name, out, status)


def _spare(log: Path, out: Path, pipeline: Pipeline) -> None:
    """A log may well be named after the monitor that it was recorded for."""
    for result in (out / f"{name}.csv" for name in pipeline.monitors):
        if result.exists() and log.exists() and result.samefile(log):
            raise ConfigError(f"The results would overwrite the log {log}; choose another --out.")
