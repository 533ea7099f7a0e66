"""The life of `ridewatch run`: start, reload and stop."""

import gc
import logging
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path

from firmware_bridge.errors import ConfigError, InputError, RidewatchError
from firmware_bridge.tally import Tally
from monitor.config.loading import Config, load_config
from monitor.daemon.log import AlarmLog, daemon_log
from monitor.daemon.system import Trim, Watchdog, give_way, go_realtime, is_service, notify, tune_process
from monitor.framework.line import LOCATING_KEYS
from monitor.inputs.live.live_feed import LiveFeed, live_channels
from monitor.outputs.background import Background
from monitor.outputs.console import Activity, activity
from monitor.outputs.disk import Disk
from monitor.outputs.files.rolling import RollingFiles
from monitor.outputs.monitoring import can_output, check_can_output, warn_of_stray_channels
from monitor.outputs.report.page import Report
from monitor.outputs.status.board import Board
from monitor.outputs.status.server import StatusServer
from monitor.outputs.store.claim import Claim
from monitor.outputs.store.journal import Durable, Journal
from monitor.outputs.store.place import PlaceKeeper
from monitor.outputs.store.recorder import Recorder
from monitor.outputs.terminal import Terminal, print_summary
from monitor.outputs.uplink.sink import Uplink, check_uplink
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import RunSummary, Sink, drive

_REOPEN_US = 180_000_000
"""The watchdog's time while a reload draws the report and opens the sources anew, and nothing feeds it."""

logger = logging.getLogger("ridewatch")


def run_daemon(source: str, out: Path, only: Sequence[str], seconds: float | None, as_json: bool) -> None:
    config = _live_config(source)
    if config.daemon.realtime_priority:
        go_realtime(config.daemon.realtime_priority)
    tune_process()
    with daemon_log(as_json), ExitStack() as stack:
        status = stack.enter_context(nullcontext() if as_json else activity("Starting"))
        summary = Daemon(source, config, out, only, status, stack).run(seconds)
        logger.debug("Stopped.", extra={"event": "stopped", "counters": summary.counters})
    if not as_json:
        print_summary(summary, out)
    if summary.input_error:
        raise InputError(summary.input_error)


