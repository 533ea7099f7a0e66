"""The C sources of an export: the monitor's own two files, and the part of the core that they need."""

import re
from collections.abc import Iterator, Mapping
from importlib.metadata import distribution, version
from pathlib import Path
from posixpath import dirname, join, normpath
from typing import Any

import jinja2

from firmware_bridge.errors import ConfigError
from monitor.export.c_data import Constants
from monitor.export.units import Unit

FORMAT_VERSION = 1
TEMPLATES = Path(__file__).parent / "templates"

_COMMON = "ridewatch/common.h"
_FLOAT32 = (
    "/* This copy of the core computes in float32. */\n#ifndef RW_FLOAT32\n#define RW_FLOAT32\n#endif\n\n"
)
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
# A function or constant at the left margin that is not static, or a set of kernels.
_DEFINITION = re.compile(
    r"^(?:(?!static|typedef)\w[\w *]*?\b(?=\w+(?:\(| =))|#define KERNEL_SET )(rw_\w+)", re.M
)
_KERNEL_SET = re.compile(r"#define KERNEL_SET (\w+)")
_KERNEL_SET_PART = re.compile(r"PART_OF\(KERNEL_SET, (\w+)\)")
"""The preprocessor joins these to the set's name."""

Files = dict[str, str]
"""Texts by their relative path."""


def identifier(name: str) -> str:
    return re.sub(r"\W", "_", name, flags=re.ASCII).upper()


def render(template: str, unit: Unit, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    # A user's text must not end the comment that it stands in.
    environment.filters |= {"identifier": identifier, "comment": lambda s: re.sub(r"[^\w .,+()-]", "_", s)}
    names = {"name": unit.name, "NAME": identifier(unit.name), "core": unit.core}
    versions = {"version": version("ridewatch"), "format_version": FORMAT_VERSION}
    return environment.get_template(template).render(unit=unit, **names, **versions, **values)


def monitor_files(unit: Unit, float32: bool) -> tuple[Files, int]:
    """Its header and source, and the bytes that its tables take."""
    taken: dict[str, str] = {}
    for channel in unit.inputs:
        if (other := taken.setdefault(identifier(channel.name), channel.name)) != channel.name:
            raise ConfigError(
                f"The channels {other} and {channel.name} would have one name in C; rename one."
            )
    constants = Constants(float32)
    design = constants.initialiser(unit.core.design, "design")
    stages = {member: constants.initialiser(stage.design, member) for member, stage in unit.stages.items()}
    files = {
        f"{unit.name}_monitor.h": render("monitor.h.j2", unit, float32=float32),
        f"{unit.name}_monitor.c": render(
            "monitor.c.j2",
            unit,
            tables=constants.tables,
            design=design,
            stage_designs=stages,
            given=list(taken.values()),
        ),
    }
    return files, constants.table_bytes


def core_files(users: Mapping[str, str], float32: bool) -> Files:
    """What `users` include or call, directly or not, laid out for a single include path."""
    root = Path(str(distribution("ridewatch").locate_file("ridewatch/core")))
    core = {_exported_path(p.relative_to(root)): p.read_text("utf-8") for p in root.rglob("*") if p.is_file()}
    homes = {
        name: path for path, text in core.items() if path.endswith(".c") for name in _DEFINITION.findall(text)
    }

    def needs(path: str, text: str) -> Iterator[str]:
        for included in re.findall(r'#include "(.+)"', text):
            yield from {included, normpath(join(dirname(path), included))} & core.keys()
        if not path.endswith(".h"):
            yield from (homes[name] for name in re.findall(r"\w+", _COMMENT.sub("", text)) if name in homes)

    found, pending = {"LICENSE": core["LICENSE"]}, list(users.items())
    while pending:
        new = {path: core[path] for path in needs(*pending.pop()) if path not in found}
        found |= new
        pending += new.items()
    if float32:
        found[_COMMON] = _FLOAT32 + found[_COMMON]
    return dict(sorted(found.items()))


def with_own_symbols(sources: Files, unit: Unit) -> Files:
    """With a prefix on every name that the linker sees. Each source includes the core's common header."""
    code = _COMMENT.sub("", "\n".join(sources.values()))
    core = {*_DEFINITION.findall(code)}
    core |= {name + part for name in _KERNEL_SET.findall(code) for part in _KERNEL_SET_PART.findall(code)}
    own = [f"{unit.name}_{function}" for function in ("init", "step", "alarms")]
    header = render("fmu_symbols.h.j2", unit, symbols=[*own, *sorted(core)])
    common = f'#include "fmu_symbols.h"\n\n{sources[_COMMON]}'
    return sources | {"ridewatch/fmu_symbols.h": header, _COMMON: common}


def _exported_path(path: Path) -> str:
    """Without the monitor's folder: users' builds, and exports that share a folder, expect one `models`."""
    return re.sub(r"^models/\w+/", "models/", path.as_posix())


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
