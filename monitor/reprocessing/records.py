"""What is kept on each log beside its results. It is written last, so it vouches for all of them."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field

from monitor.reprocessing.folders import OWN_FOLDER, Folder
from monitor.reprocessing.logs import Log

FORMAT_VERSION = 1
RECORD, MESSAGES = "record.json", "messages"


@dataclass(frozen=True)
class Digest:
    """A run in brief, for the index page and the store."""

    start_s: float
    duration_s: float
    span_s: float
    """From the first sample to the last, with any pauses."""
    alarms: dict[str, int]
    """How many were raised, by severity."""
    worst_alarm: str
    monitors: list[str]
    """Those that judged any of it."""
    nothing_judged: bool
    unstorable: str | None
    """Why it gave no messages for the store."""


@dataclass(frozen=True)
class Record:
    log: str
    size_bytes: int
    stamp: str
    log_sha256: str
    setup_sha256: str
    product: str
    files: dict[str, int]
    """The results, with their sizes."""
    messages_bytes: int
    digest: Digest
    header_date: tuple[float, bool] | None
    fault: str | None
    """Why the results cover only part of the log."""
    warnings: list[str] = field(default_factory=list)


def own_path(log: Log, file: str = "") -> str:
    return f"{OWN_FOLDER}/logs/{log.name}/{file}".rstrip("/")


def read_record(out: Folder, log: Log) -> Record | None:
    """None also if it is damaged or of another version: the log is then replayed."""
    with suppress(OSError, ValueError, TypeError, KeyError, AttributeError):
        keys = json.loads(out.read(own_path(log, RECORD)))
        if keys.pop("format_version") == FORMAT_VERSION:
            return Record(**keys | {"digest": Digest(**keys["digest"])})
    return None


def write_record(out: Folder, log: Log, record: Record) -> None:
    out.write(
        own_path(log, RECORD), json.dumps({"format_version": FORMAT_VERSION, **asdict(record)}).encode()
    )


def is_whole(out: Folder, log: Log, record: Record) -> bool:
    """Nobody has deleted or cut a file since."""
    with suppress(OSError):
        return not record.fault and all(
            sizes.items() <= {entry.name: entry.size_bytes for entry in out.entries(folder)}.items()
            for folder, sizes in (
                (log.name, record.files),
                (own_path(log), {MESSAGES: record.messages_bytes}),
            )
        )
    return False
