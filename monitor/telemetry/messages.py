"""The messages from a vehicle to the back office. docs/uplink.md describes their bytes."""

import hashlib
import zlib
from typing import Annotated, Any, Literal, Self

import msgpack
import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import RidewatchError
from monitor.framework.records import Severity

FORMAT_VERSION = 1
LARGEST_BYTES = 65_536
CELL_M = 0.25
MOST_CELLS = 2000
RECEIPT_BYTES = 16
MOST_IN_FLIGHT = 16
"""Of one vehicle's messages. A new alarm waits behind at most these, and only these overtake each other."""
_LARGEST_OPENED_BYTES = 1 << 18
_LONGEST_TEXT = 600
_MISSING = -(1 << 31)
_YEAR_3000_UNIX_S = 32_503_680_000


class MessageError(RidewatchError):
    """These bytes are no message. The text is the reason."""


class NewerMessageError(MessageError):
    """A later ridewatch could read it."""


def _tidy(text: Any) -> Any:
    if not isinstance(text, str):
        return text
    text = text[:_LONGEST_TEXT]
    return text if text.isprintable() else "".join(c if c.isprintable() else "?" for c in text)


Text = Annotated[str, BeforeValidator(_tidy)]
Count = Annotated[int, Field(ge=0, lt=1 << 63)]
UnixTime = Annotated[float, Field(ge=0, le=_YEAR_3000_UNIX_S)]
Metres = Annotated[float, Field(ge=-1e10, le=1e10)]
Limit = Annotated[float, Field(ge=1e-3, le=1e6)]
Facts = dict[Text, bool | int | float | Text | None]


class _Part(BaseModel):
    """Unknown keys are passed over, so a key can be added without a new version."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False, defer_build=True)


class AlarmChange(_Part):
    """One entry in an alarm's history, with the alarm's state when the entry was queued."""

    kind: Literal["alarm"] = "alarm"
    what: Text
    who: Text
    note: Text
    number: Count
    monitor: Text
    subject: Text
    severity: Severity
    message: Text
    standing: bool
    """It is active or latched."""
    acknowledged: bool
    line: Text
    distance_m: float | None
    evidence: Facts

    @property
    def place_unsure(self) -> bool:
        return bool(self.evidence.get("place_unsure"))

    @property
    def log(self) -> str:
        """The log whose reprocessing raised it. Empty if the vehicle did."""
        return str(self.evidence.get("reprocessed_log", ""))


class Damper(_Part):
    health: Annotated[float, Field(ge=-100, le=100)]
    sigma: Annotated[float, Field(ge=1e-4, le=100)]
    limit: Annotated[float, Field(gt=0, le=1)]


class Health(_Part):
    kind: Literal["health"] = "health"
    dampers: dict[Text, Damper]
    """Only those that were judged since the last summary."""
    figures: dict[Text, Facts]
    """Each monitor's summary."""
    waiting: Count
    lost: Count
    """Messages in the outbox, and all that it ever had to drop."""


class Trace(_Part):
    """Values along the track, as whole steps. Their differences are small, so they compress well."""

    every: Annotated[int, Field(ge=1, le=MOST_CELLS)]
    """Cells from one value to the next. The last cell has a value too."""
    step: Annotated[float, Field(ge=1e-9, le=1e3)]
    planes: bytes

    @classmethod
    def of(cls, values: Floats, every: int, step: float) -> Self:
        steps = np.round(values[_kept(len(values), every)] / step)
        whole = np.where(np.abs(steps) < -_MISSING, steps, _MISSING).astype("<i4")
        change = np.diff(whole, prepend=np.int32(0))
        zigzag = ((change << 1) ^ (change >> 31)).astype("<i4")
        return cls(every=every, step=step, planes=zigzag.view(np.uint8).reshape(-1, 4).T.tobytes())

    def values(self, cells: int) -> Floats:
        """One for each cell, NaN where it is not known."""
        zigzag = np.frombuffer(self.planes, np.uint8).reshape(4, -1).T.copy().view("<u4")[:, 0]
        whole = np.cumsum((zigzag >> 1) ^ -(zigzag & 1), dtype=np.uint32).view(np.int32)
        known = np.where(whole == _MISSING, np.nan, whole * self.step)
        return np.interp(np.arange(cells), _kept(cells, self.every), known)


