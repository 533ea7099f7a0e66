"""Logged CAN frames as a log, decoded by the configuration's CAN sources."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from firmware_bridge.can.dbc import EXTENDED, SENDER_BITS, Dbc, key_of, pgn_mask
from firmware_bridge.can.dbc_text import ID_BITS, DbcMessage
from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings, Source
from monitor.inputs.logs.lanes import merged
from monitor.inputs.sources import CanReader, given_by, read_sources, select_signals

_MOST_BUSES_NAMED = 8


class _Seen(NamedTuple):
    bus: str
    key: int


class CanLog:
    def __init__(
        self,
        path: Path,
        lanes: Sequence[Batches],
        inputs: InputSettings,
        wanted: Mapping[str, str],
        tally: Tally,
    ) -> None:
        """A file has several `lanes` if it keeps frames apart that were on the wire at the same time."""
        self._path, self._tally = path, tally
        readers, recipes = read_sources(inputs, wanted, tally)
        self._readers = {name: reader for name, reader in readers.items() if isinstance(reader, CanReader)}
        if not self._readers:
            raise InputError(f"{path} holds CAN frames; to decode them, configure a CAN source with its dbc.")
        heads = [next(filter(None, lane), []) for lane in lanes]
        self._lanes = [chain([head], lane) for head, lane in zip(heads, lanes, strict=True)]
        self.recipes = given_by(self._readers, recipes)
        self.streams, self._places = select_signals(self._readers, self.recipes)
        self.wrap_s = next((self._readers[name].settings.wrap_s for name in self._places), None)
        self._seen = {_Seen(bus, key) for head in heads for bus, (_, key, _) in head}
        """At the log's start."""
        self._buses = self._find_buses()

    def samples(self) -> Iterator[Samples]:
        if not self._places:
            return
        unseen = set(range(len(self.streams)))
        for samples in merged([self._decoded(lane) for lane in self._lanes], self._tally, self.wrap_s):
            unseen.difference_update(np.unique(samples.stream).tolist())
            yield samples
        absent = dict.fromkeys(
            (own[0].source, own[0].message) for own in (self.streams[at] for at in sorted(unseen))
        )
        hints = (self._why_absent(source, message) for source, message in absent)
        lack = f"{self._path} has no usable frame of {', '.join(name for _, name in absent)}"
        lack += "".join(f"; {hint}" for hint in islice(filter(None, hints), 2))
        if len(unseen) == len(self.streams):
            raise InputError(f"{lack}.")
        self._tally.add("absent_messages", len(unseen), lack)

    def _find_buses(self) -> dict[str, str]:
        """By name; or, if the log calls its buses otherwise, by where each source's messages are seen."""
        named = {name: _name_in_logs(reader.settings) for name, reader in self._readers.items()}
        logged = {seen.bus for seen in self._seen}
        uses_our_names = not logged or not logged.isdisjoint(named.values())
        found = {name: bus for name, bus in named.items() if bus and uses_our_names}
        for name in (name for name in self._places if name not in found):
            reader = self._readers[name]
            carriers = {bus for bus, key in self._seen if key in reader.decoder.keys} or logged or {""}
            is_taken = bool(logged) and not carriers.isdisjoint(found.values())
            if len(carriers) > 1 or is_taken or reader.settings.logged_as is not None:
                buses = ", ".join(sorted(logged)[:_MOST_BUSES_NAMED])
                counting = " Adapters count their channels from 0, and most logs from 1." * (not named[name])
                raise InputError(
                    f"{self._path} holds the buses {buses}; give one as sources.{name}.logged_as.{counting}"
                )
            (found[name],) = carriers
        return found

    def _why_absent(self, source: str, name: str) -> str | None:
        dbc, bus = self._readers[source].decoder.dbc, self._buses[source]
        message = dbc.messages[name]
        pattern = dbc.pattern(message)
        carriers = sorted({own.bus for own in self._seen if own.key & pattern.mask == pattern.key})
        if bus in carriers:
            return f"those of {name} are too short, or have other multiplexer values"
        if carriers:
            return f"{name} is on the bus {carriers[0]}, which sources.{source}.logged_as would choose"
        return _near_miss(dbc, message, {own.key for own in self._seen if own.bus == bus})

    def _decoded(self, lane: Batches) -> Iterator[Samples]:
        for frames in lane:
            parts = []
            for name, place in self._places.items():
                own = self._readers[name].decoder.decode(
                    [frame for bus, frame in frames if bus == self._buses[name]]
                )
                parts.append(own._replace(stream=own.stream + place.start))
            samples = Samples.join(parts)
            yield samples if len(parts) == 1 else samples.where(samples.time_s.argsort(kind="stable"))


def _name_in_logs(source: Source) -> str | None:
    """An adapter's number for its channel is not a log's. SocketCAN has no numbers, so there it is."""
    if source.logged_as is not None:
        return str(source.logged_as)
    return None if str(source.channel).isdigit() and source.interface != "socketcan" else str(source.channel)


def _near_miss(dbc: Dbc, message: DbcMessage, keys: Collection[int]) -> str | None:
    own = key_of(message)
    if own ^ EXTENDED in keys:
        return (
            f"0x{message.identifier:X} comes with {11 if message.is_extended else 29} bits, unlike in the DBC"
        )
    if not (alike := sorted(key for key in keys if message.is_extended and not (key ^ own) & pgn_mask(own))):
        return None
    if not dbc.is_j1939(message):
        return (
            f"0x{alike[0] & ID_BITS:X} has the PGN of {message.name}, so if this is J1939, set j1939 = true"
        )
    senders = ", ".join(dict.fromkeys(f"0x{key & SENDER_BITS:02X}" for key in alike[:_MOST_BUSES_NAMED]))
    return f"its PGN comes from the sender {senders}; end its id in the DBC so, or in FE for any sender"
