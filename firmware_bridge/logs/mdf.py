"""ASAM MDF files through asammdf: logged CAN frames, and channels that are already decoded."""

import gc
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import replace
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.can.dbc import EXTENDED, FD_LENGTHS, LONGEST_FRAME
from firmware_bridge.can.dbc_text import ID_BITS, LARGEST_STANDARD_ID
from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches
from firmware_bridge.logs.mdf_values import physical_values, unit_of
from firmware_bridge.samples import Signal, with_sign
from firmware_bridge.tally import Tally
from firmware_bridge.units import conversion, converts

RECORDS_AT_ONCE = 20_000
_FINISHED, _UNFINISHED = b"MDF     ", b"UnFinMF "
_FRAME = "CAN_DataFrame"
_FRAME_MEMBERS = ("ID", "IDE", "DLC", "DataLength", "BusChannel")
_OTHER_MASTERS = {2: "angle", 3: "distance", 4: "index"}
"""By the sync type of a group's master channel."""
_VIRTUAL_DATA = 6
"""The type of a channel whose raw value is the record's index."""


class _Place(NamedTuple):
    group: int
    channel: int


def is_mdf(head: bytes) -> bool:
    return head.startswith((_FINISHED, _UNFINISHED))


def _opened(path: Path) -> Any:
    try:
        from asammdf import MDF
    except ImportError:
        raise InputError(f"{path} is an MDF file; to read it, install ridewatch[mf4].") from None
    logging.getLogger("asammdf").disabled = True
    # A reader that fails to open fails again when it is collected, and Python would print that traceback.
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        with suppress(Exception):
            return MDF(path, process_bus_logging=False)  # type: ignore[call-arg]
        gc.collect()
        raise ValueError
    finally:
        sys.unraisablehook = hook


def _physical(channel: Any, raw: Any, start: int) -> Floats:
    is_virtual = channel.channel_type == _VIRTUAL_DATA  # asammdf counts these from each window's start.
    return physical_values(channel, start + np.arange(len(raw)) if is_virtual else raw)


