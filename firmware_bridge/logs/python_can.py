"""The logs that only python-can defines, read through it: its CSV, its SQLite, and its plug-ins' formats."""

import io
import sqlite3
from collections.abc import Iterable
from contextlib import closing, suppress
from importlib.metadata import entry_points
from itertools import islice
from pathlib import Path
from typing import Any

from firmware_bridge.can.dbc import EXTENDED, LONGEST_FRAME
from firmware_bridge.can.dbc_text import ID_BITS
from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches, BusFrame, whole_lines
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile

_CSV_HEADER = "timestamp,arbitration_id,extended,remote,error,dlc,data"
_SQLITE_MAGIC = b"SQLite format 3\0"
_FRAMES_AT_ONCE = 8192


def is_python_can_csv(head: str) -> bool:
    return head.startswith(_CSV_HEADER)


def read_python_can_csv(file: TextFile, tally: Tally) -> Batches:
    import can

    def is_whole(line: str, recent: list[str]) -> bool:
        with suppress(ValueError):
            return all(own.dlc == len(own.data) for own in can.CSVReader(io.StringIO(f"\n{line}")))
        return False

    for chunk, text in enumerate(whole_lines(file, is_whole)):
        # The reader passes over its first line, and ends at a damaged one.
        lines = io.StringIO("\n" * bool(chunk) + "\n".join(filter(None, text.split("\n"))) + "\n")
        messages: list[Any] = []
        while not lines.closed:
            try:
                for message in can.CSVReader(lines):
                    messages.append(message)
                lines.close()
            except ValueError:
                tally.add("bad_lines", 1, "lines that are not python-can's frames were skipped")
                lines.seek(lines.tell() - 1)
        yield _frames(messages, tally)


def is_python_can_database(path: Path, head: bytes) -> bool:
    if not head.startswith(_SQLITE_MAGIC):
        return False
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db,
    ):
        return bool(db.execute("SELECT arbitration_id FROM messages LIMIT 0"))
    return False


def has_python_can_plug_in(path: Path) -> bool:
    return path.suffix.lower() in entry_points(group="can.io.message_reader").names


def read_through_python_can(file: TextFile, tally: Tally) -> Batches:
    """For a database, or for a file whose name ends as a plug-in's format does."""
    import can

    is_database = file.raw_head().startswith(_SQLITE_MAGIC)
    try:
        with can.SqliteReader(file.path) if is_database else can.LogReader(file.path) as reader:
            messages = iter(reader)
            while batch := list(islice(messages, _FRAMES_AT_ONCE)):
                yield _frames(batch, tally)
    except Exception:  # Each reader has its own errors.
        raise InputError(f"{file.path} is a CAN log that python-can finds damaged.") from None


def _frames(messages: Iterable[Any], tally: Tally) -> list[BusFrame]:
    frames: list[BusFrame] = []
    for message in messages:
        if message.is_error_frame:
            tally.add("error_frames", 1, "the bus reported errors")
        elif not message.is_remote_frame:
            key = message.arbitration_id & ID_BITS | EXTENDED * bool(message.is_extended_id)
            frames.append(
                (str(message.channel), (float(message.timestamp), key, message.data[:LONGEST_FRAME]))
            )
    tally.add("frames", len(frames))
    return frames
