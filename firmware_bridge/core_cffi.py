"""Describes the module firmware_bridge._core to cffi: all that the core's headers declare.

Conditions in a header are not evaluated, except that blocks under `#ifdef __cplusplus` and
`#ifdef RW_FLOAT32` are left out. Of the macros, only whole numbers reach Python.
"""

import re
from graphlib import TopologicalSorter
from pathlib import Path

from cffi import FFI

HEADERS = Path(__file__).parent.parent / "core_c" / "include" / "ridewatch"


def declarations(header: str) -> str:
    text = re.sub(r"/\*.*?\*/|//[^\n]*", "", header.replace("\\\n", " "), flags=re.DOTALL)
    text = re.sub(r"#ifdef (__cplusplus|RW_FLOAT32)\b.*?#(else|endif)", "", text, flags=re.DOTALL)
    return re.sub(r"^ *#(?!define \w+ +\d+ *$).*", "", text, flags=re.MULTILINE)


texts = {path.name: path.read_text(encoding="utf-8") for path in sorted(HEADERS.glob("*.h"))}
includes = {name: re.findall(r'#include ["<](?:ridewatch/)?(\w+\.h)', text) for name, text in texts.items()}
names = [name for name in TopologicalSorter(includes).static_order() if name in texts]

ffibuilder = FFI()
ffibuilder.cdef("\n".join(declarations(texts[name]) for name in names))
ffibuilder.set_source("firmware_bridge._core", "\n".join(f'#include "ridewatch/{name}"' for name in names))
