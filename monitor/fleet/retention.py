"""The retention rule: old geometry and health summaries go, alarms and trends stay."""

import logging
import math
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from firmware_bridge.errors import ConfigError
from monitor.fleet.exports import iso
from monitor.fleet.passes import LONGEST_M
from monitor.fleet.store import DAY_S, FleetStore, FleetStoreError
from monitor.fleet.tracks import STEMS
from monitor.telemetry.messages import TrackSection, unpack

WATCHED_SHARE = 0.7
"""Of the alert limit. A peak beyond it may grow into a defect, whose trend then starts from it."""
_STRETCH_M = 1000.0
_ROWS_A_COMMIT = 2000
"""So that a collector never waits long."""
_RETRY_S = 3600.0
_OF_PASS = "FROM messages WHERE kind = 'track' AND item = ?"
# A row of the kind `kept` marks a pass that has been looked at and stays.
_OLD_PASSES = """
SELECT pass.line, pass.unix_s, pass.item, kept.item IS NOT NULL FROM latest pass
LEFT JOIN latest kept ON kept.kind = 'kept' AND kept.item = pass.item
WHERE pass.kind = 'track' AND pass.unix_s < ? ORDER BY 1, 2, 3"""
_MARK_KEPT = """
INSERT INTO latest SELECT 'kept', item, vehicle, line, unix_s, series, sequence FROM latest
WHERE kind = 'track' AND item = ? ON CONFLICT DO NOTHING"""
_OLD_SUMMARIES = """
SELECT series, sequence, length(payload) FROM messages WHERE vehicle = ? AND kind = 'health' AND unix_s < ?"""

logger = logging.getLogger("ridewatch")


@dataclass(frozen=True)
class Retention:
    keep_days: float
    trend_step_days: float
    """Of older passes over a defect, one is kept in so many days. 0 keeps none."""

    def __post_init__(self) -> None:
        if math.isnan(self.keep_days + self.trend_step_days):
            raise ConfigError("--keep-days and --trend-step-days must be numbers.")


@dataclass
class Pruned:
    before_unix_s: float
    dry_run: bool
    passes: int = 0
    sections: int = 0
    summaries: int = 0
    size_bytes: int = 0
    passes_kept: int = 0

    def describe(self) -> str:
        return (
            f"{'Would delete' if self.dry_run else 'Deleted'} {self.size_bytes / 1e6:,.1f} MB from before "
            f"{iso(max(self.before_unix_s, 0))}: {self.sections:,} track sections of {self.passes:,} passes, "
            f"and {self.summaries:,} health summaries. Kept from that time: all alarms, each day's damper "
            f"and comfort readings, and {self.passes_kept:,} passes for the growth of defects."
        )


def prune(
    store: FleetStore, rule: Retention, dry_run: bool = False, stop: threading.Event | None = None
) -> Pruned:
    """Commits as it goes, so it may be stopped at any time, and may run beside collectors."""
    pruned = Pruned(time.time() - rule.keep_days * DAY_S, dry_run)
    if not dry_run:
        store.extend()
    for steps in (_prune_passes(store, rule, pruned), _prune_summaries(store, pruned)):
        for _ in steps:
            if stop and stop.is_set():
                return pruned
    return pruned


