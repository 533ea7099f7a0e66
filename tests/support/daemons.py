"""`ridewatch run` in a process of its own, and a car that feeds it through a pseudo-terminal."""

import fcntl
import json
import os
import queue
import subprocess
import sys
import termios
import threading
import time
import tty
from contextlib import suppress
from urllib.request import ProxyHandler, build_opener

from monitor.outputs.store.database import opened
from tests.support.running import COMMAND

RATE_HZ = 100
PATIENCE_S = 120
CONFIG = """
extends = "sedan"
name = "{name}"
[sources.wheel]
kind = "serial"
port = "{port}"
protocol = "lines"
signals = ["t", "speed_m_s"]
time_signal = "t"
[channels.speed_m_s]
timeout_s = 10
[monitors]
sideslip = false
{monitors}
[daemon]
port = 0
{daemon}
"""


def eventually(probe):
    give_up_s = time.monotonic() + PATIENCE_S
    while not (found := probe()):
        assert time.monotonic() < give_up_s, "it never happened"
        time.sleep(0.05)
    return found


def install_plug_ins(site, **targets):
    """Registers monitors as another distribution would, by entry points, in a folder for `sys.path`."""
    record = site / "toys-1.dist-info"
    record.mkdir(parents=True)
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: toys\nVersion: 1\n")
    lines = (f"{name} = {target}\n" for name, target in targets.items())
    (record / "entry_points.txt").write_text("[ridewatch.monitors]\n" + "".join(lines))
    return site


class Daemon:
    def __init__(self, config, out, command=COMMAND):
        self.config, self.out, self.process, self._command = config, out, None, command

    def launch(self, prefix=(), **environment):
        self.process = subprocess.Popen(
            [*prefix, *self._command, "run", "-c", self.config, "-o", self.out, "--json"],
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": sys.path[0]} | environment,
        )
        self.log, self._lines = [], queue.Queue()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def start(self, prefix=(), **environment):
        self.launch(prefix, **environment)
        self.hear("ready")

    def _heeds(self, line):
        return True

    def _read(self):
        with self.process.stdout as lines:
            for line in lines:
                if line.endswith(b"\n") and self._heeds(line):  # A kill may cut the last one.
                    self.log.append(json.loads(line))
                    self._lines.put(self.log[-1])
        self._lines.put(None)

    def hear(self, event):
        """The next log line about such an event."""
        while line := self._lines.get(timeout=PATIENCE_S):
            self.url = line.get("url") or getattr(self, "url", None)
            if line.get("event") == event:
                return line
        raise AssertionError(f"The daemon ended with no {event}: {self.log}")

    def get(self, path):
        with build_opener(ProxyHandler({})).open(self.url + path, timeout=PATIENCE_S) as answer:
            return answer.read().decode()

    def status(self):
        return json.loads(self.get("status.json"))

    def alarms(self):
        with opened(self.out) as store:
            return store.describe([a for a in store.alarms(closed_too=True) if a.monitor != "sources"])

    def stop(self, kill=False):
        (self.process.kill if kill else self.process.terminate)()
        code = self.process.wait(PATIENCE_S)
        self._reader.join(PATIENCE_S)
        return code

    def close(self):
        if self.process:
            self.stop(kill=True)


class Vehicle(Daemon):
    """Sends speeds as text lines. Needs the fixture toy_plug_ins."""

    def __init__(self, folder):
        super().__init__(folder / "car.toml", folder / "run")
        self.sent = 0
        self._line, self._port = os.openpty()
        tty.setraw(self._port)
        self.configure()

    def configure(self, monitors="learner = {}", daemon="", name="car", port=None):
        port = port or os.ttyname(self._port)
        self.config.write_text(CONFIG.format(name=name, port=port, monitors=monitors, daemon=daemon))

    def launch(self, prefix=(), **environment):
        with suppress(OSError):  # We hold the terminal open, so it keeps the lock of a killed daemon.
            fcntl.ioctl(self._port, termios.TIOCNXCL)
        super().launch(prefix, **environment)

    def _heeds(self, line):
        return b'"monitor": "sources"' not in line  # On a slow machine the line falls silent.

    def drive(self, speed_m_s, seconds=0.3):
        ticks = range(self.sent, self.sent + round(seconds * RATE_HZ))
        self.sent = ticks.stop
        os.write(self._line, "".join(f"{tick / RATE_HZ},{speed_m_s}\n" for tick in ticks).encode())

    def close(self):
        super().close()
        for end in (self._line, self._port):
            with suppress(OSError):
                os.close(end)
