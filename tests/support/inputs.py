"""A small vehicle network for the tests of logs and live sources."""

import os
import struct
import tty

import numpy as np

DBC = """VERSION ""
BU_: NODE
BO_ 256 IMU: 8 NODE
 SG_ AZ : 0|16@1- (0.01,0) [0|0] "m/s²" NODE
 SG_ GZ : 16|16@1- (0.1,0) [0|0] "°/s" NODE
 SG_ TICK : 32|16@1+ (1,0) [0|0] "ms" NODE
BO_ 512 WHEELS: 6 NODE
 SG_ LEFT : 0|16@1+ (0.01,0) [0|0] "km/h" NODE
 SG_ RIGHT : 16|16@1+ (0.01,0) [0|0] "km/h" NODE
 SG_ TICK : 32|16@1+ (1,0) [0|0] "ms" NODE
"""
WANTED = {"az": "m/s2", "gz": "rad/s", "speed_m_s": "m/s"}
CHANNELS = {"gz": {"sign": -1}, "speed_m_s": {"signal": ["LEFT", "wheels.right"], "scale": 0.5}}


class Pty:
    def __init__(self):
        self.far, self.near = os.openpty()
        tty.setraw(self.near)
        self.path = os.ttyname(self.near)

    def write(self, data):
        while data:
            data = data[os.write(self.far, data) :]

    def close(self):
        os.close(self.far)
        os.close(self.near)


def can_source(folder, encoding="utf-8", **keys):
    (folder / "net.dbc").write_text(DBC, encoding)
    return {"kind": "can", "dbc": folder / "net.dbc", **keys}


def traffic(ticks, start_ms=0):
    """(time, identifier, data): the IMU at 200 Hz, and the wheels at 10 Hz."""
    for tick in range(ticks):
        ms = start_ms + 5 * tick
        yield ms / 1000, 256, struct.pack("<hhHxx", tick % 1000, -10, ms % 65536)
        if tick % 20 == 0:
            yield ms / 1000, 512, struct.pack("<HHH", 3600 + 9 * tick, 7200 + 9 * tick, ms % 65536)


def expected(ticks):
    tick = np.arange(ticks)
    return np.column_stack((0.01 * (tick % 1000), np.full(ticks, np.radians(1)), 15 + tick / 40))


def candump(frames, bus="can0"):
    return "".join(f"({time_s:.6f}) {bus} {key:03X}#{data.hex().upper()}\n" for time_s, key, data in frames)


def joined(blocks):
    blocks = list(blocks)
    return np.concatenate([b.time_s for b in blocks]), np.concatenate([b.values for b in blocks])
