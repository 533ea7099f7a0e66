"""Both releases as a user meets them: by the command and by `import ridewatch`, never by a module inside."""

import json
import os
import subprocess
import sys
import time
import tty
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

HERE = Path(__file__).parent
PATIENCE_S = 600


@dataclass
class Release:
    source: Path
    programs: Path
    cache: Path

    def environment(self, **more):
        own = {"PYTHONPATH": str(HERE / "plug_in"), "RIDEWATCH_CACHE": str(self.cache), "COLUMNS": "200"}
        return os.environ | own | more

    def run(self, program, *arguments, cwd=None, check=True, **environment):
        done = subprocess.run(
            [self.programs / program, *map(str, arguments)],
            cwd=cwd or self.cache.parent,
            env=self.environment(**environment),
            capture_output=True,
            text=True,
            timeout=PATIENCE_S,
        )
        assert done.returncode == 0 or not check, done.stdout + done.stderr
        return done.stdout if check else done.stdout + done.stderr

    def __call__(self, *arguments, **options):
        return self.run("ridewatch", *arguments, **options)

    def monitor_live(self, config, out, log, seconds, then=lambda: None):
        """Runs the daemon on the log's start, sent down a pseudo-terminal as fast as it steps."""
        lines = log.read_bytes().splitlines(keepends=True)[1:]
        rate_hz = round(1 / (float(lines[1].split(b",")[0]) - float(lines[0].split(b",")[0])))
        command = [self.programs / "ridewatch", "run", "--config", config, "--out", out, "--json"]
        with (
            _serial_port(config.with_name("port")) as line,
            subprocess.Popen(command, stdout=subprocess.PIPE, env=self.environment()) as daemon,
        ):
            try:
                events = map(json.loads, daemon.stdout)
                url = next((event["url"] for event in events if event.get("event") == "ready"), None)
                assert url, "the daemon did not start"
                for second in range(seconds):
                    line.write(b"".join(lines[second * rate_hz : (second + 1) * rate_hz]))
                    line.flush()
                    _await_samples(url, second * rate_hz)
                then()
            finally:
                daemon.terminate()
                told = daemon.communicate(timeout=PATIENCE_S)[0].decode()
        assert daemon.returncode == 0, told


@contextmanager
def _serial_port(link):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    link.unlink(missing_ok=True)
    link.symlink_to(os.ttyname(theirs))
    with os.fdopen(ours, "wb") as line, os.fdopen(theirs, "rb"):
        yield line


def _await_samples(url, count):
    give_up_s = time.monotonic() + PATIENCE_S
    while time.monotonic() < give_up_s:
        with closing(build_opener(ProxyHandler({})).open(url + "status.json", timeout=PATIENCE_S)) as answer:
            if json.load(answer)["samples"] >= count:
                return
        time.sleep(0.02)
    raise AssertionError(f"the daemon never stepped {count} samples")


@pytest.fixture(scope="session")
def old(tmp_path_factory):
    source = Path(os.environ["RIDEWATCH_RELEASE_1"]).resolve()
    return Release(source, source / ".venv" / "bin", tmp_path_factory.mktemp("old") / "cache")


@pytest.fixture(scope="session")
def new(old):
    """It inherits the old one's cache of gains, as after an upgrade."""
    return Release(HERE.parents[1], Path(sys.executable).parent, old.cache)
