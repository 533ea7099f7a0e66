"""The daemon's log, as text or as JSON lines. A log that nobody reads never holds up the filters."""

import json
import logging
import queue
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

from monitor.framework.records import Block
from monitor.outputs.console import WarningPrinter, console
from monitor.outputs.files.results import alarm_record
from monitor.supervisor.pipeline import Results
from monitor.supervisor.session import Sink

FORMAT_VERSION = 1
_MOST_WAITING = 10_000
_CLOSE_S = 5.0

logger = logging.getLogger("ridewatch")


class AlarmLog(Sink):
    def write(self, block: Block | None, results: Results) -> None:
        for event in results.alarms:
            level = logging.WARNING if event.event == "raised" else logging.INFO
            logger.log(level, "%s", event.message, extra={"event": "alarm", "alarm": alarm_record(event)})


class _Lines(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self.records: queue.Queue[logging.LogRecord | None] = queue.Queue(_MOST_WAITING)
        self._print = _print_json if as_json else _print_text

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self.records.put_nowait(record)

    def print_all(self) -> None:
        for record in iter(self.records.get, None):
            with suppress(
                Exception, SystemExit
            ):  # rich exits on a broken pipe. One line must not end the log.
                self._print(record)


@contextmanager
def daemon_log(as_json: bool) -> Iterator[None]:
    handler, before = _Lines(as_json), (logger.handlers, logger.level)
    printer = threading.Thread(target=handler.print_all, name="log", daemon=True)
    printer.start()
    logger.handlers = [handler]
    logger.setLevel(logging.DEBUG if as_json else logging.INFO)
    try:
        yield
    finally:
        with suppress(queue.Full):
            handler.records.put(None, timeout=_CLOSE_S)
        printer.join(_CLOSE_S)
        logger.handlers = before[0]
        logger.setLevel(before[1])


def _print_text(record: logging.LogRecord) -> None:
    if record.levelno > logging.INFO:
        WarningPrinter().emit(record)
    else:
        console.print(record.getMessage())


def _print_json(record: logging.LogRecord) -> None:
    line = {
        "format_version": FORMAT_VERSION,
        "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
        "level": record.levelname.lower(),
        "message": record.getMessage(),
    }
    line |= {
        key: getattr(record, key) for key in ("event", "alarm", "url", "counters") if hasattr(record, key)
    }
    if record.exc_info:
        line["traceback"] = "".join(traceback.format_exception(*record.exc_info))
    print(json.dumps(line, default=str), flush=True)
