"""A folder of C sources that builds alone, and what it takes of flash and RAM."""

import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.errors import ConfigError
from monitor.export.compiler import FLAGS, CompilerError, build, host_compiler
from monitor.export.sources import Files, core_files, monitor_files, render, write_files
from monitor.export.units import Unit

_CORTEX_M4F = (
    *("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard"),
    *("--specs=nano.specs", "-nostartfiles", "-Wl,--entry=main"),
    *FLAGS,
)
_ONLY_WHAT_IS_USED = ("-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections")


@dataclass(frozen=True)
class Footprint:
    target: str
    flash_bytes: int
    ram_bytes: int
    """Without the stack."""


def export_c(unit: Unit, folder: Path, float32: bool) -> tuple[Files, int]:
    """Gives the sources by their place on one include path, and the bytes of the tables."""
    own, table_bytes = monitor_files(unit, float32)
    core = core_files(own, float32)
    _refuse_a_clash(folder, unit, core["ridewatch/common.h"])
    build_file = {"CMakeLists.txt": render("CMakeLists.txt.j2", unit)}
    write_files(folder, own | build_file | {f"core/{name}": text for name, text in core.items()})
    return own | core, table_bytes


def _refuse_a_clash(folder: Path, unit: Unit, common_header: str) -> None:
    """Exports may share a folder, and with it the core, but must not write over anything else."""
    others = {path.name for path in folder.glob("*_monitor.h")}
    if not others and folder.is_dir() and any(folder.iterdir()):
        raise ConfigError(f"{folder} holds other files; export to a new folder, or to an earlier export's.")
    common = folder / "core" / "ridewatch" / "common.h"
    others.discard(f"{unit.name}_monitor.h")
    if others and not (common.is_file() and common.read_text("utf-8", "replace") == common_header):
        raise ConfigError(
            f"{folder} holds {min(others)}, of another precision or version; export to a new folder."
        )


def measure(unit: Unit, sources: Files) -> Footprint | None:
    """Links the least program that uses the monitor: for a Cortex-M4F if possible, else for the host."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, image = Path(scratch), Path(scratch, "image")
        write_files(folder, sources | {"probe.c": render("probe.c.j2", unit)})
        for target, size in (("a Cortex-M4F", "arm-none-eabi-size"), ("this computer", "size")):
            try:
                if shutil.which(size):
                    compiler = host_compiler() if size == "size" else _CORTEX_M4F
                    build([*compiler, *_ONLY_WHAT_IS_USED], folder, image)
                    table = subprocess.run([size, "-B", image], capture_output=True, text=True, check=True)
                    code, data, zeroed = map(int, table.stdout.splitlines()[1].split()[:3])
                    return Footprint(target, code + data, data + zeroed)
            except (CompilerError, OSError, subprocess.CalledProcessError):
                continue
    return None
