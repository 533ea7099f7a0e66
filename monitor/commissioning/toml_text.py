"""Fitted tables as TOML that a person can read: a line for each part, and no more digits than matter."""

import textwrap
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import tomli_w

_SIGNIFICANT_DIGITS = 5
"""A gain or a scale near 1 keeps 0.01 %."""
_ROUND_OFF = 1e-14
"""Smaller numbers are what arithmetic leaves of a zero."""
_LONGEST_LINE = 200
_COMMENT_WIDTH = 110


def plain(value: Any) -> Any:
    """With Python's own numbers and lists, as a TOML file would give them, and without keys set to None."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def comment_text(sentence: str) -> str:
    """Line breaks and control characters, as in a file's name, cannot end the comment."""
    text = "".join(letter if letter.isprintable() else " " for letter in sentence)
    lines = textwrap.wrap(
        text, _COMMENT_WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return "".join(f"# {line}\n" for line in lines) or "#\n"


def tables_text(tables: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """`comments` go above the tables or keys whose dotted names they have."""
    return "".join(_section((), plain(tables), comments)).lstrip("\n")


def _section(path: tuple[str, ...], table: dict[str, Any], comments: Mapping[str, str]) -> Iterator[str]:
    def comment(*keys: str) -> str:
        return comment_text(comments[name]) if (name := ".".join(keys)) in comments else ""

    below = {key: item for key, item in table.items() if _needs_header((*path, key), item, comments)}
    if path and (len(below) < len(table) or not table or comment(*path)):
        yield f"\n{comment(*path)}[{'.'.join(map(_key, path))}]\n"
    for key, item in table.items():
        if key not in below:
            yield f"{comment(*path, key)}{_key(key)} = {_assigned(item)}\n"
    for key, item in below.items():
        yield from _section((*path, key), item, comments)


def _needs_header(path: tuple[str, ...], item: Any, comments: Mapping[str, str]) -> bool:
    """A part goes on one line. A collection of parts, or a table with a comment inside, gets a header."""
    if not isinstance(item, dict):
        return False
    is_collection = len(path) == 2 and any(isinstance(inner, dict) for inner in item.values())
    has_comment = any(name.startswith(".".join(path) + ".") for name in comments)
    return len(path) == 1 or is_collection or has_comment or len(_inline(item)) > _LONGEST_LINE


def _assigned(item: Any) -> str:
    line = _inline(item)
    if isinstance(item, list) and (len(line) > _LONGEST_LINE or any(isinstance(i, dict) for i in item)):
        return "[\n" + "".join(f"  {_inline(inner)},\n" for inner in item) + "]"
    return line


def _inline(item: Any) -> str:
    if isinstance(item, dict):
        pairs = ", ".join(f"{_key(key)} = {_inline(inner)}" for key, inner in item.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    if isinstance(item, list):
        return f"[{', '.join(map(_inline, item))}]"
    if isinstance(item, float):
        item = 0.0 if abs(item) < _ROUND_OFF else float(f"{item:.{_SIGNIFICANT_DIGITS}g}")
    return tomli_w.dumps({"key": item}).removeprefix("key = ").rstrip("\n")


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")
