"""Messages wait here, on the disk, until the back office has them."""

import secrets
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from firmware_bridge.errors import RidewatchError
from monitor.telemetry.messages import LARGEST_BYTES, Health, Message, TrackSection, receipt_of

FORMAT_VERSION = 1
FILE_NAME = "outbox.sqlite"
ALARM, HEALTH, TRACK = range(3)
"""Ranks: the lowest is sent first and dropped never."""
_ROW_BYTES = 100
"""What SQLite adds to a message."""

_SCHEMA = f"""
PRAGMA journal_mode = WAL;
BEGIN IMMEDIATE;
CREATE TABLE waiting (id INTEGER PRIMARY KEY, rank INTEGER, receipt BLOB UNIQUE, payload BLOB);
CREATE INDEX waiting_by_rank ON waiting (rank, id);
CREATE TABLE state (vehicle, sequence, messages, bytes, lost, alarm_series, alarm_sequence);
INSERT INTO state VALUES ('', 0, 0, 0, 0, 0, 0);
CREATE TRIGGER added AFTER INSERT ON waiting BEGIN
    UPDATE state SET messages = messages + 1, bytes = bytes + length(new.payload) + {_ROW_BYTES}; END;
CREATE TRIGGER removed AFTER DELETE ON waiting BEGIN
    UPDATE state SET messages = messages - 1, bytes = bytes - length(old.payload) - {_ROW_BYTES}; END;
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""


class OutboxError(RidewatchError):
    """The outbox is absent, of another version, or cannot be used."""


class State(NamedTuple):
    vehicle: str
    sequence: int
    messages: int
    bytes: int
    lost: int
    alarm_series: int
    alarm_sequence: int
    """Of the last alarm change that was queued."""


class Outbox:
    """Threads may share it, and processes the file. A change is on the disk when its method returns."""

    def __init__(self, folder: Path, vehicle: str | None = None, most_bytes: float = float("inf")) -> None:
        """With a vehicle's name it is made if need be, and made anew if it is found damaged."""
        self.path, self._vehicle, self._most_bytes = folder / FILE_NAME, vehicle, most_bytes
        if vehicle is None and not self.path.exists():
            raise OutboxError(
                f"{folder} has no {FILE_NAME}; `ridewatch run` keeps one if it has an [uplink]."
            )
        # A counter alone would repeat itself after a reinstall, or on a disk restored from a copy.
        self._series = secrets.randbits(63)
        self._db: sqlite3.Connection | None = None
        self._lock = threading.Lock()

    def close(self) -> None:
        with self._lock:
            self._disconnect()

    def state(self) -> State:
        with self._using() as db:
            return _state(db)

    def add(self, body: Health | TrackSection, unix_s: float) -> None:
        with self._changing() as db:
            db.execute("UPDATE state SET sequence = sequence + 1")
            message = Message(series=self._series, sequence=_state(db).sequence, unix_s=unix_s, body=body)
            _insert(db, HEALTH if isinstance(body, Health) else TRACK, message.pack())
            self._make_room(db, 0)

    def add_alarms(self, messages: Sequence[Message]) -> int:
        """Gives how many found room. The rest must be offered again, and none pushes out another alarm."""
        with self._changing() as db:
            for taken, message in enumerate(messages):
                payload, last = message.pack(), _state(db).alarm_sequence
                if not self._make_room(db, len(payload) + _ROW_BYTES):
                    return taken
                _insert(db, ALARM, payload)
                db.execute(
                    "UPDATE state SET alarm_series = ?, alarm_sequence = ?, lost = lost + ?",
                    [message.series, message.sequence, max(message.sequence - last - 1, 0) if last else 0],
                )
        return len(messages)

    def count_lost(self, count: int) -> None:
        with self._changing() as db:
            db.execute("UPDATE state SET lost = lost + ?", [count])

    def first(self, most: int = -1) -> list[bytes]:
        """The receipts that are awaited, in the order of sending."""
        with self._using() as db:
            return [
                row[0] for row in db.execute("SELECT receipt FROM waiting ORDER BY rank, id LIMIT ?", [most])
            ]

    def payload(self, receipt: bytes) -> bytes | None:
        with self._using() as db:
            row = db.execute("SELECT payload FROM waiting WHERE receipt = ?", [receipt]).fetchone()
        return row and row[0]

    def remove(self, receipts: Iterable[bytes]) -> None:
        with self._changing() as db:
            db.executemany("DELETE FROM waiting WHERE receipt = ?", zip(receipts))

    def _make_room(self, db: sqlite3.Connection, needed_bytes: int) -> bool:
        while _state(db).bytes + needed_bytes > self._most_bytes:
            cheapest = "SELECT min(id) FROM waiting WHERE rank = (SELECT max(rank) FROM waiting)"
            if not db.execute(f"DELETE FROM waiting WHERE id = ({cheapest}) AND rank > {ALARM}").rowcount:
                return False
            db.execute("UPDATE state SET lost = lost + 1")
        return True

    @contextmanager
    def _changing(self) -> Iterator[sqlite3.Connection]:
        with self._using() as db, db:
            db.execute("BEGIN IMMEDIATE")
            yield db

    @contextmanager
    def _using(self) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                yield self._db or self._connect()
            except sqlite3.Error as error:
                self._disconnect()
                code = getattr(error, "sqlite_errorcode", 0) & 0xFF
                if self._vehicle and code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                    for path in list(self.path.parent.glob(f"{FILE_NAME}*")):
                        path.replace(path.with_name(f"damaged-{path.name}"))
                raise OutboxError(f"{self.path} cannot be used: {error}.") from None

    def _connect(self) -> sqlite3.Connection:
        db = self._db = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version not in (0, FORMAT_VERSION):
            self._disconnect()
            raise OutboxError(f"{self.path} has format version {version}; upgrade ridewatch to read it.")
        db.executescript(
            "PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 100;" + _SCHEMA * (not version)
        )
        if self._vehicle:
            db.execute("UPDATE state SET vehicle = ?", [self._vehicle])
        return db

    def _disconnect(self) -> None:
        if self._db:
            self._db.close()
        self._db = None


def _state(db: sqlite3.Connection) -> State:
    row: Any = db.execute("SELECT * FROM state").fetchone()
    return State(*row)


def _insert(db: sqlite3.Connection, rank: int, payload: bytes) -> None:
    if len(payload) > LARGEST_BYTES:  # The broker would hang up on it each time, and block all behind it.
        db.execute("UPDATE state SET lost = lost + 1")
    else:
        db.execute(
            "INSERT OR IGNORE INTO waiting VALUES (NULL, ?, ?, ?)", [rank, receipt_of(payload), payload]
        )
