"""Bundles: a monitor's designed matrices and gains, stored once and found again by a hash of the inputs."""

import hashlib
import json
import logging
import os
import tempfile
import zlib
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import platformdirs

FORMAT_VERSION = 1
_ARRAY_EXTENSION = 1

Bundle = dict[str, Any]
"""String keys; values are arrays, numbers, strings, and lists or dictionaries of those."""

logger = logging.getLogger("ridewatch")


def pack_bundle(bundle: Bundle) -> bytes:
    body = msgpack.packb(bundle, default=_pack_numpy)
    return msgpack.packb({"format_version": FORMAT_VERSION, "crc32": zlib.crc32(body), "body": body})


def unpack_bundle(data: bytes) -> Bundle:
    """Raises ValueError for damaged data or another version."""
    envelope = msgpack.unpackb(data)
    if not isinstance(envelope, dict) or envelope.get("format_version") != FORMAT_VERSION:
        raise ValueError(f"not a bundle of format version {FORMAT_VERSION}")
    body = envelope.get("body")
    if not isinstance(body, bytes) or zlib.crc32(body) != envelope.get("crc32"):
        raise ValueError("the checksum is wrong")
    return msgpack.unpackb(body, ext_hook=_unpack_array)


def cache_folder() -> Path:
    return Path(os.environ.get("RIDEWATCH_CACHE") or platformdirs.user_cache_path("ridewatch"))


def cached_bundle(name: str, inputs: Mapping[str, Any], design: Callable[[], Bundle]) -> Bundle:
    """The bundle for these inputs: from the cache, or designed now and stored there."""
    key = json.dumps([FORMAT_VERSION, _design_code_digest(), inputs], sort_keys=True)
    path = cache_folder() / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.bundle"
    try:
        return unpack_bundle(path.read_bytes())
    except OSError:
        pass
    except ValueError as error:
        logger.warning("%s is damaged (%s), so the gains are designed again.", path, error)
    bundle = design()
    data = pack_bundle(bundle)
    if bundle:
        _store(path, data)
    # Unpacking here too gives a first run exactly the types and memory layout of later ones.
    return unpack_bundle(data)


def _store(path: Path, data: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
            draft = Path(scratch, path.name)
            draft.write_bytes(data)
            draft.replace(path)
    except OSError as error:
        logger.warning(
            "Gains cannot be cached in %s (%s); set RIDEWATCH_CACHE to a writable folder.",
            path.parent,
            error.strerror,
        )


@cache
def _design_code_digest() -> str:
    """Part of every key, so that an upgrade never runs on gains designed by older code."""
    digest = hashlib.sha256()
    installed = Path(__file__).parents[2]
    for package in ("monitor", "firmware_bridge/core"):
        for source in sorted((installed / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


def _pack_numpy(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, np.ndarray):
        return msgpack.ExtType(
            _ARRAY_EXTENSION, msgpack.packb([value.dtype.str, value.shape, value.tobytes()])
        )
    raise TypeError(f"a bundle cannot hold a {type(value).__name__}")


def _unpack_array(_code: int, data: bytes) -> np.ndarray:
    dtype, shape, raw = msgpack.unpackb(data)
    return np.frombuffer(raw, dtype).reshape(shape).copy()
