"""All that a log's results depend on beside the log: the configuration, its files, and the product."""

import hashlib
import inspect
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass
from functools import cache, cached_property, reduce
from importlib.metadata import distribution, entry_points, version
from operator import getitem
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from firmware_bridge.errors import ConfigError
from monitor.config.loading import Config, config_from, read_with_bases
from monitor.framework.bundle import cache_folder
from monitor.framework.toml_files import Document, Key, merge
from monitor.registry import BUILT_IN, ENTRY_POINT_GROUP, monitor_type
from monitor.supervisor.pipeline import Pipeline

LARGEST_FILE_BYTES = 256 << 20
_SOURCE_ENDINGS = {".py", ".c", ".h", ".inc", ".j2", ".js", ".css"}


@dataclass(frozen=True)
class NamedFile:
    """A file that a configuration names, or a folder of files."""

    path: Path
    contents: Mapping[str, bytes]
    """By path, from the parent of `path`. Empty if it cannot be read: a replay that needs it will say so."""

    @cached_property
    def sha256(self) -> str:
        return _digest(part for name, data in self.contents.items() for part in (ascii(name).encode(), data))

    def copy_here(self) -> Path | None:
        """For a worker that lacks it, or has another version. None if the original will do."""
        if not self.contents or read_named(self.path).contents == self.contents:
            return None
        copy = cache_folder() / "named-files" / self.sha256 / self.path.name
        if not copy.exists():
            copy.parent.mkdir(parents=True, exist_ok=True)
            with TemporaryDirectory(dir=copy.parent) as scratch:
                for name, data in self.contents.items():
                    Path(scratch, name).parent.mkdir(exist_ok=True)
                    Path(scratch, name).write_bytes(data)
                with suppress(OSError):  # Another replay was quicker.
                    Path(scratch, self.path.name).rename(copy)
        return copy


@dataclass(frozen=True)
class Setup:
    """It travels with each log, so a worker needs no file of it, and an edit during a batch has no effect."""

    origin: str
    vehicle: str
    tables: dict[str, Any]
    files: Mapping[Key, NamedFile]
    only: Sequence[str]
    plug_ins: Sequence[str]
    product: str

    @cached_property
    def sha256(self) -> str:
        """Of what the files say, wherever they lie and whatever their comments."""
        tables = self._tables_with({key: file.sha256 for key, file in self.files.items()})
        return _digest([json.dumps([tables, self.only, self.product], default=str).encode()])

    def config(self) -> Config:
        copies = {key: copy for key, file in self.files.items() if (copy := file.copy_here())}
        return config_from([Document(self.origin, self._tables_with(copies))])

    def _tables_with(self, values: Mapping[Key, Any]) -> dict[str, Any]:
        tables = deepcopy(self.tables)
        for (*above, last), value in values.items():
            with suppress(LookupError, TypeError):  # A plug-in's settings may make up paths of their own.
                reduce(getitem, above, tables)[last] = value  # type: ignore[arg-type, index]
        return tables


def load_setup(source: str, only: Sequence[str], read: dict[Path, NamedFile]) -> Setup:
    """`read` holds the files read so far: a fleet's configurations mostly name the same."""
    documents = read_with_bases(source)
    config = config_from(documents)
    plug_ins = [name for name in Pipeline(config, only).monitors if name not in BUILT_IN]
    tables = reduce(merge, (document.tables for document in documents))
    tables.pop("extends", None)
    # The uplink's files are secrets, and no replay reads them.
    paths = _paths_in(config.model_dump(by_alias=True, exclude_unset=True, exclude={"uplink"}))
    files = {key: read.get(path) or read.setdefault(path, read_named(path)) for key, path in paths}
    return Setup(documents[-1].origin, config.name, tables, files, tuple(only), plug_ins, product(plug_ins))


def read_named(path: Path) -> NamedFile:
    with suppress(OSError):
        files = [one for one in (sorted(path.iterdir()) if path.is_dir() else [path]) if one.is_file()]
        if sum(one.stat().st_size for one in files) > LARGEST_FILE_BYTES:
            raise ConfigError(
                f"{path} is over the {LARGEST_FILE_BYTES >> 20} MiB that a configuration may name."
            )
        return NamedFile(path, {str(one.relative_to(path.parent)): one.read_bytes() for one in files})
    return NamedFile(path, {})


def product(plug_ins: Sequence[str]) -> str:
    """Installs from git share a version number, so the sources are hashed too."""
    return ", ".join([_own_version(), *map(_plug_in_version, plug_ins)])


@cache
def _own_version() -> str:
    installed, core = (
        Path(__file__).parents[2],
        Path(str(distribution("ridewatch").locate_file("ridewatch/core"))),
    )
    python = [
        path for name in ("monitor", "firmware_bridge") for path in sorted((installed / name).rglob("*"))
    ]
    # A wheel has no C but the core's, and must give the same hash as the checkout that it was built from.
    sources = [path for path in python if path.suffix not in (".c", ".h")] + sorted(core.rglob("*"))
    digest = _digest(path.read_bytes() for path in sources if path.suffix in _SOURCE_ENDINGS)
    return f"ridewatch {version('ridewatch')} ({digest[:12]})"


@cache
def _plug_in_version(name: str) -> str:
    kind, source = monitor_type(name), b""
    with suppress(OSError, TypeError):
        source = Path(inspect.getfile(kind)).read_bytes()
    package = entry_points(group=ENTRY_POINT_GROUP)[name].dist
    return f"{name} {package and package.version} ({_digest([source])[:12]})"


def _paths_in(value: Any, key: Key = ()) -> Iterator[tuple[Key, Path]]:
    if isinstance(value, Path):
        yield key, value
    elif isinstance(value, dict | list | tuple):
        for name, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _paths_in(item, (*key, name))


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).hexdigest()
