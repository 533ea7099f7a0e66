"""Puts each alarm on the disk before anyone hears of it, without making the filters wait."""

import hashlib
import logging
import math
import queue
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from firmware_bridge.tally import Tally
from monitor.config.loading import Config
from monitor.framework.alarms.life_cycle import Alarm
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.records import SEVERITIES, SUPERVISOR, AlarmEvent, Block
from monitor.inputs.live.source_watch import SOURCES
from monitor.outputs.disk import Disk
from monitor.outputs.store.database import FILE_NAME, Store
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

PATIENCE_S = 5.0
"""An alarm that the disk has not taken by then is announced all the same, and says so."""
KEEP_LEARNED_S = 60.0
LAPSE_S = 60.0
"""By this time after a start, every fault of a source or of ridewatch itself has shown again."""
MOST_STANDING = 32
_MOST_WAITING = 10_000
_LOOK_S = 0.5
"""How soon the daemon notices what an operator did, and tries again after a failed write."""
_TIDY_S = 5.0
_DAMAGED_FILES_KEPT = 12

T = TypeVar("T")
logger = logging.getLogger("ridewatch")


class Journal:
    """The thread that owns the daemon's store. Tasks run in order, and wait while it cannot be written."""

    def __init__(self, disk: Disk, tally: Tally, clock: Callable[[], float] = time.time) -> None:
        self.disk, self._tally, self._clock = disk, tally, clock
        self.standing: Sequence[Alarm] = ()
        """The most urgent of the active or latched alarms that are not shelved."""
        self.fault: str | None = None
        self._tasks: queue.Queue[tuple[Callable[[Store], Any], Future[Any]]] = queue.Queue(_MOST_WAITING)
        self._store: Store | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="journal", daemon=True)
        self._thread.start()

    def submit(self, task: Callable[[Store], T]) -> Future[T]:
        """Never waits. The result comes once it is committed; a task that finds no room is cancelled."""
        future: Future[T] = Future()
        try:
            self._tasks.put_nowait((task, future))
        except queue.Full:
            self._tally.add("unstored", 1, "too many changes are waiting for the store, so some are dropped")
            future.cancel()
        return future

    def recall(self, pipeline: Pipeline) -> None:
        """Gives a started pipeline what its monitors learned on this vehicle before. Waits for the disk."""
        identities = {name: guard.identity for name, guard in pipeline.guards.items()}
        vehicle, earlier = vehicle_key(pipeline.config), pipeline.released_identities()
        future = self.submit(
            lambda store: {**store.learned(vehicle, earlier), **store.learned(vehicle, identities)}
        )
        pipeline.resume(Checkpoint(learned=future.result() if self.settle(future) else {}))

    def settle(self, future: Future[Any]) -> bool:
        """Waits for a task as long as there is hope. Tells whether it is done."""
        give_up_s = time.monotonic() + PATIENCE_S
        while not (future.done() or self.fault) and time.monotonic() < give_up_s:
            wait([future], _LOOK_S / 10)
        return future.done() and not future.cancelled()

    def close(self) -> None:
        self._closing.set()
        self.submit(lambda _: None)
        self._thread.join(PATIENCE_S)

    def _run(self) -> None:
        batch: list[tuple[Callable[[Store], Any], Future[Any]]] = []
        tidy_s = look_s = -math.inf
        mended = False
        revision: int | None = None
        while True:
            if time.monotonic() >= tidy_s:
                tidy_s = time.monotonic() + _TIDY_S
                self.disk.tidy()
                if not batch:
                    self.submit(self._prune)
            closing = self._closing.is_set()
            try:
                while len(batch) < _MOST_WAITING:
                    batch.append(self._tasks.get(not (batch or closing), _LOOK_S))
            except queue.Empty:
                pass
            try:
                store = self._store = self._store or Store(self.disk.folder, True, self._clock)
                if batch:
                    self._commit(store, batch)
                    mended, self.fault, revision = False, None, None
                # Sorting a full store takes 10 ms. A shelving's end is seen after the next pruning.
                if time.monotonic() >= look_s and revision != store.others_revision():
                    look_s, now_s = time.monotonic() + _LOOK_S / 2, self._clock()
                    revision = store.others_revision()
                    urgent = store.alarms(most=MOST_STANDING)
                    self.standing = [a for a in urgent if (a.active or a.latching) and not a.shelved(now_s)]
            except sqlite3.Error as error:
                self._mend(error)
                if not mended:
                    mended = True
                    continue
                self.fault = f"{FILE_NAME} cannot be written: {error}"
                self._closing.wait(_LOOK_S)
            except Exception as error:  # A store of another version.
                for _, future in batch:
                    future.set_exception(error)
                batch.clear()
            if closing:
                break
        if self._store:
            self._store.close()

    def _commit(self, store: Store, batch: list[tuple[Callable[[Store], Any], Future[Any]]]) -> None:
        results: list[Any] = []
        with store.transaction():
            for task, _ in batch:
                try:
                    results.append(task(store))
                except Exception as error:  # A plug-in's odd event must not cost the others theirs.
                    if isinstance(error, sqlite3.Error) and not isinstance(error, sqlite3.ProgrammingError):
                        raise
                    self._tally.add("unstored", 1, f"a change does not fit the store: {error}")
                    results.append(None)
        for (_, future), result in zip(batch, results, strict=True):
            future.set_result(result)
        batch.clear()

    def _prune(self, store: Store) -> None:
        self._tally.add("open_alarms_dropped", store.prune(), "the store is at its limit of alarms")

    def _mend(self, error: sqlite3.Error) -> None:
        if self._store:
            self._store.close()
        self._store, code = None, getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            aside = f"damaged-{time.time():.0f}-"
            logger.error("%s is damaged (%s); it is kept as %s%s.", FILE_NAME, error, aside, FILE_NAME)
            with suppress(OSError):
                # A failing disk may spoil each new store in turn. The first has the history.
                for path in sorted(self.disk.folder.glob(f"damaged-*-{FILE_NAME}*"))[_DAMAGED_FILES_KEPT:]:
                    path.unlink()
                for path in list(self.disk.folder.glob(f"{FILE_NAME}*")):
                    path.rename(path.with_name(aside + path.name))
        elif code != sqlite3.SQLITE_BUSY:
            self.disk.make_room()


