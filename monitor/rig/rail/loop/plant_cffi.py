"""Declares plant.h to cffi. CMake runs this to generate the module monitor.rig._plant."""

import re
from pathlib import Path

from cffi import FFI

_header = Path(__file__).with_name("plant.h").read_text(encoding="utf-8")

ffibuilder = FFI()
ffibuilder.cdef(re.sub(r"^#(?!define \w+ \d).*$", "", _header, flags=re.MULTILINE))
ffibuilder.set_source("monitor.rig._plant", '#include "plant.h"')
