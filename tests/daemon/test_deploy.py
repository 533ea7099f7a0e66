import configparser
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from monitor.cli.main import app

UNITS = Path(__file__).parents[2] / "deploy" / "systemd"
UNIT = (UNITS / "ridewatch.service").read_text()


def test_the_unit_s_command_line_is_one_that_ridewatch_takes():
    _, name, *arguments = shlex.split(UNIT.partition("ExecStart=")[2].splitlines()[0])
    assert typer.main.get_command(app).commands[name].make_context(name, arguments).params["as_json"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_systemd_accepts_the_unit_and_rates_it_as_hardened(tmp_path):
    unit = tmp_path / "ridewatch.service"
    unit.write_text(UNIT.replace("/opt/ridewatch/bin/ridewatch", sys.executable))
    (tmp_path / "ridewatch.service.d").mkdir()
    shutil.copy(UNITS / "realtime.conf", tmp_path / "ridewatch.service.d")
    for question in (["verify"], ["security", "--offline=yes", "--threshold=20"]):
        done = subprocess.run(["systemd-analyze", *question, unit], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
        assert "ridewatch.service" not in done.stderr


def test_the_network_file_asks_nothing_that_usb_adapters_refuse():
    network = configparser.ConfigParser()
    network.read(UNITS.parent / "network" / "80-can.network")
    assert list(network["CAN"]) == ["bitrate"]
