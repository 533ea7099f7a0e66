"""Reads the text of a DBC file a statement at a time, so that a flaw costs only what it touches.

cantools refuses a whole file for one flaw, and files that people edit have many.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

LARGEST_STANDARD_ID = 0x7FF
ID_BITS = 0x1FFFFFFF

# Possessive repeats keep the time linear in a long run of spaces or quotes.
_NUMBER = r"\s*+([-+]?(?:\d{1,400}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*+"
_ID = r"(\d{1,10}|0[xX][\dA-Fa-f]{1,8})"
_NAME = r'([^\s:";]+)'
_TEXT = r'(?<!\\)"((?:\\"|[^"])*+)"'
_KEYWORD = r"(?:VERSION|FILTER|(?:BA|BO|BS|BU|CAT|CM|ENVVAR|EV|NS|SG|SGTYPE|SIG|SIGTYPE|VAL)_[A-Z_]*)\b"
_TOKEN = re.compile(
    # A text may span lines only if its statement ends with it. Any other quote was left open.
    rf'(?<!\\)"(?:\\"|[^"\n])*+"|(?<!\\)"(?:\\"|[^"])*+"(?=[ \t]*(?:;|$))|(?P<remark>//.*)'
    rf"|(?:^|(?<=;))[ \t]*(?P<keyword>{_KEYWORD})",
    re.MULTILINE,
)
_MESSAGE = re.compile(rf"BO_\s++{_ID}\s++{_NAME}\s*+:?\s*+(?<![^\s:])(\d{{1,4}})\b.*")
_LIKE_A_MESSAGE = re.compile(r"\bBO_?\s|\d\s++\w+\s*+:\s*+\d+\s", re.IGNORECASE)
_SIGNAL = re.compile(
    rf"SG_\s++{_NAME}(?:\s++(?P<mark>[Mm]\d{{0,20}}M?))?\s*+:"
    r"\s*+(\d{1,5})\s*+\|\s*+(\d{1,4})\s*+@\s*+([01])\s*+([-+])"
    rf"\s*+\({_NUMBER},{_NUMBER}\)(?:\s*+\[{_NUMBER}\|{_NUMBER}\]|\s*+\[[^\]\n]*\])?"
    r'(?:\s*+"([^"\n]*)"|[ \t]*$)'
    r"(?:.*,[ \t]*\n)*.*",
    re.MULTILINE,
)
_SIGNAL_NAME = re.compile(rf"SG_\s++{_NAME}(?:\s++([Mm]\d{{0,20}}M?)\b)?")
_ABOUT_A_SIGNAL = re.compile(rf"\w+\s++{_ID}\s++{_NAME}(.*)", re.DOTALL)
_LABEL = re.compile(rf"(?<![\w.])(-?\d{{1,20}}|0[xX][\dA-Fa-f]{{1,16}})(?:\.0*)?\s*+{_TEXT}")
_PAGES = re.compile(r"\b(\d{1,20})\s*+-\s*+(\d{1,20})")
_ATTRIBUTE = re.compile(
    rf'BA_\s++"(\w+)"\s*+(?:(?:BO_|SG_)\s++{_ID}\s++(?:{_NAME}\s++)??)?"?([\w.]*)"?\s*+(?:;|$)'
)
_COMMENT = re.compile(rf"CM_\s*+(?:BO_\s++\d+|SG_\s++\d+\s++\S+|(?:BU_|EV_)\s++\S+)?\s*+{_TEXT}\s*+;")
_J1939_FORMAT = "J1939PG"
_USUAL_FRAME_FORMATS = (
    "StandardCAN",
    "ExtendedCAN",
    "reserved",
    _J1939_FORMAT,
    *["reserved"] * 10,
    "StandardCAN_FD",
    "ExtendedCAN_FD",
)
_UNASSIGNED_SIGNALS = "VECTOR__INDEPENDENT_SIG_MSG"


class Span(NamedTuple):
    """Both ends belong to it."""

    low: float
    high: float


@dataclass
class DbcSignal:
    name: str
    line: int = field(compare=False)
    start_bit: int = 0
    bits: int = 1
    big_endian: bool = False
    is_signed: bool = False
    is_float: bool = False
    scale: float = 1.0
    offset: float = 0.0
    stated_range: Span = Span(0, 0)  # noqa: RUF009 - A tuple.
    unit: str = ""
    labels: dict[int, str] = field(default_factory=dict)
    """The value table, by raw value."""
    is_multiplexer: bool = False
    multiplexer: str = ""
    """The signal that tells whether this one is in a frame, if the file names it."""
    pages: tuple[Span, ...] = ()
    """The multiplexer's raw values for which it is. Empty: it is in every frame."""
    flaw: str = ""
    """Why it cannot be decoded."""