def vehicle_key(config: Config) -> str:
    """What learned values depend on beside a monitor's own setup: which vehicle, and how it is wired."""
    wiring = config.model_dump_json(include={"name", "channels", "mountings"}, exclude_defaults=True)
    return hashlib.sha256(wiring.encode()).hexdigest()


class Durable(Sink):
    """Passes rows on at once, and each alarm when it is stored, with its `alarm_id`, unless it is shelved."""

    def __init__(self, journal: Journal, pipeline: Pipeline, sinks: Sequence[Sink]) -> None:
        self._journal, self._pipeline, self._sinks = journal, pipeline, sinks
        self._held: deque[tuple[float, AlarmEvent, Future[Alarm | None]]] = deque()
        self._learned_s = time.monotonic()
        self._lapse_s = time.monotonic() + LAPSE_S
        self._time_s = 0.0
        self._disk_alarm = False
        journal.submit(Store.doubt)

    def write(self, block: Block | None, results: Results) -> None:
        now_s = time.monotonic()
        if block:
            self._time_s = block.time_s.item(-1)
        for event in (*results.alarms, *self._disk_news()):
            self._held.append((now_s, event, self._record(event)))
        for name in results.forgetful:
            self._journal.submit(partial(Store.doubt, monitor=name))
        if block and now_s >= self._lapse_s:
            self._lapse_s = math.inf
            for name in (SOURCES, SUPERVISOR):
                self._journal.submit(partial(Store.lapse, monitor=name))
        if block is None or (now_s - self._learned_s >= KEEP_LEARNED_S and not self._journal.fault):
            self._learned_s, key = now_s, vehicle_key(self._pipeline.config)
            learned = self._pipeline.checkpoint().learned
            self._journal.submit(lambda store: store.keep_learned(key, learned))
        if block is None and self._held:
            self._journal.settle(self._held[-1][2])
        if self._held:
            hopeless = block is None or self._journal.fault
            results = replace(results, alarms=self._released(math.inf if hopeless else now_s))
        for sink in self._sinks:
            sink.write(block, results)

    def reconfigure(self) -> None:
        for sink in self._sinks:
            sink.reconfigure()

    def close(self, summary: RunSummary) -> None:
        for sink in self._sinks:
            sink.close(summary)

    def _record(self, event: AlarmEvent) -> Future[Alarm | None]:
        latch_from = self._pipeline.config.daemon.latch_from
        latching = latch_from != "never" and event.severity in SEVERITIES[SEVERITIES.index(latch_from) :]
        return self._journal.submit(lambda store: store.record(event, latching))

    def _released(self, now_s: float) -> list[AlarmEvent]:
        events = []
        while self._held and (self._held[0][2].done() or now_s - self._held[0][0] >= PATIENCE_S):
            _, event, future = self._held.popleft()
            stored = future.done() and not future.cancelled() and not future.exception()
            alarm = future.result() if stored else None
            if alarm and not alarm.shelved(time.time()):
                events.append(replace(event, evidence={**event.evidence, "alarm_id": alarm.id}))
            elif not alarm:
                lost = not stored or event.event == "raised"
                events.append(replace(event, evidence={**event.evidence, "stored": False}) if lost else event)
        return events

    def _disk_news(self) -> list[AlarmEvent]:
        fault, full = self._journal.fault, self._journal.disk.full
        if self._disk_alarm == bool(fault or full):
            return []
        self._disk_alarm = not self._disk_alarm
        if not self._disk_alarm:
            return [
                AlarmEvent(self._time_s, SUPERVISOR, "disk", "cleared", "alert", "The disk is usable again.")
            ]
        cause = fault or "The disk is nearly full, so recordings, clips and estimates are not written"
        return [
            AlarmEvent(self._time_s, SUPERVISOR, "disk", "raised", "alert", f"{cause}. Monitoring goes on.")
        ]
