"""Alarms, their history, learned values and the place in SQLite, for the daemon and the commands at once."""

import json
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from firmware_bridge.errors import RidewatchError
from monitor.framework.alarms import life_cycle
from monitor.framework.alarms.life_cycle import FURTHEST_EXPIRY_S, Alarm, AlarmError
from monitor.framework.line import Start
from monitor.framework.records import SEVERITIES, AlarmEvent
from monitor.outputs.files.results import plain

FORMAT_VERSION = 1
FILE_NAME = "state.sqlite"
MOST_ALARMS = 10_000
MOST_HISTORY = 100_000
LONGEST_NOTE = 500
_SETUPS_KEPT = 4
"""Of each monitor's learned values, so that undoing a change of configuration brings them back."""
_BUSY_S = 3.0

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY AUTOINCREMENT, monitor TEXT, subject TEXT, severity TEXT, message TEXT,
    distance_m REAL, evidence TEXT, time_s REAL, raised_unix_s REAL, times_raised INTEGER, active INTEGER,
    confirmed INTEGER, acknowledged INTEGER, latching INTEGER, shelved_until_unix_s REAL, clip TEXT);
CREATE INDEX alarms_by_subject ON alarms (monitor, subject, distance_m);
CREATE TABLE history (id INTEGER PRIMARY KEY, alarm INTEGER, unix_s REAL, what TEXT, who TEXT, note TEXT);
CREATE INDEX history_by_alarm ON history (alarm);
CREATE TABLE learned (
    monitor TEXT, vehicle TEXT, identity TEXT, unix_s REAL, packed BLOB, UNIQUE (monitor, vehicle, identity));
CREATE TABLE place (
    start_m REAL, direction TEXT, travel_m REAL, doubt_m REAL, speed_m_s REAL, unix_s REAL, monotonic_s REAL);
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_CHAINAGE_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS chainage (line TEXT, place_m REAL, facing INTEGER, sigma_m REAL, scale REAL)"
)
"""Made when first needed. A store is of the same version with it or without."""
_COLUMNS = [field.name for field in fields(Alarm)]
_FLAGS = ("active", "confirmed", "acknowledged", "latching")
_SHELVED = f"ifnull(shelved_until_unix_s > :now AND shelved_until_unix_s - :now < {FURTHEST_EXPIRY_S}, 0)"
_OPEN = f"(active OR latching OR NOT acknowledged OR {_SHELVED})"
_RANK = "CASE severity " + " ".join(f"WHEN '{name}' THEN {n}" for n, name in enumerate(SEVERITIES)) + " END"

Learned = Mapping[str, tuple[str, bytes]]


class StoreError(RidewatchError):
    """The store is absent, of another version, or cannot be used."""


class Change(NamedTuple):
    """An entry of the history, with its alarm as that is now."""

    id: int
    unix_s: float
    what: str
    who: str
    note: str
    alarm: Alarm


class LastPlace(NamedTuple):
    """How far the vehicle had come from the line's `start_m` when its speed was last known."""

    start_m: float
    direction: str
    travel_m: float
    doubt_m: float
    speed_m_s: float
    unix_s: float
    monotonic_s: float
    start: Start | None = None
    """What a map or fixes had told."""


