"""The log format of `candump -l`: (time) bus ID#DATA, or ID##FLAGS DATA for CAN FD."""

import re

from firmware_bridge.can.dbc import BUS_OFF, EXTENDED
from firmware_bridge.logs.lines import SNIFFED_CHARACTERS, Batches, BusFrame, whole_lines
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile

_ERROR_FLAG = 0x20000000
_LINE = re.compile(
    r"^[ \t]*\((\d+(?:\.\d*)?)\)[ \t]+(\S+)[ \t]+([0-9A-F]{3}|[0-3][0-9A-F]{7})#"
    r"(?:(R\d?)|(?:#[0-9A-F])?((?:[0-9A-F]{2}){0,64}))(?:_[0-9A-F])?(?:[ \t]+[RT])?[ \t]*$",
    re.MULTILINE | re.IGNORECASE | re.ASCII,
)


def is_candump(head: str) -> bool:
    return bool(_LINE.search(head[:SNIFFED_CHARACTERS]))


def read_candump(file: TextFile, tally: Tally) -> Batches:
    for text in whole_lines(file):
        frames: list[BusFrame] = []
        found, errors = _LINE.findall(text), 0
        for stamp, bus, identifier, remote, data in found:
            key = int(identifier, 16)
            if key & _ERROR_FLAG:
                errors += 1
                tally.add("bus_off", bool(key & BUS_OFF), f"{bus} went bus-off at {stamp} s")
            elif not remote:
                frames.append(
                    (bus, (float(stamp), key | EXTENDED * (len(identifier) > 3), bytes.fromhex(data)))
                )
        tally.add("frames", len(found) - errors)
        tally.add("error_frames", errors, "the bus reported errors")
        if len(found) < text.count("\n"):
            written = sum(line.strip()[:1] not in ("", "#") for line in text.split("\n"))
            tally.add("bad_lines", written - len(found), "lines that are not candump frames were skipped")
        yield frames
