import json

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.rig.scenario import ready_scenarios
from monitor.testbed.scenarios import load_scenario
from tests.support.running import ridewatch
from tests.support.simulating import simulate


@pytest.mark.parametrize("name", ready_scenarios())
def test_ready_scenarios_load(name):
    assert load_scenario(name)[0].description


def test_the_third_step_steer_works_the_tyres_on_uneven_friction():
    truth = simulate("step-steer-3").truth["truth"]
    assert truth["friction_left"] - truth["friction_right"] == pytest.approx(0.15)
    assert truth["ay_m_s2"][-1] / 9.81 == pytest.approx(0.45, abs=0.05)


def test_a_scenario_finds_its_configuration_beside_it(tmp_path):
    (tmp_path / "car.toml").write_text('extends = "sedan"\nrate_hz = 50\n')
    (tmp_path / "run.toml").write_text('config = "car.toml"\nseconds = 2\n[road]\nsteer_deg = 1\n')
    run = simulate(tmp_path / "run.toml", speed_kmh=72)
    assert len(run.time_s) == 100
    assert run.channels["speed_m_s"].mean() == pytest.approx(20, rel=0.01)
    assert run.channels["steer_rad"].mean() == pytest.approx(np.radians(1), abs=0.002)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("format_version = 2", "key format_version"),
        ("second = 3", "did you mean 'seconds'"),
        ("seconds = 1e9", "key seconds: at 100 Hz a run lasts"),
        ("[road]\nspeed_kmh = [[2, 10], [1, 20]]", "key road.speed_kmh: .*rising times"),
        ("[sensors.'az*']\noffset = 1", "there is no channel 'az\\*'"),
        ("[[sensor_faults]]\nchannel = 'ay'\nkind = 'dead'", r"sensor_faults\[0\].channel: there is no"),
        ("[[link_faults]]\nlink = 'can'\nkind = 'clock_drift'", "ppm"),
        ("[[expect]]\nsubject = 'level'", r"expect\[0\].by_s: this value is required"),
    ],
)
def test_mistakes_name_the_file_and_the_key(tmp_path, text, complaint):
    (tmp_path / "run.toml").write_text(f'config = "sedan"\n{text}\n')
    with pytest.raises(ConfigError, match=f"run.toml.*{complaint}"):
        load_scenario(tmp_path / "run.toml")


def test_the_command_writes_what_was_simulated(tmp_path):
    (tmp_path / "run.toml").write_text(
        'config = "racer"\n[[sensor_faults]]\nchannel = "ay_m_s2"\nkind = "dead"\nfrom_s = 1\n'
    )
    done = ridewatch("simulate", "--scenario", tmp_path / "run.toml", "--seconds", 2, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    log = np.genfromtxt(tmp_path / "log.csv", delimiter=",", names=True)
    for channel, values in simulate(tmp_path / "run.toml", seconds=2).channels.items():
        np.testing.assert_allclose(log[channel], values, rtol=1e-6)
    assert np.isnan(log["ay_m_s2"]).sum() == 100
    assert json.loads((tmp_path / "simulation.json").read_text())["files"] == ["log.csv", "truth.csv"]
