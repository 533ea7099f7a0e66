"""The CAN messages in which a monitor reports alarms, estimates and its heartbeat.

Every frame has 8 bytes, little-endian, at an 11-bit identifier counted from a base. An alarm takes
several frames, tied together by a sequence number, and they may arrive in any order.
"""

import math
import struct
from binascii import crc_hqx
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

FORMAT_VERSION = 1
DEFAULT_BASE_ID = 0x700
ID_COUNT = 64
SEQUENCE_WRAP = 256
SEVERITY_CODES = ("alert", "intervention", "immediate")
EVENT_CODES = ("cleared", "raised", "standing")
STATE_CODES = ("waiting", "running", "stopped")

Frame = tuple[int, bytes]
"""Identifier and data."""

_WIDE_BYTES = 6
_UNKNOWN = -(2 ** (8 * _WIDE_BYTES - 1))
_ALARM = struct.Struct("<BBBBHH")
_ESTIMATE = struct.Struct("<ff")
_LARGEST_FLOAT32 = 3.4e38


class Offset(IntEnum):
    """From the base identifier. Alarms come first, so they win arbitration."""

    ALARM = 0
    ALARM_TIME = 1
    ALARM_PLACE = 2
    ALARM_NAME = 3
    HEARTBEAT = 4
    FIRST_ESTIMATE = 8


@dataclass(frozen=True)
class AlarmReport:
    monitor: str
    subject: str
    event: str
    severity: str
    time_s: float
    """When it was decided, counted from the monitor's first sample."""
    distance_m: float | None = None


@dataclass(frozen=True)
class Heartbeat:
    state: str
    next_sequence: int
    """That of the next alarm, by which a listener knows whether it has missed one."""
    time_s: float | None
    """Of the newest sample that the monitors have stepped."""


def name_code(name: str) -> int:
    """CRC-16/XMODEM of a monitor's or subject's name, for receivers that compare numbers."""
    return crc_hqx(name.encode(), 0)


def _thousandths(value: float | None) -> bytes:
    known = value is not None and abs(value * 1000) < -_UNKNOWN - 1
    return (round((value or 0) * 1000) if known else _UNKNOWN).to_bytes(_WIDE_BYTES, "little", signed=True)


def _from_thousandths(data: bytes) -> float | None:
    raw = int.from_bytes(data[-_WIDE_BYTES:], "little", signed=True)
    return None if raw == _UNKNOWN else raw / 1000


def alarm_frames(base_id: int, sequence: int, alarm: AlarmReport) -> list[Frame]:
    text = f"{alarm.monitor}/{alarm.subject}".encode()
    parts = [text[at : at + _WIDE_BYTES].ljust(_WIDE_BYTES, b"\0") for at in range(0, len(text), _WIDE_BYTES)]
    event, severity = EVENT_CODES.index(alarm.event), SEVERITY_CODES.index(alarm.severity)
    head = _ALARM.pack(sequence, len(parts), event, severity, *map(name_code, (alarm.monitor, alarm.subject)))
    return [
        (base_id + Offset.ALARM, head),
        (base_id + Offset.ALARM_TIME, bytes([sequence, 0]) + _thousandths(alarm.time_s)),
        (base_id + Offset.ALARM_PLACE, bytes([sequence, 0]) + _thousandths(alarm.distance_m)),
        *((base_id + Offset.ALARM_NAME, bytes([sequence, index]) + part) for index, part in enumerate(parts)),
    ]


def heartbeat_frame(base_id: int, beat: Heartbeat) -> Frame:
    head = bytes([FORMAT_VERSION | STATE_CODES.index(beat.state) << 4, beat.next_sequence])
    return base_id + Offset.HEARTBEAT, head + _thousandths(beat.time_s)


def estimate_frame(base_id: int, index: int, value: float, sigma: float) -> Frame:
    numbers = (number if abs(number) < _LARGEST_FLOAT32 else math.nan for number in (value, sigma))
    return base_id + Offset.FIRST_ESTIMATE + index, _ESTIMATE.pack(*numbers)


