import os
import subprocess
import sys

from tests.support.inputs import DBC, candump, traffic


def test_accents_under_an_ascii_locale(tmp_path):
    def write(name, text):
        (tmp_path / os.fsdecode(name.encode())).write_text(text, "utf-8")

    write("réseau.dbc", DBC)
    write("modèle.toml", 'extends = "sedan"\n[sources.bus]\nkind = "can"\ndbc = "réseau.dbc"\n')
    write("car.toml", 'extends = "modèle.toml"\nname = "Zoë"\n[channels.ay_m_s2]\nsignal = "AZ"\n')
    write("run.log", candump(traffic(40)))
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-m", "monitor.cli", "check", "--config", "car.toml", "--log", "run.log"]
    done = subprocess.run([*command, "--only", "sensors"], cwd=tmp_path, env=ascii_only, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert done.stdout.startswith(rb"Zo\xeb at")
