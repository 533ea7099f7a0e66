"""The daemon as an operator and a service manager meet it."""

import errno
import json
import logging
import os
import signal
import socket
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.errors import RidewatchError
from monitor.cli.main import app
from monitor.daemon.log import daemon_log
from monitor.outputs.store.claim import Claim
from tests.support.daemons import PATIENCE_S, eventually
from tests.support.fragile_monitors import FAILS_AT, MARKS_AT
from tests.support.running import ridewatch


@pytest.fixture
def command(vehicle, capsys):
    def call(*words):
        app([*map(str, words), "--out", str(vehicle.out)], standalone_mode=False)
        return capsys.readouterr().out

    return call


def seen(folder):
    return np.loadtxt(folder / "learner.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1]


def test_an_alarm_outlives_a_kill_and_is_handled_while_the_daemon_runs(vehicle, command):
    vehicle.start()
    vehicle.drive(40)
    number = vehicle.hear("alarm")["alarm"]["alarm_id"]
    vehicle.stop(kill=True)
    assert "learner/speed: <b>Fast</b>" in command("alarms", "list")
    with pytest.raises(RidewatchError, match="No daemon is running"):
        command("status")

    vehicle.start()
    eventually(lambda: not vehicle.alarms()[0]["confirmed"])
    assert "acknowledged, unconfirmed" in command("alarms", "acknowledge", number, "--note", "seen")
    vehicle.drive(40)
    assert vehicle.hear("alarm")["alarm"]["alarm_id"] == number
    assert all(word in command("status") for word in ("wheel", "learner", "acknowledged", vehicle.url))
    with pytest.raises(RidewatchError, match="Another `ridewatch run` is using"):
        Claim(vehicle.out)

    command("alarms", "shelve", number, "--hours", 1)
    vehicle.drive(20)
    assert vehicle.stop() == 0
    assert [line["event"] for line in vehicle.log if "event" in line] == ["ready", "alarm", "stopped"]
    (alarm,) = json.loads(command("alarms", "show", number, "--json"))["alarms"]
    story = ["raised", "unconfirmed", "acknowledged", "raised", "shelved for 1 h", "cleared"]
    assert [entry["what"] for entry in alarm["history"]] == story
    assert "closed" in command("alarms", "unshelve", number)
    assert "learner" not in command("alarms", "list")


def test_reloads_keep_the_monitoring_whole_and_learned_values_last(vehicle):
    vehicle.start()
    vehicle.drive(20, 1)
    vehicle.configure(monitors="learner = { limit_ms = 5 }")
    vehicle.process.send_signal(signal.SIGHUP)
    assert "did you mean 'limit_m_s'" in vehicle.hear("reload_refused")["message"]

    vehicle.configure(monitors="learner = {}\nfragile = {}")
    vehicle.process.send_signal(signal.SIGHUP)
    vehicle.drive(20, 1)
    assert "without a gap" in vehicle.hear("reloaded")["message"]
    vehicle.drive(FAILS_AT, 1)
    assert vehicle.hear("alarm")["alarm"]["subject"] == "fragile"
    metrics = vehicle.get("metrics")
    assert 'ridewatch_frames_lost_total{source="wheel"} 0.0' in metrics
    assert 'ridewatch_events_total{kind="reloads_refused",owner="daemon"} 1.0' in metrics
    assert "ridewatch_latency_seconds_count 0.0" not in metrics

    vehicle.configure(port=vehicle.out / "absent")
    vehicle.process.send_signal(signal.SIGHUP)
    assert "absent" in vehicle.hear("reload_refused")["message"]
    vehicle.hear("ready")
    vehicle.drive(20, 1)
    assert vehicle.stop() == 0
    parts = [*sorted((vehicle.out / "earlier").iterdir()), vehicle.out]
    np.testing.assert_array_equal(np.concatenate([seen(part) for part in parts]), np.arange(1, 401))


def test_the_place_outlasts_all_but_a_stop_by_hand_and_a_new_start_m(vehicle):
    def place_after_100_m():
        vehicle.drive(0)
        vehicle.drive(20, 5)
        vehicle.drive(MARKS_AT, 0.01)
        vehicle.drive(0)
        return float(vehicle.hear("alarm")["alarm"]["message"].split()[3])

    vehicle.configure(monitors="learner = {}\nfragile = {}")
    vehicle.start()
    assert place_after_100_m() == 100
    assert vehicle.stop() == 0
    vehicle.start()
    assert place_after_100_m() == 200
    vehicle.process.send_signal(signal.SIGINT)
    assert vehicle.process.wait(PATIENCE_S) == vehicle.stop() == 0
    vehicle.start()
    assert place_after_100_m() == 100

    vehicle.config.write_text(vehicle.config.read_text() + "[line]\nstart_m = 7000\n")
    vehicle.process.send_signal(signal.SIGHUP)
    vehicle.hear("reloaded")
    assert place_after_100_m() == 7100
    assert vehicle.stop() == 0
    assert seen(vehicle.out)[-1] == vehicle.sent


def test_systemd_hears_of_readiness_progress_and_the_stop(vehicle, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(PATIENCE_S)
        vehicle.start(NOTIFY_SOCKET=str(tmp_path / "notify"), WATCHDOG_USEC="2000000")
        assert manager.recv(999) == b"READY=1\nSTATUS=Listening to wheel"
        assert [manager.recv(999) for _ in range(2)] == [b"WATCHDOG_USEC=2000000", b"WATCHDOG=1"]
        vehicle.configure(name="another")
        vehicle.process.send_signal(signal.SIGHUP)
        for news in (b"WATCHDOG_USEC=180000000", b"WATCHDOG_USEC=2000000", b"WATCHDOG=1"):
            assert news in iter(lambda: manager.recv(999), None)
        assert vehicle.stop() == 0
        assert b"STOPPING=1" in iter(lambda: manager.recv(999), None)


def test_a_service_waits_for_an_absent_source_and_a_plain_run_refuses_it(vehicle, tmp_path):
    port = tomllib.loads(vehicle.config.read_text())["sources"]["wheel"]["port"]
    vehicle.configure(port=tmp_path / "late")
    refused = ridewatch(
        "run", "-c", vehicle.config, "-o", vehicle.out, env={**os.environ, "PYTHONPATH": sys.path[0]}
    )
    assert refused.returncode == 1 and "Source wheel cannot open" in refused.stderr

    vehicle.start(NOTIFY_SOCKET=str(tmp_path / "notify"))
    assert "keeps trying: no such file" in eventually(lambda: vehicle.status()["sources"][0]["message"])
    (tmp_path / "late").symlink_to(port)
    eventually(lambda: vehicle.drive(20) or vehicle.status()["sources"][0]["state"] == "ok")


def test_a_disk_that_takes_nothing_stops_no_monitoring(vehicle):
    vehicle.configure(daemon="recordings_mb = 10")
    vehicle.start(prefix=["prlimit", "--fsize=0"], PYTHONDONTWRITEBYTECODE="1")
    vehicle.drive(40)
    eventually(lambda: vehicle.status()["samples"])
    assert vehicle.stop() == 0
    alarms = {line["alarm"]["subject"]: line["alarm"] for line in vehicle.log if "alarm" in line}
    assert alarms["speed"]["stored"] is False
    assert "state.sqlite cannot be written" in alarms["disk"]["message"]


def test_a_read_only_folder_can_be_claimed(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    with monkeypatch.context() as patched:
        for change in ("unlink", "touch", "write_text"):
            patched.setattr(Path, change, refuse)
        (claim := Claim(tmp_path)).publish("http://127.0.0.1:1/")
    assert claim.token
    claim.close()


def test_an_odd_line_does_not_end_the_log(capsys):
    with daemon_log(as_json=True):
        logger = logging.getLogger("ridewatch")
        logger.info("odd", extra={"alarm": {"sizes": np.zeros(1)}})
        logger.info("unprintable", extra={"alarm": {(1, 2): 3}})
        logger.info("next")
    assert [json.loads(line)["message"] for line in capsys.readouterr().out.splitlines()] == ["odd", "next"]
