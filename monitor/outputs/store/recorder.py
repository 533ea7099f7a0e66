"""Keeps the samples around each alarm as a clip, and all of them as a recording if asked."""

import math
import time
import zlib
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.tally import Tally
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.records import SUPERVISOR, AlarmEvent, Block, joined
from monitor.inputs.live.source_watch import SOURCES
from monitor.inputs.logs.recording import RecordingWriter
from monitor.outputs.background import Worker
from monitor.outputs.disk import CLIPS, INPUT_CLIPS, MB, PARTS_A_QUOTA, RECORDINGS, Disk
from monitor.outputs.store.database import Store
from monitor.outputs.store.journal import Journal
from monitor.supervisor.pipeline import SENSOR_CHECKS, Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

SEGMENT_S = 1.0
CHECKPOINT_S = 10.0
MEMORY_BYTES, MEMORY_S = 32 * MB, 900.0
"""How much of the past is at hand for a clip."""
RUN_UP_M, RUN_UP_S = 300.0, 30.0
"""A track clip starts this far before the defect and this long before that, for bands and drift to settle."""
LONGEST_FILE_S = 900.0
_MOST_WAITING = 120


@dataclass(frozen=True)
class _Segment:
    channels: tuple[str, ...]
    time_s: Floats
    packed: bytes
    """The values, channel after channel. Readings come in steps, so they shrink to about a third."""
    checkpoint: Checkpoint | None
    """The state before its first sample. A file can begin only where there is one."""

    def block(self) -> Block:
        values = np.frombuffer(zlib.decompress(self.packed)).reshape(len(self.channels), len(self.time_s))
        return Block(self.channels, self.time_s, values.T)


class Recorder(Sink):
    """In the filters' thread it only gathers samples; its worker does the rest."""

    def __init__(self, journal: Journal, pipeline: Pipeline, tally: Tally) -> None:
        self._pipeline, self._rate_hz = pipeline, pipeline.config.rate_hz
        self._files, self._worker = _Files(journal, self._rate_hz), Worker("recordings", tally)
        self._blocks: list[Block] = []
        self._samples = self._since_checkpoint = 0
        self._checkpoint: Checkpoint | None = pipeline.checkpoint()
        self._cut_s = time.monotonic()

    def write(self, block: Block | None, results: Results) -> None:
        if block:
            self._blocks.append(block)
            self._samples += len(block)
        raised = [event for event in results.alarms if event.event == "raised"]
        due = self._samples >= SEGMENT_S * self._rate_hz or time.monotonic() - self._cut_s > 2 * SEGMENT_S
        if self._blocks and (due or raised or block is None):
            self._cut()
        for kind in dict.fromkeys(map(_clip_kind, raised)):
            self._worker.put(partial(self._files.clip, kind, [e for e in raised if _clip_kind(e) == kind]))

    def close(self, summary: RunSummary) -> None:
        self._worker.put(self._files.close)
        self._worker.close()

    def _cut(self) -> None:
        self._worker.put(partial(self._files.add, self._blocks, self._checkpoint), _MOST_WAITING)
        self._since_checkpoint += self._samples
        self._blocks, self._samples, self._checkpoint, self._cut_s = [], 0, None, time.monotonic()
        if self._since_checkpoint >= CHECKPOINT_S * self._rate_hz:
            self._since_checkpoint, self._checkpoint = 0, self._pipeline.checkpoint()


def _clip_kind(event: AlarmEvent) -> str:
    return INPUT_CLIPS if event.monitor in (SOURCES, SENSOR_CHECKS, SUPERVISOR) else CLIPS


