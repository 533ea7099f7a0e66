"""Buses and serial ports against python-can's drivers and the kernel's terminals."""

import fcntl
import os
import re
import select
import struct
import subprocess
import termios
import time
from contextlib import closing
from pathlib import Path

import can
import pytest
from can.interfaces.virtual import VirtualBus

from firmware_bridge.can import can_port
from firmware_bridge.can.can_port import CanPort
from firmware_bridge.errors import InputError
from firmware_bridge.serial.serial_port import SerialPort
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.inputs.live.live_feed import live_channels
from monitor.rig.links import virtual_cable
from tests.support.daemons import eventually
from tests.support.inputs import Pty

TIOCGEXCL = 0x80045440
BUS_OFF, RESTARTED = 0x40, 0x100
SLCAN = {"sleep_after_open": 0}
FD_TIMING = {"f_clock": 80_000_000, "nom_brp": 1, "nom_tseg1": 119, "nom_tseg2": 40, "nom_sjw": 40}
FD_TIMING |= {"data_brp": 1, "data_tseg1": 29, "data_tseg2": 10, "data_sjw": 10}


@pytest.fixture
def pty():
    with closing(Pty()) as pty:
        yield pty


def is_exclusive(descriptor):
    """Root may open a terminal all the same, so the flag is read in place of a second open."""
    return bool(*struct.unpack("i", fcntl.ioctl(descriptor, TIOCGEXCL, bytes(4))))


@pytest.mark.parametrize("kind", ["port", "serial", "slcan"])
def test_the_kernel_keeps_other_readers_off_until_the_port_is_closed(pty, kind):
    def opened():
        if kind == "port":
            return SerialPort(pty.path, 115200, Tally("imu"))
        return CanPort(kind, pty.path, SLCAN if kind == "slcan" else {}, Tally("bus"))

    with closing(opened()):
        with pytest.raises(InputError, match="cannot open"):
            opened()
        assert is_exclusive(pty.near)
    assert not is_exclusive(pty.near)
    opened().close()


def test_the_virtual_cable_drops_the_lock_of_a_killed_monitor(tmp_path):
    with virtual_cable(tmp_path / "plug") as (_, plug):
        end = os.open(plug, os.O_RDWR | os.O_NOCTTY)
        fcntl.ioctl(end, termios.TIOCEXCL)
        eventually(lambda: not is_exclusive(end))
        os.close(end)


def test_the_manual_s_capture_keeps_every_byte_and_echoes_none(tmp_path):
    manual = (Path(__file__).parents[2] / "docs/logs.md").read_text()
    setup, copy = re.search(r"^(stty .*)\n(cat .*)", manual, re.M).groups()
    far, near = os.openpty()  # As a fresh terminal is: it edits lines, and echoes.
    data, capture = bytes(range(256)) * 4, tmp_path / "imu.bin"
    subprocess.run(setup.replace("/dev/ttyUSB0", os.ttyname(near)), shell=True, check=True)
    command = f"exec {copy.replace('/dev/ttyUSB0', os.ttyname(near))}"
    with subprocess.Popen(command, shell=True, cwd=tmp_path) as cat:
        try:
            os.write(far, data)
            eventually(lambda: capture.exists() and capture.read_bytes() == data)
        finally:
            cat.kill()
    assert not select.select([far], [], [], 0)[0]
    os.close(far)
    os.close(near)


@pytest.mark.parametrize(
    ("options", "commands"),
    [
        ({"bitrate": 500_000}, {b"S6"}),
        (FD_TIMING, {b"S6", b"Y2"}),
        ({"fd": True, "bitrate": 500_000, "data_bitrate": 2_000_000}, {b"S6", b"Y2"}),
        ({"bitrate": 1_000_000, "data_bitrate": 5_000_000}, {b"S8", b"Y5"}),
        ({"f_clock": 8_000_000, "brp": 1, "tseg1": 13, "tseg2": 2, "sjw": 1}, {b"s001C"}),
    ],
)
def test_bit_rates_reach_an_slcan_adapter(pty, options, commands, caplog):
    with closing(CanPort("slcan", pty.path, SLCAN | options, Tally("bus"))):
        sent = b""
        while select.select([pty.far], [], [], 0.02 if commands <= set(sent.split()) else 10)[0]:
            sent += os.read(pty.far, 100)
    assert set(sent.split()) == commands | {b"C", b"O"}
    assert not caplog.messages


def test_fd_without_a_data_bit_rate_is_warned_of_on_slcan(pty, caplog):
    CanPort("slcan", pty.path, SLCAN | {"fd": True, "bitrate": 500_000}, Tally("bus")).close()
    assert "only with bitrate and data_bitrate" in caplog.text


