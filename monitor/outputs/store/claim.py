"""One daemon to a folder, and how the commands find it. A lock ends with its process, so none goes stale."""

import fcntl
import json
import os
import secrets
import time
from contextlib import suppress
from pathlib import Path

from firmware_bridge.errors import RidewatchError
from monitor.outputs.disk import tolerating_a_full_disk

FORMAT_VERSION = 1
_TRIES, _RETRY_S = 10, 0.05


class Claim:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder, self._lock = folder, os.open(folder, os.O_RDONLY)
        for _ in range(_TRIES):  # `ridewatch status` holds the lock for an instant.
            with suppress(BlockingIOError):
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            time.sleep(_RETRY_S)
        else:
            self.close()
            raise RidewatchError(
                f"Another `ridewatch run` is using {folder}; stop it, or choose another --out."
            )
        with suppress(OSError):  # A failing disk turns read-only, and monitoring can do without it.
            (folder / "daemon.json").unlink()
        self.token = read_token(folder) or secrets.token_urlsafe(24)
        if not read_token(folder):
            with tolerating_a_full_disk(folder / "token") as path:
                path.touch(0o600)
                path.write_text(self.token + "\n", "ascii")

    def publish(self, url: str) -> None:
        with tolerating_a_full_disk(self._folder / "daemon.json") as path:
            draft = path.with_suffix(".part")
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "pid": os.getpid(), "url": url}))
            draft.replace(path)

    def close(self) -> None:
        os.close(self._lock)


def read_token(folder: Path) -> str:
    """Empty if there is none, or this user may not read it."""
    with suppress(OSError, ValueError):
        return (folder / "token").read_text("ascii").strip()
    return ""


def daemon_url(folder: Path) -> str:
    """Of the daemon that runs in this folder now."""
    lock = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        with suppress(FileNotFoundError):
            return json.loads((folder / "daemon.json").read_text())["url"]
        raise RidewatchError(f"The daemon in {folder} is still starting; try again.") from None
    finally:
        os.close(lock)
    raise RidewatchError(f"No daemon is running in {folder}; `ridewatch alarms list` works without one.")
