"""candump's logs: (time) bus ID#DATA from `candump -l`, and (time) bus ID [LENGTH] DATA from its screen."""

import re
from datetime import UTC, datetime

from firmware_bridge.can.dbc import BUS_OFF, EXTENDED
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

_ERROR_FLAG = 0x20000000
_LINE = re.compile(
    r"^[ \t]*\((\d+(?:\.\d*)?)\)[ \t]+(\S+)[ \t]+([0-9A-F]{3}|[0-3][0-9A-F]{7})#"
    r"(?:(R\d?)|(?:#[0-9A-F])?((?:[0-9A-F]{2}){0,64}))(?:_[0-9A-F])?(?:[ \t]+[RT])?[ \t]*$",
    re.MULTILINE | re.IGNORECASE | re.ASCII,
)
_SCREEN_LINE = re.compile(
    r"^[ \t]*\(([-\d .:]+)\)[ \t]+(\S+)[ \t]+(?:[RT]X[ \t]+[-B][ \t]+[-E][ \t]+)?"
    r"([0-9A-F]{3}|[0-3][0-9A-F]{7})[ \t]+\[(\d\d?)\](.*)",
    re.MULTILINE | re.IGNORECASE | re.ASCII,
)


def is_candump(head: str) -> bool:
    return bool(_LINE.search(head[:SNIFFED_CHARACTERS]))


def read_candump(file: TextFile, tally: Tally) -> Batches:
    for text in whole_lines(file, _is_whole):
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


def _is_whole(line: str, recent: list[str]) -> bool:
    """A line does not state its length, but the last one of the same message shows it."""
    if is_longest(line, recent):
        return True
    if not (last := _LINE.match(line)):
        return False
    earlier = (
        own for own in map(_LINE.match, reversed(recent)) if own and own.group(2, 3) == last.group(2, 3)
    )
    return next((len(own[5] or "") == len(last[5] or "") for own in earlier), False)


def is_candump_screen(head: str) -> bool:
    return bool(_SCREEN_LINE.search(head[:SNIFFED_CHARACTERS]))


def read_candump_screen(file: TextFile, tally: Tally) -> Batches:
    def is_whole(line: str, recent: list[str]) -> bool:
        found = _SCREEN_LINE.match(line)
        return bool(found and len("".join(found[5].split())) >= 2 * int(found[4]))

    return parse_lines(whole_lines(file, is_whole), _screen_frame, tally)


def _screen_frame(words: list[str]) -> BusFrame | None:
    if not (found := _SCREEN_LINE.match(" ".join(words))):
        raise ValueError
    stamp, bus, identifier, length, rest = found.groups()
    if int(identifier, 16) & _ERROR_FLAG:
        raise ErrorFrame
    if "remote request" in rest:
        return None
    time_s = datetime.fromisoformat(stamp).replace(tzinfo=UTC).timestamp() if ":" in stamp else float(stamp)
    return bus, frame_of(time_s, int(identifier, 16), len(identifier) > 3, rest.split(), int(length), 16)