def test_listen_only_reaches_the_driver_and_no_file_of_python_can_does(monkeypatch):
    given, construct = {}, VirtualBus.__init__
    monkeypatch.setenv("CAN_BITRATE", "125000")
    monkeypatch.setattr(VirtualBus, "__init__", lambda *own, **keys: given.update(keys) or construct(*own))
    CanPort("virtual", "options", {"state": "passive"}, Tally("bus")).close()
    assert given == {"state": can.BusState.PASSIVE}


@pytest.mark.parametrize(
    ("options", "cause"), [({"state": "quiet"}, "ACTIVE.*quiet"), (FD_TIMING | {"nom_brp": 0}, "prescaler")]
)
def test_an_impossible_option_is_one_sentence(options, cause):
    with pytest.raises(InputError, match=f"Source bus cannot open virtual bus options: .*{cause}"):
        CanPort("virtual", "options", options, Tally("bus"))


def error_frame(classes):
    return can.Message(arbitration_id=classes, is_extended_id=False, is_error_frame=True, data=bytes(8))


def test_a_controller_that_restarts_after_100_ms_loses_no_further_frame(tmp_path, monkeypatch):
    monkeypatch.setattr(can_port, "RESTART_S", 30)  # A busy machine must not fail this.
    tally = Tally("bus")
    port = CanPort("virtual", str(tmp_path), {}, tally, {256})
    with closing(port), can.Bus(str(tmp_path), "virtual") as bus:
        bus.send(error_frame(BUS_OFF))
        time.sleep(0.1)
        bus.send(can.Message(arbitration_id=256, is_extended_id=False))
        eventually(port.take)
    assert (port.fault, tally.counters()) == (None, {"bus.error_frames": 1, "bus.bus_off": 1})


def test_a_restart_ends_a_bus_off_though_the_bus_stays_quiet(tmp_path, monkeypatch):
    monkeypatch.setattr(can_port, "RESTART_S", 0.2)
    tally = Tally("bus")
    with (
        closing(CanPort("virtual", str(tmp_path), {}, tally)) as port,
        can.Bus(str(tmp_path), "virtual") as bus,
    ):
        bus.send(error_frame(BUS_OFF))
        bus.send(error_frame(RESTARTED))
        time.sleep(0.35)
        assert (port.fault, tally.count("failures")) == (None, 0)
        bus.send(error_frame(BUS_OFF))
        assert "down and up" in eventually(lambda: port.fault).wording


def test_sending_on_an_absent_bus_says_that_it_is_not_open(tmp_path, caplog):
    with closing(CanPort("serial", str(tmp_path / "none"), {}, Tally("bus"), may_be_absent=True)) as port:
        port.send(can.Message())
    assert caplog.messages == ["bus: frames could not be sent: the bus is not open (1 so far)."]


@pytest.mark.parametrize(
    ("size", "keys", "warnings"),
    [(14, {}, 1), (8, {}, 0), (12, {"options": {"fd": True}}, 0), (12, {"j1939": False}, 0)],
)
def test_a_j1939_message_of_several_packets_is_warned_of(tmp_path, caplog, size, keys, warnings):
    (dbc := tmp_path / "truck.dbc").write_text(
        f'VERSION ""\nBU_: ECU\nBO_ 2566844926 LONG: {size} ECU\n SG_ AZ : 0|16@1- (1,0) [0|0] "" ECU\n'
    )
    inputs = InputSettings(sources={"bus": {"kind": "can", "dbc": dbc, "j1939": True} | keys})
    for _ in range(2):
        live_channels(inputs, {"az": "m/s2"})
    assert caplog.text.count("LONG has") == warnings


def polled(port):
    port.poll()
    return b"".join(data for _, data in port.take())


def test_a_polled_port_loses_nothing_while_the_polls_stall(pty):
    data, got = bytes(range(256)) * 100, b""
    with closing(SerialPort(pty.path, 115200, Tally("imu"))) as port:
        for at in range(0, 1000, 50):
            pty.write(data[at : at + 50])
            time.sleep(0.002)
            got += polled(port)
        pty.write(data[1000:])  # Six times the terminal's buffer.
        pieces = [got]
        eventually(lambda: pieces.extend(part for _, part in port.take()) or b"".join(pieces) == data)


def test_a_failure_that_a_poll_meets_reopens_the_bus(tmp_path, monkeypatch):
    def recv(self, timeout):
        if not timeout:
            raise OSError("unplugged")
        time.sleep(0.001)

    tally = Tally("bus")
    with (
        closing(CanPort("virtual", str(tmp_path), {}, tally, {256})) as port,
        can.Bus(str(tmp_path), "virtual") as bus,
    ):
        bus.send(can.Message(arbitration_id=256, is_extended_id=False))
        eventually(lambda: port._queue)
        monkeypatch.setattr(VirtualBus, "recv", recv)
        while not port.fault:
            port.poll()
            time.sleep(0.002)
        assert "unplugged" in port.fault.wording
        eventually(lambda: tally.count("reopened"))
