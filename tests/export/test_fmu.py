"""FMPy, an importer by other hands, validates and runs the units."""

import ctypes
import os
import zipfile
from contextlib import contextmanager
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from monitor.config.loading import load_config
from monitor.export.fmu import export_fmu
from monitor.export.units import unit_of
from tests.support.driving import bend_with_ice
from tests.support.exported import WARNINGS, assert_same, decided_s, run, simulate_fmu
from tests.support.running import ridewatch, run_monitor


@pytest.fixture(scope="module")
def sideslip(tmp_path_factory):
    path = tmp_path_factory.mktemp("fmu") / "sideslip.fmu"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CFLAGS", "-O0")  # Several times quicker to build.
        export_fmu(unit_of(load_config("sedan", {"name": 'my <&"\x01 car'}), "sideslip"), path)
    return str(path)


@contextmanager
def started(path, folder):
    description = fmpy.read_model_description(path)
    unit = fmpy.instantiate_fmu(fmpy.extract(path, folder), description)
    unit.setupExperiment(startTime=100)
    unit.enterInitializationMode()
    unit.exitInitializationMode()
    yield unit, {variable.name: variable.valueReference for variable in description.modelVariables}
    unit.terminate()
    unit.freeInstance()


def test_it_is_valid_and_describes_itself(sideslip):
    assert validate_fmu(sideslip) == []
    variables = {variable.name: variable for variable in fmpy.read_model_description(sideslip).modelVariables}
    assert (variables["in_speed_m_s"].unit, variables["fy_rear_left_N"].unit) == ("m/s", "N")
    assert all(variable.description for variable in variables.values())
    assert not [name for name in zipfile.ZipFile(sideslip).namelist() if name.endswith((".py", ".pyc"))]


def test_it_gives_the_replay_s_numbers(sideslip, slalom_channels):
    assert_same(
        simulate_fmu(sideslip, slalom_channels), run_monitor("sedan", "sideslip", slalom_channels), 1e-9
    )


def test_it_raises_and_clears_the_replay_s_alarm(sideslip):
    channels = bend_with_ice().channels
    raised, cleared = run_monitor("sedan", "sideslip", channels).alarms
    alarm = simulate_fmu(sideslip, channels, alarms=True)
    changes = np.flatnonzero(np.diff(alarm["alarm_friction_active"], prepend=0))
    assert (changes / 100).tolist() == [decided_s(raised), decided_s(cleared)]
    at_first = {name.removeprefix("alarm_friction_"): values[changes[0]] for name, values in alarm.items()}
    assert (at_first["count"], at_first["severity"], at_first["limit"]) == (1, 1, 0.6)
    assert any(
        at_first["value"] == pytest.approx(raised.evidence.get(f"friction_{side}"))
        for side in ("left", "right")
    )
    assert 0 < at_first["sigma"] < 0.6 - at_first["value"]
    assert np.isnan(at_first["distance_m"])


def test_shorter_steps_and_an_open_optional_input_are_understood(sideslip, slalom_channels):
    channels = {name: values[:600] for name, values in slalom_channels.items() if name != "ax_m_s2"}
    outputs, replay = (
        simulate_fmu(sideslip, channels, steps_a_sample=3),
        run_monitor("sedan", "sideslip", channels),
    )
    assert_same({name: outputs[name] for name in ("sideslip_rad", "sideslip_sigma_rad")}, replay, 1e-9)


def test_a_saved_state_and_a_reset_repeat_the_run(sideslip, tmp_path):
    with started(sideslip, tmp_path) as (unit, at):

        def turn(start_s):
            unit.setReal([at["in_speed_m_s"], at["in_steer_rad"], at["in_yaw_rate_rad_s"]], [20, 0.01, 0.02])
            for step in range(50):
                unit.doStep(start_s + step / 100, 0.01)
            return unit.getReal([at["sideslip_rad"]])[0]

        first = turn(100)
        saved = unit.getFMUstate()
        second = turn(100.5)
        unit.setFMUstate(saved)
        assert turn(100.5) == second != first
        unit.freeFMUstate(saved)
        unit.reset()
        assert np.isnan(unit.getReal([at["sideslip_rad"]])[0])
        assert turn(0) == first


def test_misuse_is_an_error_and_a_long_step_a_warning(sideslip, tmp_path, capfd):
    with started(sideslip, tmp_path) as (unit, at):
        for misuse in (
            lambda: unit.setReal([at["sideslip_rad"]], [1]),
            lambda: unit.getReal([len(at)]),
            lambda: unit.getInteger([0]),
            lambda: unit.doStep(100, -1),
            lambda: unit.doStep(100, np.inf),
            lambda: unit.doStep(50, 0.01),
        ):
            with pytest.raises(FMICallException):
                misuse()
        unit.doStep(100, 0.1)
        unit.doStep(100.1, 0.1)
    assert capfd.readouterr().out.count("longer than a sample") == 1


def linked_names(folder, *objects):
    """The project's own that they define or use, but for weak ones."""
    rows = (
        line.split() for line in run("nm", "-g", *objects, cwd=folder).decode().splitlines() if " " in line
    )
    return {name for *_, kind, name in rows if kind != "W" and (kind != "U" or "rw_" in name)}


def test_every_name_in_its_sources_has_the_unit_s_prefix_or_the_importer_s(sideslip, tmp_path):
    sources = Path(fmpy.extract(sideslip, tmp_path), "sources")
    run("cc", "-std=c11", *WARNINGS, "-fPIC", "-I.", "-c", *sources.rglob("*.c"), cwd=sources)
    objects = list(sources.glob("*.o"))
    assert {name.partition("_")[0] for name in linked_names(sources, *objects)} == {"sideslip"}
    run("cc", "-shared", *objects, "-lm", "-o", "unit.so", cwd=sources)
    library = ctypes.CDLL(sources / "unit.so")
    for name in ("fmi2GetVersion", "sideslip_fmi2GetVersion"):
        assert ctypes.CFUNCTYPE(ctypes.c_char_p)((name, library))() == b"2.0"

    own = ("fmu.c", "sideslip_monitor.c")
    run("cc", "-std=c11", *WARNINGS, "-I.", "-DFMI2_FUNCTION_PREFIX=car_", "-c", *own, cwd=sources)
    names = linked_names(sources, "fmu.o", "sideslip_monitor.o")
    assert "car_fmi2DoStep" in names
    assert {name.partition("_")[0] for name in names} == {"car"}


@pytest.mark.parametrize(("compiler", "cause"), [("no-such-cc", "was not found"), ("false", "failed")])
def test_a_missing_or_broken_compiler_gets_one_sentence(tmp_path, compiler, cause):
    done = ridewatch(
        "export",
        "fmu",
        "sideslip",
        "-c",
        "sedan",
        "-o",
        tmp_path / "a.fmu",
        env=os.environ | {"CC": compiler},
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert f"C compiler {compiler} {cause}" in done.stderr
    assert not list(tmp_path.iterdir())
