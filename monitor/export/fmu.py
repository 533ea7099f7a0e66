"""A monitor as an FMI 2.0 co-simulation unit, with its sources and a binary for this computer."""

import hashlib
import shutil
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from monitor.export.compiler import build, host_compiler
from monitor.export.sources import (
    TEMPLATES,
    Files,
    core_files,
    monitor_files,
    render,
    with_own_symbols,
    write_files,
)
from monitor.export.units import Unit
from monitor.framework.records import Column

_BASE_UNITS: dict[str, dict[str, float]] = {
    "m": {"m": 1},
    "mm": {"m": 1, "factor": 0.001},
    "m/s": {"m": 1, "s": -1},
    "m/s2": {"m": 1, "s": -2},
    "rad": {"rad": 1},
    "rad/s": {"rad": 1, "s": -1},
    "N": {"kg": 1, "m": 1, "s": -2},
    "J": {"kg": 1, "m": 2, "s": -2},
}


def export_fmu(unit: Unit, path: Path) -> str:
    """Gives the name of the binary's platform."""
    compiler = host_compiler()
    own, _ = monitor_files(unit, float32=False)
    guid = str(uuid.UUID(bytes=hashlib.sha256("".join(own.values()).encode()).digest()[:16]))
    sources = with_own_symbols(own | core_files(own, float32=False), unit)
    sources["fmu_model.h"] = render("fmu_model.h.j2", unit, guid=guid)
    sources |= {name: (TEMPLATES / name).read_text("utf-8") for name in ("fmu.c", "fmu_interface.h")}
    system, suffix = ("darwin", "dylib") if sys.platform == "darwin" else ("linux", "so")
    platform = f"{system}{64 if sys.maxsize > 2**32 else 32}"
    with tempfile.TemporaryDirectory() as scratch:
        folder, draft = Path(scratch, "unit"), Path(scratch, "draft.fmu")
        write_files(folder / "sources", sources)
        write_files(folder, {"modelDescription.xml": _description(unit, guid, sources)})
        binary = folder / "binaries" / platform / f"{unit.name}.{suffix}"
        binary.parent.mkdir(parents=True)
        # Hidden, so that the cores of several units in one simulator stay apart.
        flags = ["-shared", "-fPIC", "-fvisibility=hidden", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"]
        build([*compiler, *flags], folder / "sources", binary)
        with zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for file in sorted(found for found in folder.rglob("*") if found.is_file()):
                archive.write(file, file.relative_to(folder))
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(draft, path)
    return platform


def _description(unit: Unit, guid: str, sources: Files) -> str:
    vehicle = "".join(letter for letter in unit.vehicle if letter.isprintable())
    root = Element(
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=unit.name,
        guid=guid,
        description=f"{unit.purpose.capitalize()}, for {vehicle} at {unit.rate_hz:g} Hz",
        generationTool=f"ridewatch {version('ridewatch')}",
        variableNamingConvention="flat",
    )
    abilities = dict.fromkeys(("canHandleVariableCommunicationStepSize", "canGetAndSetFMUstate"), "true")
    files = SubElement(SubElement(root, "CoSimulation", abilities, modelIdentifier=unit.name), "SourceFiles")
    for name in sorted(name for name in sources if name.endswith(".c")):
        SubElement(files, "File", name=name)
    definitions = SubElement(root, "UnitDefinitions")
    for name in sorted({*(c.unit for c in unit.inputs), *(c.unit for c in _outputs(unit))} - {""}):
        powers = {base: str(power) for base, power in _BASE_UNITS[name].items()}
        SubElement(SubElement(definitions, "Unit", name=name), "BaseUnit", powers)
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(1 / unit.rate_hz))
    _add_variables(root, unit)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _outputs(unit: Unit) -> Iterator[Column]:
    """The monitor's, and then each alarm's parts in the order that fmu.c has."""
    for column in unit.core.outputs:
        yield Column(column.name, column.unit, f"{column.meaning}; NaN where not known")
    for name, unit_name, meaning in unit.core.judge.subjects:
        stem = f"alarm_{name}"
        yield Column(f"{stem}_active", "", "1 while its condition lasts; always 0 for a spot on the line")
        yield Column(f"{stem}_count", "", "how often it has been raised")
        yield Column(f"{stem}_severity", "", "1 alert, 2 intervention, 3 immediate action; 0 if never raised")
        yield Column(f"{stem}_value", unit_name, f"{meaning}, when it was last raised or cleared")
        yield Column(f"{stem}_sigma", unit_name, "standard uncertainty of that value")
        yield Column(f"{stem}_limit", unit_name, "the limit that was passed")
        yield Column(f"{stem}_distance_m", "m", "where on the vehicle's path the spot lies")


def _add_variables(root: Element, unit: Unit) -> None:
    """Value references count the inputs and then the outputs."""
    variables = SubElement(root, "ModelVariables")

    def add(name: str, unit_name: str, meaning: str, causality: str, **real: str) -> None:
        kind = {"causality": causality, "variability": "discrete", "description": meaning}
        variable = SubElement(
            variables, "ScalarVariable", kind, name=name, valueReference=str(len(variables))
        )
        SubElement(variable, "Real", real | ({"unit": unit_name} if unit_name else {}))

    for channel in unit.inputs:
        # An optional input that is left open must count as missing, not as a reading of zero.
        meaning = f"{channel.name} as measured{'' if channel.required else ', optional'}; NaN where missing"
        add(f"in_{channel.name}", channel.unit, meaning, "input", start="0" if channel.required else "NaN")
    for column in _outputs(unit):
        add(column.name, column.unit, column.meaning, "output")
    structure = SubElement(root, "ModelStructure")
    for name in ("Outputs", "InitialUnknowns"):
        unknowns = SubElement(structure, name)
        for index in range(len(unit.inputs), len(variables)):
            SubElement(unknowns, "Unknown", index=str(index + 1), dependencies="")
