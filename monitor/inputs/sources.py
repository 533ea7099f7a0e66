"""Configured sources: what they offer, and how each turns what it receives into samples."""

import logging
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Container, Mapping, Sequence
from functools import cache
from typing import Any, Protocol

import numpy as np

from firmware_bridge.can.can_port import CanPort
from firmware_bridge.can.dbc import Dbc, Frame
from firmware_bridge.can.decoder import CanDecoder
from firmware_bridge.errors import ConfigError
from firmware_bridge.port import Port
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.serial.devices import DEVICES
from firmware_bridge.serial.devices.device import Packet
from firmware_bridge.serial.protocols import FrameParser, LineParser
from firmware_bridge.serial.serial_port import SerialPort
from firmware_bridge.tally import Tally
from firmware_bridge.units import conversion
from monitor.config.input_settings import InputSettings, Source
from monitor.inputs.channel_map import Catalogue, Recipe, signals_of
from monitor.inputs.live.clock_steps import SYSTEM_CLOCK_INTERFACES, SystemClockStamps

_LONGEST_BURST_S = 0.02
"""USB adapters hand over their bytes every 16 ms at most."""
_CLASSIC_FRAME_BYTES = 8


class Reader(Protocol):
    """One kind of source."""

    settings: Source
    tally: Tally
    offered: tuple[Signal, ...]

    @property
    def has_stamps(self) -> bool:
        """Whether it has stopped timing samples by their arrival, or never did."""

    def select(self, signals: Collection[Signal]) -> Streams:
        """Called once, before the rest, with those of its signals that are in use."""

    def open(self, may_be_absent: bool) -> Port[Any]: ...

    def decode(self, received: list[tuple[float, Any]]) -> Samples:
        """From what the port's `take` gave, to samples in the source's own time."""


class CanReader:
    def __init__(self, name: str, settings: Source, tally: Tally) -> None:
        assert settings.dbc
        self.settings, self.tally = settings, tally
        self._dbc = Dbc(settings.dbc, name, settings.j1939)
        self.offered = self._dbc.signals
        self.has_stamps = settings.timed_by != "arrival"

    def select(self, signals: Collection[Signal]) -> Streams:
        self.decoder = CanDecoder(
            self._dbc, signals, self.tally, self.settings.time_signal, self.settings.time_unit
        )
        self._system_clock = SystemClockStamps(self.tally)
        self._warn_of_multi_packet_messages({signal.message for signal in signals})
        return self.decoder.streams

    def open(self, may_be_absent: bool) -> CanPort:
        bus = self.settings
        fd = {"fd": True} if self.decoder.needs_fd and bus.interface == "socketcan" else {}
        return CanPort(
            bus.interface, bus.channel, fd | bus.options, self.tally, self.decoder.keys, may_be_absent
        )

    def decode(self, received: list[tuple[float, Frame]]) -> Samples:
        self.tally.add("frames", len(received))
        if self.settings.timed_by == "arrival":
            return self.decoder.decode([(arrival_s, key, data) for arrival_s, (_, key, data) in received])
        if self.settings.timed_by == "stamp" and self.settings.interface in SYSTEM_CLOCK_INTERFACES:
            return self.decoder.decode(self._system_clock.without_steps(received))
        return self.decoder.decode([frame for _, frame in received])

    def _warn_of_multi_packet_messages(self, names: Collection[str]) -> None:
        if self.settings.options.get("fd"):
            return
        for message in (self._dbc.messages[name] for name in sorted(names)):
            if message.length > _CLASSIC_FRAME_BYTES and self._dbc.is_j1939(message) and not message.is_fd:
                _warn_once(
                    f"{self._dbc.path}: the J1939 message {message.name} has {message.length} bytes. "
                    "A classic bus sends it by the transport protocol, which is not read, so its channels "
                    "will be missing. On a CAN FD bus, put fd = true in the source's options."
                )


@cache
def _warn_once(sentence: str) -> None:
    """One command reads its sources' settings several times."""
    logging.getLogger("ridewatch").warning("%s", sentence)


