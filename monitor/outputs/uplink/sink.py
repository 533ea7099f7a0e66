"""The daemon's sink for the back office: fills the outbox, and has it sent if there is a broker."""

import hashlib
import time
from collections.abc import Callable, Iterable, Mapping
from functools import partial

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.tally import Tally
from monitor.config.loading import Config
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import Block, Fact
from monitor.outputs.background import MOST_WAITING, Worker
from monitor.outputs.disk import MB, Disk
from monitor.outputs.files.results import plain
from monitor.outputs.store.database import FILE_NAME, Change, opened
from monitor.outputs.uplink.packer import DAMPERS, SectionPacker, alarm_change, judged_dampers
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink
from monitor.telemetry.link import credentials, is_vehicle_name
from monitor.telemetry.messages import Damper, Health, Message, TrackSection
from monitor.telemetry.outbox import Outbox
from monitor.telemetry.sender import Sender

_LOOK_S = 1.0
"""How soon what an operator did to an alarm is queued. A monitor's alarm is queued at once."""
_CHANGES_AT_ONCE = 500


def check_uplink(config: Config) -> None:
    """Refuses at the start what could never work."""
    if config.uplink and not is_vehicle_name(config.name):
        raise ConfigError(f"The name {config.name!r} cannot be sent in a message; use printable characters.")
    if config.uplink and config.uplink.broker:
        credentials(config.uplink)


class Uplink(Sink):
    """`write` only passes references to a worker, which packs them and waits for the disk.

    Alarms are not taken from the results but read from the store's history, behind a mark that moves with
    the outbox's own transaction. So a kill between storing an alarm and queueing it loses nothing.
    """

    def __init__(
        self, disk: Disk, pipeline: Pipeline, tally: Tally, clock: Callable[[], float] = time.time
    ) -> None:
        config = pipeline.config
        assert config.uplink
        self._disk, self._pipeline, self._tally, self._clock = disk, pipeline, tally, clock
        self._settings = config.uplink
        self._outbox = Outbox(disk.folder, config.name, config.uplink.outbox_mb * MB)
        self._packer = SectionPacker(pipeline.monitors, config.line, config.uplink.line)
        self._dampers: dict[str, Damper] = {}
        self._unwritten = 0
        self._looked_s = self._summary_s = -float("inf")
        self._worker = Worker("uplink", tally)
        self._sender = (
            Sender(self._outbox, config.uplink, config.name, tally) if config.uplink.broker else None
        )

    def write(self, block: Block | None, results: Results) -> None:
        now_s, put = time.monotonic(), self._worker.put
        if results.alarms or block is None or now_s - self._looked_s >= _LOOK_S:
            self._looked_s = now_s
            put(self._queue_alarms)
        # Track monitors give rows a few times a minute; those of others, in each block, are not wanted.
        for name, rows in results.rows.items():
            if name == DAMPERS or self._packer.wants(name):
                monitor = self._pipeline.monitors[name]
                put(partial(self._take_rows, self._packer, name, monitor, rows, results.place_unsure))
        if block is None or now_s - self._summary_s >= self._settings.summary_s:
            self._summary_s = now_s
            put(partial(self._queue_health, self._pipeline.summaries()))

    def reconfigure(self) -> None:
        self._worker.put(partial(self._queue, self._packer.flush()), 2 * MOST_WAITING)
        self._packer = SectionPacker(self._pipeline.monitors, self._pipeline.config.line, self._settings.line)

    def close(self, summary: RunSummary) -> None:
        self._worker.put(partial(self._queue, self._packer.flush()), 2 * MOST_WAITING)
        self._worker.close()
        if self._sender:
            self._sender.close()
        self._outbox.close()

    def _take_rows(
        self, packer: SectionPacker, name: str, monitor: AnyMonitor, rows: Floats, place_unsure: bool
    ) -> None:
        if name == DAMPERS:
            self._dampers |= judged_dampers(monitor, rows)
        else:
            self._queue(packer.push(name, rows, place_unsure))

    def _queue_health(self, summaries: Mapping[str, Mapping[str, Fact]]) -> None:
        state, dampers, self._dampers = self._outbox.state(), self._dampers, {}
        self._queue(
            [Health(dampers=dampers, figures=plain(summaries), waiting=state.messages, lost=state.lost)]
        )

    def _queue(self, bodies: Iterable[Health | TrackSection]) -> None:
        """Each counts as lost until it is written."""
        bodies = list(bodies)
        self._unwritten += len(bodies)
        if self._disk.full:
            self._tally.add("uplink_lost", len(bodies))
        elif bodies:
            lost = self._outbox.state().lost
            for body in bodies:
                self._outbox.add(body, self._clock())
                self._unwritten -= 1
            dropped = self._outbox.state().lost - lost
            self._tally.add("uplink_lost", dropped, "the outbox is full, so old routine data is dropped")
            if self._unwritten:
                self._outbox.count_lost(self._unwritten)
                self._unwritten = 0

    def _queue_alarms(self) -> None:
        if not (self._disk.folder / FILE_NAME).exists():
            return
        with opened(self._disk.folder) as store:
            while True:
                mark = self._outbox.state()
                changes = store.changes(mark.alarm_sequence, _CHANGES_AT_ONCE)
                if changes and (changes[0].id, _series(changes[0])) == (
                    mark.alarm_sequence,
                    mark.alarm_series,
                ):
                    changes = changes[1:]
                elif (
                    not changes or changes[0].id == mark.alarm_sequence
                ):  # Another store has taken its place.
                    changes = store.changes(0, _CHANGES_AT_ONCE)
                if not changes or self._outbox.add_alarms([*map(self._message, changes)]) < len(changes):
                    return

    def _message(self, change: Change) -> Message:
        body = alarm_change(change.alarm, change.what, change.who, change.note, self._pipeline.config)
        return Message(series=_series(change), sequence=change.id, unix_s=change.unix_s, body=body)


def _series(change: Change) -> int:
    """Made of the entry itself: queued twice it is one message, and a new store's first entry is another."""
    entry = repr((change.unix_s, change.alarm.id, change.what, change.note)).encode()
    return int.from_bytes(hashlib.blake2b(entry, digest_size=8).digest()) >> 1