@dataclass
class DbcMessage:
    name: str
    identifier: int
    is_extended: bool
    length: int
    signals: dict[str, DbcSignal] = field(default_factory=dict)
    frame_format: str = ""
    """The attribute VFrameFormat, such as J1939PG or ExtendedCAN_FD."""
    flaw: str = ""

    @property
    def is_fd(self) -> bool:
        return self.frame_format.endswith("_FD")

    @property
    def has_j1939_format(self) -> bool:
        return self.frame_format == _J1939_FORMAT


class Statement(NamedTuple):
    line: int
    keyword: str
    text: str


class DbcText:
    """`messages` are in the file's order, and `flaws` has the statements that could not be read."""

    def __init__(self, text: str) -> None:
        self.messages: list[DbcMessage] = []
        self.flaws: list[Statement] = []
        self.protocol = ""
        self._by_id: dict[tuple[int, bool], list[DbcMessage]] = {}
        self._frame_formats, self._default_format = _USUAL_FRAME_FORMATS, ""
        self._long_names: list[tuple[DbcMessage, str | None, str]] = []
        self._open: DbcMessage | None = None
        additions = []
        for statement in _statements(text):
            if statement.keyword == "BO_":
                self._read_message(statement)
            elif statement.keyword == "SG_":
                self._read_signal(statement)
            else:
                additions.append(statement)
                self._check_for_lost_message(re.sub(_TEXT, "", statement.text))
        self.flaws += [statement for statement in additions if not self._read_addition(statement)]
        self.flaws.sort()
        self._take_long_names()
        self.messages = [message for message in self.messages if message.name != _UNASSIGNED_SIGNALS]
        by_number = {str(number): name for number, name in enumerate(self._frame_formats)}
        for message in self.messages:
            stated = message.frame_format or self._default_format
            message.frame_format = by_number.get(stated, stated)

    def _read_message(self, statement: Statement) -> None:
        if found := _MESSAGE.match(statement.text):
            self._open = DbcMessage(found[2], *_identity(found[1]), int(found[3]))
            self._by_id.setdefault(_identity(found[1]), []).append(self._open)
            self.messages.append(self._open)
            self._check_rest(statement, found.end())
        else:
            self.flaws.append(statement)
            self._open = None

    def _read_signal(self, statement: Statement) -> None:
        if not self._open:
            flaw = "the line of its message (BO_) cannot be read"
            self._open = DbcMessage(f"line_{statement.line}", 0, False, 0, flaw=flaw)
            self.messages.append(self._open)
        signals = self._open.signals
        if found := _SIGNAL.match(statement.text):
            signal = _signal(found, statement.line)
            self._check_rest(statement, found.end())
        else:
            self.flaws.append(statement)
            self._check_for_lost_message(statement.text.partition("\n")[2])
            if not (found := _SIGNAL_NAME.match(statement.text)):
                return
            signal = DbcSignal(found[1], statement.line, flaw="its line cannot be read")
        mark = found[2] or ""
        page = mark.strip("Mm")
        signal.is_multiplexer = mark == "m" or mark.endswith("M")
        signal.pages = (Span(int(page), int(page)),) if page else ()
        twin = signals.setdefault(signal.name, signal)
        if twin != signal and twin.pages and signal.pages and replace(twin, pages=signal.pages) == signal:
            twin.pages += signal.pages
        elif twin != signal:
            twin.flaw = f"line {signal.line} gives it another layout"

    def _check_rest(self, statement: Statement, end: int) -> None:
        rest = statement.text[end:]
        if stray := rest.lstrip():
            line = statement.line + statement.text.count("\n", 0, len(statement.text) - len(stray))
            self.flaws.append(Statement(line, "", stray))
            self._check_for_lost_message(rest)

    def _check_for_lost_message(self, text: str) -> None:
        """The signals below a misspelt or commented-out BO_ do not belong to the message before it."""
        if any(_LIKE_A_MESSAGE.search(line[:200]) for line in text.split("\n")[1:]):
            self._open = None

    def _read_addition(self, statement: Statement) -> bool:
        """Takes what it says about decoding, and tells whether it is sound."""
        _, keyword, text = statement
        if keyword in ("VERSION", "NS_", "BS_", "BU_", "//") or text == keyword:  # NS_ lists bare keywords.
            return True
        if keyword == "CM_":
            return bool(_COMMENT.fullmatch(text))
        if keyword == "BA_" and (found := _ATTRIBUTE.match(text)):
            self._read_attribute(*found.groups())
        elif keyword == "BA_DEF_" and '"VFrameFormat"' in text:
            self._frame_formats = tuple(re.findall(_TEXT, text)[1:]) or _USUAL_FRAME_FORMATS
        elif keyword == "BA_DEF_DEF_" and '"VFrameFormat"' in text:
            self._default_format = text.replace('"', " ").rstrip("; ").split()[-1]
        elif keyword in ("VAL_", "SIG_VALTYPE_", "SG_MUL_VAL_") and (found := _ABOUT_A_SIGNAL.match(text)):
            messages = self._by_id.get(_identity(found[1]), ())
            signals = [own.signals[found[2]] for own in messages if found[2] in own.signals]
            return all([_add_to_signal(own, statement, found[3]) for own in signals]) and bool(signals)  # noqa: C419
        return bool(keyword) and text.endswith(";")

    def _read_attribute(self, name: str, identifier: str | None, signal: str | None, value: str) -> None:
        if name == "ProtocolType":
            self.protocol = value
        for message in self._by_id.get(_identity(identifier), ()) if identifier else ():
            if name == "VFrameFormat":
                message.frame_format = value
            elif name in ("SystemMessageLongSymbol", "SystemSignalLongSymbol") and value:
                self._long_names.append((message, signal, value))

    def _take_long_names(self) -> None:
        """Vector's tools cut names to 32 characters, and keep the whole in an attribute."""
        for message, short, name in self._long_names:
            if not short:
                message.name = name
            elif short in message.signals and name not in message.signals:
                message.signals[name] = replace(message.signals.pop(short), name=name)
                for signal in message.signals.values():
                    signal.multiplexer = name if signal.multiplexer == short else signal.multiplexer


