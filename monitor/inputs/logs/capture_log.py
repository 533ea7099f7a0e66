"""The bytes that a serial device sent, saved as they came, as a log."""

from collections.abc import Iterator, Mapping

from firmware_bridge.errors import InputError
from firmware_bridge.samples import Samples
from firmware_bridge.serial.devices import DEVICES
from firmware_bridge.serial.devices.device import Device
from firmware_bridge.serial.protocols import FrameParser
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile
from monitor.config.input_settings import InputSettings
from monitor.inputs.sources import SerialReader, given_by, read_sources, select_signals

_SNIFFED_BYTES = 1 << 14
_PACKETS_THAT_SHOW_A_PROTOCOL = 2


def protocols_in(head: bytes) -> list[str]:
    """The checksummed protocols that the start of a file holds. A logger may have mixed several."""
    tally = Tally("log", quiet=True)
    parsers: dict[str, FrameParser | Device] = {name: kind(tally) for name, kind in DEVICES.items()}
    parsers["frames"] = FrameParser(tally)
    return [
        name
        for name, parser in parsers.items()
        if len(parser.feed(head[:_SNIFFED_BYTES])) >= _PACKETS_THAT_SHOW_A_PROTOCOL
    ]


class CaptureLog:
    def __init__(
        self,
        file: TextFile,
        protocols: list[str],
        inputs: InputSettings,
        wanted: Mapping[str, str],
        tally: Tally,
    ) -> None:
        self._file = file
        names = [
            name for name, own in inputs.sources.items() if own.kind == "serial" and own.protocol in protocols
        ]
        if not names:
            raise InputError(
                f'{file.path} is a serial capture; configure a source with protocol = "{protocols[0]}".'
            )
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
        for data in self._file.raw_chunks():
            yield self._reader.replay(data)
        yield self._reader.replay(b"", last=True)
        if self._reader.lacks_time:
            raise InputError(f"{self._file.path} holds no device time; set sources.{self._name}.rate_hz.")
