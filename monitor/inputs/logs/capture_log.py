"""The bytes that a serial device sent, saved as they came, as a log."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.samples import Samples
from firmware_bridge.serial.devices import DEVICES
from firmware_bridge.serial.devices.device import Device
from firmware_bridge.serial.protocols import FrameParser
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.config.input_settings import InputSettings
from monitor.inputs.channel_map import signals_of
from monitor.inputs.sources import SerialReader, given_by, read_sources, select_signals

_SNIFFED_BYTES = 1 << 14
_PACKETS_THAT_SHOW_A_PROTOCOL = 2


class Protocols(NamedTuple):
    """The checksummed protocols that the start of a file holds. A logger may have mixed several."""

    with_signals: list[str]
    without_signals: list[str]
    """Their packets are of other kinds, or come from a receiver that has no time yet."""


def protocols_in(head: bytes) -> Protocols:
    found = Protocols([], [])
    kinds: dict[str, type[FrameParser] | type[Device]] = {**DEVICES, "frames": FrameParser}
    for name, kind in kinds.items():
        tally = Tally("log", quiet=True)
        if len(kind(tally).feed(head[:_SNIFFED_BYTES])) >= _PACKETS_THAT_SHOW_A_PROTOCOL:
            found.with_signals.append(name)
        elif tally.count("frames") >= max(_PACKETS_THAT_SHOW_A_PROTOCOL, tally.count("corrupt_frames")):
            found.without_signals.append(name)
    return found


def sources_of(protocols: Protocols, inputs: InputSettings) -> list[str]:
    """Those that a capture could be from."""
    serial = {name: own.protocol for name, own in inputs.sources.items() if own.kind == "serial"}
    return [
        name for name, own in serial.items() if own in (protocols.with_signals or protocols.without_signals)
    ]


class CaptureLog:
    def __init__(
        self,
        file: TextFile,
        names: Sequence[str],
        inputs: InputSettings,
        wanted: Mapping[str, str],
        tally: Tally,
    ) -> None:
        self._file, self._tally = file, tally
        named = names if len(names) == 1 else [name for name in names if name in file.path.name]
        if not named:
            raise InputError(f"{file.path} could be from {' or '.join(names)}; put one of these in its name.")
        name = max(named, key=len)
        readers, recipes = read_sources(inputs, wanted, tally)
        reader = readers[name]
        assert isinstance(reader, SerialReader)
        self._name, self._reader, self.wrap_s = name, reader, reader.settings.wrap_s
        self.recipes = given_by([name], recipes)
        self.streams, _ = select_signals({name: reader}, self.recipes)

    def samples(self) -> Iterator[Samples]:
        unseen, has_begun = set(range(len(self.streams))), False
        for data in chain(self._file.raw_chunks(), [b""]):
            samples = self._reader.replay(data, last=not data)
            unseen.difference_update(np.unique(samples.stream).tolist())
            if not has_begun:  # Until its first fix, a receiver's time may be made up.
                samples = samples.where(np.logical_or.accumulate(~np.isnan(samples.values).all(axis=1)))
                has_begun = bool(len(samples.time_s))
            yield samples
        path, protocol, held = self._file.path, self._reader.settings.protocol, self._signals_at_its_start()
        used = [own.name for own in signals_of(self.recipes)]
        if self._reader.lacks_time and not set(held).isdisjoint(used):
            raise InputError(f"{path} holds no device time; set sources.{self._name}.rate_hz.")
        absent = [own.name for stream in sorted(unseen) for own in self.streams[stream] if own.name in used]
        has = ", ".join(held) or "no signal that is read"
        lack = f"{path} is a capture of {protocol} without {', '.join(absent)}; it starts with {has}"
        if self.streams and not has_begun:
            raise InputError(
                f"{lack}." if absent else f"{path} is a capture of {protocol} without any fix or value."
            )
        self._tally.add("absent_messages", len(unseen), lack)

    def _signals_at_its_start(self) -> list[str]:
        if not (kind := DEVICES.get(self._reader.settings.protocol)):
            return list(self._reader.settings.signals)
        packets = kind(Tally("log", quiet=True)).feed(self._file.raw_head()[:_SNIFFED_BYTES])
        groups = sorted({group for packet in packets for group in packet.groups})
        return [name for group in groups for name in kind.groups[group]]
