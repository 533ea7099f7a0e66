"""The rig and the daemon as two processes, joined by pseudo-terminals. Nothing here asserts on timing."""

import json
import subprocess
import sys
from contextlib import ExitStack, closing
from xml.etree import ElementTree

import numpy as np
import pytest

from firmware_bridge.can.can_reports import DEFAULT_BASE_ID, Heartbeat, heartbeat_frame
from firmware_bridge.errors import RidewatchError
from firmware_bridge.tally import Tally
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.rig.links import RigBus
from monitor.rig.player import Listener, play
from monitor.rig.sensors import sensors_of
from monitor.rig.wiring import Tick
from tests.support.running import COMMAND, ridewatch, run_monitor, write_log
from tests.support.whole_track import plant_run

SCENARIO = """
config = "metro"
seconds = {seconds}
[rail]
speed_kmh = 72
track.defects = [{{ kind = "level", at_m = 150, size_mm = {size_mm}, length_m = 8 }}]
[[expect]]
subject = "level"
distance_m = 150
by_s = {seconds}
"""
FAULTS = """
[[link_faults]]
link = "can"
kind = "corrupt"
share = 0.01
[[link_faults]]
link = "serial"
kind = "lost"
share = 0.01
"""
VERTICAL = ["--channel", "speed_m_s", "--channel", "bogie?_az", "--channel", "bogie?_g[xy]"]


def run_both(folder, *options, monitor_options=()):
    """Gives the rig's exit code, its JUnit failures by check, and the daemon's summary."""
    with ExitStack() as stack:

        def start(*arguments):
            process = subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=subprocess.PIPE, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        rig = start("rig", "--pace", 50, "--out", folder, *options)
        invitation = next(line for line in rig.stdout if line.startswith("Start the monitor"))
        daemon = start(*invitation.split()[-3:], "--out", folder / "run", *monitor_options)
        rig.communicate(timeout=240)
        daemon.terminate()
        daemon.communicate(timeout=240)
    assert daemon.returncode == 0
    assert not list(folder.glob("*.pty"))
    assert "baud = 921600" not in (folder / "monitor.toml").read_text()  # macOS refuses it on a pty.
    cases = ElementTree.parse(folder / "junit.xml").findall(".//testcase[failure]")
    failures = {case.get("name"): case[0].get("message") for case in cases}
    return rig.returncode, failures, json.loads((folder / "run" / "summary.json").read_text())


def test_a_track_defect_passes_through_lost_and_corrupt_frames(tmp_path):
    (tmp_path / "dip.toml").write_text(SCENARIO.format(seconds=42, size_mm=-22) + FAULTS)
    code, failures, summary = run_both(tmp_path, "--scenario", tmp_path / "dip.toml", *VERTICAL)
    assert (code, failures) == (0, {})
    assert summary["counters"]["rig_bus.short_frames"] > 0
    assert summary["counters"]["rig_line.lost_frames"] > 0


def test_an_alarm_that_never_comes_fails(tmp_path):
    (tmp_path / "smooth.toml").write_text(SCENARIO.format(seconds=8, size_mm=0))
    code, failures, summary = run_both(tmp_path, "--scenario", tmp_path / "smooth.toml")
    assert (code, failures) == (3, {"level alarm at 150 m by 8 s": "never came"})
    assert summary["samples"] == 8 * 200


def test_a_log_arrives_as_it_was_recorded(tmp_path, toy_plug_ins, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", sys.path[0])
    speed_m_s = 20 + np.sin(np.arange(400) / 30)
    log = write_log(tmp_path / "log.csv", 1000 + np.arange(400) / 200, {"speed_m_s": speed_m_s})
    code, *_ = run_both(tmp_path, "--log", log, "--config", "metro", monitor_options=["--only", "overspeed"])
    assert code == 0
    arrived = np.loadtxt(tmp_path / "run" / "overspeed.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(arrived[:, 1], speed_m_s, atol=0.0026)


def test_the_track_measured_live_is_that_of_a_replay(tmp_path):
    sensors = sensors_of(load_config("metro").vehicle)
    channels = plant_run("metro", 20, speed_kmh=72).only(
        lambda name: name.startswith(("bogie1", "ws1", "ws2"))
    )
    # In the sensors' own steps, so that the wires carry the log unchanged.
    steps = {name: sensors[name].resolution for name in channels}
    wired = {name: np.round(values / steps[name]) * steps[name] for name, values in channels.items()}
    log = write_log(tmp_path / "log.csv", np.arange(20 * 200) / 200, wired)
    run_both(tmp_path, "--log", log, "--config", "metro", monitor_options=["--only", "track"])
    live = np.genfromtxt(tmp_path / "run" / "track.csv", delimiter=",", names=True)
    replayed = run_monitor("metro", "track", wired)
    for name in ("distance_m", "level_mm", "alignment_mm", "cross_level_mm"):
        assert np.isfinite(live[name]).mean() > 0.9
        np.testing.assert_allclose(live[name], replayed[name], atol=1e-3, err_msg=name)


def test_silence_on_the_bus_is_no_pass(tmp_path):
    done = ridewatch("rig", "--config", "sedan", "--can", "virtual:0", "--wait-s", 0.05, "--out", tmp_path)
    assert done.returncode == 3
    assert "No heartbeat came" in (tmp_path / "junit.xml").read_text()


def test_a_monitor_that_stops_or_whose_alarm_is_lost_fails():
    ids = range(DEFAULT_BASE_ID, DEFAULT_BASE_ID + 8)
    with (
        closing(RigBus("virtual", "stops", {}, Tally("rig"), ids)) as bus,
        closing(RigBus("virtual", "stops", {}, Tally("monitor"))) as monitor,
    ):
        listener = Listener(bus, DEFAULT_BASE_ID, print)
        monitor.write([heartbeat_frame(DEFAULT_BASE_ID, Heartbeat("waiting", 0, None))])
        listener.await_heartbeat(60)
        monitor.write([heartbeat_frame(DEFAULT_BASE_ID, Heartbeat("stopped", 1, 2.0))])
        playback = play((Tick(float(second), [], b"") for second in range(60)), 1000, bus, None, listener)
    assert playback.failure == "The monitor stopped 2.0 s into the run."
    assert [check.passed for check in listener.checks(60)] == [False, False]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--config", "sedan", "--can", "can0"], "--can takes INTERFACE:CHANNEL"),
        (["--config", "sedan", "--serial", "absent"], "cannot open absent"),
        (["--config", "sedan", "--channel", "az*"], "--channel: there is no channel"),
        (["--scenario", "metro-dip", "--serial", "absent"], "they come back on CAN"),
        (["--scenario", "metro-dib"], "did you mean 'metro-dip'"),
    ],
)
def test_mistakes_are_named(tmp_path, monkeypatch, options, complaint):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    with pytest.raises(RidewatchError, match=complaint):
        app(["rig", *options])


def test_the_demo_finds_its_dip(tmp_path):
    done = ridewatch("demo", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    (alarm,) = map(json.loads, (tmp_path / "out/demo/alarms.jsonl").read_text().splitlines())
    assert alarm["distance_m"] == pytest.approx(430, abs=2)
    assert f"at {alarm['distance_m']:.1f} m. It really is at 430.0 m" in done.stdout
    assert "Longitudinal level defect" in (tmp_path / "out/demo/report.html").read_text()
