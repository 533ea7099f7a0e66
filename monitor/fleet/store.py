"""Every message once, in SQLite or PostgreSQL. Both run the same SQL."""

import json
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from firmware_bridge.errors import RidewatchError
from monitor.fleet.comfort import comfort_in
from monitor.telemetry.link import is_vehicle_name
from monitor.telemetry.messages import (
    LARGEST_BYTES,
    MOST_IN_FLIGHT,
    AlarmChange,
    Health,
    Message,
    MessageError,
    NewerMessageError,
    TrackSection,
    receipt_of,
    unpack,
)

FORMAT_VERSION = 1
DAY_S = 86_400
MOST_SET_ASIDE = 100
"""For each vehicle; the oldest go."""
_BUSY_S = 30
_EXCLUSIVE_LOCK = 0x72696465

_SCHEMA = f"""
CREATE TABLE ridewatch (format_version INTEGER);
INSERT INTO ridewatch VALUES ({FORMAT_VERSION});
CREATE TABLE messages (
    vehicle TEXT, series BIGINT, sequence BIGINT, kind TEXT, item BYTEA, unix_s DOUBLE PRECISION,
    received_unix_s DOUBLE PRECISION, payload BYTEA, PRIMARY KEY (vehicle, series, sequence));
CREATE INDEX sections ON messages (item) WHERE kind = 'track';
CREATE TABLE latest (
    kind TEXT, item BYTEA, vehicle TEXT, line TEXT, unix_s DOUBLE PRECISION, series BIGINT, sequence BIGINT,
    PRIMARY KEY (kind, item));
CREATE TABLE vehicles (vehicle TEXT PRIMARY KEY, online BOOLEAN, heard_unix_s DOUBLE PRECISION);
CREATE TABLE set_aside (
    vehicle TEXT, receipt BYTEA, received_unix_s DOUBLE PRECISION, reason TEXT, payload BYTEA,
    PRIMARY KEY (vehicle, receipt))
"""
_ADDITIONS = """
CREATE TABLE runs (
    vehicle TEXT, series BIGINT, name TEXT, log_sha256 TEXT, start_unix_s DOUBLE PRECISION,
    end_unix_s DOUBLE PRECISION, exact BOOLEAN, monitors TEXT, kinds TEXT, PRIMARY KEY (vehicle, series));
CREATE INDEX runs_by_log ON runs (log_sha256);
CREATE INDEX latest_by_series ON latest (vehicle, series)
"""
"""Made by the first reprocessing or pruning. A store is of the same version with them or without."""
_ADD = "INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
# A vehicle's clock can step back, so sequence numbers order what one writer has numbered, and the time
# only the rest. Each alarm change has a series of its own, and a reinstall counts them from 1 again.
# Two come from one alarm store if their numbers had been used equally often, and those between have arrived.
_USES_OF_NUMBER = """(
    SELECT count(*) FROM messages m WHERE m.vehicle = latest.vehicle AND m.kind = 'alarm'
    AND m.sequence = {0}.sequence AND m.unix_s <= {0}.unix_s)"""
_NUMBERS_BETWEEN = """(
    SELECT count(DISTINCT m.sequence) FROM messages m WHERE m.vehicle = latest.vehicle AND m.kind = 'alarm'
    AND (m.sequence > excluded.sequence) <> (m.sequence > latest.sequence))"""
