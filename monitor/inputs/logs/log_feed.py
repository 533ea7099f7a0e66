"""A log file as a feed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.framework.records import AlarmEvent, Block
from monitor.inputs.channel_map import ChannelMap
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.feed import Feed
from monitor.inputs.logs.dropped import DropWatch
from monitor.inputs.logs.formats import OpenLog, open_format
from monitor.inputs.logs.recording import RecordingFeed, is_recording
from monitor.inputs.time_base import REORDER_S, TimeBase

_ROWS_THAT_SHOW_A_RATE = 20
_SLOWEST_STEP_TICKS = 1.5


class LogFeed:
    def __init__(self, file: OpenLog, inputs: InputSettings, rate_hz: float, tally: Tally) -> None:
        log = file.log
        self._file, self._log, self._tally = file, log, tally
        self._map = ChannelMap(log.recipes, log.streams, inputs)
        self.channels = self._map.channels
        self._rate_hz, self._rate_checked = rate_hz, False
        self._time_base = TimeBase(self._map.taps, len(log.streams), rate_hz, tally)

    def blocks(self) -> Iterator[Block]:
        timeline = Timeline(Clock(), self._tally, self._log.wrap_s)
        samples, fault, drops = None, None, DropWatch(self._tally)
        try:
            for samples in self._log.samples():
                drops.note(samples.time_s)
                timed = timeline.straighten(samples)
                self._check_rate(timed)
                self._time_base.push(timed)
                yield from self._pull(timeline.newest_s - REORDER_S)
        except InputError as error:
            fault = error
        if samples is not None:
            self._time_base.push(timeline.straighten(samples.where(np.arange(0)), last=True))
            yield from self._pull(math.inf)
        if verdict := drops.verdict():
            raise InputError(f"{self._file.path} {verdict}. {fault or ''}".rstrip())
        if fault:
            raise fault
        if timeline.newest_s == -math.inf:
            raise InputError(f"{self._file.path} holds no sample of the channels in use with a valid time.")

    def events(self) -> Sequence[AlarmEvent]:
        return ()

    def progress(self) -> float | None:
        return self._file.progress()

    def counters(self) -> Mapping[str, int]:
        return self._tally.counters()

    def close(self) -> None:
        self._file.close()

    def _check_rate(self, samples: Samples) -> None:
        """Interpolation would hide a log that is too slow, or whose time is in another unit."""
        if self._rate_checked or len(samples.time_s) < _ROWS_THAT_SHOW_A_RATE:
            return
        self._rate_checked = True
        steps_s = np.diff(samples.time_s[samples.stream == np.bincount(samples.stream).argmax()])
        if len(steps_s) and (step_s := np.median(steps_s)) * self._rate_hz > _SLOWEST_STEP_TICKS:
            warning = (
                f"its fastest signals have {1 / step_s:.3g} Hz, but the monitors run at {self._rate_hz:g} Hz"
            )
            self._tally.add("too_slow", 1, warning)

    def _pull(self, complete_s: float) -> Iterator[Block]:
        return (self._map.block(*ticks, self._time_base) for ticks in self._time_base.pull(complete_s))


def open_log(path: Path, inputs: InputSettings, wanted: Mapping[str, str], rate_hz: float) -> Feed:
    """`wanted` gives each channel's SI unit. Those that the log lacks are left out of the feed."""
    if is_recording(path):
        return RecordingFeed(path, wanted, rate_hz)
    tally = Tally("log")
    return LogFeed(open_format(path, inputs, wanted, tally), inputs, rate_hz, tally)
