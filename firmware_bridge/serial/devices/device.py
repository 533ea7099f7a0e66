"""Finds a device's checksummed packets in a stream of bytes, whatever lies between them."""

import re
import struct
from abc import ABC, abstractmethod
from binascii import crc_hqx
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import xor
from typing import ClassVar, NamedTuple

from firmware_bridge.serial.devices.gps_time import GpsTime
from firmware_bridge.tally import Tally

LONGEST_SENTENCE = 256
CUT_WARNING = "the capture is cut short in the middle of a frame"
_SENTENCE = re.compile(rb"\$[^$*\x00-\x1f\x7f-\xff]{0,%d}(\*[0-9A-Fa-f]{0,4})?" % LONGEST_SENTENCE)
_AFTER_A_SENTENCE = b"\r\n\t ,;|\"'\\"

Group = Mapping[str, str]
"""The names and units of signals that are sampled together."""


class Packet(NamedTuple):
    stamp_s: float
    """By the device's clock; NaN if it gives none."""
    groups: Mapping[int, Sequence[float]]
    """Values, by the place of their group among the device's."""


def vector(name: str, unit: str) -> Group:
    return {f"{name}_{axis}": unit for axis in "xyz"}


class Device(ABC):
    groups: ClassVar[tuple[Group, ...]]
    sync: ClassVar[re.Pattern[bytes]]
    """The first byte of a packet."""
    slow: ClassVar[bool] = False
    """Too slow for the other signals to wait for its next sample."""
    has_untimed_outputs: ClassVar[bool] = False
    """Some of its packets never carry a time, and take that of the last one that did."""

    def __init__(self, tally: Tally) -> None:
        self._tally = tally
        self.gps_time = GpsTime()
        self._rest = b""

    def feed(self, data: bytes, last: bool = False) -> list[Packet]:
        """The packets that these bytes complete. Never raises: what is damaged is counted and skipped.

        After the `last` bytes, a packet that is still unfinished is counted as cut.
        """
        data, packets = self._rest + data, []
        at = framed = good = 0
        kept_from, cut = len(data), False
        while found := self.sync.search(data, at):
            start = found.start()
            at = start + 1  # A false sync may hide a true one.
            if (end := self._end(data, start)) is None:
                continue
            if end > len(data):
                if cut := last:
                    continue
                kept_from = start
                break
            if not self._is_intact(data[start:end]):
                self._tally.add("corrupt_frames", 1, "frames with a wrong checksum were skipped")
                continue
            at, framed, good, cut = end, framed + end - start, good + 1, False
            try:
                if (packet := self._unpack(data[start:end])) and packet.groups:
                    packets.append(packet)
            except (ValueError, IndexError, struct.error):
                self._tally.add(
                    "corrupt_frames", 1, "frames whose content does not fit their kind were skipped"
                )
        self._tally.add("frames", good)
        self._tally.add("noise_bytes", kept_from - framed)
        self._tally.add("cut_frames", cut, CUT_WARNING)
        self._rest = data[kept_from:]
        return packets

    @abstractmethod
    def _end(self, data: bytes, start: int) -> int | None:
        """Where the packet ends: anywhere past the data if that is not yet known, None if it is no packet."""

    @abstractmethod
    def _is_intact(self, packet: bytes) -> bool: ...

    @abstractmethod
    def _unpack(self, packet: bytes) -> Packet | None:
        """None for a kind of packet that holds none of the signals."""


def sentence_end(data: bytes, start: int) -> int | None:
    """For `$FIELD,FIELD*CHECK` and the byte after it: a line end, or the start of what a logger added."""
    found = _SENTENCE.match(data, start)
    assert found
    end = found.end() + 1
    return end if end > len(data) or (found[1] and data[end - 1] in _AFTER_A_SENTENCE) else None


def sentence_is_intact(sentence: bytes) -> bool:
    """Two digits are the XOR of the text, and four its CRC-16."""
    text, _, digits = sentence[1:-1].partition(b"*")
    check = crc_hqx(text, 0) if len(digits) == 4 else reduce(xor, text, 0)
    return len(digits) in (2, 4) and int(digits, 16) == check


def sentence_fields(sentence: bytes) -> list[str]:
    return sentence[1:].partition(b"*")[0].decode("ascii").split(",")
