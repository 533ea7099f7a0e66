"""Vector's ASC text logs, with classic and FD frames."""

import re
from decimal import Decimal

from firmware_bridge.logs.lines import (
    Batches,
    BusFrame,
    ErrorFrame,
    frame_of,
    is_longest,
    parse_lines,
    whole_lines,
)
from firmware_bridge.tally import Tally
from firmware_bridge.text import SNIFFED_CHARACTERS, TextFile

_HEADER = re.compile(
    r"^[ \t]*base[ \t]+(hex|dec)\b(?:[ \t]+timestamps[ \t]+(\w+))?", re.MULTILINE | re.IGNORECASE
)
_STAMP = re.compile(r"\d{1,12}\.\d{1,12}", re.ASCII)
_DIRECTIONS = ("rx", "tx")
_CLASSIC_FRAME = re.compile(
    r"\s*\S+\s+\d+\s+\w+\s+[RT]x\s+d\s+([0-8])((?:\s+[0-9A-F]{2})*)\s*", re.IGNORECASE
)


def is_asc(head: str) -> bool:
    return bool(_HEADER.search(head[:SNIFFED_CHARACTERS]))


def read_asc(file: TextFile, tally: Tally) -> Batches:
    header = _HEADER.search(file.head())
    assert header
    base = 16 if header[1].lower() == "hex" else 10
    relative = (header[2] or "").lower() == "relative"
    total_s = Decimal()  # A sum of millions of floats would leave the microsecond.

    def parse(words: list[str]) -> BusFrame | None:
        nonlocal total_s
        if not _STAMP.fullmatch(words[0]):
            return None
        if relative:  # To the event before, of whatever kind.
            total_s += Decimal(words[0])
        time_s, kinds = float(total_s if relative else words[0]), [word.lower() for word in words[1:5]]
        if "errorframe" in kinds:
            raise ErrorFrame
        if kinds[0] == "canfd" and kinds[2] in _DIRECTIONS:
            # The message's name, which may be absent, is followed by BRS, ESI, DLC and length.
            bus, identifier, rest = words[2], kinds[3], words[5 if words[5].isdigit() else 6 :]
            length, data = int(rest[3]), rest[4:]
            if not length:
                return None
        elif kinds[0].isdigit() and len(kinds) == 4 and kinds[2] in _DIRECTIONS and kinds[3] == "d":
            bus, identifier, length, data = words[1], kinds[1], min(int(words[5], base), 8), words[6:]
            if "ID" in data[length:]:  # Always decimal. The message's name may stand in the usual place.
                stated = data[data.index("ID") + 2]
                return bus, frame_of(
                    time_s, int(stated.removesuffix("x")), stated.endswith("x"), data, length, base
                )
        else:
            return None
        number = int(identifier.removesuffix("x"), base)
        return bus, frame_of(time_s, number, identifier.endswith("x"), data, length, base)

    def is_whole(line: str, recent: list[str]) -> bool:
        """In decimal, the first digits of a byte would pass for all of it."""
        if line.strip().lower().startswith("end triggerblock"):
            return True
        frame = _CLASSIC_FRAME.fullmatch(line)
        ends_with_its_data = bool(frame and len(frame[2].split()) == int(frame[1]))
        return base == 16 and (ends_with_its_data or is_longest(line, recent))

    return parse_lines(whole_lines(file, is_whole), parse, tally)
