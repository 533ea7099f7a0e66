"""Describes the module firmware_bridge._digits to cffi."""

import re
from pathlib import Path

from cffi import FFI

header = Path(__file__).with_name("digits.h").read_text(encoding="utf-8")
ffibuilder = FFI()
ffibuilder.cdef(re.sub(r"^#.*", "", header, flags=re.MULTILINE))
ffibuilder.set_source("firmware_bridge._digits", '#include "digits.h"')