class Daemon:
    def __init__(
        self,
        source: str,
        config: Config,
        out: Path,
        only: Sequence[str],
        status: Activity | None,
        stack: ExitStack,
    ) -> None:
        """Logs in JSON if there is no `status` line. `stack` closes what it opens."""
        self._source, self._out, self._only, self._status = source, out, only, status
        self._stopping = self._by_hand = False
        self._end_session, self._reload_wanted, self._ready = (threading.Event() for _ in range(3))
        self._next: Pipeline | None = None
        self._designer: subprocess.Popen[bytes] | None = None
        signal.signal(signal.SIGHUP, lambda *_: self._reload_wanted.set())
        # Gains come first: a port that is open but not read would overflow while they are designed.
        self._pipeline = self._started(config)
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda caught, _: self.stop(by_hand=caught == signal.SIGINT))
        self._tally = Tally("daemon")
        self._claim = stack.enter_context(closing(Claim(out)))
        self._journal = stack.enter_context(closing(Journal(Disk(out, config.daemon), self._tally)))
        self._place = PlaceKeeper(self._journal)
        stack.callback(lambda: self._designer.kill() if self._designer else None)

    def _announcers(self, pipeline: Pipeline, feed: LiveFeed) -> list[Sink]:
        """Each hears of an alarm only when it is stored. One that may wait goes into `Background`."""
        journal, tally, status = self._journal, self._tally, self._status
        return [
            *can_output(pipeline, feed, self._out, lambda: journal.standing),
            Background("terminal", Terminal(status, feed), tally) if status else AlarmLog(),
            Recorder(journal, pipeline, tally),
            Background("results", RollingFiles(journal.disk, pipeline), tally),
            Trim(),
            Background("report", Report(self._out, pipeline), tally),
            *([Uplink(journal.disk, pipeline, tally)] if pipeline.config.uplink else []),
        ]

    def run(self, seconds: float | None) -> RunSummary:
        threading.Thread(target=self._reload_when_told, name="reload", daemon=True).start()
        if seconds is not None:
            timer = threading.Timer(seconds, self.stop, [True])
            timer.daemon = True
            timer.start()
        gc.freeze()  # Or a full collection would stop every thread while it walks through the imports.
        summary = self._session()
        while self._next and not self._stopping:
            working, path_m = self._pipeline.config, self._pipeline.place().path_m
            self._pipeline, self._next = self._next, None
            try:
                summary = self._session(path_m, "Reloaded, with the sources opened anew.")
            except RidewatchError as error:
                self._refuse_reload(error)
                self._pipeline = self._started(working)
                summary = self._session(path_m)
        if self._by_hand:
            self._place.forget()
        return summary

    def stop(self, by_hand: bool) -> None:
        """A run that is ended by hand is over. Any other is only interrupted, and keeps its place."""
        self._stopping, self._by_hand = True, by_hand
        self._end_session.set()
        notify("STOPPING=1")

    def _session(self, path_m: float = 0.0, reloaded: str = "") -> RunSummary:
        """From opening the sources to closing them."""
        pipeline, config = self._pipeline, self._pipeline.config
        self._journal.disk.settings = config.daemon
        self._journal.recall(pipeline)
        self._wiring, self._end_session = _wiring(pipeline), threading.Event()
        if self._stopping:
            self._end_session.set()
        # A service has nobody to start it again. A reload is refused, so that the working sources stay.
        waits = is_service() and not reloaded
        with closing(LiveFeed(config, pipeline.wanted, config.rate_hz, self._end_session, waits)) as feed:
            feed.due_in_s = pipeline.due_in_s
            self._place.resume(pipeline, path_m)
            board = Board(pipeline, feed, self._journal, self._tally)
            with closing(StatusServer(config.daemon, board, self._out, self._claim.token)) as server:
                sinks = [
                    board,
                    Watchdog(feed),
                    self._place,
                    Durable(self._journal, pipeline, self._announcers(pipeline, feed)),
                ]
                self._claim.publish(server.url)
                names = ", ".join(config.sources)
                notify("READY=1", f"STATUS=Listening to {names}")
                hint = "Ctrl-C stops and writes the report. " if self._status else ""
                news = {"event": "ready", "url": server.url}
                logger.info(
                    "Listening to %s. %sThe status page is at %s", names, hint, server.url, extra=news
                )
                _set_watchdog()
                if reloaded:
                    self._confirm_reload(reloaded)
                self._ready.set()
                return drive(pipeline, feed, sinks, f"live {names}")

    def _started(self, config: Config) -> Pipeline:
        pipeline = Pipeline(config, self._only, live=True)
        on_design = self._status.show_design if self._status else None
        pipeline.start(live_channels(config, pipeline.wanted), self._source, on_design)
        check_can_output(pipeline)
        warn_of_stray_channels(pipeline)
        return pipeline

    def _reload_when_told(self) -> None:
        while self._reload_wanted.wait() and self._ready.wait():
            self._reload_wanted.clear()
            try:
                self._reload()
            except Exception as error:  # Whatever a new configuration does, the old one goes on.
                self._refuse_reload(error)

    def _reload(self) -> None:
        config, old = _live_config(self._source), self._pipeline
        self._design_elsewhere()
        new = self._started(config)
        if _wiring(new) != self._wiring:
            self._ready.clear()
            self._next = new
            _set_watchdog(_REOPEN_US)
            self._end_session.set()
            return
        self._journal.recall(new)
        self._journal.disk.settings = config.daemon
        old.successor = new
        while old.successor and not self._end_session.wait(0.02):
            pass
        self._confirm_reload("Reloaded without a gap.")

    def _design_elsewhere(self) -> None:
        """Fills the cache of gains from another process, which spares our GIL and our memory."""
        only = [f"--only={name}" for name in self._only]
        command = [sys.executable, "-P", "-m", "monitor.cli", "check", f"--config={self._source}", *only]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as self._designer:
            give_way(self._designer.pid)

    def _confirm_reload(self, sentence: str) -> None:
        self._tally.add("reloads")
        logger.info("%s", sentence, extra={"event": "reloaded"})
        notify(f"STATUS={sentence}")

    def _refuse_reload(self, error: Exception) -> None:
        self._tally.add("reloads_refused")
        logger.error("The old configuration stays. %s", error, extra={"event": "reload_refused"})
        notify(f"STATUS=The old configuration stays. {error}")


def _set_watchdog(least_us: int = 0) -> None:
    if usual_us := os.environ.get("WATCHDOG_USEC"):
        notify(f"WATCHDOG_USEC={max(int(usual_us), least_us)}")


def _live_config(source: str) -> Config:
    config = load_config(source)
    if not config.sources:
        raise ConfigError(f"{source} has no [sources] to read; `ridewatch init` writes a file with examples.")
    check_uplink(config)
    return config


def _wiring(pipeline: Pipeline) -> object:
    """All that a reload cannot change while the sources and outputs stay open."""
    config = pipeline.config
    fixed = config.model_dump(exclude={"monitors", "vehicle", "line", "daemon"})
    dbcs = [source.dbc.read_bytes() for source in config.sources.values() if source.dbc]
    page = config.daemon.address, config.daemon.port, config.daemon.host_names
    origin = config.line.model_dump(include={"direction", *LOCATING_KEYS}), config.line.line_map
    return fixed, dbcs, page, origin, set(live_channels(config, pipeline.wanted))
