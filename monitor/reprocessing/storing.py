"""Files each log's results in the fleet's store. Only the command's own process writes there."""

import logging
import time
import zlib

from firmware_bridge.errors import RidewatchError
from monitor.fleet.files import DAYS
from monitor.fleet.runs import Run, holds_run, store_run
from monitor.fleet.store import DAY_S, FleetStore, FleetStoreError
from monitor.outputs.console import printable
from monitor.outputs.wording import counted
from monitor.reprocessing.folders import Folder, as_text
from monitor.reprocessing.items import Item
from monitor.reprocessing.messages import read_messages
from monitor.reprocessing.records import MESSAGES, own_path
from monitor.telemetry.link import is_vehicle_name

_RETRY_S = 60.0

logger = logging.getLogger("ridewatch")


class Storing:
    def __init__(self, location: str, out: Folder, again: bool) -> None:
        """`again` also stores what the store has already, which pruning may have thinned."""
        self._location, self._out, self._again = location, out, again
        self._store: FleetStore | None = self._open()
        self._name = self._store.name
        self._fault, self._retry_s = "", 0.0
        self._added = self._replaced = self._known = 0
        self._oldest_unix_s = time.time()
        self._overlapping: set[str] = set()

    def add(self, item: Item) -> None:
        try:
            run = _run_of(item)
            try:
                self._add(item, run)
            except FleetStoreError:  # The connection may have dropped while it was idle.
                self.close()
                self._add(item, run)
        except RidewatchError as error:
            item.faults.append(f"Not stored: {error}")
        else:
            item.stored, self._oldest_unix_s = True, min(self._oldest_unix_s, run.start_unix_s)

    def describe(self) -> str:
        told = (
            f"In {self._name}: {counted(self._added, 'run')} stored "
            f"({self._replaced:,} in place of earlier results), {self._known:,} there already."
        )
        if (days := (time.time() - self._oldest_unix_s) // DAY_S + 1) > DAYS:
            told += f" To see the oldest, give `fleet report` --days {days:.0f}."
        return told

    def close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _open(self) -> FleetStore:
        store = FleetStore(self._location, create=True)
        try:
            store.extend()
        except BaseException:
            store.close()
            raise
        return store

    def _connected(self) -> FleetStore:
        """While the store is down, the logs do not each wait for it."""
        if not self._store and time.monotonic() >= self._retry_s:
            try:
                self._store = self._open()
            except FleetStoreError as error:
                self._fault, self._retry_s = str(error), time.monotonic() + _RETRY_S
        if not self._store:
            raise FleetStoreError(self._fault)
        return self._store

    def _add(self, item: Item, run: Run) -> None:
        assert item.record
        store, first_s = self._connected(), item.record.digest.start_s
        if not self._again and holds_run(store, run):
            self._known += 1
            return
        try:
            messages = read_messages(self._out.read(own_path(item.log, MESSAGES)))
        except (OSError, ValueError, EOFError, zlib.error) as error:
            raise RidewatchError(f"its messages cannot be read ({error}); use --force.") from None
        stored = store_run(store, run, [(time_s - first_s, body) for time_s, body in messages])
        self._added += 1
        self._replaced += bool(stored.replaced)
        if stored.overlaps and run.vehicle not in self._overlapping:
            self._overlapping.add(run.vehicle)
            logger.warning(
                "%s and %s overlap in time, and both are stored as the vehicle %r. "
                "If they are of different vehicles, name each in a manifest.",
                *(stored.overlaps, run.name, run.vehicle),
            )


def _run_of(item: Item) -> Run:
    assert item.record
    record, start = item.record, item.start()
    if not start:
        raise RidewatchError("it has no date; give its start in a manifest, or put the date in its name.")
    if record.digest.unstorable:
        raise RidewatchError(f"its results do not fit the store's messages: {record.digest.unstorable}.")
    if not is_vehicle_name(item.vehicle):
        raise RidewatchError(f"the vehicle's name {item.vehicle!r} has characters that are not printable.")
    return Run(
        vehicle=item.vehicle,
        name=printable(as_text(item.log.name)),
        log_sha256=record.log_sha256,
        setup_sha256=record.setup_sha256,
        start_unix_s=start.unix_s,
        end_unix_s=start.unix_s + record.digest.span_s,
        exact=start.exact,
        monitors=record.digest.monitors,
    )