class ReportReader:
    """Puts reports together again. Frames that are not ours, or are damaged, give nothing."""

    def __init__(self, base_id: int) -> None:
        self._base_id = base_id
        self._unfinished: dict[int, dict[tuple[int, int], bytes]] = {}

    def read(self, frame_id: int, data: bytes) -> AlarmReport | Heartbeat | None:
        offset = frame_id - self._base_id
        if len(data) != 8 or not Offset.ALARM <= offset <= Offset.HEARTBEAT:
            return None
        if offset == Offset.HEARTBEAT:
            state, version = divmod(data[0], 16)
            if version != FORMAT_VERSION or state >= len(STATE_CODES):
                return None
            return Heartbeat(STATE_CODES[state], data[1], _from_thousandths(data))
        sequence = data[0]
        # What a lost frame left unfinished must be gone before its number comes round again.
        self._unfinished.pop((sequence + SEQUENCE_WRAP // 2) % SEQUENCE_WRAP, None)
        frames = self._unfinished.setdefault(sequence, {})
        frames[offset, data[1] if offset == Offset.ALARM_NAME else 0] = data
        if alarm := _assemble(frames):
            del self._unfinished[sequence]
        return alarm


def _assemble(frames: dict[tuple[int, int], bytes]) -> AlarmReport | None:
    try:
        _, parts, event, severity, *codes = _ALARM.unpack(frames[Offset.ALARM, 0])
        text = b"".join(frames[Offset.ALARM_NAME, index][-_WIDE_BYTES:] for index in range(parts))
        monitor, _, subject = text.rstrip(b"\0").decode(errors="replace").partition("/")
        time_s = _from_thousandths(frames[Offset.ALARM_TIME, 0])
        distance_m = _from_thousandths(frames[Offset.ALARM_PLACE, 0])
        if time_s is None or codes != [name_code(monitor), name_code(subject)]:
            return None
        return AlarmReport(monitor, subject, EVENT_CODES[event], SEVERITY_CODES[severity], time_s, distance_m)
    except LookupError:
        return None


def reports_dbc(base_id: int, estimates: Sequence[tuple[str, str]], monitors: Iterable[str]) -> str:
    """The DBC of these messages. `estimates` holds a name and a unit for each estimate's frame."""
    from cantools.database.can import Database, Message, Node, Signal
    from cantools.database.conversion import BaseConversion

    def coded(name: str, start: int, length: int, choices: Iterable[tuple[int, str]] = ()) -> Signal:
        return Signal(
            name, start, length, conversion=BaseConversion.factory(choices=OrderedDict(choices) or None)
        )

    def wide(name: str, unit: str) -> Signal:
        conversion = BaseConversion.factory(scale=0.001)
        comment = "The lowest raw value means not known."
        return Signal(name, 16, 48, is_signed=True, conversion=conversion, unit=unit, comment=comment)

    def real(name: str, start: int, unit: str) -> Signal:
        conversion = BaseConversion.factory(is_float=True)
        return Signal(name, start, 32, is_signed=True, conversion=conversion, unit=unit)

    layouts: dict[tuple[int, str], list[Signal]] = {
        (Offset.ALARM, "Alarm"): [
            coded("sequence", 0, 8),
            coded("name_parts", 8, 8),
            coded("event", 16, 8, enumerate(EVENT_CODES)),
            coded("severity", 24, 8, enumerate(SEVERITY_CODES)),
            coded("monitor_code", 32, 16, ((name_code(name), name) for name in monitors)),
            coded("subject_code", 48, 16),
        ],
        (Offset.ALARM_TIME, "AlarmTime"): [coded("sequence", 0, 8), wide("decided_s", "s")],
        (Offset.ALARM_PLACE, "AlarmPlace"): [coded("sequence", 0, 8), wide("distance_m", "m")],
        (Offset.ALARM_NAME, "AlarmName"): [
            coded("sequence", 0, 8),
            coded("part", 8, 8),
            coded("text", 16, 48),
        ],
        (Offset.HEARTBEAT, "Heartbeat"): [
            coded("format_version", 0, 4),
            coded("state", 4, 4, enumerate(STATE_CODES)),
            coded("next_sequence", 8, 8),
            wide("stepped_s", "s"),
        ],
    }
    for index, (name, unit) in enumerate(estimates):
        layouts[Offset.FIRST_ESTIMATE + index, name] = [real("value", 0, unit), real("sigma", 32, unit)]
    messages = [
        Message(base_id + offset, name, 8, signals, senders=["ridewatch"])
        for (offset, name), signals in layouts.items()
    ]
    return Database(
        messages, [Node("ridewatch")], version=f"ridewatch reports {FORMAT_VERSION}"
    ).as_dbc_string()