class Store:
    """One connection, for one thread. Changes are on the disk when their transaction ends."""

    def __init__(self, folder: Path, create: bool = False, clock: Callable[[], float] = time.time) -> None:
        self.path, self._clock = folder / FILE_NAME, clock
        if not create and not self.path.exists():
            raise StoreError(f"{folder} has no {FILE_NAME}; give --out the folder that `ridewatch run` uses.")
        self._db = sqlite3.connect(self.path, timeout=_BUSY_S, isolation_level=None)
        try:
            self._db.row_factory = sqlite3.Row
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version not in (0, FORMAT_VERSION):
                raise StoreError(f"{self.path} has format version {version}; upgrade ridewatch to read it.")
            self._db.executescript("PRAGMA synchronous = FULL; PRAGMA wal_autocheckpoint = 100")
            if not version:  # New, or its maker was killed.
                self._db.executescript("PRAGMA journal_mode = WAL;" + _SCHEMA)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self._db.execute("BEGIN IMMEDIATE")
        with self._db:
            yield

    def others_revision(self) -> int:
        """Changes whenever another connection has written."""
        return self._db.execute("PRAGMA data_version").fetchone()[0]

    def alarm(self, number: int) -> Alarm:
        if not (found := 0 < number < 2**63 and self._select("id = :id", id=number)):
            raise AlarmError(f"There is no alarm {number} in {self.path}.")
        return found[0]

    def alarms(self, closed_too: bool = False, most: int = -1) -> list[Alarm]:
        """The most urgent first: those that stand before those that have cleared, the shelved last.

        Of the `most`, lasting conditions have first claim: places pile up, and would crowd them out.
        """
        state, rank = f"{_SHELVED}, NOT (active OR latching)", f"{_RANK} DESC, id DESC"
        claim = f"{state}, distance_m IS NOT NULL, acknowledged AND distance_m IS NOT NULL, {rank}"
        chosen = f"SELECT id FROM alarms WHERE {closed_too} OR {_OPEN} ORDER BY {claim} LIMIT {most}"
        return self._select(f"id IN ({chosen}) ORDER BY {state}, acknowledged, {rank}")

    def conditions(self, monitor: str | None = None) -> list[Alarm]:
        """The alarms whose cause is known to last, shelved or not."""
        lasting = "active AND confirmed AND distance_m IS NULL AND ifnull(monitor = :monitor, 1)"
        return self._select(lasting, monitor=monitor)

    def open_counts(self) -> dict[str, int]:
        query = f"SELECT severity, count(*) FROM alarms WHERE {_OPEN} GROUP BY severity"
        return dict.fromkeys(SEVERITIES, 0) | dict(self._db.execute(query, {"now": self._clock()}).fetchall())

    def history(self, number: int) -> list[dict[str, Any]]:
        rows = self._db.execute("SELECT * FROM history WHERE alarm = ? ORDER BY id", [number])
        return [{"at": _iso(row["unix_s"])} | {k: row[k] for k in ("what", "who", "note")} for row in rows]

    def changes(self, first: int, most: int) -> list[Change]:
        """The history of all alarms, from the entry `first` on."""
        query = (
            "SELECT h.id, h.unix_s, h.what, h.who, h.note, a.* FROM history h "
            "JOIN alarms a ON a.id = h.alarm WHERE h.id >= ? ORDER BY h.id LIMIT ?"
        )
        rows = self._db.execute(query, [first, most]).fetchall()
        return [Change._make([*row[:5], _alarm(dict(zip(_COLUMNS, row[5:], strict=True)))]) for row in rows]

    def act(
        self, numbers: Sequence[int], action: str, who: str, note: str = "", hours: float = 0.0
    ) -> list[Alarm]:
        """On each alarm's whole finding, as far as states allow. Like every change, in a transaction."""
        if len(note) > LONGEST_NOTE:
            raise AlarmError(f"A note has at most {LONGEST_NOTE} characters, not {len(note):,}.")
        now_s = self._clock()
        chosen: dict[int, Alarm] = {}
        findings = {one.id: group for group in life_cycle.by_finding(self.alarms(), now_s) for one in group}
        for named in map(self.alarm, numbers):
            able = [alarm for alarm in findings.get(named.id, ()) if action in alarm.actions(now_s)]
            chosen |= {
                alarm.id: life_cycle.acted_on(alarm, action, now_s, hours) for alarm in able or [named]
            }
        what = {"shelve": f"shelved for {hours:g} h", "reset": "reset"}.get(action, f"{action}d")
        return [self._save(alarm, what, who, note) for alarm in chosen.values()]

    def record(self, event: AlarmEvent, latching: bool) -> Alarm | None:
        """The alarm that the event belongs to. Each place is an alarm of its own."""
        placed = event.event == "raised" and event.distance_m is not None
        which = "active" if event.event == "cleared" else f"distance_m IS NULL AND {_OPEN}"
        same = f"monitor = :monitor AND subject = :subject AND {which} ORDER BY id DESC LIMIT 1"
        found = [] if placed else self._select(same, monitor=event.monitor, subject=event.subject)
        earlier = found[0] if found else None
        if event.event == "raised":
            alarm = life_cycle.raised(earlier, event, latching, self._clock())
        elif earlier:
            alarm = replace(earlier, active=False, confirmed=True)
        else:
            return None
        return self._save(alarm, event.event, event.monitor, event.message)

    def doubt(self, monitor: str | None = None) -> None:
        """A monitor, or all of them, knows nothing any more of the conditions that it had raised."""
        for alarm in self.conditions(monitor):
            self._save(replace(alarm, confirmed=False), "unconfirmed", alarm.monitor, "It has restarted.")

    def lapse(self, monitor: str) -> None:
        """Clears the unconfirmed alarms of a monitor that would have raised them again by now."""
        for alarm in self._select("active AND NOT confirmed AND monitor = :monitor", monitor=monitor):
            gone = replace(alarm, active=False, confirmed=True)
            self._save(gone, "cleared", monitor, "It has not come back since the restart.")

    def set_clip(self, number: int, severity: str, name: str) -> None:
        """Unless the alarm shows an event of another severity, as a latched one may."""
        self._db.execute("UPDATE alarms SET clip = ? WHERE id = ? AND severity = ?", [name, number, severity])

    def learned(self, vehicle: str, identities: Mapping[str, str]) -> Learned:
        rows = self._db.execute("SELECT monitor, identity, packed FROM learned WHERE vehicle = ?", [vehicle])
        return {
            name: (identity, packed) for name, identity, packed in rows if identities.get(name) == identity
        }

    def keep_learned(self, vehicle: str, learned: Learned) -> None:
        newest = f"SELECT rowid FROM learned WHERE monitor = :name ORDER BY rowid DESC LIMIT {_SETUPS_KEPT}"
        for name, (identity, packed) in learned.items():
            row = [name, vehicle, identity, self._clock(), packed]
            self._db.execute("REPLACE INTO learned VALUES (?, ?, ?, ?, ?)", row)
            self._db.execute(
                f"DELETE FROM learned WHERE monitor = :name AND rowid NOT IN ({newest})", {"name": name}
            )

    def place(self) -> LastPlace | None:
        row = self._db.execute("SELECT * FROM place").fetchone()
        if not row:
            return None
        self._db.execute(_CHAINAGE_SCHEMA)
        found = self._db.execute("SELECT * FROM chainage").fetchone()
        return LastPlace(**row, start=Start(**found) if found else None)

    def keep_place(self, place: LastPlace | None) -> None:
        self._db.execute(_CHAINAGE_SCHEMA)
        self._db.execute("DELETE FROM place")
        self._db.execute("DELETE FROM chainage")
        if place:
            self._db.execute("INSERT INTO place VALUES (?, ?, ?, ?, ?, ?, ?)", place[:-1])
        if place and place.start:
            self._db.execute("INSERT INTO chainage VALUES (?, ?, ?, ?, ?)", place.start)

    def prune(self, most_alarms: int = MOST_ALARMS) -> int:
        """Closed alarms go first, lasting conditions last. Gives how many open ones had to go."""
        (count,) = self._db.execute("SELECT count(*) FROM alarms").fetchone()
        order = f"{_OPEN}, active AND distance_m IS NULL, {_OPEN} * {_RANK}, id"
        query = f"SELECT id, {_OPEN} FROM alarms ORDER BY {order} LIMIT {max(count - most_alarms, 0)}"
        doomed = self._db.execute(query, {"now": self._clock()}).fetchall()
        self._db.executemany("DELETE FROM alarms WHERE id = ?", [row[:1] for row in doomed])
        self._db.execute(f"DELETE FROM history WHERE id <= (SELECT max(id) FROM history) - {MOST_HISTORY}")
        return sum(row[1] for row in doomed)

    def describe(self, alarms: Sequence[Alarm]) -> list[dict[str, Any]]:
        """For the commands and the page, in JSON: those of a finding together, under its first's id."""
        groups = life_cycle.by_finding(alarms, self._clock())
        return [self._describe(alarm) | {"finding": group[0].id} for group in groups for alarm in group]

    def _describe(self, alarm: Alarm) -> dict[str, Any]:
        now_s, record = self._clock(), asdict(alarm)
        clip = self.path.parent / alarm.clip if alarm.clip else None
        del record["raised_unix_s"], record["shelved_until_unix_s"]
        return record | {
            "state": alarm.state(now_s),
            "actions": alarm.actions(now_s),
            "raised_at": _iso(alarm.raised_unix_s),
            "shelved_until": _iso(alarm.shelved_until_unix_s or 0) if alarm.shelved(now_s) else None,
            "clip": str(clip) if clip and clip.exists() else None,
        }

    def _select(self, condition: str, **values: Any) -> list[Alarm]:
        rows = self._db.execute(f"SELECT * FROM alarms WHERE {condition}", {"now": self._clock(), **values})
        return [_alarm(dict(row)) for row in rows]

    def _save(self, alarm: Alarm, what: str, who: str, note: str) -> Alarm:
        row = plain(vars(alarm)) | {"id": alarm.id or None, "evidence": json.dumps(plain(alarm.evidence))}
        query = f"REPLACE INTO alarms ({', '.join(_COLUMNS)}) VALUES (:{', :'.join(_COLUMNS)})"
        number = self._db.execute(query, {key: _storable(value) for key, value in row.items()}).lastrowid
        entry = map(_storable, [number, self._clock(), what, who, note])
        self._db.execute("INSERT INTO history VALUES (NULL, ?, ?, ?, ?, ?)", list(entry))
        return replace(alarm, id=number or 0)


@contextmanager
def opened(folder: Path) -> Iterator[Store]:
    """The store of a run, for a short task. SQLite's errors become sentences."""
    try:
        store = Store(folder)
        try:
            yield store
        finally:
            store.close()
    except sqlite3.Error as error:
        raise StoreError(f"{folder / FILE_NAME} cannot be used: {error}.") from None


def _alarm(row: dict[str, Any]) -> Alarm:
    row |= {flag: bool(row[flag]) for flag in _FLAGS}
    try:
        row["evidence"] = dict(json.loads(row["evidence"]))
    except (ValueError, TypeError):  # SQLite has no checksums, and one bad bit must not hide every alarm.
        row["evidence"] = {"evidence": "damaged"}
    return Alarm(**row)


def _storable(value: Any) -> Any:
    return value.encode(errors="replace").decode() if isinstance(value, str) else value


def _iso(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
