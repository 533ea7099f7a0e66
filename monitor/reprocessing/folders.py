"""A folder on disk or at an fsspec URL, behind one interface. Paths in it are relative, with slashes."""

import errno
import fcntl
import os
import re
import shutil
import stat
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal, NamedTuple, Protocol

from firmware_bridge.errors import ConfigError, RidewatchError
from monitor.fleet.store import without_secrets

OWN_FOLDER = ".reprocess"
"""Among the results: what is known of each log, and work in progress."""
NEEDS_EXTRA = "install it with: pip install 'ridewatch[cluster]'"
_WORK = f"{OWN_FOLDER}/work"
_STAMP_KEYS = {"etag", "generation", "lastmodified", "last_modified", "updated", "mtime", "modify", "created"}


class Entry(NamedTuple):
    name: str
    kind: Literal["file", "folder", "other"]
    size_bytes: int = 0
    stamp: str = ""
    """Changes whenever a file's content may have. Empty if unknown."""


class Folder(Protocol):
    """Its faults are OSErrors."""

    @property
    def address(self) -> str:
        """Absolute, and without any password."""

    def real_address(self, path: str) -> str:
        """With links followed."""

    def entries(self, folder: str) -> list[Entry]: ...

    def read(self, path: str) -> bytes: ...

    def write(self, path: str, data: bytes) -> None:
        """A reader sees the old file or the new."""

    def take(self, path: str, source: Path) -> None:
        """Likewise, for a file in `scratch`."""

    def remove(self, path: str) -> None:
        """It need not be there."""

    def fetch(self, path: str, scratch: Path) -> Path:
        """The file on this machine's disk, under its own name."""

    def scratch(self) -> TemporaryDirectory[str]: ...

    def claim(self) -> AbstractContextManager[None]:
        """For the results of one batch."""


def folder_at(location: str) -> Folder:
    location = location.removeprefix("file://")
    if "://" not in location:
        return DiskFolder(Path(location).expanduser().resolve())
    folder = UrlFolder(location)
    folder.connect()
    return folder


def joined(*parts: str) -> str:
    return "/".join(filter(None, parts))


def as_text(path: str) -> str:
    """Where the locale lacks a name's letters, it is UTF-8 on disk."""
    return path.encode(errors="surrogateescape").decode(errors="replace")


def describe_fault(error: OSError, place: str) -> str:
    return f"{error.filename or place} cannot be used: {error.strerror or error}."


def is_disk_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


@dataclass(frozen=True)
class DiskFolder:
    root: Path

    @property
    def address(self) -> str:
        return str(self.root)

    def real_address(self, path: str) -> str:
        return os.path.realpath(self.root / path)

    def entries(self, folder: str) -> list[Entry]:
        return [_disk_entry(path) for path in (self.root / folder).iterdir()]

    def read(self, path: str) -> bytes:
        return (self.root / path).read_bytes()

    def write(self, path: str, data: bytes) -> None:
        with self.scratch() as scratch:
            Path(scratch, "draft").write_bytes(data)
            self.take(path, Path(scratch, "draft"))

    def take(self, path: str, source: Path) -> None:
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        try:
            source.replace(self.root / path)
        except OSError as error:
            if error.errno != errno.EXDEV:  # A vehicle's folder may be a link to another disk.
                raise OSError(error.errno, error.strerror, str(self.root / path)) from None
            shutil.copyfile(source, self.root / path)

    def remove(self, path: str) -> None:
        with suppress(FileNotFoundError, NotADirectoryError):
            (self.root / path).unlink()

    def fetch(self, path: str, scratch: Path) -> Path:
        return self.root / path

    def scratch(self) -> TemporaryDirectory[str]:
        """On the results' own disk, so that they arrive by a rename."""
        if not (self.root / _WORK).is_dir():
            raise OSError(
                "it is not the folder that `reprocess` prepared; workers need a shared disk or a URL"
            )
        return TemporaryDirectory(dir=self.root / _WORK, ignore_cleanup_errors=True)

    @contextmanager
    def claim(self) -> Iterator[None]:
        """A lock ends with its process, so none goes stale."""
        (self.root / OWN_FOLDER).mkdir(parents=True, exist_ok=True)
        with (self.root / OWN_FOLDER / "lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RidewatchError(
                    f"Another `ridewatch reprocess` is using {self.root}; wait, or choose another --out."
                ) from None
            except OSError:  # Some network file systems have no locks.
                pass
            self._clear_work()
            yield
            self._clear_work()

    def _clear_work(self) -> None:
        """Of what a killed batch or worker left."""
        shutil.rmtree(self.root / _WORK, ignore_errors=True)
        (self.root / _WORK).mkdir(exist_ok=True)