_LATER_IN_TIME = "(excluded.unix_s, excluded.sequence) > (latest.unix_s, latest.sequence)"
_LATER_IN_SEQUENCE = "excluded.sequence > latest.sequence"
_MARK_LATEST = f"""
INSERT INTO latest VALUES (?, ?, ?, ?, ?, ?, ?) ON CONFLICT (kind, item) DO UPDATE
SET unix_s = excluded.unix_s, series = excluded.series, sequence = excluded.sequence
WHERE CASE
    WHEN excluded.series = latest.series THEN {_LATER_IN_SEQUENCE}
    WHEN latest.kind <> 'alarm' OR ({_LATER_IN_TIME}) = ({_LATER_IN_SEQUENCE}) THEN {_LATER_IN_TIME}
    WHEN {_USES_OF_NUMBER.format("excluded")} = {_USES_OF_NUMBER.format("latest")}
        AND abs(excluded.sequence - latest.sequence) - {_NUMBERS_BETWEEN} <= {MOST_IN_FLIGHT}
        THEN {_LATER_IN_SEQUENCE}
    ELSE {_LATER_IN_TIME} END"""
_MARK_HEARD = """
INSERT INTO vehicles VALUES (?, ?, ?) ON CONFLICT (vehicle) DO UPDATE
SET online = coalesce(excluded.online, vehicles.online),
    heard_unix_s = coalesce(excluded.heard_unix_s, vehicles.heard_unix_s)"""
_SET_ASIDE = "INSERT INTO set_aside VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING"
_TRIM_ASIDE = f"""
DELETE FROM set_aside WHERE vehicle = ? AND receipt NOT IN (
    SELECT receipt FROM set_aside WHERE vehicle = ? ORDER BY received_unix_s DESC LIMIT {MOST_SET_ASIDE})"""


class FleetStoreError(RidewatchError):
    """The store is absent, of another version, or cannot be used now."""


class Taken(NamedTuple):
    receipts: dict[str, list[bytes]]
    """By vehicle: of all that it need not send again."""
    new: int
    set_aside: int


class Passage(NamedTuple):
    line: str
    vehicle: str
    item: bytes
    """What to ask `sections` for."""
    unix_s: float
    series: int
    """These two are its last section's."""


class Arrival(NamedTuple):
    vehicle: str
    message: Message
    payload: bytes
    reprocessed: bool = False
    """Then it is filed apart, and changes the state of nothing that the vehicle itself has sent."""


class Contact(NamedTuple):
    vehicle: str
    online: bool | None
    """None if it has only ever come by file."""
    heard_unix_s: float | None


class SetAside(NamedTuple):
    vehicle: str
    received_unix_s: float
    reason: str


