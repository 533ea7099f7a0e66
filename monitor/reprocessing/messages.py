"""A replay's results as the messages that the vehicle would have sent, kept until a store wants them."""

import gzip
import io
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import msgpack
from pydantic import TypeAdapter

from monitor.framework.alarms import life_cycle
from monitor.framework.alarms.life_cycle import Alarm
from monitor.framework.records import SEVERITIES, AlarmEvent, Block
from monitor.outputs.files.results import plain
from monitor.outputs.uplink.packer import DAMPERS, SectionPacker, alarm_change, judged_dampers, line_name
from monitor.reprocessing.records import Digest
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink
from monitor.telemetry.messages import AlarmChange, Body, Damper, Health

_BODIES = TypeAdapter[Body](Body, config={"defer_build": True})


class MessageFile(Sink):
    """Gzipped msgpack: for each message, the log's own time and the body. Dates are given at storing."""

    def __init__(self, path: Path, pipeline: Pipeline) -> None:
        self.digest: Digest | None = None
        """Once the run has ended, if it had samples."""
        self._pipeline, config = pipeline, pipeline.config
        self._file = gzip.GzipFile(path, "wb", compresslevel=1, mtime=0)
        self._packer: SectionPacker | None = None
        self._config, self._time_s = config, 0.0
        self._dampers: dict[str, Damper] = {}
        self._open: dict[tuple[str, str], Alarm] = {}
        self._raised: Counter[str] = Counter()
        self._numbered = 0
        self._worst: AlarmEvent | None = None
        self._unstorable: str | None = None

    def write(self, block: Block | None, results: Results) -> None:
        if block:
            self._time_s = float(block.time_s[-1])
        for event in (event for event in results.alarms if event.event == "raised"):
            self._raised[event.severity] += 1
            self._worst = max(self._worst or event, event, key=_rank)
        self._add(self._messages(results, last=block is None))

    def close(self, summary: RunSummary) -> None:
        self._add(self._summary(summary))
        self._file.close()
        self.digest = Digest(
            start_s=summary.start_s or 0.0,
            duration_s=summary.duration_s,
            span_s=max(self._time_s - (summary.start_s or 0.0), summary.duration_s),
            alarms=dict(self._raised),
            worst_alarm=self._worst.message if self._worst else "",
            monitors=[name for name, coverage in summary.coverage.items() if coverage.judged],
            nothing_judged=summary.nothing_judged,
            unstorable=self._unstorable,
        )

    def _add(self, messages: Iterable[tuple[float, Body]]) -> None:
        try:
            for time_s, body in messages:
                self._file.write(msgpack.packb([time_s, body.model_dump()]))
        except OSError:
            raise
        except Exception as error:  # A plug-in's odd value must not cost the log its results.
            self._unstorable = " ".join(str(error).split())

    def _messages(self, results: Results, last: bool) -> Iterator[tuple[float, Body]]:
        monitors, config = self._pipeline.monitors, self._config
        packer = self._packer = self._packer or SectionPacker(monitors, config.line, line_name(config))
        for name, rows in results.rows.items():
            if name == DAMPERS:
                self._dampers |= judged_dampers(monitors[name], rows)
            elif packer.wants(name):
                yield from ((self._time_s, one) for one in packer.push(name, rows, results.place_unsure))
        if last:
            yield from ((self._time_s, section) for section in packer.flush())
        for event in results.alarms:
            if change := self._change(event):
                yield float(event.time_s), change

    def _change(self, event: AlarmEvent) -> AlarmChange | None:
        """As on board, each defect on the track is an alarm of its own. Nothing latches."""
        key = event.monitor, event.subject
        earlier = self._open.get(key)
        if event.event == "raised":
            lasting = earlier if earlier and earlier.distance_m is None and event.distance_m is None else None
            alarm = life_cycle.raised(lasting, event, False, event.time_s)
            self._numbered += not alarm.id
            alarm = replace(alarm, id=alarm.id or self._numbered)
        elif earlier:
            alarm = replace(earlier, active=False)
        else:
            return None
        self._open[key] = alarm
        return alarm_change(alarm, event.event, event.monitor, event.message, self._config)

    def _summary(self, summary: RunSummary) -> Iterator[tuple[float, Body]]:
        yield self._time_s, Health(dampers=self._dampers, figures=plain(summary.monitors), waiting=0, lost=0)


def read_messages(data: bytes) -> list[tuple[float, Body]]:
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
        return [(time_s, _BODIES.validate_python(body)) for time_s, body in msgpack.Unpacker(file)]


def _rank(event: AlarmEvent) -> int:
    return SEVERITIES.index(event.severity) if event.severity in SEVERITIES else 0
