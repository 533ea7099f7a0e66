"""The commands as a user meets them: exit codes, files, and errors of one sentence."""

import gzip
import json
import re
import sys

import numpy as np
import pytest

from monitor.cli.main import main
from monitor.cli.status import _print_status
from tests.support.fragile_monitors import Learner
from tests.support.running import write_log
from tests.support.toy_monitors import Overspeed

SAMPLES = 600


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(line):
        monkeypatch.setattr(sys, "argv", ["ridewatch", *line.split()])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def drive(tmp_path):
    noise = np.random.default_rng(1).normal(0, 1e-3, (5, SAMPLES))
    names = ("speed_m_s", "steer_rad", "yaw_rate_rad_s", "ax_m_s2", "ay_m_s2")
    channels = dict(zip(names, noise, strict=True))
    channels["speed_m_s"] += 20
    return write_log(tmp_path / "drive.csv", np.arange(SAMPLES) / 100, channels)


def assert_refused(result, *parts):
    code, _, error = result
    assert code == 1
    assert error.count("\n") == 1
    assert all(part in error for part in parts), error


def test_a_newcomer_goes_from_init_through_check_to_replay(command, drive, tmp_path):
    assert command("init car.toml --config sedan")[0] == 0
    code, printed, _ = command("check --config car.toml --log drive.csv")
    assert code == 0
    assert all(word in printed for word in ("sideslip", "needs", "observes", "ready"))
    code, printed, _ = command("replay drive.csv --config car.toml --out result")
    assert code == 0
    assert "no alarms" in printed
    assert len((tmp_path / "result" / "sideslip.csv").read_text().splitlines()) == SAMPLES + 1


def test_a_parked_car_is_neither_ready_nor_free_of_alarms(command, drive, tmp_path):
    table = np.genfromtxt(drive, delimiter=",", names=True)
    table["speed_m_s"] -= 20
    write_log(drive, table["time_s"], {name: table[name] for name in table.dtype.names[1:]})
    code, printed, _ = command("check -c sedan --log drive.csv")
    assert code == 0
    assert "ready" not in printed and "nothing could be judged in 6 s: too slow" in printed
    code, printed, _ = command("replay drive.csv -c sedan --out result")
    assert code == 0
    for text in (printed, (tmp_path / "result" / "report.html").read_text()):
        assert "no alarms" not in text.lower()
        assert "Nothing could be judged" in text and "too slow" in text
    summary = json.loads((tmp_path / "result" / "summary.json").read_text())
    assert summary["nothing_judged"]
    parked = {"unit": "s", "total": 6, "judged": 0, "not_judged": {"too slow": 6}}
    assert summary["coverage"]["sideslip"] == parked


def test_check_is_not_ready_to_observe_nothing(command, tmp_path):
    write_log(tmp_path / "few.csv", np.arange(50) / 200, {"car_front_az": np.zeros(50)})
    _, printed, _ = command("check -c coach --only damper_health --log few.csv")
    assert "ready" not in printed and "it observes nothing" in printed


def test_a_monitor_that_cannot_be_made_or_started_hides_no_other(command, drive, toy_plug_ins, monkeypatch):
    monkeypatch.setattr(Overspeed, "start", lambda *_: 1 / 0)
    monkeypatch.setattr(Learner, "__init__", lambda *_: [][0])
    result = command(
        "check -c sedan --log drive.csv --only learner --only follower --only track --only sideslip"
    )
    assert_refused(result, "overspeed, follower, learner, track cannot run")
    parts = {part.split()[0].rstrip(":"): part for part in re.split(r"\n\n+", result[1].strip())}
    assert "ready" in parts["sideslip"] and "judged" in parts["sideslip"]
    assert "IndexError" in parts["learner"] and "ZeroDivisionError" in parts["overspeed"]
    assert "depends on overspeed" in parts["follower"] and "not for a road vehicle" in parts["track"]


def test_init_never_overwrites(command, tmp_path):
    (tmp_path / "ridewatch.toml").write_text("mine")
    assert_refused(command("init"), "ridewatch.toml", "exists")
    assert (tmp_path / "ridewatch.toml").read_text() == "mine"


def test_a_missing_channel_is_named_and_nothing_is_written(command, drive, tmp_path):
    drive.write_text(drive.read_text().replace("steer_rad", "wheel"))
    assert_refused(command("replay drive.csv --config sedan --out result"), "drive.csv", "steer_rad")
    assert not (tmp_path / "result").exists()
    code, printed, _ = command("check --config sedan --log drive.csv")
    assert code == 1
    assert "steer_rad" in printed.split("cannot run")[1]


