"""What the text formats share."""

from collections.abc import Callable, Iterator

from firmware_bridge.can.dbc import EXTENDED, LONGEST_FRAME, Frame
from firmware_bridge.can.dbc_text import ID_BITS
from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally
from firmware_bridge.text import TextFile, quoted

_RECENT_LINES = 1000
BusFrame = tuple[str, Frame]
Batches = Iterator[list[BusFrame]]


class ErrorFrame(Exception):
    """A line tells of an error on the bus."""


def whole_lines(file: TextFile, is_whole: Callable[[str, list[str]], bool]) -> Iterator[str]:
    """Runs of lines. A last one without a line end is cut, unless `is_whole` after the recent lines."""
    lines, before = 0, ""
    for text in file.chunks():
        if (
            not text.endswith("\n")
            and text.strip()
            and not is_whole(text, before.rsplit("\n", _RECENT_LINES)[1:])
        ):
            raise InputError(f"{file.path} is cut short in the middle of line {lines + 1}.")
        lines, before = lines + text.count("\n"), text
        yield text


def is_longest(line: str, recent: list[str]) -> bool:
    return len(line) >= max(map(len, recent), default=0) > 0


def parse_lines(texts: Iterator[str], parse: Callable[[list[str]], BusFrame | None], tally: Tally) -> Batches:
    """`parse` takes the words of a line. It gives None for one that is fine, but no data frame."""
    for text in texts:
        frames = []
        for line in text.split("\n"):
            try:
                if (words := line.split()) and (frame := parse(words)):
                    frames.append(frame)
            except ErrorFrame:
                tally.add("error_frames", 1, "the bus reported errors")
            except (ValueError, IndexError, KeyError):
                tally.add("bad_lines", 1, f"damaged lines such as {quoted(line)} were skipped")
        tally.add("frames", len(frames))
        yield frames


def frame_of(
    time_s: float, identifier: int, extended: bool, words: list[str], length: int, base: int
) -> Frame:
    """From the words that start with the data, a byte each."""
    data = bytes.fromhex(" ".join(words[:length])) if base == 16 else bytes(map(int, words[:length]))
    if len(data) != length or length > LONGEST_FRAME or not 0 <= identifier <= ID_BITS:
        raise ValueError
    return time_s, identifier | EXTENDED * extended, data
