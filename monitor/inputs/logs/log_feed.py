"""A log file as a feed."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.logs.asc import is_asc, read_asc
from firmware_bridge.logs.blf import is_blf, read_blf
from firmware_bridge.logs.candump import is_candump, read_candump
from firmware_bridge.logs.mdf import Mdf, is_mdf
from firmware_bridge.logs.trc import is_trc, read_trc
from firmware_bridge.samples import Samples, Streams
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.config.input_settings import InputSettings
from monitor.framework.records import AlarmEvent, Block
from monitor.inputs.channel_map import ChannelMap, Recipe
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.feed import Feed
from monitor.inputs.logs.can_log import CanLog
from monitor.inputs.logs.capture_log import CaptureLog, protocols_in
from monitor.inputs.logs.mdf_log import MdfLog
from monitor.inputs.logs.recording import RecordingFeed, is_recording
from monitor.inputs.logs.table_log import TableLog
from monitor.inputs.time_base import REORDER_S, TimeBase

_ROWS_THAT_SHOW_A_RATE = 20
_SLOWEST_STEP_TICKS = 1.5
_TEXT_FORMATS = ((is_candump, read_candump), (is_asc, read_asc), (is_trc, read_trc))


class Log(Protocol):
    """What a log format provides."""

    recipes: dict[str, Recipe]
    streams: Streams
    wrap_s: float | None

    def samples(self) -> Iterator[Samples]:
        """In the file's order. Gives all that is good before it raises InputError."""


class LogFeed:
    def __init__(
        self, file: TextFile | Mdf, log: Log, inputs: InputSettings, rate_hz: float, tally: Tally
    ) -> None:
        self._file, self._log, self._tally = file, log, tally
        self._map = ChannelMap(log.recipes, log.streams, inputs)
        self.channels = self._map.channels
        self._rate_hz, self._rate_checked = rate_hz, False
        self._time_base = TimeBase(self._map.taps, len(log.streams), rate_hz, tally)

    def blocks(self) -> Iterator[Block]:
        timeline = Timeline(Clock(), self._tally, self._log.wrap_s)
        samples, fault = None, None
        try:
            for samples in self._log.samples():
                timed = timeline.straighten(samples)
                self._check_rate(timed)
                self._time_base.push(timed)
                yield from self._pull(timeline.newest_s - REORDER_S)
        except InputError as error:
            fault = error
        if samples is not None:
            self._time_base.push(timeline.straighten(samples.where(np.arange(0)), last=True))
            yield from self._pull(math.inf)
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
        return (self._map.block(*ticks) for ticks in self._time_base.pull(complete_s))


def open_log(path: Path, inputs: InputSettings, wanted: Mapping[str, str], rate_hz: float) -> Feed:
    """`wanted` gives each channel's SI unit. Those that the log lacks are left out of the feed."""
    if is_recording(path):
        return RecordingFeed(path, wanted, rate_hz)
    file: TextFile | Mdf = TextFile(path)
    tally = Tally("log")
    try:
        if isinstance(file, TextFile) and is_mdf(head := file.raw_head()):
            file.close()
            file = Mdf(path, head, tally)
        return LogFeed(file, _log_in(file, inputs, wanted, tally), inputs, rate_hz, tally)
    except BaseException:
        file.close()
        raise


def _log_in(file: TextFile | Mdf, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally) -> Log:
    if isinstance(file, Mdf):
        channels = MdfLog(file, inputs, wanted, tally) if not (file.frame_groups and inputs.sources) else None
        if channels and (channels.recipes or not file.frame_groups):
            return channels
        return CanLog(file.path, [file.frames(group) for group in file.frame_groups], inputs, wanted, tally)
    if is_blf(file.raw_head()):
        return CanLog(file.path, [read_blf(file, tally)], inputs, wanted, tally)
    if protocols := protocols_in(file.raw_head()):
        return CaptureLog(file, protocols, inputs, wanted, tally)
    for is_format, read in _TEXT_FORMATS:
        if is_format(file.head()):
            return CanLog(file.path, [read(file, tally)], inputs, wanted, tally)
    return TableLog(file, inputs, wanted, tally)
