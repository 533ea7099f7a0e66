"""Runs a C compiler on exported sources."""

import os
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from firmware_bridge.errors import RidewatchError

# Fused multiply-add is wanted. -ffast-math is not: NaN marks a missing sample.
FLAGS = ("-std=c11", "-O2", "-ffp-contract=fast", "-fno-math-errno")


class CompilerError(RidewatchError):
    """No C compiler is at hand, or it failed."""


def host_compiler() -> list[str]:
    """With its flags. $CC and $CFLAGS have their usual meaning."""
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if not shutil.which(command[0]):
        raise CompilerError(
            f"The C compiler {command[0]} was not found; install gcc or clang, or name one in $CC."
        )
    return [*command, *FLAGS, *shlex.split(os.environ.get("CFLAGS", ""))]


def build(command: Sequence[str], folder: Path, output: Path) -> None:
    """Compiles and links every C file under `folder`, which is also the include path."""
    sources = sorted(str(path.relative_to(folder)) for path in folder.rglob("*.c"))
    arguments = [*command, "-I.", *sources, "-lm", "-o", str(output)]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, errors="replace")
    if done.returncode or not output.exists():
        lines = done.stderr.splitlines() or [f"exit status {done.returncode}"]
        cause = next((line for line in lines if "error" in line), lines[0])
        raise CompilerError(f"The C compiler {command[0]} failed: {cause.rstrip('.')}.")
