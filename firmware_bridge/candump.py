"""The log format of `candump -l`: (time) bus ID#DATA, or ID##FLAGS DATA for CAN FD."""

import re
from collections.abc import Collection, Iterator

from firmware_bridge.can_decoder import EXTENDED, Frame
from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile

_ERROR_FLAG = 0x20000000
_SNIFFED_CHARACTERS = 4096
_LINE = re.compile(
    r"^[ \t]*\((\d+(?:\.\d*)?)\)[ \t]+(\S+)[ \t]+([0-9A-F]{3}|[0-9A-F]{8})#"
    r"(?:(R\d?)|(?:#[0-9A-F])?((?:[0-9A-F]{2})*))(?:_[0-9A-F])?(?:[ \t]+[RT])?[ \t]*$",
    re.MULTILINE | re.IGNORECASE | re.ASCII,
)


def is_candump(head: str) -> bool:
    return bool(_LINE.search(head[:_SNIFFED_CHARACTERS]))


def buses_in(head: str) -> set[str]:
    """The names of the buses in the start of a log."""
    return {match[2] for match in _LINE.finditer(head)}


def read_candump(file: TextFile, keys: Collection[int], tally: Tally) -> Iterator[list[tuple[str, Frame]]]:
    """Batches of the data frames with those keys, each with its bus. A cut last line is never used."""
    lines = 0
    for text in file.chunks():
        if not text.endswith("\n") and text.strip():
            raise InputError(f"{file.path} is cut short in the middle of line {lines + 1}.")
        lines += text.count("\n")
        frames: list[tuple[str, Frame]] = []
        found, errors = _LINE.findall(text), 0
        for stamp, bus, identifier, remote, data in found:
            key = int(identifier, 16)
            if key & _ERROR_FLAG:
                errors += 1
            elif not remote and (key := key | EXTENDED * (len(identifier) > 3)) in keys:
                frames.append((bus, (float(stamp), key, bytes.fromhex(data))))
        tally.add("frames", len(found) - errors)
        tally.add("error_frames", errors, "the bus reported errors")
        if len(found) < text.count("\n"):
            written = sum(line.strip()[:1] not in ("", "#") for line in text.split("\n"))
            tally.add("bad_lines", written - len(found), "lines that are not candump frames were skipped")
        yield frames