def test_a_wrong_unit_is_named(command, drive, tmp_path):
    (tmp_path / "car.toml").write_text('extends = "sedan"\nchannels.speed_m_s.unit = "furlongs"')
    assert_refused(command("replay drive.csv -c car.toml"), "car.toml", "channels.speed_m_s.unit", "furlongs")


def test_an_empty_or_absent_log_is_named(command, tmp_path):
    (tmp_path / "empty.csv").touch()
    assert_refused(command("replay empty.csv -c sedan"), "empty.csv", "empty")
    assert_refused(command("replay absent.csv -c sedan"), "absent.csv")


def test_a_cut_log_keeps_its_good_part(command, drive, tmp_path):
    packed = gzip.compress(drive.read_bytes())
    (tmp_path / "cut.csv.gz").write_bytes(packed[: len(packed) // 2])
    assert_refused(command("replay cut.csv.gz -c sedan --out result"), "cut.csv.gz", "cut")
    assert 200 < json.loads((tmp_path / "result" / "summary.json").read_text())["samples"] < 400
    assert (tmp_path / "result" / "report.html").exists()


def test_a_missing_port_is_named(command, tmp_path):
    signals = '["speed_m_s", "steer_rad", "yaw_rate_rad_s", "ax_m_s2", "ay_m_s2"]'
    source = f'kind = "serial"\nport = "{tmp_path}/ttyNone"\nsignals = {signals}'
    (tmp_path / "car.toml").write_text(f'extends = "sedan"\n[sources.imu]\n{source}')
    assert_refused(command("run -c car.toml"), "ttyNone")


def test_wrong_names_and_places_are_refused(command, drive):
    assert_refused(command("replay drive.csv -c sedan --only sidslip"), "did you mean 'sideslip'")
    assert_refused(command("replay drive.csv -c sedan --only track_uio_vertical"), "not for a road vehicle")
    assert_refused(command("replay drive.csv -c sedan --out drive.csv"), "drive.csv")
    assert_refused(command("run -c sedan"), "[sources]")


def test_results_never_overwrite_a_log(command, drive, tmp_path):
    recorded = drive.read_bytes()
    for name, line in (("sideslip.csv", "replay sideslip.csv"), ("log.csv", "simulate --seconds 1")):
        (tmp_path / name).write_bytes(recorded)
        assert_refused(command(f"{line} -c sedan --out ."), name, "--out")
        assert (tmp_path / name).read_bytes() == recorded


def test_no_truth_file_is_named_like_a_result(command, tmp_path):
    for _ in range(2):
        assert command("simulate -c metro --seconds 1 --out here")[0] == 0
    names = {path.stem for path in (tmp_path / "here").glob("*.csv")}
    assert names == {"log", "truth", "truth_track", "truth_forces"}


def test_check_shows_what_the_monitors_would_read_and_names_a_stray_entry(command, drive, tmp_path):
    entries = 'speed_m_s.unit = "km/h", steer.sign = -1, sideslip_rad.unit = "deg"'
    (tmp_path / "car.toml").write_text(f'extends = "sedan"\nchannels = {{{entries}}}')
    code, printed, warned = command("check -c car.toml --log drive.csv")
    assert code == 0
    assert re.search(r"speed_m_s +5.55\d +5.556 +5.55\d +m/s", printed)
    assert "[channels.steer] has no effect" in warned
    assert "did you mean 'steer_rad'" in warned
    assert "sideslip_rad" not in warned


@pytest.mark.parametrize("words", ["", "run", "alarms", "fleet unload", "export c"])
def test_help_shows_no_value_for_a_switch(command, words):
    code, out, _ = command(f"{words} --help")
    assert code == 0 and "--help" in out
    assert "bool" not in out.lower()


def test_status_gives_95_percent_bounds(capsys):
    estimates = [{"name": "load_factor", "value": 1.1, "sigma": 0.02}]
    now = dict.fromkeys(["uptime_s", "samples", "latency_p99_s", "disk_free_mb", "store_fault"], 0)
    now |= {"vehicle": "car", "state": "running", "sources": [], "sensors": [], "alarms": []}
    _print_status(
        now | {"monitors": [{"name": "load", "state": "ok", "purpose": "", "estimates": estimates}]}
    )
    assert "load_factor: 1.100 ± 0.040" in capsys.readouterr().out
