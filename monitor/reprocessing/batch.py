"""One run of `ridewatch reprocess`: plans the work, has it done, and keeps the index."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from rich.text import Text

from firmware_bridge.errors import ConfigError, InputError, RidewatchError
from monitor.outputs.console import Activity, activity, console, printable
from monitor.outputs.wording import counted
from monitor.reprocessing.folders import Folder, describe_fault, folder_at, joined
from monitor.reprocessing.index import describe_alarms, write_index
from monitor.reprocessing.items import Item, State
from monitor.reprocessing.jobs import Job, Outcome
from monitor.reprocessing.logs import INDEX_PAGE, Log, Selection, find_logs
from monitor.reprocessing.manifest import Assignment, Manifest
from monitor.reprocessing.pools import DaskPool, LocalPool, Pool
from monitor.reprocessing.records import is_whole, read_record
from monitor.reprocessing.setups import NamedFile, Setup, load_setup
from monitor.reprocessing.storing import Storing

MOST_LISTED = 20
"""At the terminal. The index has them all."""
_INDEX_S = 120.0
_READERS = 16
"""Of records: at a URL each is a round trip."""
_RESUME = "The same command goes on from here."

logger = logging.getLogger("ridewatch")


@dataclass(frozen=True)
class Request:
    folder: str
    out: str
    config: str | None = None
    manifest: Path | None = None
    only: Sequence[str] = ()
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    store: str | None = None
    scheduler: str | None = None
    workers: int | None = None
    force: bool = False


class Batch:
    def __init__(self, request: Request) -> None:
        """Finds the logs and gives each its setup. Nothing is written yet."""
        if not (request.config or request.manifest):
            raise ConfigError("Give --config, or a --manifest that names each vehicle's configuration.")
        if request.scheduler is not None and request.workers:
            raise ConfigError("--workers is for this machine; a cluster runs as many logs as it has threads.")
        self._request, self._logs, self._out = request, folder_at(request.folder), folder_at(request.out)
        self._storing: Storing | None = None
        self._index_fault: str | None = None
        manifest = Manifest(request.manifest, self._logs.address) if request.manifest else None
        named: dict[Path, NamedFile] = {}
        self._setups = _load_setups(request, manifest, named)
        own = [str(path) for path in (*named, request.manifest, request.store) if path]
        selection = Selection(request.include, request.exclude, {str(Path(one).resolve()) for one in own})
        with activity("Looking for logs"):
            found = find_logs(self._logs, selection)
        self._skipped = found.skipped
        self.items = [self._item(log, manifest) for log in found.logs]
        for path, fault in found.unreadable.items():
            self.items.append(Item(Log(f"{path}/", path, 0, ""), state=State.FAILED, faults=[fault]))
        if not self.items:
            others = f"; {len(found.skipped):,} other files or folders were skipped" * bool(found.skipped)
            raise InputError(f"{self._logs.address} holds no logs{others}.")
        _spare_logs(self._logs, self._out, found.logs)
        if unused := manifest and manifest.unused():
            more = f" and {len(unused) - MOST_LISTED:,} more" * (len(unused) > MOST_LISTED)
            logger.warning(
                "%s: no log matches %s%s.", request.manifest, ", ".join(unused[:MOST_LISTED]), more
            )

    def run(self) -> None:
        """Raises, after writing the index, if any log has a fault or the work had to stop."""
        request = self._request
        with ExitStack() as stack:
            stack.enter_context(self._out.claim())
            if request.store:
                self._storing = stack.enter_context(closing(Storing(request.store, self._out, request.force)))
            pool = LocalPool(request.workers) if request.scheduler is None else DaskPool(request.scheduler)
            try:
                with closing(pool), activity("Checking earlier results") as status:
                    self._replay(self._plan(), pool, status)
            except RidewatchError as error:
                raise RidewatchError(f"{error} {_RESUME}") from None
            finally:
                self._conclude()
        if faulty := sum(bool(item.faults) for item in self.items):
            raise RidewatchError(f"{faulty:,} of {counted(len(self.items), 'log')} had a fault.")
        if self._index_fault:
            raise RidewatchError(self._index_fault)

    def _item(self, log: Log, manifest: Manifest | None) -> Item:
        given = manifest.assign(log.path) if manifest else Assignment()
        item = Item(log, vehicle=given.vehicle or "", given_start=given.start)
        setup = self._setups.get(given.config or self._request.config or "")
        if isinstance(setup, Setup):
            item.setup, item.vehicle = setup, item.vehicle or setup.vehicle
        else:
            item.fail(
                setup or f"{self._request.manifest} gives it no configuration, and there is no --config."
            )
        return item

    def _plan(self) -> list[Job]:
        """The largest first, so that none runs alone at the end."""
        readers = ThreadPoolExecutor(_READERS)
        try:
            jobs = list(filter(None, readers.map(self._job, self.items)))
        finally:
            readers.shutdown(cancel_futures=True)
        return sorted(jobs, key=lambda job: -job.log.size_bytes)

    def _job(self, item: Item) -> Job | None:
        if not (setup := item.setup):
            return None
        log, record = item.log, read_record(self._out, item.log)
        reusable = (
            record is not None
            and not self._request.force
            and (record.log, record.size_bytes, record.setup_sha256)
            == (log.path, log.size_bytes, setup.sha256)
            and is_whole(self._out, log, record)
        )
        if record and reusable and log.stamp and record.stamp == log.stamp:
            item.state, item.record = State.UP_TO_DATE, record
            return None
        return Job(log, setup, self._logs, self._out, record, reusable)

    def _replay(self, jobs: Sequence[Job], pool: Pool, status: Activity) -> None:
        by_path = {item.log.path: item for item in self.items}
        current = [item for item in self.items if item.state == State.UP_TO_DATE]
        skipped = f" Skipped as no logs: {len(self._skipped):,}; the index lists them." * bool(self._skipped)
        todo = f"{len(jobs):,} to replay, {pool.describe()}" if jobs else "none to replay"
        console.print(f"{counted(len(self.items), 'log')}: {len(current):,} up to date, {todo}.{skipped}")
        for number, item in enumerate(current if self._storing else ()):
            status.show("Storing earlier results", number / len(current))
            self._store(item)
        total_bytes, done_bytes = sum(job.log.size_bytes + 1 for job in jobs), 0
        began_s = indexed_s = time.monotonic()
        status.show(f"0 of {len(jobs):,} logs", 0.0)
        if jobs:
            self._index()
        for number, (job, outcome) in enumerate(pool.run(jobs), 1):
            self._take(item := by_path[job.log.path], job, outcome)
            console.print(_progress_line(item, f"[{number:,}/{len(jobs):,}]"))
            if outcome.disk_full:
                raise RidewatchError("The disk is full, so no more logs were started. Make room.")
            done_bytes += job.log.size_bytes + 1
            left = timedelta(seconds=round((time.monotonic() - began_s) * (total_bytes / done_bytes - 1)))
            status.show(f"{number:,} of {len(jobs):,} logs, about {left} to go", done_bytes / total_bytes)
            if time.monotonic() - indexed_s > _INDEX_S:
                self._index()
                indexed_s = time.monotonic()

    def _take(self, item: Item, job: Job, outcome: Outcome) -> None:
        item.record = outcome.record
        item.faults += outcome.lost
        if outcome.fault and outcome.record:
            item.state = State.INCOMPLETE
            item.faults.append(
                f"{outcome.fault} Its results are incomplete{', and not stored' * bool(self._storing)}."
            )
        elif outcome.fault:
            item.fail(outcome.fault + " Its folder holds earlier results." * bool(job.earlier))
        else:
            item.state = State.REPLAYED if outcome.replayed else State.UP_TO_DATE
            if outcome.lost:
                item.faults[-1] += " It was replayed again, and its results are complete."
            self._store(item)

    def _store(self, item: Item) -> None:
        if self._storing:
            self._storing.add(item)

    def _index(self) -> None:
        self._index_fault = None
        try:
            write_index(self._out, self._logs.address, self.items, self._skipped, bool(self._request.store))
        except OSError as error:
            self._index_fault = f"The index was not written: {describe_fault(error, self._out.address)}"

    def _conclude(self) -> None:
        self._index()
        faulty = [item for item in self.items if item.faults]
        if faulty:
            console.print("Faults:", style="bold red")
        for item in faulty[:MOST_LISTED]:
            told, path = " ".join(item.faults), item.log.path
            console.print(printable(f"  {told}" if told.startswith(path) else f"  {path}: {told}"))
        if faulty[MOST_LISTED:]:
            console.print(f"  The index lists {len(faulty) - MOST_LISTED:,} more.")
        counts = Counter(item.state for item in self.items)
        console.print(
            ", ".join(f"{counts[state]:,} {state}" for state in reversed(State) if counts[state]) + "."
        )
        if self._storing:
            console.print(self._storing.describe())
        console.print(self._index_fault or f"Index: {joined(self._out.address, INDEX_PAGE)}")


def _load_setups(
    request: Request, manifest: Manifest | None, named: dict[Path, NamedFile]
) -> dict[str, Setup | str]:
    """A fault in one vehicle's configuration is kept as a sentence, and stops only its own logs."""
    setups: dict[str, Setup | str] = {}
    if request.config:
        setups[request.config] = load_setup(request.config, request.only, named)
    for source in manifest.configs() if manifest else ():
        try:
            setups[source] = load_setup(source, request.only, named)
        except RidewatchError as error:
            setups[source] = str(error)
    return setups


def _spare_logs(logs: Folder, out: Folder, found: Sequence[Log]) -> None:
    """A folder that receives results must hold no log: it could be overwritten, or skipped the next time."""
    holders = {logs.real_address(folder) for folder in {log.path.rpartition("/")[0] for log in found}}
    receivers = {out.real_address(log.name) for log in found}
    if f"{out.address}/".startswith(f"{logs.address}/"):
        receivers |= {folder for folder in holders if f"{folder}/".startswith(f"{out.address}/")}
    for folder in sorted(holders & receivers):
        raise ConfigError(
            f"The results would lie among the logs in {folder}; give --out a folder of its own."
        )


def _progress_line(item: Item, count: str) -> Text:
    if item.state in (State.FAILED, State.INCOMPLETE) or not item.record:
        return Text.assemble(f"{count} {printable(item.log.path)}: ", (item.state, "bold red"))
    digest, warned = item.record.digest, len(item.record.warnings)
    told = (
        f"{digest.duration_s:,.0f} s, {describe_alarms(digest)}"
        + f", {counted(warned, 'warning')}" * bool(warned)
    )
    return Text(f"{count} {printable(item.log.path)}: {told if item.state == State.REPLAYED else item.state}")
