"""Replays one log in a process of its own, so that a crash or a lack of memory costs only that log."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from firmware_bridge.errors import RidewatchError
from monitor.outputs.replaying import replay_log
from monitor.reprocessing.folders import describe_fault, is_disk_full
from monitor.reprocessing.messages import MessageFile
from monitor.reprocessing.records import Digest
from monitor.reprocessing.setups import Setup, product
from monitor.supervisor.pipeline import Pipeline

MOST_WARNINGS = 20
_LOOK_S = 0.2
_START = "from monitor.reprocessing.replay_process import main; main()"


class ProcessLost(RidewatchError):
    """The process ended without an answer."""


@dataclass(frozen=True)
class Order:
    log: Path
    setup: Setup
    results: Path
    messages: Path


@dataclass
class Answer:
    digest: Digest | None = None
    """None if there are no results."""
    fault: str | None = None
    disk_full: bool = False
    warnings: list[str] = field(default_factory=list)


def replay_apart(order: Order, stop: threading.Event) -> Answer:
    """The process watches a pipe from this one, so it never outlives it. Ctrl-C reaches it by `stop`."""
    watched, held = os.pipe()
    pipe, environment = subprocess.PIPE, {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    try:
        with subprocess.Popen(
            [sys.executable, "-P", "-c", _START, str(watched)],
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            pass_fds=[watched],
            env=environment,
            start_new_session=True,
        ) as process:
            assert process.stdin
            with suppress(BrokenPipeError):
                process.stdin.write(pickle.dumps(order))
            answer, complaints = _await(process, stop)
    finally:
        os.close(watched)
        os.close(held)
    if process.returncode < 0:
        raise ProcessLost(
            f"its process was ended by signal {-process.returncode} ({signal.strsignal(-process.returncode)})"
        )
    if process.returncode or not answer:
        last_words = complaints.decode(errors="replace").strip().rpartition("\n")[2]
        raise ProcessLost(f"its process ended with code {process.returncode} {last_words}".rstrip())
    return pickle.loads(answer)


def _await(process: subprocess.Popen[bytes], stop: threading.Event) -> tuple[bytes, bytes]:
    while True:
        if stop.is_set():
            process.kill()
        with suppress(subprocess.TimeoutExpired):
            return process.communicate(timeout=_LOOK_S)


def replay_here(order: Order) -> Answer:
    answer, sink, logger = Answer(), None, logging.getLogger("ridewatch")
    handlers, logger.handlers = logger.handlers, [_Warnings(answer.warnings)]
    try:
        if (own := product(order.setup.plug_ins)) != order.setup.product:
            raise RidewatchError(
                f"Its worker has {own}, not {order.setup.product}; install the same everywhere."
            )
        pipeline = Pipeline(order.setup.config(), order.setup.only)
        sink = MessageFile(order.messages, pipeline)
        try:
            replay_log(order.log, pipeline, order.results, [sink])
        except RidewatchError as error:  # A damaged log has results up to the damage.
            answer.fault = str(error)
        answer.digest = sink.digest
    except RidewatchError as error:
        answer.fault = str(error)
    except OSError as error:
        answer.fault, answer.disk_full = describe_fault(error, str(order.results)), is_disk_full(error)
    except Exception as error:
        answer.fault = f"The replay failed with {error!r}."
    finally:
        logger.handlers = handlers
    return answer


class _Warnings(logging.Handler):
    def __init__(self, kept: list[str]) -> None:
        super().__init__(logging.WARNING)
        self._kept = kept

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._kept) < MOST_WARNINGS:
            self._kept.append(record.getMessage())


def main() -> None:
    threading.Thread(target=_end_with_parent, args=[int(sys.argv[1])], daemon=True).start()
    with os.fdopen(os.dup(1), "wb") as parent:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
        pickle.dump(replay_here(pickle.load(sys.stdin.buffer)), parent)


def _end_with_parent(watched: int) -> None:
    os.read(watched, 1)
    os._exit(1)
