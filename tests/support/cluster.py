"""A Dask scheduler and its workers, each a process of its own on loopback."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.back_office import LOOPBACK, free_port
from tests.support.daemons import eventually

# Without a dashboard Dask still serves HTTP, by default on every interface.
_ON_LOOPBACK = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]


class Cluster:
    """It runs in a folder of its own, so that no relative path of the client's leads anywhere."""

    def __init__(self, folder, workers):
        folder.mkdir()
        self._folder, self._processes, port = folder, [], free_port()
        self.address = f"tcp://{LOOPBACK}:{port}"
        try:
            self.scheduler = self._start("scheduler", "--port", str(port))
            own = self.address, "--nthreads=1", "--no-nanny", "--local-directory=."
            self.workers = [self._start("worker", *own) for _ in range(workers)]
            eventually(lambda: (folder / "log").read_text().count("Registered to") == workers)
        except BaseException:
            self.close()
            raise

    def _start(self, role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *_ON_LOOPBACK, *arguments]
        with (self._folder / "log").open("a") as log:
            self._processes.append(subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log))
        return self._processes[-1]

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()


def replays_of(process):
    """The ids of the replay processes that it has started."""
    found = []
    for children in Path(f"/proc/{process.pid}/task").glob("*/children"):
        with suppress(OSError):
            pids = map(int, children.read_text().split())
            found += [pid for pid in pids if b"replay_process" in Path(f"/proc/{pid}/cmdline").read_bytes()]
    return found


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].startswith("Z")
    except OSError:
        return True