def _disk_entry(path: Path) -> Entry:
    try:
        found = path.stat()
    except OSError:  # Such as a broken link. Whoever opens it is told why.
        return Entry(path.name, "file")
    if stat.S_ISDIR(found.st_mode):
        return Entry(path.name, "folder")
    kind: Literal["file", "other"] = "file" if stat.S_ISREG(found.st_mode) else "other"
    return Entry(path.name, kind, found.st_size, f"{found.st_mtime_ns} {found.st_ctime_ns}")


@dataclass(frozen=True)
class UrlFolder:
    """Only fsspec's calls on single files are used: the others take * and [ in a name for a pattern."""

    url: str

    @property
    def address(self) -> str:
        return "::".join(
            without_secrets(part) if "://" in part else part for part in self.url.split("::")
        ).rstrip("/")

    def real_address(self, path: str) -> str:
        return joined(self.address, path)

    def connect(self) -> tuple[Any, str]:
        """fsspec keeps the connection, for each thread."""
        try:
            from fsspec.core import url_to_fs
        except ImportError:
            raise ConfigError(f"A URL such as {self.address} needs fsspec; {NEEDS_EXTRA}") from None
        try:
            return url_to_fs(self.url)
        except Exception as error:
            raise ConfigError(f"{self.address} cannot be used: {str(error).rstrip('.')}.") from None

    def entries(self, folder: str) -> list[Entry]:
        with self._using(folder) as (files, where):
            files.invalidate_cache(where)
            listed = files.ls(where, detail=True)
        # Object stores may list an empty object that stands for the folder itself.
        return [_url_entry(info) for info in listed if info["name"].strip("/") != where.strip("/")]

    def read(self, path: str) -> bytes:
        with self._using(path) as (files, where):
            return files.cat_file(where)

    def write(self, path: str, data: bytes) -> None:
        with self._using(path, make_parent=True) as (files, where):
            files.pipe_file(where, data)

    def take(self, path: str, source: Path) -> None:
        with self._using(path, make_parent=True) as (files, where):
            files.put_file(os.fspath(source), where)

    def remove(self, path: str) -> None:
        with self._using(path) as (files, where):
            files.invalidate_cache(where.rpartition("/")[0])
            if files.exists(where):
                files.rm_file(where)

    def fetch(self, path: str, scratch: Path) -> Path:
        copy = scratch / "log" / path.rpartition("/")[2]
        copy.parent.mkdir()
        with self._using(path) as (files, where):
            files.get_file(where, os.fspath(copy))
        return copy

    def scratch(self) -> TemporaryDirectory[str]:
        return TemporaryDirectory(prefix="ridewatch-", ignore_cleanup_errors=True)

    def claim(self) -> AbstractContextManager[None]:
        """There are no locks. The file shows at once whether results can be written, and marks them."""
        self.write(f"{OWN_FOLDER}/lock", b"")
        return nullcontext()

    @contextmanager
    def _using(self, path: str, make_parent: bool = False) -> Iterator[tuple[Any, str]]:
        files, root = self.connect()
        where = f"{root.rstrip('/')}/{path}" if path else root
        try:
            # The first folder may be a bucket, and a misspelt one must not be created.
            if make_parent and files.exists(re.split(r"(?<=[^/])/", root)[0]):
                with suppress(OSError):  # An object store needs no folders.
                    files.makedirs(where.rpartition("/")[0], exist_ok=True)
            yield files, where
        except Exception as error:  # Each back end has errors of its own.
            number = errno.ENOENT if isinstance(error, FileNotFoundError) else getattr(error, "errno", None)
            cause = os.strerror(number) if number == errno.ENOENT else getattr(error, "strerror", 0) or error
            raise OSError(number, str(cause).rstrip(".") or repr(error), joined(self.address, path)) from None


def _url_entry(info: dict[str, Any]) -> Entry:
    name = info["name"].rstrip("/").rpartition("/")[2]
    if info["type"] == "directory":
        return Entry(name, "folder")
    stamp = " ".join(str(info[key]) for key in sorted(info) if key.lower() in _STAMP_KEYS)
    return Entry(name, "file", int(info.get("size") or 0), stamp)
