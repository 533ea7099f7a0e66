"""Sends ticks on time, and listens to what the monitor answers."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import accumulate

from firmware_bridge.can.can_reports import SEQUENCE_WRAP, AlarmReport, Heartbeat, ReportReader
from firmware_bridge.errors import InputError
from monitor.rig.links import RigBus, RigLine
from monitor.rig.verdict import Check
from monitor.rig.wiring import Tick

LONGEST_LEAD_S = 3.0
"""Faster than real time, the rig stays this close to the monitor, whose queues are sized for real time."""
_SILENT_S = 20.0
"""No heartbeat for this long: the monitor is gone."""
_STARVED_S = 3.0
"""Heartbeats without progress for this long: the monitor has used all that reached it."""
_POLL_S = 0.005
_REPORTED_TO_S = 0.001
_BINS_A_DOUBLING = 16


class Listener:
    """The monitor as it shows itself on the bus."""

    def __init__(self, bus: RigBus, base_id: int, on_alarm: Callable[[AlarmReport], None]) -> None:
        self.alarms: list[AlarmReport] = []
        self.first_beat: Heartbeat | None = None
        self.beat: Heartbeat | None = None
        self._bus, self._reader, self._on_alarm = bus, ReportReader(base_id), on_alarm
        self._heard_s = self._advanced_s = time.monotonic()
        self._repeats = self._reports_by_beat = 0

    @property
    def stepped_s(self) -> float:
        """How far into this run the monitor has come."""
        return (self.beat.time_s or 0) - (self.first_beat.time_s or 0) if self.beat and self.first_beat else 0

    def poll(self) -> None:
        for arrival_s, (_, frame_id, data) in self._bus.take():
            report = self._reader.read(frame_id, bytes(data))
            if isinstance(report, Heartbeat):
                if report != self.beat:
                    self._advanced_s = arrival_s
                self.first_beat, self.beat, self._heard_s = self.first_beat or report, report, arrival_s
                self._reports_by_beat = len(self.alarms) + self._repeats
            elif report and report.event == "standing":
                self._repeats += self.beat is not None
            elif report:
                self.alarms.append(report)
                self._on_alarm(report)

    def await_heartbeat(self, seconds: float) -> None:
        give_up_s = time.monotonic() + seconds
        while not self.beat and time.monotonic() < give_up_s:
            time.sleep(_POLL_S)
            self.poll()
        if not self.beat:
            raise InputError(f"No heartbeat came within {seconds:g} s: is the monitor running on this bus?")
        self._advanced_s = self._heard_s

    def require_alive(self) -> None:
        if self.beat and (self.beat.state == "stopped" or time.monotonic() - self._heard_s > _SILENT_S):
            raise InputError(f"The monitor stopped {self.stepped_s:.1f} s into the run.")

    def await_step(self, time_s: float) -> bool:
        """Until the monitor has come that far, or will come no further. Tells whether that took a wait."""
        waited = False
        while (
            self.beat
            and self.stepped_s < time_s - _REPORTED_TO_S
            and self._heard_s - self._advanced_s < _STARVED_S
        ):
            self.require_alive()
            time.sleep(_POLL_S)
            self.poll()
            waited = True
        return waited

    def await_end(self, end_s: float) -> None:
        self._advanced_s = time.monotonic()
        self.await_step(end_s)

    def checks(self, end_s: float) -> list[Check]:
        """Without these, silence on the bus would pass for the absence of alarms."""
        if not self.beat or not self.first_beat:
            return [Check("the monitor is heard", False, "no heartbeat came")]
        lost = (
            self.beat.next_sequence - self.first_beat.next_sequence - self._reports_by_beat
        ) % SEQUENCE_WRAP
        stepped = f"{self.stepped_s:.1f} of {end_s:.1f} s"
        return [
            Check("the monitor follows to the end", self.stepped_s > max(0, end_s - _STARVED_S), stepped),
            Check("no alarm is lost on the bus", not lost, f"{lost} lost" if lost else ""),
        ]


@dataclass
class Playback:
    """What was sent, and how punctually."""

    end_s: float = 0.0
    wall_s: float = 0.0
    can_frames: int = 0
    serial_bytes: int = 0
    failure: str | None = None
    """Why it ended early, if it did."""
    _lateness: Counter[int] = field(default_factory=Counter)

    def count(self, tick: Tick, late_s: float) -> None:
        self.end_s = tick.time_s
        self.can_frames += len(tick.can_frames)
        self.serial_bytes += len(tick.serial_bytes)
        self._lateness[math.ceil(_BINS_A_DOUBLING * math.log2(max(late_s, 1e-6)))] += 1

    def jitter_ms(self, quantile: float) -> float:
        """How long after its time a sample began to leave. Rounded up, by less than 5 %."""
        bins, rank = sorted(self._lateness), quantile * self._lateness.total()
        totals = accumulate(self._lateness[level] for level in bins)
        level = next((level for level, total in zip(bins, totals, strict=True) if total >= rank), math.nan)
        return 1e3 * 2 ** (level / _BINS_A_DOUBLING)


def play(
    ticks: Iterable[Tick],
    pace: float,
    bus: RigBus | None,
    line: RigLine | None,
    listener: Listener | None,
) -> Playback:
    """Each tick is due at a time of its own, so that one late tick does not delay the rest."""
    playback, start_s, origin_s = Playback(), time.monotonic(), None
    try:
        for tick in ticks:
            if listener:
                listener.poll()
                listener.require_alive()
            if origin_s is None or (
                listener and pace > 1 and listener.await_step(tick.time_s - LONGEST_LEAD_S)
            ):
                origin_s = max(origin_s or -math.inf, time.monotonic() - tick.time_s / pace)
            due_s = origin_s + tick.time_s / pace
            if (early_s := due_s - time.monotonic()) > 0:
                time.sleep(early_s)
            playback.count(tick, time.monotonic() - due_s)
            if bus:
                bus.write(tick.can_frames)
            if line and tick.serial_bytes:
                line.write(tick.serial_bytes)
        if listener:
            listener.await_end(playback.end_s)
    except InputError as error:
        playback.failure = str(error)
    playback.wall_s = time.monotonic() - start_s
    return playback
