"""Describes the module firmware_bridge._formats to cffi: CAN signals, and numbers as text."""

import re
from pathlib import Path

from cffi import FFI

HEADERS = ("unpack.h", "digits.h")

ffibuilder = FFI()
for name in HEADERS:
    header = Path(__file__).with_name(name).read_text(encoding="utf-8")
    ffibuilder.cdef(re.sub(r"^#.*", "", header, flags=re.MULTILINE))
ffibuilder.set_source("firmware_bridge._formats", "\n".join(f'#include "{name}"' for name in HEADERS))