class FleetStore:
    """One connection, for one thread. `location` is a file or a postgresql:// URL."""

    def __init__(self, location: str, create: bool = False) -> None:
        self._postgres = location.lower().startswith(("postgresql://", "postgres://"))
        self.name = without_secrets(location) if self._postgres else location
        """Without any password."""
        self._errors: type[Exception] = sqlite3.Error
        self._db: Any = (
            self._connect_postgres(location) if self._postgres else self._connect_sqlite(location, create)
        )
        try:
            self._check_schema(create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    def take(
        self, arrivals: Sequence[tuple[str, bytes]], presence: Mapping[str, bool] | None = None
    ) -> Taken:
        """Commits messages, each with its vehicle's name, and who has come online or gone."""
        now_s, presence = time.time(), presence or {}
        receipts: dict[str, list[bytes]] = {}
        messages, aside = [], []
        for vehicle, payload in arrivals:
            try:
                if not is_vehicle_name(vehicle):
                    vehicle = ""
                    raise MessageError("its account is not a vehicle's name, percent-encoded")
                message = unpack(payload)
            except MessageError as error:
                aside.append((vehicle, receipt_of(payload), now_s, str(error), payload[:LARGEST_BYTES]))
                if isinstance(error, NewerMessageError) or not vehicle:  # Its sender must keep it.
                    continue
            else:
                messages.append(Arrival(vehicle, message, payload))
            receipts.setdefault(vehicle, []).append(receipt_of(payload))
        heard = {vehicle for vehicle, *_ in messages}
        vehicles = [
            (name, presence.get(name), now_s if name in heard else None) for name in {*heard, *presence}
        ]
        with self.transaction():
            new = self.add(messages)
            self.each(_SET_ASIDE, aside)
            self.each(_TRIM_ASIDE, list({(vehicle, vehicle) for vehicle, *_ in aside}))
            self.each(_MARK_HEARD, vehicles)
        return Taken(receipts, new, len(aside))

    def add(self, arrivals: Sequence[Arrival]) -> int:
        """Within a transaction. Gives how many were new."""
        now_s, messages, latest = time.time(), [], []
        for vehicle, message, payload, reprocessed in arrivals:
            owner = [vehicle, *[f"run {message.series}"] * reprocessed]
            kind, item, line = _filed_under(owner, message)
            key = message.series, message.sequence
            messages.append((vehicle, *key, message.body.kind, item, message.unix_s, now_s, payload))
            latest.append((kind, item, vehicle, line, message.unix_s, *key))
            if isinstance(message.body, Health) and comfort_in(message.body):
                day = _item(*owner, message.unix_s // DAY_S)
                latest.append(("comfort", day, vehicle, line, message.unix_s, *key))
        new = self.each(_ADD, messages)
        self.each(_MARK_LATEST, latest)
        return new

    def latest(self, kind: str, since_unix_s: float = 0.0) -> Iterator[tuple[str, Message]]:
        """Oldest first, the newest of each `alarm`, vehicle's `health`, or day of `dampers` or `comfort`."""
        query = (
            "SELECT vehicle, payload FROM latest JOIN messages USING (vehicle, series, sequence) "
            "WHERE latest.kind = ? AND latest.unix_s >= ? ORDER BY latest.unix_s, sequence"
        )
        return ((vehicle, unpack(payload)) for vehicle, payload in self.query(query, kind, since_unix_s))

    def passages(self, since_unix_s: float) -> list[Passage]:
        """Oldest first."""
        query = (
            "SELECT line, vehicle, item, unix_s, series FROM latest "
            "WHERE kind = 'track' AND unix_s >= ? ORDER BY unix_s"
        )
        return [Passage(*row) for row in self.query(query, since_unix_s)]

    def sections(self, item: bytes) -> list[Message]:
        query = "SELECT payload FROM messages WHERE kind = 'track' AND item = ? ORDER BY unix_s, sequence"
        return [unpack(payload) for (payload,) in self.query(query, item)]

    def vehicles(self) -> list[Contact]:
        return [Contact(*row) for row in self.query("SELECT vehicle, online, heard_unix_s FROM vehicles")]

    def set_aside(self) -> list[SetAside]:
        """Newest first."""
        query = "SELECT vehicle, received_unix_s, reason FROM set_aside ORDER BY received_unix_s DESC"
        return [SetAside(*row) for row in self.query(query)]

    def query(self, sql: str, *values: Any) -> list[Any]:
        with self._explaining():
            return self._db.execute(self._dialect(sql), values).fetchall()

    def each(self, sql: str, rows: list[Any]) -> int:
        """In the order of the keys, which lead each row, so that two collectors cannot deadlock."""
        if not rows:
            return 0
        with closing(self._db.cursor()) as cursor:
            cursor.executemany(self._dialect(sql), sorted(rows))
            return cursor.rowcount

    def has_table(self, name: str) -> bool:
        if self._postgres:
            return bool(self.query("SELECT 1 FROM pg_tables WHERE tablename = ?", name))
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE name = ?", name))

    def extend(self) -> None:
        """Makes what reprocessing and pruning need."""
        self._make("runs", _ADDITIONS)

    @contextmanager
    def transaction(self, exclusive: bool = False) -> Iterator[None]:
        """An exclusive one waits for the others of its kind. Collectors do not wait for it."""
        with self._explaining(), self._db.transaction() if self._postgres else self._db:
            if not self._postgres:
                self._db.execute("BEGIN IMMEDIATE")
            elif exclusive:
                self.query(f"SELECT pg_advisory_xact_lock({_EXCLUSIVE_LOCK})")
            yield

    def _make(self, table: str, statements: str) -> None:
        with self.transaction(exclusive=True):
            for statement in () if self.has_table(table) else statements.split(";"):
                self._db.execute(statement)

    def _dialect(self, sql: str) -> str:
        return sql.replace("?", "%s") if self._postgres else sql

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except self._errors as error:
            # libpq takes an @ before any / for the end of the user, and then quotes the rest as a host.
            cause = re.sub(r'password=[^"]*', "password=...", str(error).partition("\n")[0].rstrip("."))
            raise FleetStoreError(f"{self.name} cannot be used: {cause}.") from None

    def _connect_sqlite(self, location: str, create: bool) -> sqlite3.Connection:
        if "://" in location:
            raise FleetStoreError("The store must be a file's path or a postgresql:// URL.")
        if create:
            Path(location).parent.mkdir(parents=True, exist_ok=True)
        elif not Path(location).exists():
            raise FleetStoreError(
                f"There is no {location}; `ridewatch fleet collect`, `fleet import` or "
                "`reprocess --store` makes it."
            )
        with self._explaining():
            db = sqlite3.connect(Path(location).absolute(), timeout=_BUSY_S, isolation_level=None)
            db.executescript("PRAGMA synchronous = FULL;" + "PRAGMA journal_mode = WAL" * create)
        return db

    def _connect_postgres(self, location: str) -> Any:
        try:
            import psycopg
        except ImportError:
            raise FleetStoreError(
                "PostgreSQL needs psycopg; install it with: pip install 'ridewatch[postgresql]'"
            ) from None
        self._errors = psycopg.Error
        with self._explaining():
            try:
                db = psycopg.connect(location, autocommit=True, connect_timeout=10, tcp_user_timeout=60_000)
            except psycopg.ProgrammingError:  # Its text quotes the URL, password and all.
                raise FleetStoreError(f"{self.name} is not a valid PostgreSQL URL.") from None
            # A receipt promises the disk. Whatever more the server waits for, such as a standby, stays.
            db.execute(
                "SELECT set_config('synchronous_commit', 'on', false) "
                "WHERE current_setting('synchronous_commit') = 'off'"
            )
        return db

    def _check_schema(self, create: bool) -> None:
        if create:
            self._make("ridewatch", _SCHEMA)
        if not self.has_table("ridewatch"):
            raise FleetStoreError(f"{self.name} holds no fleet; `ridewatch fleet collect` fills it.")
        if (version := self.query("SELECT format_version FROM ridewatch")[0][0]) != FORMAT_VERSION:
            raise FleetStoreError(f"{self.name} has format version {version}; upgrade ridewatch to read it.")


def without_secrets(url: str) -> str:
    """A password may stand before an @ or in the query, and may itself hold an @ or a ?."""
    head, _, query = url.partition("?")
    scheme, _, address = head.partition("://")
    address = address.rpartition("@")[2]
    if "@" in query and not re.fullmatch(r"[^/:]*(:\d+)?/[^/]*", address):
        address = "..."
    return f"{scheme}://{address}"


def _filed_under(owner: list[str], message: Message) -> tuple[str, bytes, str]:
    """Its kind in `latest`, the item of which only the newest message counts there, and its line."""
    body, about = message.body, list[Any]()
    if isinstance(body, AlarmChange):
        kind, line = "alarm", body.line
        about = [
            body.monitor,
            body.subject,
            *([] if body.distance_m is None else [body.number, body.distance_m]),
        ]
    elif isinstance(body, TrackSection):
        kind, line, about = "track", body.line, [body.line, body.passage]
    elif body.dampers:
        kind, line, about = "dampers", "", [message.unix_s // DAY_S]
    else:
        kind, line, owner = "health", "", owner[:1]
    return kind, _item(*owner, *about), line


def _item(*about: Any) -> bytes:
    return receipt_of(json.dumps(about).encode())
