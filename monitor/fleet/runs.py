"""Reprocessed runs in the store: each once, in place of earlier results of the same run."""

import hashlib
import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from monitor.fleet.comfort import comfort_in
from monitor.fleet.store import Arrival, FleetStore, Passage
from monitor.telemetry.messages import AlarmChange, Body, Health, Message, TrackSection

_FIRST_SEQUENCE = 1 << 48
"""Beyond any vehicle's own numbers, by which the store orders its alarm history."""
_LATE_S = 10.0
"""A daemon that stops queues its last messages within this time of its last sample."""
_SEAM_S = 1.0
"""Logs that follow each other may overlap by this much."""
_OVERLAPS = "vehicle = ? AND start_unix_s < ? AND end_unix_s > ?"
_SAME_RUN = f"""
SELECT vehicle, series FROM runs WHERE log_sha256 = ? AND name = ?
UNION SELECT vehicle, series FROM runs WHERE {_OVERLAPS} AND (log_sha256 = ? OR name = ?)"""
_ALL_RUNS = """
SELECT vehicle, series, start_unix_s, end_unix_s, exact, monitors, kinds FROM runs ORDER BY end_unix_s"""
_MARK_HEARD = """
INSERT INTO vehicles VALUES (?, NULL, ?) ON CONFLICT (vehicle) DO UPDATE
SET heard_unix_s = excluded.heard_unix_s
WHERE vehicles.online IS NULL AND vehicles.heard_unix_s < excluded.heard_unix_s"""
_FORGET_VEHICLE = """
DELETE FROM vehicles WHERE vehicle = ? AND online IS NULL
AND NOT EXISTS (SELECT 1 FROM messages WHERE messages.vehicle = vehicles.vehicle)"""


@dataclass(frozen=True)
class Run:
    vehicle: str
    name: str
    log_sha256: str
    setup_sha256: str
    """Of the configuration and the product's version."""
    start_unix_s: float
    end_unix_s: float
    exact: bool
    """Its times are good to seconds, so they tell which of the vehicle's own messages it replaces."""
    monitors: Sequence[str]
    """Those that judged any of it."""

    @property
    def series(self) -> int:
        """Equal for equal results, whatever their log is called."""
        made_of = json.dumps([self.log_sha256, self.setup_sha256, self.start_unix_s, self.exact])
        return int.from_bytes(hashlib.blake2b(made_of.encode(), digest_size=8).digest()) >> 1


class Stored(NamedTuple):
    replaced: int
    overlaps: str | None
    """The name of another run of this vehicle at the same time."""


def holds_run(store: FleetStore, run: Run) -> bool:
    return bool(store.query("SELECT 1 FROM runs WHERE vehicle = ? AND series = ?", run.vehicle, run.series))


def store_run(store: FleetStore, run: Run, bodies: Sequence[tuple[float, Body]]) -> Stored:
    """In one transaction, on an extended store. Each body has its seconds from the run's start."""
    series, arrivals = run.series, []
    for sequence, (after_s, body) in enumerate(bodies, _FIRST_SEQUENCE):
        if isinstance(body, AlarmChange):
            body = body.model_copy(update={"evidence": body.evidence | {"reprocessed_log": run.name}})
        message = Message(series=series, sequence=sequence, unix_s=run.start_unix_s + after_s, body=body)
        arrivals.append(Arrival(run.vehicle, message, message.pack(), reprocessed=True))
    kinds = sorted({kind for _, body in bodies for kind in _kinds(body)})
    row = (run.vehicle, series, run.name, run.log_sha256, run.start_unix_s, run.end_unix_s, run.exact)
    log, span = (run.log_sha256, run.name), (run.vehicle, run.end_unix_s, run.start_unix_s)
    inner = run.vehicle, run.end_unix_s - _SEAM_S, run.start_unix_s + _SEAM_S
    with store.transaction(exclusive=True):
        earlier = store.query(_SAME_RUN, *log, *span, *log)
        for table in ("latest", "messages", "runs"):
            store.each(f"DELETE FROM {table} WHERE vehicle = ? AND series = ?", earlier)
        others = store.query(f"SELECT name FROM runs WHERE {_OVERLAPS} AND exact LIMIT 1", *inner)
        lists = json.dumps(run.monitors), json.dumps(kinds)
        store.each("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", [(*row, *lists)])
        store.add(arrivals)
        store.each(_MARK_HEARD, [(run.vehicle, run.end_unix_s)])
        store.each(_FORGET_VEHICLE, [(vehicle,) for vehicle, _ in earlier if vehicle != run.vehicle])
    return Stored(len(earlier), others[0][0] if others and run.exact else None)


