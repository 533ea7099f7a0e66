"""Exported sources build alone, and give what the replay gives."""

import os
import re
import shutil

import numpy as np
import pytest
from cmake import CMAKE_BIN_DIR

from firmware_bridge.errors import ConfigError, RidewatchError
from monitor.config.loading import load_config
from monitor.export.c_data import Constants
from monitor.export.firmware import export_c
from monitor.export.units import unit_of
from tests.support import floor
from tests.support.exported import METRO, ROOT, Exported, assert_same, level_as_replayed, on_cells, run
from tests.support.isolators import isolator_test
from tests.support.running import ridewatch, run_monitor
from tests.support.track_runs import RATE_HZ, LevelScore, band_pass, rms

LEVEL = "track_uio_vertical"


@pytest.mark.parametrize(("name", "chosen"), [("sideslip", []), ("sideslip_tyre_free", ["speed_m_s"])])
def test_a_car_s_monitor_gives_the_replay_s_numbers(tmp_path, slalom_channels, name, chosen):
    exported = Exported(tmp_path, "sedan", name, float32=False, chosen=chosen)
    channels = {channel.name: slalom_channels[channel.name] for channel in exported.unit.inputs}
    assert ("ax_m_s2" in channels) == (not chosen)
    assert_same(exported.run(channels), run_monitor("sedan", name, channels), 1e-9)


def test_the_isolator_gives_the_replay_s_numbers(tmp_path):
    config, channels, _ = isolator_test(8, vehicle={"slider_sensor": True})
    outputs = Exported(tmp_path, config, "isolator", float32=False).run(channels)
    assert_same(outputs, run_monitor(config, "isolator", channels), 1e-9)


@pytest.mark.parametrize(("float32", "tolerance"), [(False, 1e-9), (True, 1e-3)])
def test_ride_gives_the_replay_s_numbers(tmp_path, float32, tolerance):
    config = load_config("car-body", {"rate_hz": floor.RATE_HZ})
    channels = floor.channels_of(floor.floor(300) @ [[1, 0, 0], [0, 0.8, 0.6], [0, -0.6, 0.8]])
    channels["speed_m_s"] = np.full(300 * floor.RATE_HZ, 20.0)
    outputs, replay = (
        Exported(tmp_path, config, "ride", float32).run(channels),
        run_monitor(config, "ride", channels),
    )
    window = 5 * floor.RATE_HZ
    ends = {name: outputs[name][window - 1 :: window] for name in outputs if name in replay.columns}
    assert len(ends) == 4
    assert_same(ends, replay, tolerance)


@pytest.fixture(scope="module")
def level(tmp_path_factory):
    return Exported(tmp_path_factory.mktemp("level"), METRO, LEVEL, float32=True)


def test_the_level_in_float32_is_close_to_the_truth_and_to_the_replay(level, metro_run):
    with_gravity = {name: values + 9.81 * name.endswith("az") for name, values in metro_run.channels.items()}
    cells = on_cells(level.run(with_gravity))
    score = LevelScore(cells, metro_run)
    assert score.relative_error < 0.06
    assert score.level_within_bounds > 0.95
    assert cells["distance_m"][np.isfinite(cells["level_mm"])][0] < 4.1 * 60 / 3.6
    replay = run_monitor(METRO, LEVEL, metro_run.channels)
    known = np.isfinite(cells["level_mm"])
    theirs_mm = np.interp(cells["distance_m"][known], replay["distance_m"], replay["level_mm"])
    apart_mm, size_mm = (band_pass(mm, 3, 25) for mm in (cells["level_mm"][known] - theirs_mm, theirs_mm))
    assert rms(apart_mm) < 0.01 * rms(size_mm)
    assert level.alarms(with_gravity) == replay.alarms == []


def test_the_level_is_the_replay_s_with_gains_delays_gaps_and_dead_sensors(tmp_path, metro_gains, metro_run):
    sensors = {
        "bogie1_az": {"gain": 1.1, "delay_s": 0.0123},
        "bogie2_gy": {"gain": 0.9},
        "car_rear_az": {"delay_s": -0.007},
    }
    vehicle = {"sensors": sensors, "speed_sensor": {"gain": 1.05, "delay_s": 0.3}}
    config = load_config("metro", {"monitors": {LEVEL: {"top_speed_kmh": 80}}, "vehicle": vehicle})
    channels, time_s = dict(metro_run.channels), np.arange(len(metro_run.channels["speed_m_s"])) / RATE_HZ
    for name, own in (sensors | {"speed_m_s": vehicle["speed_sensor"]}).items():
        channels[name] = own.get("gain", 1) * np.interp(
            time_s - own.get("delay_s", 0), time_s, channels[name]
        )
    channels = spoiled(channels, None, 12, 12.02)
    channels = spoiled(channels, ["bogie1_gy", "bogie2_az", "bogie2_gx"], 16, 99)
    exported = Exported(tmp_path, config, LEVEL, float32=False)
    outputs = exported.run(channels)
    level_mm = level_as_replayed(outputs)
    assert np.isfinite(level_mm[400:]).all()
    assert np.isnan(outputs["distance_m"]).sum() == exported.unit.lag_samples
    np.testing.assert_allclose(
        level_mm, run_monitor(config, LEVEL, channels)["level_mm"][: len(level_mm)], atol=1e-6
    )
    assert LevelScore(on_cells(outputs), metro_run).relative_error < 0.1


