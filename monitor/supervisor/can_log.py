"""A candump file as a log, decoded by the configuration's CAN sources."""

from collections.abc import Iterator, Mapping

import numpy as np

from firmware_bridge.candump import buses_in, read_candump
from firmware_bridge.errors import InputError
from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.supervisor.input_settings import InputSettings
from monitor.supervisor.sources import CanReader, read_sources, select_signals


class CanLog:
    def __init__(
        self, file: TextFile, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally
    ) -> None:
        self._file, self._tally = file, tally
        readers, recipes = read_sources(inputs, wanted)
        self._readers = {name: reader for name, reader in readers.items() if isinstance(reader, CanReader)}
        if not self._readers:
            raise InputError(
                f"{file.path} holds CAN frames; to decode them, configure a CAN source with its dbc."
            )
        logged = buses_in(file.head())
        self._buses = {name: str(reader.settings.channel) for name, reader in self._readers.items()}
        if len(logged) == len(self._buses) == 1:
            self._buses = dict.fromkeys(self._buses, *logged)
        elif logged.isdisjoint(self._buses.values()):
            raise InputError(
                f"{file.path} holds {', '.join(sorted(logged))}; give one as a CAN source's channel."
            )
        self.recipes = {
            channel: recipe
            for channel, recipe in recipes.items()
            if all(signal.source in self._readers for signal in recipe.signals)
        }
        for reader in self._readers.values():
            reader.tally = tally
        self.streams, self._places = select_signals(self._readers, self.recipes)
        self.wrap_s = next((self._readers[name].settings.wrap_s for name in self._places), None)

    def samples(self) -> Iterator[Samples]:
        keys = {key for reader in self._readers.values() for key in reader.decoder.keys}
        unseen = set(range(len(self.streams)))
        for frames in read_candump(self._file, keys, self._tally):
            parts = []
            for name, place in self._places.items():
                own = self._readers[name].decoder.decode(
                    [frame for bus, frame in frames if bus == self._buses[name]]
                )
                parts.append(own._replace(stream=own.stream + place.start))
            if not parts:
                return
            samples = Samples.join(parts)
            unseen.difference_update(np.unique(samples.stream).tolist())
            yield samples if len(parts) == 1 else samples.where(samples.time_s.argsort(kind="stable"))
        messages = ", ".join(dict.fromkeys(self.streams[stream][0].message for stream in sorted(unseen)))
        self._tally.add(
            "absent_messages", len(unseen), f"{self._file.path} has no usable frame of {messages}"
        )
