"""Keeps the daemon's folder within its quotas, and room on the disk for the alarms."""

import logging
import os
import shutil
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from monitor.config.daemon_settings import DaemonSettings

RECORDINGS, EARLIER, CLIPS = "recordings", "earlier", "clips"
INPUT_CLIPS = "input_clips"
"""Of alarms about ridewatch and its input, which may come without end and must not push out the others."""
MB = 1_000_000
PARTS_A_QUOTA = 10
"""A file is ended at this share of its quota, so that deleting one costs little."""
_RESERVE_BYTES = 2 * MB
_RELIEF = 1.1
"""A full disk counts as usable again with this much more room, so that its alarm does not chatter."""


class Disk:
    """Shared between the threads that write."""

    def __init__(self, folder: Path, settings: DaemonSettings) -> None:
        self.folder, self.settings = folder, settings
        self.in_use: set[Path] = set()
        """Files that are being written. Deleting one would free nothing."""
        self.cramped = False
        """An open recording or input clip has to end, so that it can go before anything dearer."""
        self.full = False
        """All that may go has gone, and still too little is free: only alarms are written."""
        self._reserve = folder / "state.reserve"
        self._lock = threading.Lock()

    def new_path(self, kind: str, suffix: str = "") -> Path:
        """A serial number leads the name, since a vehicle's clock may start at any date."""
        (self.folder / kind).mkdir(exist_ok=True)
        serial = max(map(_serial, (self.folder / kind).iterdir()), default=0) + 1
        return self.folder / kind / f"{serial:06}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}{suffix}"

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.folder).free

    def tidy(self) -> None:
        given = self.settings
        quotas_mb = {
            RECORDINGS: given.recordings_mb,
            INPUT_CLIPS: given.clips_mb / PARTS_A_QUOTA,
            EARLIER: given.results_mb * (1 - 1 / PARTS_A_QUOTA),
            CLIPS: given.clips_mb * (1 - 1 / PARTS_A_QUOTA),
        }
        with self._lock, suppress(OSError):
            for kind, quota_mb in quotas_mb.items():
                sizes = {path: _size(path) for path in self._oldest_first(kind)}
                # Turning a kind off stops new files, and leaves the old until room is needed.
                excess = sum(sizes.values()) - quota_mb * MB if quota_mb else 0
                for path, size in sizes.items():
                    if excess <= 0 and not self._short():
                        break
                    if path not in self.in_use:
                        _delete(path)
                        excess -= size
                cheap = kind in (RECORDINGS, INPUT_CLIPS)
                self.cramped = cheap and self._short() and not self.in_use.isdisjoint(sizes)
                if self.cramped:
                    return
            self.full = self._short()
            if not self.full and _size(self._reserve) < _RESERVE_BYTES < self.free_bytes() / 2:
                self._reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # Zeros may take no room.

    def make_room(self) -> None:
        """For a store that could not write: tidies, and gives up the file that holds room for it."""
        self.tidy()
        with suppress(OSError):
            self._reserve.unlink()

    def _short(self) -> bool:
        return self.free_bytes() < self.settings.keep_free_mb * MB * (_RELIEF if self.full else 1)

    def _oldest_first(self, kind: str) -> list[Path]:
        """Only what `new_path` named: a user's own files are left alone."""
        return sorted((self.folder / kind).glob("[0-9]*-????????T??????Z*"), key=_serial)


@contextmanager
def tolerating_a_full_disk(path: Path) -> Iterator[Path]:
    """For a file that monitoring can do without."""
    try:
        yield path
    except OSError as error:
        logging.getLogger("ridewatch").warning("%s cannot be written: %s.", path, error.strerror)


def _serial(path: Path) -> int:
    head = path.name.partition("-")[0]
    return int(head) if head.isdecimal() else 0


def _size(path: Path) -> int:
    with suppress(OSError):
        return sum(map(_size, path.iterdir())) if path.is_dir() else path.stat().st_size
    return 0


def _delete(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):  # One file that cannot go must not save the rest.
            path.unlink()