class SerialReader(ABC):
    def __init__(self, settings: Source, tally: Tally, groups: Streams) -> None:
        self.settings, self.tally, self._groups = settings, tally, groups
        self.offered = tuple(signal for group in groups for signal in group)
        self._arrival_s = -math.inf
        self._has_stamps = False
        self._stamp_shift_s = 0.0
        self._replayed: Counter[int] = Counter()

    def select(self, signals: Collection[Signal]) -> Streams:
        for signal in (own for own in signals if own.sign):
            raise ConfigError(f"{signal.source} is a serial source, so {signal.name} takes no sign_signal.")
        used = [place for place, group in enumerate(self._groups) if any(own in signals for own in group)]
        self._streams = {place: stream for stream, place in enumerate(used)}
        self._width = max((len(self._groups[place]) for place in used), default=0)
        return tuple(self._groups[place] for place in used)

    def open(self, may_be_absent: bool) -> SerialPort:
        assert self.settings.port
        return SerialPort(self.settings.port, self.settings.baud, self.tally, may_be_absent)

    def decode(self, received: list[tuple[float, bytes]]) -> Samples:
        timed: list[Packet] = []
        for arrival_s, data in received:
            had_stamps = self._has_stamps
            if not (packets := self._used(data)):
                continue
            if not self.has_stamps:
                # Packets that came in one burst were taken one after another.
                step_s = min(arrival_s - self._arrival_s, _LONGEST_BURST_S) / len(packets)
                numbered = enumerate(packets, 1 - len(packets))
                packets = [Packet(arrival_s + place * step_s, own.groups) for place, own in numbered]
            elif not had_stamps and self._arrival_s > -math.inf and not self.settings.clock:
                # The first packets were timed by their arrival, so the device's time goes on from there.
                first_s = next(own.stamp_s for own in packets if not math.isnan(own.stamp_s))
                self._stamp_shift_s = arrival_s - first_s
            if self._stamp_shift_s:
                packets = [Packet(own.stamp_s + self._stamp_shift_s, own.groups) for own in packets]
            self._arrival_s = arrival_s
            timed += packets
        return self._samples(timed)

    def replay(self, data: bytes, last: bool = False) -> Samples:
        """From the next bytes of a capture. Without stamps, each stream's samples are counted off."""
        samples = self._samples(self._used(data, last))
        if self._has_stamps:
            return samples
        if not self.settings.rate_hz:
            return samples.where(np.arange(0))
        for row, stream in enumerate(samples.stream.tolist()):
            samples.time_s[row] = self._replayed[stream] / self.settings.rate_hz
            self._replayed[stream] += 1
        return samples

    @property
    def has_stamps(self) -> bool:
        return self._has_stamps and self.settings.timed_by != "arrival"

    @property
    def lacks_time(self) -> bool:
        return not (self._has_stamps or self.settings.rate_hz)

    @abstractmethod
    def _parse(self, data: bytes, last: bool) -> list[Packet]: ...

    def _used(self, data: bytes, last: bool = False) -> list[Packet]:
        packets = [own for own in self._parse(data, last) if not self._streams.keys().isdisjoint(own.groups)]
        self._has_stamps = self._has_stamps or not all(math.isnan(own.stamp_s) for own in packets)
        return packets

    def _samples(self, packets: Sequence[Packet]) -> Samples:
        rows = [
            (self._streams[place], stamp_s, *values, *[math.nan] * (self._width - len(values)))
            for stamp_s, groups in packets
            for place, values in groups.items()
            if place in self._streams
        ]
        table = np.array(rows).reshape(len(rows), 2 + self._width)
        table[np.isinf(table)] = np.nan
        return Samples(table[:, 0].astype(np.intp), table[:, 1], table[:, 2:])


class DeviceReader(SerialReader):
    """For a protocol that names its own signals."""

    def __init__(self, name: str, settings: Source, tally: Tally) -> None:
        self._device = device = DEVICES[settings.protocol](tally)
        device.gps_time.is_shared = settings.clock is not None
        groups = (
            tuple(Signal(name, *own, slow=device.slow) for own in group.items()) for group in device.groups
        )
        super().__init__(settings, tally, tuple(groups))
        self._last_stamp_s = math.nan

    def _parse(self, data: bytes, last: bool) -> list[Packet]:
        return self._device.feed(data, last)

    def _used(self, data: bytes, last: bool = False) -> list[Packet]:
        packets = super()._used(data, last)
        if self._device.has_untimed_outputs:
            for place, packet in enumerate(packets):
                if math.isnan(packet.stamp_s):
                    packets[place] = Packet(self._last_stamp_s, packet.groups)
                else:
                    self._last_stamp_s = packet.stamp_s
        return packets


class ListReader(SerialReader):
    """For frames and lines, whose values the configuration names."""

    def __init__(self, name: str, settings: Source, tally: Tally) -> None:
        super().__init__(settings, tally, (tuple(Signal(name, signal) for signal in settings.signals),))
        self._parser = LineParser(tally) if settings.protocol == "lines" else FrameParser(tally)
        self._time_column = settings.signals.index(settings.time_signal) if settings.time_signal else None
        self._to_seconds = conversion(settings.time_unit or "s", "s")

    def _parse(self, data: bytes, last: bool) -> list[Packet]:
        width, packets = len(self.offered), []
        for stamp_s, row in self._parser.feed(data, last):
            if len(row) != width:
                self.tally.add("wrong_lengths", 1, f"{len(row)} values came where signals names {width}")
            elif self._time_column is None:
                packets.append(Packet(stamp_s, {0: row}))
            else:
                packets.append(Packet(row[self._time_column] * self._to_seconds, {0: row}))
        self.tally.add("frames", len(packets))
        return packets


def read_sources(
    inputs: InputSettings, wanted: Mapping[str, str], tally: Tally | None = None
) -> tuple[dict[str, Reader], dict[str, Recipe]]:
    """A reader for each source and a recipe for each channel that they give. Opens no port.

    Each reader counts under its own name, unless all share a `tally`.
    """
    readers: dict[str, Reader] = {}
    for name, source in inputs.sources.items():
        kind = (
            CanReader if source.kind == "can" else DeviceReader if source.protocol in DEVICES else ListReader
        )
        readers[name] = kind(name, source, tally or Tally(name))
    offered = [signal for reader in readers.values() for signal in reader.offered]
    return readers, Catalogue(offered).recipes(inputs.channels, inputs.mountings, wanted) if readers else {}


def given_by(sources: Container[str], recipes: Mapping[str, Recipe]) -> dict[str, Recipe]:
    """The recipes that need no other source."""
    return {
        channel: recipe
        for channel, recipe in recipes.items()
        if all(signal.source in sources for signal in recipe.signals)
    }


def select_signals(
    readers: Mapping[str, Reader], recipes: Mapping[str, Recipe]
) -> tuple[Streams, dict[str, slice]]:
    """The streams of all readers in one row, and where each reader's lie. Leaves out readers with none."""
    streams: Streams = ()
    places = {}
    for name, reader in readers.items():
        if own := reader.select([signal for signal in signals_of(recipes) if signal.source == name]):
            places[name] = slice(len(streams), len(streams) + len(own))
            streams += own
    return streams, places
