"""ASAM MDF files through asammdf: logged CAN frames, and channels that are already decoded."""

import gc
import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.can.dbc import EXTENDED, LONGEST_FRAME
from firmware_bridge.errors import InputError
from firmware_bridge.logs.lines import Batches
from firmware_bridge.samples import Signal
from firmware_bridge.tally import Tally

RECORDS_AT_ONCE = 20_000
_FINISHED, _UNFINISHED = b"MDF     ", b"UnFinMF "
_FRAME = "CAN_DataFrame"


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
        self.places: dict[Signal, tuple[int, int]] = {}
        """The group and the index of each decoded channel."""
        for number, group in enumerate(self._file.groups):
            names = [channel.name for channel in group.channels]
            if "CAN_ErrorFrame" in names:
                tally.add("error_frames", self._records[number], "the bus reported errors")
            elif _FRAME in names:
                self.frame_groups += [number] * bool(self._records[number])
            elif (master := self._file.masters_db.get(number)) is not None and self._records[number]:
                for index, channel in enumerate(group.channels):
                    unit = getattr(channel.conversion, "unit", "") or channel.unit
                    if index != master:
                        self.places[Signal(str(path), channel.name, unit.strip(), f"group{number}")] = (
                            number,
                            index,
                        )

    def frames(self, group: int) -> Batches:
        for found in self._windows(group, partial(self._file.get, _FRAME, group, raw=True)):
            with self._damage_reported():
                column = {name.rpartition(".")[2]: found.samples[name] for name in found.samples.dtype.names}
                ids = column["ID"].astype(np.uint32)
                extended = (ids >= EXTENDED) | (column.get("IDE", 0) != 0)
                keys = np.where(extended, ids & 0x1FFFFFFF | EXTENDED, ids).tolist()
                lengths = np.minimum(column["DataLength"], LONGEST_FRAME).tolist()
                data = [row.tobytes()[:size] for row, size in zip(column["DataBytes"], lengths, strict=True)]
                buses = map(str, column.get("BusChannel", np.ones(len(ids), int)).tolist())
                frames = list(
                    zip(buses, zip(found.timestamps.tolist(), keys, data, strict=True), strict=True)
                )
            self._tally.add("frames", len(frames))
            yield frames

    def values(self, signals: Sequence[Signal]) -> Iterator[tuple[Floats, Floats]]:
        """Times and rows of channels of one group. A sample that is marked invalid is NaN."""
        chosen = [(None, *self.places[signal]) for signal in signals]
        read = partial(self._file.select, chosen, ignore_value2text_conversions=True)
        for found in self._windows(chosen[0][1], read):
            rows = np.empty((len(found[0]), len(found)))
            for column, own in zip(rows.T, found, strict=True):
                if own.samples.dtype.kind not in "biuf" or own.samples.shape != column.shape:
                    raise InputError(f"{self.path}: the channel {own.name} does not hold plain numbers.")
                column[:] = own.samples
                if own.invalidation_bits is not None:
                    column[np.asarray(own.invalidation_bits, bool)] = np.nan
            rows[np.isinf(rows)] = np.nan
            self._tally.add("rows", len(rows))
            yield found[0].timestamps.astype(float), rows

    def progress(self) -> float:
        return max(self._read.values(), default=0.0)

    def close(self) -> None:
        self._file.close()

    def _windows(self, group: int, read: Callable[..., Any]) -> Iterator[Any]:
        """A window that fails is halved, so that all records before the damage are still given."""
        start, count = 0, RECORDS_AT_ONCE
        while start < self._records[group]:
            try:
                with self._damage_reported():
                    found = read(record_offset=start, record_count=count)
            except InputError:
                if not (count := count // 2):
                    raise
                continue
            start += count
            self._read[group] = min(1.0, start / self._records[group])
            yield found

    @contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            with redirect_stdout(StringIO()):  # asammdf prints tracebacks.
                yield
        except InputError:
            raise
        except Exception:  # It has errors of many kinds for damage.
            raise InputError(f"{self.path} is a damaged or cut MDF file.") from None
