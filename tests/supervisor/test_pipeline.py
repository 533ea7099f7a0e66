import numpy as np
import pytest

from firmware_bridge.errors import InputError
from monitor.config.loading import load_config
from monitor.framework.bundle import cache_folder
from monitor.supervisor.pipeline import Pipeline
from tests.support.running import run_monitors

SPEED = {"speed_m_s": np.array([10, 31, np.nan, 20, 32.0])}

pytestmark = pytest.mark.usefixtures("toy_plug_ins")


@pytest.mark.parametrize("block_samples", [1, 2, 100])
def test_a_monitor_reads_what_its_dependency_adds_and_is_flushed(block_samples):
    runs = run_monitors("sedan", ["follower"], SPEED, block_samples=block_samples)
    np.testing.assert_array_equal(runs["follower"]["doubled_m_s"], 2 * SPEED["speed_m_s"])


def test_a_dependency_raises_alarms_only_when_it_was_chosen_too():
    assert run_monitors("sedan", ["follower"], SPEED)["overspeed"].alarms == []
    assert len(run_monitors("sedan", ["follower", "overspeed"], SPEED)["overspeed"].alarms) == 2


def test_a_missing_channel_is_named_with_the_input_and_the_monitor():
    with pytest.raises(InputError, match=r"drive\.csv has no channel speed_m_s, which overspeed needs"):
        Pipeline(load_config("sedan"), ["overspeed"]).start(["steer_rad"], "drive.csv")


def test_gains_are_designed_once_and_again_when_inputs_change_or_the_cache_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("RIDEWATCH_CACHE", str(tmp_path / "cache"))
    designs = []

    def start(**changes):
        Pipeline(load_config("sedan", changes), ["overspeed"]).start(["speed_m_s"], "log", designs.append)
        return len(designs)

    assert (start(), start()) == (1, 1)
    (stored,) = cache_folder().iterdir()
    stored.write_bytes(stored.read_bytes()[:-1] + b"\xff")
    assert (start(), start()) == (2, 2)
    assert start(vehicle={"mass_kg": 999}) == 3


def test_a_cache_that_cannot_be_written_only_warns(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RIDEWATCH_CACHE", str(tmp_path / "file"))
    assert len(run_monitors("sedan", ["overspeed"], SPEED)["overspeed"]["time_s"]) == 5
    assert "RIDEWATCH_CACHE" in caplog.text
