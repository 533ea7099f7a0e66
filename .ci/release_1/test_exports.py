"""Programs written against release 1's exported headers and FMU variables keep working."""

import re
import subprocess
import zipfile
from xml.etree import ElementTree

import pytest

PROGRAM = """
#include "{name}_monitor.h"

{same_numbers}

int main(void) {{
    static {name}_monitor monitor;
    rw_real inputs[{NAME}_INPUTS] = {{0}}, outputs[{NAME}_OUTPUTS];
    return {name}_init(&monitor) != RW_OK || {name}_step(&monitor, inputs, outputs) != RW_OK;
}}
"""
SLOW_METRO = 'extends = "metro"\n[monitors.track_uio_vertical]\ntop_speed_kmh = 10\n'


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("sideslip", "sedan"),
        ("sideslip_tyre_free", "sedan"),
        ("isolator", "isolator"),
        ("track_uio_vertical", "metro.toml"),
    ],
)
def test_every_input_and_output_keeps_its_name_and_number(old, new, tmp_path, name, config):
    (tmp_path / "metro.toml").write_text(SLOW_METRO)
    for release, folder in ((old, "old"), (new, "new")):
        release("export", "c", name, "--config", config, "--out", folder, cwd=tmp_path, PATH="")
    enums = re.findall(r"(?s)enum \w+ \{(.*?)\}", (tmp_path / "old" / f"{name}_monitor.h").read_text())
    assert len(enums) == 2
    numbers = [pair for enum in enums for pair in enumerate(re.findall(r"(?m)^ +(\w+)", enum))]
    same = "\n".join(f'_Static_assert({constant} == {at}, "{constant}");' for at, constant in numbers)
    folder = tmp_path / "new"
    (folder / "main.c").write_text(PROGRAM.format(name=name, NAME=name.upper(), same_numbers=same))
    subprocess.run(["cc", "-std=c11", "-Icore", *folder.rglob("*.c"), "-lm"], cwd=folder, check=True)
    subprocess.run([folder / "a.out"], check=True)


def test_every_variable_of_an_fmu_keeps_its_name_and_reference(old, new, tmp_path):
    found = []
    for release in (old, new):
        release("export", "fmu", "sideslip", "--config", "sedan", cwd=tmp_path, CFLAGS="-O0")
        with zipfile.ZipFile(tmp_path / "sideslip.fmu") as unit:
            variables = ElementTree.fromstring(unit.read("modelDescription.xml")).iter("ScalarVariable")
        found.append({(v.get("name"), v.get("valueReference"), v.get("causality")) for v in variables})
    assert found[0] and found[0] <= found[1]
