"""A table of numbers in MCAP, a message a row, in a form that Foxglove and PlotJuggler plot.

The rows are ROS 2 messages of plain float64 fields, which keep every bit and NaN. mcap's own writer makes
several Python calls for each message, and the thousands of a clip would hold up the filters' thread. So NumPy
lays out each chunk and its index, after the MCAP specification, and mcap's records frame them.
"""

import re
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import zstandard
from mcap import records
from mcap.data_stream import RecordBuilder
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats

_SCHEMA_ID = _CHANNEL_ID = 1
_LITTLE_ENDIAN_CDR = (0, 1, 0, 0)
_RECORD_HEAD = [("opcode", "u1"), ("length", "<u8")]
_RECORD_HEAD_BYTES = np.dtype(_RECORD_HEAD).itemsize
_INDEX_ENTRY = np.dtype([("log_time_ns", "<u8"), ("offset", "<u8")])
_INDEX_HEAD = struct.Struct("<BQHI")
"""Opcode, length of the record, channel, and length of the entries."""
_LATEST_NS = 2.0**63


def _message_layout(columns: int) -> np.dtype[np.void]:
    head = [("channel", "<u2"), ("sequence", "<u4"), ("log_time_ns", "<u8"), ("publish_time_ns", "<u8")]
    return np.dtype([*_RECORD_HEAD, *head, ("encapsulation", "u1", (4,)), ("row", "<f8", (columns,))])


def _definition(columns: Sequence[str]) -> bytes:
    """Foxglove holds to ROS 2's rule for a field: lower-case words joined by single underscores."""
    fields: dict[str, None] = {}
    for column in columns:
        field = "_".join(re.findall("[a-z0-9]+", column.lower()))
        if not field[:1].isalpha():
            field = f"channel_{field}".rstrip("_")
        while field in fields:
            field += "_2"
        fields[field] = None
    return "".join(f"float64 {field}\n" for field in fields).encode()


def _packed(*parts: Any) -> bytes:
    builder = RecordBuilder()
    for record in parts:
        record.write(builder)
    return bytes(builder.end())


class TableWriter:
    """The first column is the time in seconds. The caller flushes and closes the file."""

    def __init__(self, file: BinaryIO, topic: str, type_name: str, columns: Sequence[str]) -> None:
        self._file, self._layout = file, _message_layout(len(columns))
        self._schema = records.Schema(
            id=_SCHEMA_ID, name=type_name, encoding="ros2msg", data=_definition(columns)
        )
        self._channel = records.Channel(
            id=_CHANNEL_ID, topic=topic, message_encoding="cdr", metadata={}, schema_id=_SCHEMA_ID
        )
        self._chunks: list[records.ChunkIndex] = []
        self._attachments: list[records.AttachmentIndex] = []
        self._metadata: list[records.MetadataIndex] = []
        self._rows = 0
        file.write(MCAP0_MAGIC + _packed(records.Header(profile="", library="ridewatch")))

    def add_metadata(self, name: str, metadata: Mapping[str, str]) -> None:
        offset, length = self._write(records.Metadata(name=name, metadata=dict(metadata)))
        self._metadata.append(records.MetadataIndex(offset=offset, length=length, name=name))

    def add_attachment(self, name: str, media_type: str, data: bytes) -> None:
        about: dict[str, Any] = {"create_time": 0, "log_time": 0, "name": name, "media_type": media_type}
        offset, length = self._write(records.Attachment(data=data, **about))
        index = records.AttachmentIndex(offset=offset, length=length, data_size=len(data), **about)
        self._attachments.append(index)

    def add_chunk(self, rows: Floats) -> None:
        if not self._chunks:
            self._write(self._schema, self._channel)
        times_ns = np.clip(np.rint(rows[:, 0] * 1e9), 0, _LATEST_NS).astype(np.uint64)
        messages = np.zeros(len(rows), self._layout)
        messages["opcode"], messages["length"] = Opcode.MESSAGE, self._layout.itemsize - _RECORD_HEAD_BYTES
        messages["channel"], messages["encapsulation"] = _CHANNEL_ID, _LITTLE_ENDIAN_CDR
        messages["log_time_ns"] = messages["publish_time_ns"] = times_ns
        messages["row"] = rows
        plain = messages.tobytes()
        packed = zstandard.compress(plain)
        about: dict[str, Any] = {
            "message_start_time": int(times_ns.min()),
            "message_end_time": int(times_ns.max()),
            "compression": "zstd",
            "uncompressed_size": len(plain),
        }
        offset, length = self._write(records.Chunk(data=packed, uncompressed_crc=zlib.crc32(plain), **about))
        index = records.ChunkIndex(
            chunk_start_offset=offset,
            chunk_length=length,
            compressed_size=len(packed),
            message_index_offsets={_CHANNEL_ID: offset + length},
            message_index_length=self._file.write(self._message_index(times_ns)),
            **about,
        )
        self._chunks.append(index)
        self._rows += len(rows)

    def finish(self) -> None:
        """Writes the summary, by which viewers seek."""
        self._write(records.DataEnd(data_section_crc=0))
        groups: dict[int, Sequence[Any]] = {
            Opcode.SCHEMA: [self._schema],
            Opcode.CHANNEL: [self._channel],
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunks,
            Opcode.ATTACHMENT_INDEX: self._attachments,
            Opcode.METADATA_INDEX: self._metadata,
        }
        summary_start, offsets = self._file.tell(), []
        for opcode, group in groups.items():
            start, length = self._write(*group)
            offsets.append(records.SummaryOffset(group_opcode=opcode, group_start=start, group_length=length))
        offsets_start, _ = self._write(*offsets)
        self._write(
            records.Footer(summary_start=summary_start, summary_offset_start=offsets_start, summary_crc=0)
        )
        self._file.write(MCAP0_MAGIC)

    def _write(self, *parts: Any) -> tuple[int, int]:
        """Gives their offset and length."""
        return self._file.tell(), self._file.write(_packed(*parts))

    def _message_index(self, times_ns: NDArray[np.uint64]) -> bytes:
        entries = np.empty(len(times_ns), _INDEX_ENTRY)
        entries["log_time_ns"], entries["offset"] = times_ns, np.arange(len(entries)) * self._layout.itemsize
        length = _INDEX_HEAD.size - _RECORD_HEAD_BYTES + entries.nbytes
        return _INDEX_HEAD.pack(Opcode.MESSAGE_INDEX, length, _CHANNEL_ID, entries.nbytes) + entries.tobytes()

    def _statistics(self) -> records.Statistics:
        return records.Statistics(
            message_count=self._rows,
            channel_message_counts={_CHANNEL_ID: self._rows},
            message_start_time=min((chunk.message_start_time for chunk in self._chunks), default=0),
            message_end_time=max((chunk.message_end_time for chunk in self._chunks), default=0),
            schema_count=1,
            channel_count=1,
            chunk_count=len(self._chunks),
            attachment_count=len(self._attachments),
            metadata_count=len(self._metadata),
        )


def rows_of(chunk: records.Chunk, columns: int) -> Floats:
    """Raises for a chunk that is damaged, or that `TableWriter` did not lay out."""
    plain = zstandard.decompress(chunk.data, chunk.uncompressed_size)
    layout = _message_layout(columns)
    messages = np.frombuffer(plain, layout)
    is_table = (messages["length"] == layout.itemsize - _RECORD_HEAD_BYTES).all()
    if zlib.crc32(plain) != chunk.uncompressed_crc or not is_table:
        raise ValueError("the chunk is damaged")
    return np.array(messages["row"])