def _kept(cells: int, every: int) -> Any:
    return np.append(np.arange(0, cells - 1, every), cells - 1)


class TrackSection(_Part):
    """Cells by rising place. Left and ahead are as seen toward rising places, however the vehicle ran."""

    kind: Literal["track"] = "track"
    line: Text
    passage: Text
    """The same for all sections of one run in one direction."""
    path_m: Metres
    """How far the odometer had counted, which tells how far `from_m` may be out."""
    from_m: Metres
    place_unsure: bool = False
    """The vehicle had lost its place, so `from_m` may be far out and the limits another place's."""
    chainage_sigma_m: Annotated[float, Field(ge=0, le=1e6)] | None = None
    """The standard uncertainty of `from_m`, if that is a map's chainage."""
    cells: Annotated[int, Field(ge=1, le=MOST_CELLS)]
    limits_mm: dict[Text, Annotated[list[Limit], Field(min_length=3, max_length=3)]]
    """By subject: alert, intervention and immediate action."""
    traces: Annotated[dict[Text, Trace], Field(max_length=64)]

    @property
    def length_m(self) -> float:
        return self.cells * CELL_M

    @model_validator(mode="after")
    def _traces_fit(self) -> Self:
        for name, trace in self.traces.items():
            if len(trace.planes) != 4 * len(_kept(self.cells, trace.every)):
                raise ValueError(f"the trace {name} does not hold {self.cells} cells")
        return self


Body = AlarmChange | Health | TrackSection


class Message(_Part):
    series: Count
    """With `sequence` it names the message for ever: a vehicle that starts afresh has a new series."""
    sequence: Count
    unix_s: UnixTime
    body: Annotated[Body, Field(discriminator="kind")]

    def pack(self) -> bytes:
        content = zlib.compress(msgpack.packb(self.model_dump()))
        return msgpack.packb({"format_version": FORMAT_VERSION, "content": content})


def unpack(payload: bytes) -> Message:
    if len(payload) > LARGEST_BYTES:
        raise MessageError(f"it has {len(payload):,} bytes, and at most {LARGEST_BYTES:,} are allowed")
    opener = zlib.decompressobj()
    try:
        content = opener.decompress(_enveloped(payload, "content"), _LARGEST_OPENED_BYTES)
    except zlib.error:
        raise MessageError("its content is damaged") from None
    if not opener.eof:
        raise MessageError(f"its content is cut short, or opens to over {_LARGEST_OPENED_BYTES:,} bytes")
    try:
        return Message.model_validate(_parsed(content))
    except ValidationError as failure:
        error = failure.errors()[0]
        raise MessageError(_tidy(f"{'.'.join(map(str, error['loc']))}: {error['msg']}")) from None


def receipt_of(payload: bytes) -> bytes:
    """Proves that the back office has these very bytes, whether or not it could read them."""
    return hashlib.blake2b(payload, digest_size=RECEIPT_BYTES).digest()


def pack_receipts(receipts: list[bytes]) -> bytes:
    return msgpack.packb({"format_version": FORMAT_VERSION, "receipts": b"".join(receipts)})


def unpack_receipts(payload: bytes) -> list[bytes]:
    joined = _enveloped(payload, "receipts")
    return [joined[start : start + RECEIPT_BYTES] for start in range(0, len(joined), RECEIPT_BYTES)]


def _enveloped(payload: bytes, key: str) -> bytes:
    envelope = _parsed(payload)
    version = envelope.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise NewerMessageError(f"it has format version {version}; upgrade ridewatch to read it")
    if version != FORMAT_VERSION or not isinstance(envelope.get(key), bytes):
        raise MessageError(f"it lacks a format version or its {key}")
    return envelope[key]


def _parsed(packed: bytes) -> dict[Any, Any]:
    try:
        table = msgpack.unpackb(packed)
    except (ValueError, TypeError, msgpack.UnpackException):
        table = None
    if not isinstance(table, dict):
        raise MessageError("it is not one whole msgpack map with text keys")
    return table
