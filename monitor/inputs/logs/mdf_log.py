"""The decoded channels of an MDF file as a log."""

from collections.abc import Iterator, Mapping

import numpy as np

from firmware_bridge.logs.mdf import Mdf
from firmware_bridge.samples import Samples, Signal, Streams
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.inputs.channel_map import Catalogue, signals_of
from monitor.inputs.logs.lanes import merged


class MdfLog:
    wrap_s: float | None = None

    def __init__(self, file: Mdf, inputs: InputSettings, wanted: Mapping[str, str], tally: Tally) -> None:
        self._file, self._tally = file, tally
        self.recipes = Catalogue(list(file.places)).column_recipes(inputs, wanted)
        groups: dict[str, list[Signal]] = {}
        for signal in signals_of(self.recipes):
            groups.setdefault(signal.message, []).append(signal)
        self.streams: Streams = tuple(map(tuple, groups.values()))

    def samples(self) -> Iterator[Samples]:
        return merged([self._lane(stream) for stream in range(len(self.streams))], self._tally)

    def _lane(self, stream: int) -> Iterator[Samples]:
        for time_s, rows in self._file.values(self.streams[stream]):
            yield Samples(np.full(len(rows), stream, np.intp), time_s, rows)
