"""Our reader of the `serial` interface against python-can's own."""

from contextlib import suppress

import can
import numpy as np
import pytest

from firmware_bridge.can.dbc import EXTENDED
from firmware_bridge.can.serial_framing import ERROR_FRAME, SerialFraming

END = can.Message(arbitration_id=0x7FF, is_extended_id=False, data=b"the end")


def written(bus, message):
    bus.send(message)
    return bytearray(bus._ser.read(bus._ser.in_waiting))


@pytest.mark.parametrize("piece_bytes", [1, 7, 4000])
def test_damaged_traffic_gives_python_can_s_frames_however_it_is_cut(piece_bytes):
    random, data = np.random.default_rng(0), b""
    with can.Bus("loop://", "serial", timeout=0) as bus:
        for index in range(150):
            extended, remote, error, damaged = random.random(4) < (0.5, 0.1, 0.1, 0.2)
            key, payload = int(random.integers(2**29 if extended else 2**11)), random.bytes(index % 9)
            frame = written(bus, can.Message(index, key, extended, remote, error, data=payload))
            if damaged:
                frame[random.integers(len(frame))] = random.integers(256)
            data += frame
        data += bytes(20) + written(bus, END)
        bus._ser.write(data)
        messages = []
        while bus._ser.in_waiting:
            with suppress(ValueError, can.CanError):
                messages += filter(lambda message: message is not None, [bus.recv(0)])
    expected = [
        (m.timestamp, m.arbitration_id | EXTENDED * m.is_extended_id, m.data)
        for m in messages
        if not (m.is_remote_frame or m.is_error_frame)
    ]
    framing = SerialFraming()
    parts = [framing.feed(data[at : at + piece_bytes]) for at in range(0, len(data), piece_bytes)]
    frames = [frame for found, _ in parts for frame in found]
    assert [frame for frame in frames if not frame[1] & ERROR_FRAME] == expected
    assert len(frames) - len(expected) == sum(m.is_error_frame for m in messages) > 0
    assert len(expected) > 100 and sum(garbled for _, garbled in parts) > 0


def test_a_frame_that_broke_off_does_not_cost_the_next():
    with can.Bus("loop://", "serial", timeout=0) as bus:
        frame = bytes(written(bus, END))
    framing = SerialFraming()
    framing.feed(frame[:12])
    assert framing.drop_unfinished()
    assert framing.feed(frame) == ([(0, 0x7FF, b"the end")], 0)
