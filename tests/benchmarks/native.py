"""Compiles the files of peers/, and keeps the libraries until their source, flags or machine change."""

import ctypes
import hashlib
import os
import platform
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from tests.support.responses import aligned_zeros

_SOURCES = Path(__file__).with_name("peers")
_ROOT = Path(__file__).parents[2]
_EIGEN = Path(os.environ.get("EIGEN_INCLUDE", "/usr/include/eigen3"))
NATIVE = ("-march=native", *["-mprefer-vector-width=512"] * (platform.machine() == "x86_64"))


@cache
def library(name, *flags):
    source = _SOURCES / name
    command = ["cc", "-I", _ROOT / "core_c/include"]
    if source.suffix == ".cpp":
        if not (_EIGEN / "Eigen").is_dir():
            sys.exit(f"Eigen is not in {_EIGEN}: install libeigen3-dev, or set EIGEN_INCLUDE.")
        command = ["c++", "-std=c++17", "-isystem", _EIGEN, "-fvisibility=hidden"]
    command += ["-O3", "-DNDEBUG", "-fno-math-errno", "-shared", "-fPIC", *flags, source, "-lm"]
    text = source.read_text()
    headers = [path.read_text() for path in sorted(_SOURCES.glob("*.h")) if f'"{path.name}"' in text]
    key = hashlib.sha256(repr((command, text, headers, platform.node())).encode()).hexdigest()[:12]
    built = _ROOT / "build/bench" / f"{source.stem}-{key}.so"
    if not built.exists():
        built.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run([*command, "-o", built.with_suffix(".part")], check=True)
        built.with_suffix(".part").rename(built)
    return ctypes.CDLL(str(built))


def model(name):
    """The address of an rw_model of models.c."""
    return ctypes.addressof(ctypes.c_char.in_dll(library("models.c"), name))


def aligned(values):
    """A copy that starts on a cache line."""
    copy = aligned_zeros(*values.shape)
    copy[:] = values
    return copy


def bound_peer(function, tables, y, *widths):
    """A call that runs y through a peer, and gives one result of each width."""
    tables = [aligned(table.mT if table.ndim > 1 else table) for table in tables]
    arrays = [aligned(y), *(aligned(np.zeros((len(y), width))) for width in widths)]
    addresses = (ctypes.c_void_p * len(tables))(*(table.ctypes.data for table in tables))
    arguments = (addresses, ctypes.c_size_t(len(y)), *(ctypes.c_void_p(a.ctypes.data) for a in arrays))

    def run(_kept_alive=tables):
        function(*arguments)
        return arrays[1:]

    return run
