"""Configured sources: what they offer, and how each turns what it receives into samples."""

from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np

from firmware_bridge.can_decoder import CanDecoder, Dbc, Frame
from firmware_bridge.can_port import CanPort
from firmware_bridge.port import Port
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.serial_port import SerialPort
from firmware_bridge.serial_protocols import PARSERS
from firmware_bridge.tally import Tally
from firmware_bridge.units import conversion
from monitor.supervisor.channel_map import Catalogue, Recipe, signals_of
from monitor.supervisor.input_settings import InputSettings, Source

_LONGEST_BURST_S = 0.02
"""USB adapters hand over their bytes every 16 ms at most."""


class Reader(Protocol):
    """One kind of source."""

    settings: Source
    tally: Tally
    offered: tuple[Signal, ...]

    def select(self, signals: Collection[Signal]) -> Streams:
        """Called once, before the rest, with those of its signals that are in use."""

    def open(self) -> Port[Any]: ...

    def decode(self, received: list[tuple[float, Any]]) -> Samples:
        """From what the port's `take` gave, to samples in the source's own time."""


class CanReader:
    def __init__(self, name: str, settings: Source) -> None:
        assert settings.dbc
        self.settings, self.tally = settings, Tally(name)
        self._dbc = Dbc(settings.dbc, name)
        self.offered = self._dbc.signals

    def select(self, signals: Collection[Signal]) -> Streams:
        self.decoder = CanDecoder(
            self._dbc, signals, self.tally, self.settings.time_signal, self.settings.time_unit
        )
        return self.decoder.streams

    def open(self) -> CanPort:
        bus = self.settings
        return CanPort(bus.interface, bus.channel, bus.options, self.tally, self.decoder.keys)

    def decode(self, received: list[tuple[float, Frame]]) -> Samples:
        self.tally.add("frames", len(received))
        if self.settings.timed_by == "arrival":
            return self.decoder.decode([(arrival_s, key, data) for arrival_s, (_, key, data) in received])
        return self.decoder.decode([frame for _, frame in received])


class SerialReader:
    def __init__(self, name: str, settings: Source) -> None:
        self.settings, self.tally = settings, Tally(name)
        self.offered = tuple(Signal(name, signal) for signal in settings.signals)
        self._parser = PARSERS[settings.protocol](self.tally)
        self._arrival_s = -np.inf

    def select(self, signals: Collection[Signal]) -> Streams:
        return (self.offered,) if signals else ()

    def open(self) -> SerialPort:
        assert self.settings.port
        return SerialPort(self.settings.port, self.settings.baud, self.tally)

    def decode(self, received: list[tuple[float, bytes]]) -> Samples:
        width, times_s, rows = len(self.offered), [], []
        for arrival_s, data in received:
            readings = self._parser.feed(data)
            # Readings that came in one burst were taken one after another.
            step_s = min(arrival_s - self._arrival_s, _LONGEST_BURST_S) / max(len(readings), 1)
            for place, (stamp_s, row) in enumerate(readings, 1 - len(readings)):
                if len(row) == width:
                    times_s.append(
                        arrival_s + place * step_s if self.settings.timed_by == "arrival" else stamp_s
                    )
                    rows.append(row)
                else:
                    self.tally.add("wrong_lengths", 1, f"{len(row)} values came where signals names {width}")
                self._arrival_s = arrival_s
        self.tally.add("frames", len(rows))
        time_s, values = np.array(times_s), np.array(rows).reshape(len(rows), width)
        values[np.isinf(values)] = np.nan
        if name := self.settings.time_signal:
            time_s = values[:, self.settings.signals.index(name)] * conversion(
                self.settings.time_unit or "s", "s"
            )
        return Samples(np.zeros(len(rows), dtype=np.intp), time_s, values)


def read_sources(
    inputs: InputSettings, wanted: Mapping[str, str]
) -> tuple[dict[str, Reader], dict[str, Recipe]]:
    """A reader for each source and a recipe for each channel that they give. Opens no port."""
    readers: dict[str, Reader] = {
        name: (CanReader if source.kind == "can" else SerialReader)(name, source)
        for name, source in inputs.sources.items()
    }
    offered = [signal for reader in readers.values() for signal in reader.offered]
    return readers, Catalogue(offered).recipes(inputs.channels, wanted) if readers else {}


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