class _OpenFile:
    """At most one open file of a kind."""

    def __init__(self, disk: Disk, kind: str, rate_hz: float) -> None:
        self._disk, self._kind, self._rate_hz = disk, kind, rate_hz
        self.writer: RecordingWriter | None = None
        self.start_s = self.end_s = math.inf

    def append(self, segment: _Segment) -> None:
        try:
            if not self.writer and segment.checkpoint:
                path = self._disk.new_path(self._kind, ".mcap")
                self.writer = RecordingWriter(path, segment.channels, self._rate_hz, segment.checkpoint)
                self.start_s = segment.time_s[0]
                self._disk.in_use.add(path)
            if self.writer:
                self.writer.append(segment.block())
        except OSError:
            self.close()
            raise

    def is_due_to_rotate(self, now_s: float, quota_mb: float) -> bool:
        return self.writer is not None and (
            now_s - self.start_s > LONGEST_FILE_S or self.writer.size_bytes > quota_mb * MB / PARTS_A_QUOTA
        )

    def close(self) -> None:
        writer, self.writer, self.start_s = self.writer, None, math.inf
        if writer:
            try:
                writer.close()
            finally:
                self._disk.in_use.discard(writer.path)
                self._disk.tidy()


class _Files:
    def __init__(self, journal: Journal, rate_hz: float) -> None:
        self._journal, self._disk, self._rate_hz = journal, journal.disk, rate_hz
        self._recording = _OpenFile(journal.disk, RECORDINGS, rate_hz)
        self._clips = {kind: _OpenFile(journal.disk, kind, rate_hz) for kind in (CLIPS, INPUT_CLIPS)}
        self._past: deque[_Segment] = deque()
        self._samples = 0

    def add(self, blocks: Sequence[Block], checkpoint: Checkpoint | None) -> None:
        block = joined(blocks)
        time_s, values = block.time_s, block.values
        packed = zlib.compress(values.T.tobytes(), level=1)
        self._past.append(segment := _Segment(blocks[0].channels, time_s, packed, checkpoint))
        self._samples += len(time_s)
        most = min(MEMORY_S * self._rate_hz, MEMORY_BYTES / (values.itemsize * (values.shape[1] + 1)))
        while self._samples > most and len(self._past) > 1:
            self._samples -= len(self._past.popleft().time_s)

        quota_mb = self._disk.settings.recordings_mb
        rotates = checkpoint and self._recording.is_due_to_rotate(time_s[0], quota_mb)
        if rotates or self._disk.cramped or self._disk.full or not quota_mb:
            self._recording.close()
        for kind, clip in self._clips.items():
            if clip.writer:
                clip.append(segment)
                if (
                    time_s[-1] >= clip.end_s
                    or self._disk.full
                    or (kind == INPUT_CLIPS and self._disk.cramped)
                ):
                    clip.close()
        if quota_mb and not self._disk.full:
            self._recording.append(segment)

    def clip(self, kind: str, events: Sequence[AlarmEvent]) -> None:
        """Writes the past at once, so that a clip cut by a kill or a power loss still holds the cause."""
        settings, clip = self._disk.settings, self._clips[kind]
        starts = [segment for segment in self._past if segment.checkpoint]
        if self._disk.full or not settings.clips_mb or not starts:
            return
        needed_s = min(self._start_for(event, starts) for event in events)
        first = next((segment for segment in reversed(starts) if segment.time_s[0] <= needed_s), starts[0])
        now_s = self._past[-1].time_s[-1]
        # Alarms in quick succession share a clip.
        if clip.start_s > first.time_s[0] or now_s - clip.start_s > 2 * LONGEST_FILE_S:
            clip.close()
            for segment in dropwhile(lambda segment: segment is not first, self._past):
                clip.append(segment)
        clip.end_s = now_s + settings.clip_after_s
        assert clip.writer
        clip.writer.sync()
        name = f"{kind}/{clip.writer.path.name}"
        for event in events:
            if isinstance(number := event.evidence.get("alarm_id"), int):
                self._journal.submit(
                    partial(Store.set_clip, number=number, severity=event.severity, name=name)
                )

    def close(self) -> None:
        self._past.clear()  # Makes room for drawing the report.
        with ExitStack() as closing_all:
            for file in (self._recording, *self._clips.values()):
                closing_all.callback(file.close)

    def _start_for(self, event: AlarmEvent, starts: Sequence[_Segment]) -> float:
        start_s = event.time_s - self._disk.settings.clip_before_s
        if event.distance_m is None:
            return start_s
        run_up_m = event.distance_m - RUN_UP_M
        before_s = [p.time_s[0] for p in starts if p.checkpoint and p.checkpoint.place.path_m <= run_up_m]
        return min(start_s, max(before_s, default=-math.inf) - RUN_UP_S)