def _statements(text: str) -> Iterator[Statement]:
    """Each runs up to the next keyword that starts a line or follows a semicolon."""
    start, line, keyword = 0, 1, ""
    for token in _TOKEN.finditer(text):
        if kind := token.lastgroup:
            if own := text[start : token.start(kind)].rstrip():
                yield Statement(line, keyword, "\n" + own if keyword == "//" else own)
            line += text.count("\n", start, token.start(kind))
            start, keyword = token.start(kind), token["keyword"] or "//"
    if own := text[start:].rstrip():
        yield Statement(line, keyword, own)


def _integer(text: str) -> int:
    return int(text, 16 if "x" in text.lower() else 10)


def _identity(text: str) -> tuple[int, bool]:
    """The top bit marks a 29-bit identifier, but people leave it out."""
    number = _integer(text)
    return number & ID_BITS, number > LARGEST_STANDARD_ID


def _signal(found: re.Match[str], line: int) -> DbcSignal:
    name, _, start_bit, bits, byte_order, sign, scale, offset, low, high, unit = found.groups()
    return DbcSignal(
        name,
        line,
        int(start_bit),
        int(bits),
        big_endian=byte_order == "0",
        is_signed=sign == "-",
        scale=float(scale),
        offset=float(offset),
        stated_range=Span(float(low or 0), float(high or 0)),
        unit=(unit or "").strip(),
    )


def _add_to_signal(signal: DbcSignal, statement: Statement, rest: str) -> bool:
    if statement.keyword == "VAL_":
        signal.labels |= {_integer(raw): label for raw, label in _LABEL.findall(rest)}
        return _LABEL.sub("", rest).strip() == ";"
    if statement.keyword == "SIG_VALTYPE_":
        value_type = rest.strip(":; \t\n")
        signal.is_float = value_type in ("1", "2")
        sound = value_type == "0" or (signal.is_float and signal.bits in (32, 64))
    elif sound := bool(pages := _PAGES.findall(rest)):
        earlier = signal.pages if signal.multiplexer else ()
        signal.multiplexer = rest.split()[0]
        signal.pages = (*earlier, *(Span(int(low), int(high)) for low, high in pages))
    if not sound:
        signal.flaw = f"its {statement.keyword} in line {statement.line} cannot be read"
    return sound
