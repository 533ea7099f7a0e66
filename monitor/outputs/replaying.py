"""The replay of one log, for `replay` and `reprocess` alike."""

import gc
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from firmware_bridge.errors import ConfigError
from monitor.inputs.logs.log_feed import open_log
from monitor.inputs.logs.recording import RecordingFeed
from monitor.outputs.console import activity
from monitor.outputs.monitoring import monitor_feed, warn_of_stray_channels
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import Sink


def replay_log(log: Path, pipeline: Pipeline, out: Path, more_sinks: Sequence[Sink] = ()) -> None:
    settings = pipeline.config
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
        monitor_feed(pipeline, feed, log.name, out, status, more_sinks)


def _spare(log: Path, out: Path, pipeline: Pipeline) -> None:
    """A log may well be named after the monitor that it was recorded for."""
    for result in (out / f"{name}.csv" for name in pipeline.monitors):
        if result.exists() and log.exists() and result.samefile(log):
            raise ConfigError(f"The results would overwrite the log {log}; choose another --out.")
