"""Which link carries each channel, and the frames that it travels in."""

from collections import OrderedDict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count, starmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.can.can_reports import Frame
from firmware_bridge.serial.protocols import encode_frame
from monitor.rig.scenario import LinkFault
from monitor.rig.sensors import Sensor

FORMAT_VERSION = 1
STAMP_SIGNAL = "stamp_s"
_STAMP_BITS = 16
_FRAME_BITS = 64
_FIRST_ID = 0x100
_BUS_BITS_A_FRAME = 125  # Eight bytes under a standard identifier, with typical stuffing.
_LINE_BITS_A_BYTE = 10


class Wiring:
    """A CAN frame holds a count of samples as its stamp, then sensors' readings in their own resolution."""

    def __init__(
        self, sensors: Mapping[str, Sensor], on_serial: Collection[str], rate_hz: float, taken_ids: range
    ) -> None:
        self.sensors, self.rate_hz = sensors, rate_hz
        self.channels = tuple(sensors)
        self.serial_channels = tuple(channel for channel in sensors if channel in on_serial)
        self.stamp_wrap_s = 2**_STAMP_BITS / rate_hz
        self.messages: dict[int, dict[str, int]] = {}
        """By identifier, each channel's first bit."""
        free_ids = (frame_id for frame_id in count(_FIRST_ID) if frame_id not in taken_ids)
        start = _FRAME_BITS
        for channel, sensor in sensors.items():
            if channel not in on_serial:
                if start + sensor.bits > _FRAME_BITS:
                    start, starts = _STAMP_BITS, self.messages.setdefault(next(free_ids), {})
                starts[channel] = start
                start += sensor.bits

    @property
    def can_bits_per_s(self) -> float:
        return len(self.messages) * _BUS_BITS_A_FRAME * self.rate_hz

    @property
    def serial_bits_per_s(self) -> float:
        longest = encode_frame(2**15, 1e6, [0] * len(self.serial_channels), float32=True)
        return len(longest) * _LINE_BITS_A_BYTE * self.rate_hz

    def dbc(self) -> str:
        from cantools.database.can import Database, Message, Node, Signal
        from cantools.database.conversion import BaseConversion

        def reading(channel: str, start: int) -> Signal:
            sensor = self.sensors[channel]
            missing = OrderedDict({_missing(sensor): "not available"})
            return Signal(
                channel,
                start,
                sensor.bits,
                is_signed=True,
                conversion=BaseConversion.factory(sensor.resolution, choices=missing),  # type: ignore[arg-type]
                minimum=-sensor.range,
                maximum=sensor.range,
                unit=sensor.unit,
            )

        ticks = BaseConversion.factory(1 / self.rate_hz)
        stamp = Signal(STAMP_SIGNAL, 0, _STAMP_BITS, conversion=ticks, unit="s")
        messages = [
            Message(
                frame_id,
                f"Sensors{frame_id:X}",
                8,
                [stamp, *starmap(reading, starts.items())],
                senders=["rig"],
            )
            for frame_id, starts in self.messages.items()
        ]
        return Database(messages, [Node("rig")], version=f"ridewatch rig {FORMAT_VERSION}").as_dbc_string()

    def can_words(self, stamps_s: Floats, values: Floats) -> tuple[NDArray[np.uint64], int]:
        """Each sample's frames as 64-bit words, and how many readings lay outside their signal's range."""
        ticks = np.round(stamps_s * self.rate_hz).astype(np.int64) % 2**_STAMP_BITS
        words = np.repeat(ticks[:, None], len(self.messages), axis=1)
        clipped = 0
        for place, starts in enumerate(self.messages.values()):
            for channel, start in starts.items():
                sensor = self.sensors[channel]
                raw = np.round(values[:, self.channels.index(channel)] / sensor.resolution)
                most = -_missing(sensor) - 1
                clipped += int(np.count_nonzero(np.abs(raw) > most))
                raw = np.nan_to_num(np.clip(raw, -most, most), nan=_missing(sensor))
                words[:, place] |= (raw.astype(np.int64) % 2**sensor.bits) << start
        return words.view(np.uint64), clipped


def _missing(sensor: Sensor) -> int:
    return -(2 ** (sensor.bits - 1))


class Tick(NamedTuple):
    """What leaves at one sample's time."""

    time_s: float
    can_frames: list[Frame]
    serial_bytes: bytes


class Encoder:
    """Turns samples into frames, and lets the scenario's link faults strike them."""

    def __init__(self, wiring: Wiring, faults: Sequence[LinkFault], seed: int) -> None:
        self.clipped_readings = 0
        self._wiring, self._faults = wiring, faults
        self._random = np.random.default_rng(seed)
        self._serial_columns = [wiring.channels.index(channel) for channel in wiring.serial_channels]
        self._sequence = count()

    def ticks(self, time_s: Floats, values: Floats) -> Iterator[Tick]:
        """`values` has a column for each of the wiring's channels."""
        return map(Tick, time_s.tolist(), self._can(time_s, values), self._serial(time_s, values))

    def _can(self, time_s: Floats, values: Floats) -> Iterator[list[Frame]]:
        words, clipped = self._wiring.can_words(self._stamps_s("can", time_s), values)
        self.clipped_readings += clipped
        lost, corrupt = (self._struck("can", kind, time_s, words.shape[1]) for kind in ("lost", "corrupt"))
        # A controller's own checksum stops flipped bits, so the damage that gets through is a cut frame.
        lengths = np.where(corrupt, self._random.integers(8, size=words.shape), 8)
        for row in zip(words.tolist(), lengths.tolist(), lost.tolist(), strict=True):
            yield [
                (frame_id, word.to_bytes(8, "little")[:length])
                for frame_id, word, length, is_lost in zip(self._wiring.messages, *row, strict=True)
                if not is_lost
            ]

    def _serial(self, time_s: Floats, values: Floats) -> Iterator[bytes]:
        lost, corrupt = (self._struck("serial", kind, time_s, 1)[:, 0] for kind in ("lost", "corrupt"))
        rows = values[:, self._serial_columns].tolist()
        for stamp_s, row, is_lost, is_corrupt in zip(
            self._stamps_s("serial", time_s), rows, lost, corrupt, strict=True
        ):
            frame = bytearray(encode_frame(next(self._sequence), stamp_s, row, float32=True))
            if is_corrupt:
                frame[self._random.integers(len(frame))] ^= 1 << int(self._random.integers(8))
            yield bytes(frame) if row and not is_lost else b""

    def _struck(self, link: str, kind: str, time_s: Floats, frames: int) -> Flags:
        struck = np.zeros((len(time_s), frames), dtype=bool)
        for fault in self._faults:
            if (fault.link, fault.kind) == (link, kind):
                struck |= fault.covers(time_s)[:, None] & (self._random.random(struck.shape) < fault.share)
        return struck

    def _stamps_s(self, link: str, time_s: Floats) -> Floats:
        stamps_s = time_s.copy()
        for fault in self._faults:
            if fault.link == link and fault.ppm:
                stamps_s += fault.ppm * 1e-6 * (np.clip(time_s, fault.from_s, fault.until_s) - fault.from_s)
        return stamps_s
