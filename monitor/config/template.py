"""Writes a configuration as TOML, with each key's own documentation as its comment."""

import ast
import inspect
import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from monitor.config.loading import Config
from monitor.framework.section import Section
from monitor.registry import BUILT_IN, monitor_type

_COMMENT_WIDTH = 100
_INPUT_EXAMPLES = Path(__file__).with_name("input_examples.txt")


def commented_config(config: Config) -> str:
    lines = [
        "# A ridewatch configuration. A key behind # shows its default.",
        "# `ridewatch check --config FILE` tells what each monitor makes of it.",
        *_keys(config),
    ]
    # What every user has to edit comes first.
    lines += _tables("vehicle", config.vehicle)
    if config.vehicle.kind in ("rail", "bogie", "car-body"):
        lines += _tables("line", config.line)
    lines += _monitors(config)
    if not config.sources:
        lines += ["", *(line and f"# {line}" for line in _INPUT_EXAMPLES.read_text("utf-8").splitlines())]
    for name, value in config:
        if name not in ("vehicle", "line", "monitors"):
            lines += _tables(name, value)
    return "\n".join(lines) + "\n"


def _monitors(config: Config) -> Iterator[str]:
    for name in dict.fromkeys([*config.monitors, *BUILT_IN]):
        kind = monitor_type(name)
        if name in config.monitors:
            yield from (
                "",
                *_comment(kind.purpose),
                *list(_tables(f"monitors.{name}", config.monitors[name]))[1:],
            )
        elif isinstance(config.vehicle, kind.sheet_type):
            yield from ("", *_comment(f"Also available: {kind.purpose}"), f"# [monitors.{name}]")


def _tables(path: str, value: Any) -> Iterator[str]:
    if isinstance(value, Section):
        yield from ("", f"[{path}]", *_keys(value))
        for name, item in _given(value):
            yield from _tables(f"{path}.{name}", item)
    elif _holds_sections(value):
        # Dozens of like parts read best as one line each, with their keys explained once.
        parts: Iterable[Section] = value.values()
        meanings = {name: text for part in parts for name, text in _meanings(type(part)).items()}
        yield from ("", f"[{path}]")
        for name, meaning in meanings.items():
            yield from _comment(meaning and f"{name}: {meaning}")
        yield from (f"{_key(name)} = {_literal(part)}" for name, part in value.items())


def _keys(section: Section) -> Iterator[str]:
    for name, value in _given(section):
        description = _meanings(type(section))[name]
        if value is None:
            yield from _comment(description and f"Not set: {name}. {description}")
        elif not (value == {} or isinstance(value, Section) or _holds_sections(value)):
            yield from _comment(description)
            yield f"{'' if name in section.model_fields_set else '# '}{name} = {_literal(value)}"


@cache
def _meanings(kind: type[Section]) -> dict[str, str | None]:
    """Each key's docstring. Pydantic can read them too, but at import, which adds 0.1 s to every start."""
    docstrings = {}
    for owner in (base for base in reversed(kind.__mro__) if issubclass(base, Section)):
        try:
            (source,) = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
        except (OSError, TypeError, SyntaxError):  # A plug-in may come without its source.
            continue
        for statements in pairwise(getattr(source, "body", ())):
            match statements:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    docstrings[name] = inspect.cleandoc(text)
    return {name: field.description or docstrings.get(name) for name, field in kind.model_fields.items()}


def _given(section: Section) -> list[tuple[str, Any]]:
    """Without what the section works out for itself."""
    return [(name, value) for name, value in section if not type(section).model_fields[name].exclude]


def _holds_sections(value: Any) -> bool:
    return isinstance(value, dict) and any(isinstance(item, Section) for item in value.values())


def _comment(text: str | None) -> list[str]:
    return textwrap.wrap(
        text or "", _COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False
    )


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _literal(name)


def _literal(value: Any) -> str:
    """A value on one line. TOML writers spread arrays over many, which would bury the data sheet."""
    if isinstance(value, Section):
        value = {name: item for name, item in value if name in value.model_fields_set and item is not None}
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(name)} = {_literal(item)}" for name, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_literal, value)) + "]"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, Path):
        value = os.fsencode(value.resolve()).decode(errors="replace")
    return json.dumps(value, ensure_ascii=False)
