"""PEAK's TRC text logs, of versions 1.0 to 3.0."""

import re
from contextlib import suppress

from firmware_bridge.can.dbc import FD_LENGTHS
from firmware_bridge.errors import InputError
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
from firmware_bridge.text import SNIFFED_CHARACTERS, TextFile, quoted

_SETTING = re.compile(r"^;\$(FILEVERSION|COLUMNS)=(\S+)", re.MULTILINE)
_FIRST_VERSION_LINE = re.compile(r"^ *\d+\) +[\d.]+ +[0-9A-F]{4,8} +\d ", re.MULTILINE)
_COLUMNS = {"1.0": "NOILD", "1.1": "NOTILD", "1.2": "NOBTILD", "1.3": "NOBTIRLD", "2.0": "NOTIdlD"}
"""In PEAK's letters: O is the offset in ms, T the type, B the bus, I the id, l the length and L its code."""
_DATA_TYPES = frozenset(("Rx", "Tx", "DT", "FD", "FB", "FE", "BI"))
_BUS_STATUS = "FFFFFFFF"


def is_trc(head: str) -> bool:
    head = head[:SNIFFED_CHARACTERS]
    return head.startswith(";") and bool(_SETTING.search(head) or _FIRST_VERSION_LINE.search(head))


def read_trc(file: TextFile, tally: Tally) -> Batches:
    settings = dict(_SETTING.findall(file.head()))
    version = settings.get("FILEVERSION", "1.0")
    if not (columns := settings.get("COLUMNS", "").replace(",", "") or _COLUMNS.get(version)):
        raise InputError(f"{file.path} is a TRC file of version {quoted(version)} without its $COLUMNS line.")

    def parse(words: list[str]) -> BusFrame | None:
        if words[0].startswith(";"):
            return None
        cells, data = dict(zip(columns, words, strict=False)), words[len(columns) - 1 :]
        kind = cells["T"] if "T" in columns else "Rx"
        if kind in ("ER", "Error") or data[:1] == ["ERROR"]:
            raise ErrorFrame
        if kind not in _DATA_TYPES or cells["I"] == _BUS_STATUS or data[:1] == ["RTR"]:
            return None
        length = int(cells["l"]) if "l" in cells else FD_LENGTHS[int(cells["L"])]
        length = min(length, 8) if kind == "DT" else length
        frame = frame_of(float(cells["O"]) / 1000, int(cells["I"], 16), len(cells["I"]) > 4, data, length, 16)
        return cells.get("B", "1"), frame

    def is_whole(line: str, recent: list[str]) -> bool:
        """The data come last, so a frame that has all its bytes is whole."""
        with suppress(ValueError, LookupError, ErrorFrame):
            if line.lstrip().startswith(";") or parse(line.split()):
                return True
        return is_longest(line, [own for own in recent if not own.startswith(";")])

    return parse_lines(whole_lines(file, is_whole), parse, tally)
