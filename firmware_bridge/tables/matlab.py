"""MATLAB's files: up to version 7 through SciPy, and version 7.3, which is HDF5, through h5py."""

import faulthandler
import multiprocessing
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.tables.cells import Heading
from firmware_bridge.tables.columns import Hints, Table, damage_reported, library
from firmware_bridge.tables.dialect import MOST_COLUMNS
from firmware_bridge.tables.notes import stated_rate_hz
from firmware_bridge.tables.vectors import Vector, VectorTable

KIND = "a MATLAB file"
LARGEST_LOADED_BYTES = 1 << 29
"""Before version 7.3, a file can only be loaded whole."""
_HEADER_BYTES = 128
_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")
_COMPRESSED = 15
_DEEPEST_STRUCT = 8


class _Variable(NamedTuple):
    parents: tuple[str, ...]
    """The structs that it is in."""
    name: str
    array: Any


def open_matlab(path: Path, hints: Hints) -> list[Table]:
    """A table for the vectors of one length. Those of a struct with its own time stand alone."""
    with damage_reported(path, KIND):
        with path.open("rb") as file:
            is_hdf5 = file.read(_HEADER_BYTES).endswith(_HDF5_VERSIONS)
        if is_hdf5:
            store = library("h5py", "matlab", path, f"{KIND} of version 7.3").File(path, "r")
            tables = _tables(path, _variables(store), store.close)
        else:
            _check_size(path)
            tables = _tables(path, _loaded_apart(path), lambda: None)
    if not tables:
        raise InputError(
            f"{path} is {KIND} without a vector of numbers; save tables and time series as structs."
        )
    return tables


def _check_size(path: Path) -> None:
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        total_bytes = 0
        while len(data := file.read(tag.size)) == tag.size:
            data_type, size = tag.unpack(data)
            end = file.tell() + size
            if data_type == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 1024)), tag.size))
            if (total_bytes := total_bytes + size) > LARGEST_LOADED_BYTES:
                raise InputError(f"{path} unpacks to over 512 MiB, which is the limit; save it with -v7.3.")
            file.seek(end)


def _loaded_apart(path: Path) -> list[_Variable]:
    """In a process of its own, since SciPy's reader crashes on some damaged files."""
    import scipy.io  # noqa: F401 - Once, and not in each child.

    with (
        warnings.catch_warnings(action="ignore"),
        ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool,
    ):
        return pool.submit(_load, path).result()


def _load(path: Path) -> list[_Variable]:
    from scipy.io import loadmat

    faulthandler.disable()
    return list(islice(_variables(loadmat(path, appendmat=False, simplify_cells=True)), MOST_COLUMNS + 1))


def _variables(fields: Mapping[str, Any], parents: tuple[str, ...] = ()) -> Iterator[_Variable]:
    for name, value in fields.items():
        if name.startswith(("_", "#")):  # MATLAB's own records.
            continue
        if isinstance(value, Mapping):
            if len(parents) < _DEEPEST_STRUCT:
                yield from _variables(value, (*parents, name))
        elif isinstance(value, int | float):
            yield _Variable(parents, name, np.array([value]))
        elif hasattr(value, "dtype") and value.dtype.kind in "biuf" and 1 <= value.ndim <= 2:
            stored_as = getattr(value, "attrs", {})
            if stored_as.get("MATLAB_class") != b"char" and "MATLAB_object_decode" not in stored_as:
                yield _Variable(parents, name, value)


def _tables(path: Path, variables: Iterable[_Variable], close: Callable[[], None]) -> list[Table]:
    listed = list(islice(variables, MOST_COLUMNS + 1))
    if sum(min(own.array.shape) if own.array.ndim > 1 else 1 for own in listed) > MOST_COLUMNS:
        raise InputError(f"{path} has over {MOST_COLUMNS:,} columns, which is the limit.")
    timed = {own.parents for own in listed if own.name.lower().startswith("time") or own.name == "t"}
    shared: dict[tuple[tuple[str, ...], int], list[Vector]] = {}
    notes: dict[tuple[str, ...], list[str]] = {}
    for parents, name, array in listed:
        owner = next(
            (parents[:depth] for depth in range(len(parents), 0, -1) if parents[:depth] in timed), ()
        )
        if array.size == 1:
            notes.setdefault(parents, []).append(f"{name} = {float(np.ravel(array[...])[0])}")
        elif array.size:
            prefix = ".".join(parents[len(owner) :])
            shared.setdefault((owner, max(array.shape)), []).extend(_vectors(prefix, name, array))
    tables: list[Table] = []
    for (owner, _), vectors in shared.items():
        tables.append(table := VectorTable(path, KIND, ".".join(owner), vectors, close))
        if sum(own == owner for own, _ in shared) == 1:  # One rate cannot hold for several lengths.
            table.rate_hz = stated_rate_hz(note for own in notes.values() for note in own)
    return tables


def _vectors(prefix: str, name: str, array: Any) -> Iterator[Vector]:
    """A matrix has its samples along its longer side, and gives NAME_1, NAME_2 and so on."""
    length, width = max(array.shape), array.size // max(array.shape)
    for column in range(width):
        own = f"{name}_{column + 1}" if width > 1 else name
        named = Heading(f"{prefix}.{own}", aliases=(own,)) if prefix else Heading(own)
        yield Vector(named, length, partial(_samples, array, column))


def _samples(array: Any, column: int, rows: slice) -> Any:
    if array.ndim == 1:
        return array[rows]
    return array[rows, column] if array.shape[0] >= array.shape[1] else array[column, rows]