@contextmanager
def pruning_daily(location: str, rule: Retention) -> Iterator[None]:
    """At once and then each day, on a thread and a connection of its own."""
    stop = threading.Event()

    def work() -> None:
        wait_s = 0.0
        while not stop.wait(wait_s):
            try:
                with closing(FleetStore(location)) as store:
                    logger.info("%s", prune(store, rule, stop=stop).describe(), extra={"event": "pruned"})
                wait_s = DAY_S
            except FleetStoreError as error:
                logger.warning("%s Pruning is tried again in an hour.", error)
                wait_s = _RETRY_S

    thread = threading.Thread(target=work, name="pruning", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _prune_passes(store: FleetStore, rule: Retention, pruned: Pruned) -> Iterator[None]:
    step_s = rule.trend_step_days * DAY_S
    old = store.query(_OLD_PASSES, pruned.before_unix_s)
    for _, group in groupby(old, lambda row: (row[0], step_s and row[1] // step_s)):
        passes = [(item, bool(step_s and was_kept)) for _, _, item, was_kept in group]
        kept, waiting = (
            [item for item, stays in passes if stays],
            [item for item, stays in passes if not stays],
        )
        pruned.passes_kept += len(kept)
        covered = {stretch for item in kept if waiting for stretch in _stretches(store, item)}
        for item in waiting:
            stretches = _stretches(store, item) if step_s else set()
            if stretches - covered and _shows_a_defect(store, item):
                covered |= stretches
                pruned.passes_kept += 1
                _change(store, pruned, [_MARK_KEPT], [(item,)])
            else:
                count, size_bytes = store.query(f"SELECT count(*), sum(length(payload)) {_OF_PASS}", item)[0]
                pruned.passes += 1
                pruned.sections += count
                pruned.size_bytes += size_bytes or 0
                unlist = "DELETE FROM latest WHERE kind IN ('track', 'kept') AND item = ?"
                _change(store, pruned, [unlist, f"DELETE {_OF_PASS}"], [(item,)])
            yield


def _stretches(store: FleetStore, item: bytes) -> set[tuple[bool, int]]:
    """The kilometres that it ran over, with its direction, which tells the tracks of a double line apart."""
    orders = ("unix_s, sequence", "unix_s DESC, sequence DESC")
    one = f"SELECT vehicle, series, sequence {_OF_PASS} ORDER BY {{}} LIMIT 1"
    query = f"SELECT payload FROM messages WHERE (vehicle, series, sequence) = ({one})"
    bodies = [unpack(row[0]).body for order in orders for row in store.query(query.format(order), item)]
    ends = [body for body in bodies if isinstance(body, TrackSection) and not body.place_unsure]
    if len(ends) < len(orders):
        return set()
    low, high = sorted(int((end.from_m + end.length_m / 2) // _STRETCH_M) for end in ends)
    longest = round(LONGEST_M / _STRETCH_M)
    return {(ends[1].from_m >= ends[0].from_m, km) for km in range(low, min(high, low + longest) + 1)}


def _shows_a_defect(store: FleetStore, item: bytes) -> bool:
    return any(
        np.any(np.abs(trace.values(section.cells)) >= WATCHED_SHARE * limits_mm[0])
        for section in (message.body for message in store.sections(item))
        if isinstance(section, TrackSection)
        for subject, limits_mm in section.limits_mm.items()
        if (trace := section.traces.get(f"{STEMS.get(subject)}_mm"))
    )


def _prune_summaries(store: FleetStore, pruned: Pruned) -> Iterator[None]:
    """Those that `latest` lists stay: each day's readings, and each vehicle's newest figures."""
    delete = "DELETE FROM messages WHERE vehicle = ? AND series = ? AND sequence = ?"
    for vehicle, *_ in store.vehicles():
        if old := store.query(_OLD_SUMMARIES, vehicle, pruned.before_unix_s):
            listed = set(store.query("SELECT series, sequence FROM latest WHERE vehicle = ?", vehicle))
            unlisted = [row for row in old if row[:2] not in listed]
            for start in range(0, len(unlisted), _ROWS_A_COMMIT):
                rows = unlisted[start : start + _ROWS_A_COMMIT]
                pruned.summaries += len(rows)
                pruned.size_bytes += sum(size_bytes for _, _, size_bytes in rows)
                _change(store, pruned, [delete], [(vehicle, *row[:2]) for row in rows])
                yield


def _change(store: FleetStore, pruned: Pruned, statements: Sequence[str], rows: list[tuple]) -> None:
    if not pruned.dry_run:
        with store.transaction():
            for statement in statements:
                store.each(statement, rows)
