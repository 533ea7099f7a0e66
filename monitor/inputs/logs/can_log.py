"""Logged CAN frames as a log, decoded by the configuration's CAN sources."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.inputs.logs.lanes import merged
from monitor.inputs.sources import CanReader, given_by, read_sources, select_signals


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
        self._buses = self._find_buses({(bus, key) for head in heads for bus, (_, key, _) in head})

    def samples(self) -> Iterator[Samples]:
        if not self._places:
            return
        unseen = set(range(len(self.streams)))
        for samples in merged([self._decoded(lane) for lane in self._lanes], self._tally, self.wrap_s):
            unseen.difference_update(np.unique(samples.stream).tolist())
            yield samples
        messages = ", ".join(dict.fromkeys(self.streams[stream][0].message for stream in sorted(unseen)))
        self._tally.add("absent_messages", len(unseen), f"{self._path} has no usable frame of {messages}")

    def _find_buses(self, seen: set[tuple[str, int]]) -> dict[str, str]:
        """By name; or, if the log calls its buses otherwise, by where each source's messages are seen."""
        sources = {name: self._readers[name].settings for name in self._readers}
        named = {
            name: str(own.channel if own.logged_as is None else own.logged_as)
            for name, own in sources.items()
        }
        logged = {bus for bus, _ in seen}
        if not logged or not logged.isdisjoint(named.values()):
            return named
        found: dict[str, str] = {}
        for name in self._places:
            carriers = {bus for bus, key in seen if key in self._readers[name].decoder.keys} or logged
            if len(carriers) > 1 or carriers & set(found.values()) or sources[name].logged_as is not None:
                buses = ", ".join(sorted(logged)[:8])
                raise InputError(
                    f"{self._path} holds the buses {buses}; give one as sources.{name}.logged_as."
                )
            (found[name],) = carriers
        return found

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