def test_the_level_is_not_bridged_in_an_impact(level, metro_run):
    since_s = np.maximum(np.arange(len(metro_run.channels["bogie1_az"])) / RATE_HZ - 12, 0)
    impact = 30 * np.exp(-20 * since_s) * np.cos(200 * since_s) * (since_s > 0)
    struck = [name for name in metro_run.channels if name.startswith("bogie") and name.endswith("az")]
    channels = metro_run.channels | {name: metro_run.channels[name] + impact for name in struck}
    level_mm = level.run(spoiled(channels, struck, 12.025, 12.045))["level_mm"]
    empty = np.isnan(level_mm[level.unit.core.lag_samples + 10 * RATE_HZ :])
    assert np.sum(empty) / RATE_HZ == pytest.approx(4 - 0.63, abs=0.1)


def spoiled(channels, names, from_s, until_s, value=np.nan):
    time_s = np.arange(len(channels["speed_m_s"])) / RATE_HZ
    during = (time_s >= from_s) & (time_s < until_s)
    return channels | {name: np.where(during, value, channels[name]) for name in names or channels}


@pytest.mark.parametrize(
    ("names", "until_s", "value", "gap_s"),
    [
        (["bogie1_az"], 99, np.nan, 0),
        (["bogie2_gy"], 99, np.inf, 0),
        (None, 20.029, np.nan, 0),
        (None, 20.004, 1e30, 0),
        (None, 21, np.nan, 5),
        (["car_front_az"], 22, np.nan, 6),
        (["speed_m_s"], 21.5, np.nan, 0),
        (["speed_m_s"], 22.5, np.nan, 4.5),
    ],
)
def test_the_level_is_right_or_empty_when_samples_are_lost(level, metro_run, names, until_s, value, gap_s):
    outputs = level.run(spoiled(metro_run.channels, names, 20, until_s, value))
    empty = np.isnan(outputs["level_mm"][level.unit.core.lag_samples + 10 * RATE_HZ :])
    # The trailing bogie fills in the first 11 m of a gap.
    assert np.sum(empty) / RATE_HZ == pytest.approx(max(gap_s - 0.63, 0), abs=0.1)
    score = LevelScore(on_cells(outputs), metro_run)
    assert score.relative(3, 25) < 0.15
    assert score.level_within_bounds > 0.95


def test_places_keep_rising_when_the_vehicle_turns_back(level, metro_run):
    there_and_back = {
        name: np.r_[values, values[::-1], values] for name, values in metro_run.channels.items()
    }
    there_and_back["speed_m_s"] *= np.repeat([1, -1, 1], len(metro_run.channels["speed_m_s"]))
    outputs = level.run(there_and_back)
    assert np.nanmin(np.diff(outputs["distance_m"])) >= 0
    assert np.diff(outputs["distance_m"][np.isfinite(outputs["level_mm"])]).min() > 0


@pytest.mark.parametrize("float32", [False, True])
def test_no_bit_of_a_table_is_lost(float32):
    values = np.array([0, -0.0, 1, 10, 0.1, -np.pi * 1e-30, 2.0**100, 1e-44])
    constants = Constants(float32)
    constants.initialiser(values, "table")
    read = [float.fromhex(text) for text in re.findall(r"-?0x[^p]+p[+-]\d+", constants.tables[0])]
    assert read == values.astype(np.float32 if float32 else np.float64).tolist()


def test_the_manual_s_example_builds_with_cmake_from_a_folder_of_two_monitors(tmp_path):
    awkward = load_config("sedan", {"name": "my */ car\n??/"})
    export_c(unit_of(load_config("isolator"), "isolator"), tmp_path / "firmware", float32=True)
    export_c(unit_of(awkward, "sideslip"), tmp_path / "firmware", float32=True)
    manual = (ROOT / "docs" / "export.md").read_text(encoding="utf-8")
    (tmp_path / "main.c").write_text(re.search(r"```c\n(.*?)```", manual, re.DOTALL)[1])
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(user C)\nadd_subdirectory(firmware)\n"
        "add_executable(user main.c)\ntarget_link_libraries(user ridewatch_monitors)\n"
    )
    cmake = shutil.which("cmake", path=CMAKE_BIN_DIR)
    run(cmake, "-S", tmp_path, "-B", tmp_path / "build")
    run(cmake, "--build", tmp_path / "build")
    run(tmp_path / "build" / "user")


def test_an_export_never_spoils_what_is_in_its_folder(tmp_path):
    sideslip = unit_of(load_config("sedan"), "sideslip")
    (tmp_path / "CMakeLists.txt").write_text("mine")
    with pytest.raises(ConfigError, match="holds other files"):
        export_c(sideslip, tmp_path, float32=True)
    assert (tmp_path / "CMakeLists.txt").read_text() == "mine"
    export_c(sideslip, tmp_path / "new", float32=True)
    export_c(sideslip, tmp_path / "new", float32=False)
    with pytest.raises(ConfigError, match="another precision"):
        export_c(unit_of(load_config("isolator"), "isolator"), tmp_path / "new", float32=True)


@pytest.mark.parametrize(
    ("config", "name", "chosen", "cause"),
    [
        ("metro", "damper_health", [], "cannot be exported.*sideslip.*track_uio_vertical"),
        ("sedan", "sideslp", [], "sideslip"),
        ("metro", "sideslip", [], "not for a rail vehicle"),
        ("metro", LEVEL, ["bogie1_azz"], "bogie1_az"),
        ("metro", LEVEL, ["bogie1_az"], "no channels measure the pitch of bogie1"),
    ],
)
def test_what_cannot_be_exported_is_refused(config, name, chosen, cause):
    with pytest.raises(RidewatchError, match=cause):
        unit_of(load_config(config), name, chosen)


def test_sources_are_written_without_any_compiler(tmp_path):
    done = ridewatch("export", "c", "sideslip", "-c", "sedan", "-o", tmp_path, env=os.environ | {"PATH": ""})
    assert done.returncode == 0, done.stderr
    assert re.search(r"Tables take [\d,]+ bytes", done.stdout)
    assert (tmp_path / "sideslip_monitor.c").exists()
