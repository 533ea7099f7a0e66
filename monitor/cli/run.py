"""`ridewatch run`"""

import signal
import threading
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from firmware_bridge.errors import ConfigError
from monitor.cli.monitoring import can_output, monitor_feed
from monitor.cli.options import ConfigOption, OnlyOption, OutOption
from monitor.cli.terminal import activity, console
from monitor.supervisor.config import load_config
from monitor.supervisor.live_feed import live_channels, open_live
from monitor.supervisor.pipeline import Pipeline


def run(
    config: ConfigOption,
    out: OutOption = Path("out/run"),
    only: OnlyOption = None,
    seconds: Annotated[float | None, typer.Option(min=0, help="Stop after this long.")] = None,
) -> None:
    """Run the monitors on live CAN and serial sources, until Ctrl-C or SIGTERM."""
    settings = load_config(config)
    if not settings.sources:
        raise ConfigError(f"{config} has no [sources] to read; `ridewatch init` writes a file with examples.")
    pipeline = Pipeline(settings, only or ())
    origin = "live " + ", ".join(settings.sources)
    stop = threading.Event()
    with activity("Starting") as status:
        # Gains come first: a port that is open but not read would overflow while they are designed.
        pipeline.start(live_channels(settings, pipeline.wanted), config, status.show_design)
        with closing(open_live(settings, pipeline.wanted, settings.rate_hz, stop)) as feed:
            _stop_when_told(stop, seconds)
            _keep_earlier_results(out, pipeline)
            console.print(f"Listening to {', '.join(settings.sources)}. Ctrl-C stops and writes the report.")
            monitor_feed(pipeline, feed, origin, out, status, can_output(pipeline, feed, out))


def _stop_when_told(stop: threading.Event, seconds: float | None) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if seconds is not None:
        timer = threading.Timer(seconds, stop.set)
        timer.daemon = True
        timer.start()


def _keep_earlier_results(out: Path, pipeline: Pipeline) -> None:
    """A live run cannot be repeated, so a restart moves the last one's files aside."""
    if not (alarms := out / "alarms.jsonl").exists():
        return
    stamp = datetime.fromtimestamp(alarms.stat().st_mtime, UTC).strftime("%Y%m%dT%H%M%S.%fZ")
    (shelf := out / "earlier" / stamp).mkdir(parents=True, exist_ok=True)
    tables = [f"{name}.csv" for name in pipeline.monitors]
    tables += [f"{name}_{title}.csv" for name, one in pipeline.monitors.items() for title in one.tables()]
    for name in (*tables, "summary.json", "report.html", alarms.name):
        if (out / name).exists():
            (out / name).rename(shelf / name)