class Mdf:
    """Each group of channels has its own times, and is read a window at a time."""

    def __init__(self, path: Path, head: bytes, tally: Tally) -> None:
        self.path, self._tally = path, tally
        with self._damage_reported():
            self._file = _opened(path)
        tally.add(
            "unfinalised", head.startswith(_UNFINISHED), "the logger never closed it, so its end may be cut"
        )
        self._records = [group.channel_group.cycles_nr for group in self._file.groups]
        self._read: dict[int, float] = {}
        self.frame_groups: list[int] = []
        self.places: dict[Signal, _Place] = {}
        """Of the decoded channels."""
        for number, group in enumerate(self._file.groups):
            names = [channel.name for channel in group.channels]
            if "CAN_ErrorFrame" in names:
                tally.add("error_frames", self._records[number], "the bus reported errors")
            elif _FRAME in names:
                self.frame_groups += [number] * bool(self._records[number])
            elif self._records[number]:
                for index, channel in enumerate(group.channels):
                    if index != self._file.masters_db.get(number):
                        signal = Signal(str(path), channel.name, unit_of(channel), f"group{number}")
                        self.places[signal] = _Place(number, index)

    def frames(self, group: int) -> Batches:
        to_seconds = self._to_seconds(group, _FRAME)
        channels = {own.name.rpartition(".")[2]: own for own in self._file.groups[group].channels}
        for start, found in self._windows(group, partial(self._file.get, _FRAME, group, raw=True)):
            with self._damage_reported():
                raw = {name.rpartition(".")[2]: found.samples[name] for name in found.samples.dtype.names}
                # A logger may store a member as a constant, or as a code with a conversion.
                members = {
                    name: np.nan_to_num(_physical(channels[name], raw[name], start)).astype(np.int64)
                    for name in _FRAME_MEMBERS
                    if name in raw
                }
                ids = members["ID"].astype(np.uint32)
                extended = (ids > LARGEST_STANDARD_ID) | (members.get("IDE", 0) != 0)
                keys = np.where(extended, ids & ID_BITS | EXTENDED, ids).tolist()
                lengths = (
                    members["DataLength"] if "DataLength" in raw else np.take(FD_LENGTHS, members["DLC"])
                )
                sizes = np.clip(lengths, 0, LONGEST_FRAME).tolist()
                data = [row.tobytes()[:size] for row, size in zip(raw["DataBytes"], sizes, strict=True)]
                buses = map(str, members.get("BusChannel", np.ones(len(ids), int)).tolist())
                times_s = (found.timestamps * to_seconds).tolist()
                frames = list(zip(buses, zip(times_s, keys, data, strict=True), strict=True))
            self._tally.add("frames", len(frames))
            yield frames

    def values(self, signals: Sequence[Signal]) -> Iterator[tuple[Floats, Floats]]:
        """Times and rows of channels of one group. A sample that is marked invalid or "no data" is NaN."""
        plain = [replace(signal, sign=None) for signal in signals]
        read = list(dict.fromkeys([*plain, *(signal.sign for signal in signals if signal.sign)]))
        group = self.places[read[0]].group
        to_seconds = self._to_seconds(group, read[0].name)
        select = partial(self._file.select, [(None, *self.places[signal]) for signal in read], raw=True)
        for start, found in self._windows(group, select):
            columns = {
                own: self._column(own, samples, start) for own, samples in zip(read, found, strict=True)
            }
            rows = np.column_stack(
                [
                    with_sign(columns[own], columns[signal.sign]) if signal.sign else columns[own]
                    for own, signal in zip(plain, signals, strict=True)
                ]
            )
            self._tally.add("rows", len(rows))
            yield found[0].timestamps[: len(rows)] * to_seconds, rows

    def _column(self, signal: Signal, found: Any, start: int) -> Floats:
        if found.samples.dtype.kind not in "biuf" or found.samples.ndim != 1:
            raise InputError(f"{self.path}: the channel {signal.name} does not hold plain numbers.")
        group, index = self.places[signal]
        with self._damage_reported():
            values = _physical(self._file.groups[group].channels[index], found.samples, start)
            if found.invalidation_bits is not None:
                values[np.asarray(found.invalidation_bits, bool)] = np.nan
        return values

    def _to_seconds(self, group: int, name: str) -> float:
        """From the unit of a group's master channel. Refuses a group that is not sampled by time."""
        sampled_by = "index"
        if (index := self._file.masters_db.get(group)) is not None:
            master = self._file.groups[group].channels[index]
            unit = unit_of(master)
            sampled_by = _OTHER_MASTERS.get(getattr(master, "sync_type", 0), "")
            if converts(unit, "s"):
                return conversion(unit, "s")
            if converts(unit, "m") or converts(unit, "rad"):
                sampled_by = "distance" if converts(unit, "m") else "angle"
        if sampled_by:
            raise InputError(
                f"{self.path}: group{group}, which holds {name}, has no time: it is sampled by {sampled_by}."
            )
        return 1.0

    def progress(self) -> float:
        return max(self._read.values(), default=0.0)

    def close(self) -> None:
        self._file.close()

    def _windows(self, group: int, read: Callable[..., Any]) -> Iterator[tuple[int, Any]]:
        """Each with its first record. One that fails is halved, so that all before the damage is given."""
        start, count = 0, RECORDS_AT_ONCE
        while start < self._records[group]:
            try:
                with self._damage_reported():
                    found = read(record_offset=start, record_count=min(count, self._records[group] - start))
            except InputError:
                if not (count := count // 2):
                    raise
                continue
            self._read[group] = min(1.0, (start + count) / self._records[group])
            yield start, found
            start += count

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            with redirect_stdout(StringIO()):  # asammdf prints tracebacks.
                yield
        except InputError:
            raise
        except Exception:  # It has errors of many kinds for damage.
            raise InputError(f"{self.path} is a damaged or cut MDF file.") from None
