"""Recordings and clips: the channels on the one time base as MCAP, with what a replay needs to resume."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import msgpack
import numpy as np

from firmware_bridge.errors import InputError
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.line import Start
from monitor.framework.records import Block
from monitor.framework.streams.path import Place

if TYPE_CHECKING:
    from mcap.records import Chunk

FORMAT_VERSION = 2
_MAGIC = b"\x89MCAP0\r\n"
_HEAD, _CHECKPOINT, _TOPIC = "ridewatch", "checkpoint", "/samples"
_MESSAGE_TYPE = "ridewatch/msg/Sample"
_LARGEST_RECORD_BYTES = 64 * 2**20


def is_recording(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


class RecordingWriter:
    """Each block is a checksummed chunk of its own and leaves at once, so a kill costs no earlier one."""

    def __init__(self, path: Path, channels: tuple[str, ...], rate_hz: float, checkpoint: Checkpoint) -> None:
        from monitor.inputs.logs.mcap_table import TableWriter

        # It gets its name with its first block, so that a kill leaves no file that cannot be replayed.
        self._draft = path.with_name(".draft")
        self.path, self._file, self._is_named = path, self._draft.open("wb"), False
        self._mcap = TableWriter(self._file, _TOPIC, _MESSAGE_TYPE, ("time_s", *channels))
        head = {"format_version": FORMAT_VERSION, "rate_hz": rate_hz, "channels": channels}
        self._mcap.add_metadata(_HEAD, {key: json.dumps(value) for key, value in head.items()})
        state = checkpoint.place._asdict() | {"learned": checkpoint.learned}
        self._mcap.add_attachment(_CHECKPOINT, "application/msgpack", msgpack.packb(state))

    @property
    def size_bytes(self) -> int:
        return self._file.tell()

    def append(self, block: Block) -> None:
        self._mcap.add_chunk(np.column_stack((block.time_s, block.values)))
        self._file.flush()
        if not self._is_named:
            self._draft.rename(self.path)
            self._is_named = True

    def sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())

    def close(self) -> None:
        with self._file:
            self._mcap.finish()
            self.sync()


class RecordingFeed:
    """Channels are as the monitors saw them, so `[channels]` is not applied again."""

    def __init__(self, path: Path, wanted: Mapping[str, str], rate_hz: float) -> None:
        from mcap.stream_reader import StreamReader

        self._path, self._file, self._size = path, path.open("rb"), path.stat().st_size
        self._cut = False
        reader = StreamReader(
            self._file, emit_chunks=True, validate_crcs=True, record_size_limit=_LARGEST_RECORD_BYTES
        )
        self._records = reader.records
        try:
            self._read_head(wanted, rate_hz)
        except BaseException:
            self.close()
            raise

    def _read_head(self, wanted: Mapping[str, str], rate_hz: float) -> None:
        try:
            _, metadata, attachment = (vars(next(self._records)) for _ in range(3))
            head = {key: json.loads(text) for key, text in metadata["metadata"].items()}
            if (version := head["format_version"]) not in (1, FORMAT_VERSION):
                raise InputError(f"{self._path} has format version {version}; upgrade ridewatch to read it.")
            if head["rate_hz"] != rate_hz:
                raise InputError(f"{self._path} has {head['rate_hz']:g} Hz; set rate_hz to that.")
            self._version, self._recorded = version, tuple(head["channels"])
            state = msgpack.unpackb(attachment["data"])
            start = Start(*state["start"]) if state.get("start") else None
            self.checkpoint = Checkpoint(Place(state["path_m"], state["travel_m"], start), state["learned"])
        except InputError:
            raise
        except Exception:  # The reader has errors of many kinds for damage.
            raise InputError(
                f"{self._path} is MCAP, but does not begin as ridewatch's recordings do."
            ) from None
        self.channels = tuple(name for name in wanted if name in self._recorded)

    def blocks(self) -> Iterator[Block]:
        from mcap.records import Chunk

        last_s = None
        try:
            for record in self._records:
                if isinstance(record, Chunk):
                    block = self._block_of(record)
                    last_s = block.time_s[-1]
                    yield Block(self.channels, block.time_s, block.take(self.channels))
        except Exception:
            self._cut = self._file.tell() >= self._size
            if last_s is not None and not self._cut:
                raise InputError(f"{self._path} is damaged after {last_s:.1f} s.") from None
        if last_s is None:
            raise InputError(f"{self._path} holds no whole block of samples.")
        if self._cut:  # The usual end of a recording on a vehicle that is just switched off.
            logging.getLogger("ridewatch").warning("%s was cut off after %.1f s.", self._path, last_s)

    def _block_of(self, chunk: "Chunk") -> Block:
        from monitor.inputs.logs.mcap_table import rows_of

        if self._version == 1:
            return self._version_1_block_of(chunk)
        rows = rows_of(chunk, 1 + len(self._recorded))
        return Block(self._recorded, rows[:, 0].copy(), rows[:, 1:])

    def _version_1_block_of(self, chunk: "Chunk") -> Block:
        """One msgpack message: `time_s`, and `values` channel after channel, as little-endian float64."""
        from mcap.records import Message
        from mcap.stream_reader import breakup_chunk

        (message,) = (own for own in breakup_chunk(chunk, validate_crc=True) if isinstance(own, Message))
        columns = msgpack.unpackb(message.data)
        time_s = np.frombuffer(columns["time_s"], "<f8").copy()
        values = np.frombuffer(columns["values"], "<f8").reshape(len(self._recorded), len(time_s))
        return Block(self._recorded, time_s, values.T)

    def events(self) -> tuple[()]:
        return ()

    def progress(self) -> float:
        return self._file.tell() / self._size

    def counters(self) -> Mapping[str, int]:
        return {"log.cut_off": int(self._cut)}

    def close(self) -> None:
        self._file.close()
