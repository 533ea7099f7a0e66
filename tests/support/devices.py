"""Packets as devices send them, built from the makers' layouts without the product's code."""

import struct
from functools import reduce
from operator import xor


def xsens(*items, kind=0x36):
    data = b"".join(struct.pack(">HB", identifier, len(own)) + own for identifier, own in items)
    body = bytes([0xFF, kind]) + (
        bytes([len(data)]) if len(data) < 255 else struct.pack(">BH", 255, len(data))
    )
    return b"\xfa" + body + data + bytes([-sum(body + data) % 256])


def crc16(data):
    crc = 0
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 * (crc >> 15)) & 0xFFFF
    return crc


def vectornav(header, payload):
    return b"\xfa" + header + payload + struct.pack(">H", crc16(header + payload))


def mip(*fields, descriptor_set=0x80):
    data = b"".join(bytes([len(own) + 2, descriptor]) + own for descriptor, own in fields)
    body, first, second = bytes([0x75, 0x65, descriptor_set, len(data)]) + data, 0, 0
    for byte in body:
        first = (first + byte) % 256
        second = (second + first) % 256
    return body + bytes([first, second])


def sentence(text, crc=False):
    check = f"{crc16(text.encode()):04X}" if crc else f"{reduce(xor, text.encode(), 0):02X}"
    return f"${text}*{check}\r\n".encode()


def imu_packet(protocol, time_s, acc, gyro=(0, 0, 0)):
    if protocol == "xsens":
        ticks = struct.pack(">I", round(time_s * 1e4) % 2**32)
        return xsens((0x1060, ticks), (0x4020, struct.pack(">3f", *acc)), (0x8020, struct.pack(">3f", *gyro)))
    if protocol == "vectornav":
        return vectornav(b"\x01\x21\x01", struct.pack("<Q6f", round(time_s * 1e9), *gyro, *acc))
    in_g = struct.pack(">3f", *(own / 9.80665 for own in acc))
    return mip((0xD5, struct.pack(">Q", round(time_s * 1e9))), (4, in_g), (5, struct.pack(">3f", *gyro)))


def fix(second, north_minutes=7.038):
    clock = f"{second // 3600 % 24:02}{second // 60 % 60:02}{second % 60:02}.00"
    place = f"48{north_minutes:07.4f},N,01131.000,W"
    return sentence(f"GNGGA,{clock},{place},1,08,0.9,545.4,M,46.9,M,,") + sentence(
        f"GNRMC,{clock},A,{place},36.0,084.4,230394,003.1,W,A"
    )
