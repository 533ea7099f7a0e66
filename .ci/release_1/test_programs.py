"""Programs written against release 1 keep working."""

import json
import re
import subprocess
from collections import defaultdict

import pytest

PUBLIC_HEADERS = ("common", "model", "kalman", "unscented", "implicit", "fixed_gain", "bank")
SIGNATURES = """
import inspect, json, ridewatch
found = {}
for name in ridewatch.__all__:
    thing = getattr(ridewatch, name)
    members = [(f"{name}.{key}", getattr(thing, key, None)) for key in dir(thing) if key[0] != "_"]
    for path, member in [(name, thing), *members]:
        try:
            parameters = inspect.signature(member).parameters.values()
        except (TypeError, ValueError):
            parameters = []
        found[path] = [
            (p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR"))
            for p in parameters
        ]
print(json.dumps(found))
"""
USER_PROJECT = """
cmake_minimum_required(VERSION 3.20)
project(user C)
find_package(ridewatch REQUIRED)
file(GLOB programs *.c)
foreach(source IN LISTS programs)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_compile_options(${name} PRIVATE
    -Werror=implicit-function-declaration -Werror=incompatible-pointer-types)
  target_link_libraries(${name} ridewatch::core)
endforeach()
"""


def surface(release):
    (listing,) = (release.source / "tests").rglob("surface.txt")
    return listing.read_text().splitlines()


def examples(release, page, language):
    text = (release.source / "docs" / page).read_text(encoding="utf-8")
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def test_no_name_key_or_preset_has_left_the_list_that_the_tests_hold(old, new):
    assert not set(surface(old)) - set(surface(new))


def test_every_python_name_takes_its_old_arguments(old, new):
    before, after = (json.loads(release.run("python", "-c", SIGNATURES)) for release in (old, new))
    assert not before.keys() - after.keys()
    for name, parameters in before.items():
        by_place = [key for key, kind, _ in parameters if kind.startswith("POSITIONAL")]
        assert [key for key, kind, _ in after[name] if kind.startswith("POSITIONAL")][
            : len(by_place)
        ] == by_place
        assert {key for key, *_ in parameters} <= {key for key, *_ in after[name]}, name
        required = [{key for key, _, needed in given if needed} for given in (parameters, after[name])]
        assert required[1] <= required[0], name


def test_every_command_takes_its_old_flags(old, new):
    flags = defaultdict(list)
    for line in surface(old):
        if line.startswith("ridewatch") and " -" in line:
            command, flag = line.rsplit(" ", 1)
            flags[command].append(flag)
    assert flags
    for command, wanted in flags.items():
        words = command.split()[1:]
        shown = re.findall(r"--?[\w-]+", new(*words, "--help"))
        for hidden in set(wanted) - set(shown):
            assert "No such option" not in new(*words, "--help", hidden, check=False), f"{command} {hidden}"


def test_the_manual_s_filters_run(old, new, tmp_path):
    (tmp_path / "square.c").write_text(examples(old, "filters.md", "c")[0])
    include = new.source / "core_c" / "include"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-I", include, "square.c", "-o", "square.so"], cwd=tmp_path, check=True
    )
    new.run("python", "-c", "\n".join(examples(old, "filters.md", "python")), cwd=tmp_path)


@pytest.mark.parametrize(
    ("page", "then"),
    [
        ("rail-model.md", "print('it gave', part.d.shape[0], 'outputs')"),
        (
            "rail-plant.md",
            "print('it gave', len({'speed_m_s', 'bogie1_ay'} & set(result.channels)), 'outputs')",
        ),
    ],
)
def test_the_manual_s_rail_model_and_plant_import_and_run(old, new, page, then, tmp_path):
    (example,) = examples(old, page, "python")
    example = example.replace("seconds=60", "seconds=2").replace("    ...", "    break") + then
    (tmp_path / "log.csv").write_text("time_s,speed_m_s\n0,20\n0.005,20\n0.01,20\n")
    replay = ("replay", "log.csv", "--config", "coach", "--only", "manual", "--only", "sensors")
    assert "it gave 2 outputs" in new(*replay, cwd=tmp_path, EXAMPLE=example)


def test_c_programs_build_against_the_installed_library_and_run(old, new, tmp_path):
    """The manual's example, and release 1's own tests of the public headers."""
    (user := tmp_path / "user").mkdir()
    (user / "CMakeLists.txt").write_text(USER_PROJECT)
    (user / "manual.c").write_text(examples(old, "filters.md", "c")[1])
    for path in (old.source / "core_c" / "tests").iterdir():
        included = set(re.findall(r"ridewatch/(\w+)\.h", path.read_text()))
        if path.suffix == ".h" or (
            path.stem.removeprefix("test_") in PUBLIC_HEADERS and included <= {*PUBLIC_HEADERS}
        ):
            (user / path.name).write_text(path.read_text())
    for arguments in (
        ("-S", new.source / "core_c", "-B", "core", "-DRIDEWATCH_TESTS=OFF"),
        ("--build", "core"),
        ("--install", "core", "--prefix", "prefix"),
        ("-S", "user", "-B", "built", f"-DCMAKE_PREFIX_PATH={tmp_path / 'prefix'}"),
        ("--build", "built"),
    ):
        new.run("cmake", *arguments, cwd=tmp_path)
    programs = [tmp_path / "built" / source.stem for source in user.glob("*.c")]
    assert len(programs) >= 5
    for program in programs:
        subprocess.run([program], check=True)

    def names(folder):
        text = "".join((folder / "ridewatch" / f"{name}.h").read_text() for name in PUBLIC_HEADERS)
        code = re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)
        return set(re.findall(r"\b(?:rw|RW)_\w+", code))

    assert not names(old.source / "core_c" / "include") - names(tmp_path / "prefix" / "include")
