import csv
import gzip
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.reprocessing.replay_process import replay_here
from tests.support.simulating import simulate


@cache
def _drive():
    return simulate(config="sedan", seconds=2, seed=1)


class Depot:
    """An operator's working folder, with the logs in logs/ and the results in out/."""

    def __init__(self):
        self.replayed = []

    def log(self, name, start_s=0.0):
        path = Path("logs", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        rows = np.column_stack([_drive().time_s + start_s, *_drive().channels.values()])
        lines = [
            ",".join(["time_s", *_drive().channels]),
            *(",".join(f"{x:.4f}" for x in row) for row in rows),
        ]
        text = "".join(f"{line}\n" for line in lines).encode()
        path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
        return path

    def reprocess(self, *arguments, folder="logs", config="sedan", out="out"):
        self.replayed.clear()
        options = [f"--config={config}"] * bool(config)
        command = ["reprocess", folder, *options, f"--out={out}", "--workers=1", *map(str, arguments)]
        return CliRunner().invoke(app, command)

    def index(self, out="out"):
        with Path(out, "index.csv").open(encoding="utf-8", newline="") as file:
            return {row["log"]: row for row in csv.DictReader(file)}

    def states(self, out="out"):
        return {log: row["state"] for log, row in self.index(out).items()}

    def assert_as_alone(self, log, results, config="sedan"):
        done = CliRunner().invoke(app, ["replay", f"logs/{log}", "--config", config, "--out", "alone"])
        assert done.exit_code == 0
        alone, found = ({p.name: p.read_bytes() for p in Path(f).iterdir()} for f in ("alone", results))
        assert found.keys() == alone.keys()
        assert [name for name in alone if found[name] != alone[name]] == []


@pytest.fixture
def depot(tmp_path, monkeypatch):
    """Its replays run in this process, which spares each a second of imports."""
    made = Depot()

    def replay(order, stop):
        made.replayed.append(order.log.name)
        return replay_here(order)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("monitor.reprocessing.jobs.replay_apart", replay)
    return made
