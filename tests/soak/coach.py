"""The simulated coach, wired to a daemon as the rig wires it: a CAN bus and a serial line on ptys."""

import fcntl
import os
import select
import struct
import tempfile
import termios
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import numpy as np

from monitor.rig.wiring import Encoder
from monitor.testbed import bench
from monitor.testbed.scenarios import load_scenario
from tests.support.daemons import PATIENCE_S, Daemon, eventually, install_plug_ins
from tests.support.running import COMMAND
from tests.support.simulating import simulate

RATE_HZ = 200
LEG_S = 180
_LONGEST_LEAD_S = 3
_TICKS_A_WRITE = 200
_PLUG_IN_FOLDER = Path(__file__).with_name("plug_in")
AS_INSTALLED = {"PYTHONDONTWRITEBYTECODE": ""}
"""pip compiles what it installs. A work tree is compiled at its first run, unless that is switched off."""


@cache
def leg(top_kmh=160, load_factor=1.0, seed=1):
    """A healthy coach from one stop to the next, so that legs join. A row a sample, a column a channel."""
    speeds = [[0, 0], [3, 0], [55, top_kmh], [125, top_kmh], [175, 0]]
    rail = {"speed_kmh": speeds, "load_factor": load_factor, "track": {"scale": 0.4}}
    run = simulate(config="coach", seconds=LEG_S, seed=seed, rail=rail)
    return np.column_stack(list(run.channels.values()))[: LEG_S * RATE_HZ]


class Cable:
    """A pseudo-terminal behind a link, as udev names a USB adapter."""

    def __init__(self, link):
        self.link, self._ends = link, ()
        self.plug()

    def plug(self):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        os.set_blocking(self._ends[0], False)
        self.link.symlink_to(os.ttyname(self._ends[1]))

    def unlock(self):
        """We hold the terminal open, so it keeps the lock of a killed daemon."""
        if self._ends:
            fcntl.ioctl(self._ends[1], termios.TIOCNXCL)

    def unplug(self):
        self.link.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data, wait=True):
        """Without `wait`, what finds no room is lost, as on a line that nobody reads."""
        data = memoryview(data)
        while data and self._ends:
            with suppress(BlockingIOError):
                data = data[os.write(self._ends[0], data) :]
            with suppress(BlockingIOError):
                os.read(self._ends[0], 1 << 16)  # The daemon's heartbeats.
            if not wait:
                return
            assert not data or select.select([], self._ends[:1], [], PATIENCE_S)[1], "nothing reads the line"


class Coach(Daemon):
    def __init__(self, folder, on_serial, settings, command=COMMAND):
        super().__init__(folder / "coach.toml", folder / "run", command)
        scenario, config = load_scenario(None, config="coach")
        self.cables = {name: Cable(folder / name) for name in ("rig_bus", "rig_line")}
        self.wiring = bench.wire(config, list(config.vehicle.channel_units()), on_serial)
        bus, line = (str(cable.link) for cable in self.cables.values())
        bench.write_monitor_files(
            folder, scenario, config, self.wiring, bench.BusAddress("serial", bus), line
        )
        self.config.write_text(f'extends = "monitor.toml"\n[daemon]\nport = 0\n{settings}\n')
        self.encoder = Encoder(self.wiring, (), seed=0)
        self.sent = self.peak_mb = 0

    def launch(self, prefix=(), **environment):
        for cable in self.cables.values():
            cable.unlock()
        super().launch(prefix, **environment)

    def ticks(self, rows):
        """The rig's frames for these blocks of samples, timed on from the last that were sent."""
        for values in rows:
            for at in range(0, len(values), _TICKS_A_WRITE):
                part = values[at : at + _TICKS_A_WRITE]
                time_s = (self.sent + np.arange(len(part))) / RATE_HZ
                self.sent += len(part)
                yield list(self.encoder.ticks(time_s, part))

    def play(self, batches, before_tick=lambda tick: None, wait=True):
        """In real time. Gives `time.monotonic()` just before each sample's first frame was written."""
        encoded = [(tick, _bytes([tick])) for batch in batches for tick in batch]
        origin_s, sent_s = time.monotonic() - encoded[0][0].time_s, []
        for tick, parts in encoded:
            before_tick(tick)
            time.sleep(max(0, origin_s + tick.time_s - time.monotonic()))
            sent_s.append(time.monotonic())
            self._write(parts, wait)
        return np.array(sent_s)

    def rush(self, batches):
        """As fast as the daemon steps. Its queues are sized for real time, so the lead is bounded."""
        stepped_s = 0
        for batch in batches:
            self._write(_bytes(batch))
            if batch[-1].time_s > stepped_s + 2 * _LONGEST_LEAD_S:
                stepped_s = self._await_step(batch[-1].time_s - _LONGEST_LEAD_S)

    def catch_up(self):
        eventually(lambda: self.status()["samples"] >= self.sent)

    def _await_step(self, time_s):
        return eventually(lambda: (now_s := self.status()["samples"] / RATE_HZ) >= time_s and now_s)

    def _write(self, parts, wait=True):
        for cable, data in zip(self.cables.values(), parts, strict=True):
            cable.write(data, wait)

    def cpu_s(self):
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def memory_mb(self, key="VmRSS"):
        return memory_mb(self.process.pid, key)

    def events(self):
        return [line["alarm"] for line in self.log if "alarm" in line]

    def finish(self):
        """Stops it cleanly, and gives its counters. `peak_mb` then covers the drawing of the report."""
        self.process.terminate()
        while self.process.poll() is None:
            self.peak_mb = max(self.peak_mb, self.memory_mb("VmHWM"))
            time.sleep(0.02)
        assert self.stop() == 0, self.log[-3:]
        return self.log[-1]["counters"]


def memory_mb(pid, key):
    """A line of the process's status, such as VmRSS; 0 once it has ended."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next((int(line.split()[1]) for line in lines if line.startswith(key)), 0) * 1024 / 1e6


def _bytes(ticks):
    """For the bus, in the framing of python-can's serial adapter, and for the line."""
    frames = (
        struct.pack("<BIBI", 0xAA, 0, len(data), frame_id) + data + b"\xbb"
        for tick in ticks
        for frame_id, data in tick.can_frames
    )
    return b"".join(frames), b"".join(tick.serial_bytes for tick in ticks)


@contextmanager
def running_coach(on_serial=bench.INERTIAL_UNIT, settings="", environment=(), command=COMMAND, **plug_ins):
    with tempfile.TemporaryDirectory() as name:
        coach = Coach(Path(name), on_serial, settings, command)
        try:
            site = install_plug_ins(Path(name, "site"), **plug_ins)
            coach.start(PYTHONPATH=f"{site}{os.pathsep}{_PLUG_IN_FOLDER}", **AS_INSTALLED | dict(environment))
            yield coach
        finally:
            coach.close()
            for cable in coach.cables.values():
                cable.unplug()