def _kinds(body: Body) -> list[str]:
    if isinstance(body, Health):
        return ["dampers"] * bool(body.dampers) + ["comfort"] * bool(comfort_in(body))
    return ["track"] * isinstance(body, TrackSection)


class _Span(NamedTuple):
    start_unix_s: float
    end_unix_s: float
    gives: frozenset[str]
    """Kinds of result, and the alarms of monitors."""


class Runs:
    """Tells a reader what reprocessing has outdated. What a vehicle sent is left out, and never deleted."""

    def __init__(self, store: FleetStore) -> None:
        self._ends_s: dict[tuple[str, int], float] = {}
        self._spans: dict[str, list[_Span]] = defaultdict(list)
        self._judged_s: dict[tuple[str, str], float] = {}
        self._longest_s: dict[str, float] = defaultdict(float)
        gives: dict[tuple[str, str], frozenset[str]] = {}
        for vehicle, series, start_s, end_s, exact, *lists in (
            store.query(_ALL_RUNS) if store.has_table("runs") else ()
        ):
            monitors, kinds = map(json.loads, lists)
            self._ends_s[vehicle, series] = end_s
            self._judged_s |= {(vehicle, monitor): end_s for monitor in monitors}
            if exact:
                given = gives.setdefault(
                    (lists[0], lists[1]), frozenset([*kinds, *map(_alarms_of, monitors)])
                )
                self._spans[vehicle].append(_Span(start_s, end_s + _LATE_S, given))
                self._longest_s[vehicle] = max(self._longest_s[vehicle], end_s + _LATE_S - start_s)

    def replace(self, kind: str, vehicle: str, sent: Message | Passage) -> bool:
        """Whether the vehicle sent it during a run whose reprocessing gave results of this kind."""
        if (vehicle, sent.series) in self._ends_s or not (spans := self._spans.get(vehicle)):
            return False
        first, stop = (
            bisect_left(spans, unix_s, key=lambda span: span.end_unix_s)
            for unix_s in (sent.unix_s, sent.unix_s + self._longest_s[vehicle] + 1)
        )
        return any(span.start_unix_s <= sent.unix_s and kind in span.gives for span in spans[first:stop])

    def current_alarms(
        self, alarms: Iterable[tuple[str, Message]], summaries: Iterable[tuple[str, Message]]
    ) -> Iterator[tuple[str, float, AlarmChange]]:
        """No later log can clear a log's alarm on the vehicle, so it stands until its monitor is next heard.

        The vehicle's own alarms on the track give way to the reprocessed ones. Those on itself stay:
        they stand on board.
        """
        judged_s = dict(self._judged_s)
        for vehicle, message in summaries:
            if isinstance(message.body, Health) and (vehicle, message.series) not in self._ends_s:
                for key in ((vehicle, monitor) for monitor in message.body.figures):
                    judged_s[key] = max(judged_s.get(key, 0.0), message.unix_s - _LATE_S)
        for vehicle, message in alarms:
            if not isinstance(change := message.body, AlarmChange):
                continue
            if change.distance_m is not None:
                if self.replace(_alarms_of(change.monitor), vehicle, message):
                    continue
            elif (end_s := self._ends_s.get((vehicle, message.series))) is not None:
                outdated = judged_s.get((vehicle, change.monitor), 0.0) > end_s
                change = change.model_copy(update={"standing": False}) if outdated else change
            yield vehicle, message.unix_s, change


def _alarms_of(monitor: str) -> str:
    return f"alarms of {monitor}"
