"""The work on one log, wherever it runs: fetch it, replay it, and put its results in place."""

import hashlib
import threading
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.text import TextFile
from monitor.reprocessing.dates import date_in_header
from monitor.reprocessing.folders import Folder, describe_fault, is_disk_full, joined
from monitor.reprocessing.logs import Log
from monitor.reprocessing.records import MESSAGES, RECORD, Record, own_path, write_record
from monitor.reprocessing.replay_process import Answer, Order, ProcessLost, replay_apart
from monitor.reprocessing.setups import Setup

_TRIES = 2
_SUMMARY = "summary.json"


@dataclass(frozen=True)
class Job:
    log: Log
    setup: Setup
    logs: Folder
    out: Folder
    earlier: Record | None = None
    reusable: bool = False
    """The earlier results are up to date if the log's content proves to be the same."""


@dataclass
class Outcome:
    record: Record | None = None
    """None if the log gave no results."""
    fault: str | None = None
    replayed: bool = True
    disk_full: bool = False
    lost: list[str] = field(default_factory=list)
    """A sentence on each worker or process that was lost during its replay."""


def run_job(job: Job, stop: threading.Event) -> Outcome:
    """Never raises. Earlier results stay until the new ones are complete."""
    lost: list[str] = []
    outcome = Outcome(fault="Its replay never finished. Too little memory is the usual cause.")
    for _ in range(_TRIES):
        try:
            with job.out.scratch() as scratch:
                outcome = _bring_up_to_date(job, Path(scratch), stop)
        except ProcessLost as loss:
            lost.append(f"A replay was lost: {loss}.")
            if not stop.is_set():
                continue
        except RidewatchError as error:
            outcome = Outcome(fault=str(error))
        except OSError as error:
            outcome = Outcome(fault=describe_fault(error, job.out.address), disk_full=is_disk_full(error))
        except Exception as error:
            outcome = Outcome(fault=f"The work on it failed with {error!r}.")
        break
    return replace(outcome, lost=lost)


def _bring_up_to_date(job: Job, scratch: Path, stop: threading.Event) -> Outcome:
    log = job.log
    local = job.logs.fetch(log.path, scratch)
    log_sha256 = _sha256(local, stop)
    if job.reusable and job.earlier and job.earlier.log_sha256 == log_sha256:
        record = replace(job.earlier, stamp=log.stamp)
        write_record(job.out, log, record)
        return Outcome(record, replayed=False)
    order = Order(local, job.setup, scratch / "results", scratch / MESSAGES)
    answer = _in_users_terms(replay_apart(order, stop), order, job)
    if not answer.digest or not answer.digest.duration_s:
        return Outcome(fault=answer.fault or f"{log.path} holds no samples.", disk_full=answer.disk_full)
    record = Record(
        log=log.path,
        size_bytes=log.size_bytes,
        stamp=log.stamp,
        log_sha256=log_sha256,
        setup_sha256=job.setup.sha256,
        product=job.setup.product,
        files={path.name: path.stat().st_size for path in sorted(order.results.iterdir())},
        messages_bytes=order.messages.stat().st_size,
        digest=answer.digest,
        header_date=date_in_header(local),
        fault=answer.fault,
        warnings=answer.warnings,
    )
    _publish(job, order, record)
    return Outcome(record, answer.fault)


def _publish(job: Job, order: Order, record: Record) -> None:
    """File by file, as an object store needs. A folder has a summary only while it is whole."""
    out, log = job.out, job.log
    outdated = job.earlier.files.keys() - record.files.keys() if job.earlier else set()
    for name in (_SUMMARY, *(name for name in outdated if "/" not in name)):
        out.remove(f"{log.name}/{name}")
    out.remove(own_path(log, RECORD))
    for name in sorted(record.files, key=lambda name: name == _SUMMARY):
        out.take(f"{log.name}/{name}", order.results / name)
    out.take(own_path(log, MESSAGES), order.messages)
    write_record(out, log, record)


def _sha256(log: Path, stop: threading.Event) -> str:
    """Of the unpacked content, so that a gzipped copy is known for the same log."""
    digest = hashlib.sha256()
    with closing(TextFile(log)) as file, suppress(InputError):  # The replay tells of damage.
        for data in file.raw_chunks():
            if stop.is_set():
                raise ProcessLost("it was stopped")
            digest.update(data)
    return digest.hexdigest()


def _in_users_terms(answer: Answer, order: Order, job: Job) -> Answer:
    def told(text: str) -> str:
        results = joined(job.out.address, job.log.name)
        return text.replace(str(order.results), results).replace(str(order.log), job.log.path)

    return replace(answer, fault=answer.fault and told(answer.fault), warnings=[*map(told, answer.warnings)])
