"""What release 1 stored opens whole."""

import csv
import json
import shutil
import sqlite3
import subprocess
from contextlib import ExitStack, closing
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import msgpack
import pytest
from mcap.reader import make_reader

from tests.support.back_office import COLLECTORS, Broker, Postgres
from tests.support.daemons import eventually

# By preset: the seconds that its daemon runs, and the built-in monitors that have learned something by then.
PRESETS = {
    "metro": (75, {"track"}),
    "coach": (50, {"track"}),
    "sedan": (30, {"sideslip"}),
    "racer": (30, {"sideslip"}),
    "isolator": (4, set()),
    "suspension-rig": (3, set()),
}
DAEMON = "[daemon]\nport = 0\nrecordings_mb = 100\n"
TABLES = """
[monitors.witness]
[uplink]
summary_s = 1
[sources.log]
kind = "serial"
port = "{port}"
protocol = "lines"
signals = {signals}
time_signal = "time_s"
"""


@dataclass
class Vehicle:
    preset: str
    config: Path
    log: Path
    run: Path
    """The daemon's folder, as release 1 left it."""


@pytest.fixture(scope="session")
def vehicle_of(old, tmp_path_factory):
    """A file either `extends` a preset, and so changes with it, or is the full one from `init`."""
    made = {}

    def vehicle(preset, form):
        if (preset, form) in made:
            return made[preset, form]
        folder, seconds = tmp_path_factory.mktemp(preset), PRESETS[preset][0]
        config, log = folder / "vehicle.toml", folder / "log.csv"
        scenario = ["--scenario", "metro-dip"] * (preset == "metro")
        old("simulate", "--config", preset, *scenario, "--seconds", seconds, "--out", folder)
        text = f'extends = "{preset}"\n{DAEMON}'
        if form == "init":
            old("init", config, "--config", preset)
            text = config.read_text().replace("\n[daemon]\n", f"\n{DAEMON}")
        signals = json.dumps(log.read_text().partition("\n")[0].split(","))
        config.write_text(text + TABLES.format(port=folder / "port", signals=signals))
        old.monitor_live(config, folder / "run", log, seconds)
        made[preset, form] = Vehicle(preset, config, log, folder / "run")
        return made[preset, form]

    return vehicle


@pytest.fixture
def metro(vehicle_of):
    """It has passed a dip in the track."""
    return vehicle_of("metro", "extends")


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def events(folder):
    return [json.loads(line) for line in (folder / "alarms.jsonl").read_text().splitlines()]


def alarms(release, run):
    return json.loads(release("alarms", "list", "--all", "--json", "--out", run))["alarms"]


def values(packed):
    return msgpack.unpackb(msgpack.unpackb(packed)["body"])


def assert_kept(before, after, where=""):
    """All that `before` holds is in `after`, which may have further keys."""
    if isinstance(before, dict):
        for key, value in before.items():
            assert key in after, f"{where}/{key} is gone"
            assert_kept(value, after[key], f"{where}/{key}")
    elif isinstance(before, list):
        assert len(before) == len(after), where
        for index, (one, other) in enumerate(zip(before, after, strict=True)):
            assert_kept(one, other, f"{where}/{index}")
    else:
        assert after == (pytest.approx(before) if isinstance(before, float) else before), where


@pytest.mark.parametrize("form", ["extends", "init"])
@pytest.mark.parametrize("preset", PRESETS)
def test_learned_values_return(new, vehicle_of, preset, form, tmp_path):
    """They are stored under a hash of the sheet and settings. So a preset that gains a sensor or a value
    fails here, as does a changed default, until the old hash is accepted too.
    """
    vehicle = vehicle_of(preset, form)
    with closing(sqlite3.connect(vehicle.run / "state.sqlite")) as store:
        stored = dict(store.execute("SELECT monitor, packed FROM learned"))
    assert set(stored) >= {"witness", *PRESETS[preset][1]}

    run = shutil.copytree(vehicle.run, tmp_path / "run", ignore=shutil.ignore_patterns("recordings"))
    new.monitor_live(vehicle.config, run, vehicle.log, seconds=3)
    # A recording begins with what the monitors knew at its first sample.
    with min((run / "recordings").glob("*.mcap")).open("rb") as file:
        (checkpoint,) = make_reader(file).iter_attachments()
    recalled = {name: packed for name, (_, packed) in msgpack.unpackb(checkpoint.data)["learned"].items()}
    for name, packed in stored.items():
        assert name in recalled, f"what {name} learned is orphaned"
        assert_kept(values(packed), values(recalled[name]), f"what {name} learned")


@pytest.mark.parametrize("preset", PRESETS)
def test_a_file_from_init_gives_every_column_and_figure_again(new, vehicle_of, preset, tmp_path):
    vehicle = vehicle_of(preset, "init")
    new("check", "--config", vehicle.config)
    new("replay", vehicle.log, "--config", vehicle.config, "--out", tmp_path)
    before, after = (json.loads((folder / "summary.json").read_text()) for folder in (vehicle.run, tmp_path))
    assert set(before) <= set(after)
    for name, columns in before["columns"].items():
        header = (tmp_path / f"{name}.csv").read_text().partition("\n")[0].split(",")
        assert set(columns) <= set(header), name
    for name, figures in before["monitors"].items():
        assert set(figures) <= set(after["monitors"][name]), name
    diverged = [event for event in events(tmp_path) if event["monitor"] == "supervisor"]
    assert (diverged[0]["subject"], diverged[0]["severity"]) == ("witness", "alert")


def test_the_alarms_are_all_there_and_can_be_handled(old, new, metro, tmp_path):
    run = shutil.copytree(metro.run, tmp_path / "run")
    before = alarms(old, run)
    assert {"level", "token"} <= {alarm["subject"] for alarm in before}
    assert_kept(before, alarms(new, run))
    dip = next(alarm["id"] for alarm in before if alarm["subject"] == "level")
    show = ("alarms", "show", dip, "--json", "--out", run)
    assert_kept(json.loads(old(*show)), json.loads(new(*show)))
    new("alarms", "acknowledge", dip, "--out", run)
    assert json.loads(new(*show))["alarms"][0]["acknowledged"]


def test_a_clip_replays_to_the_same_defect_with_its_learned_values(old, new, metro, tmp_path):
    dip = next(alarm for alarm in alarms(old, metro.run) if alarm["subject"] == "level")
    clip = json.loads(old("alarms", "show", dip["id"], "--json", "--out", metro.run))["alarms"][0]["clip"]
    new("replay", clip, "--config", metro.config, "--out", tmp_path)
    found_m = [event["distance_m"] for event in events(tmp_path) if event["subject"] == "level"]
    assert pytest.approx(dip["distance_m"], abs=2) in found_m
    assert table(tmp_path / "witness.csv")[0]["token"] == table(metro.run / "witness.csv")[0]["token"]


def test_the_outbox_and_the_fleet_s_store_open(old, new, metro, tmp_path):
    run, store = shutil.copytree(metro.run, tmp_path / "run"), tmp_path / "fleet.sqlite"
    old("fleet", "unload", tmp_path / "old.parcel", "--out", run)
    count = int(old("fleet", "import", tmp_path / "old.parcel", "--store", store).split(": ")[-1].split()[0])
    old("fleet", "export", "--store", store, "--out", tmp_path / "old")

    new("fleet", "export", "--store", store, "--out", tmp_path / "new")
    new("fleet", "unload", tmp_path / "new.parcel", "--out", run)
    for parcel in ("old.parcel", "new.parcel"):
        told = new("fleet", "import", tmp_path / parcel, "--store", store)
        assert f" 0 messages stored, {count} known already, 0 set aside" in told
    for name in ("vehicles", "dampers", "alarms", "defects", "geometry"):
        before, after = (table(tmp_path / release / f"{name}.csv") for release in ("old", "new"))
        assert before, name
        assert_kept(before, after, name)
    new("fleet", "report", "--store", store, "--out", tmp_path)
    assert "metro" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_its_store_takes_reprocessed_runs_and_pruning_and_still_opens_in_release_1(old, new, metro, tmp_path):
    store, logs = tmp_path / "fleet.sqlite", tmp_path / "logs"
    old("fleet", "unload", tmp_path / "parcel", "--out", shutil.copytree(metro.run, tmp_path / "run"))
    old("fleet", "import", tmp_path / "parcel", "--store", store)
    logs.mkdir()
    shutil.copy(metro.log, logs / f"{date.today() - timedelta(days=30)}.csv")

    def passes(release):
        release("fleet", "export", "--store", store, "--out", tmp_path)
        return [int(row["passes"]) for row in table(tmp_path / "defects.csv") if row["subject"] == "level"]

    assert passes(new) == [1]
    new("reprocess", logs, "--config", metro.config, "--out", tmp_path / "results", "--store", store)
    new("fleet", "prune", "--store", store, "--keep-days", 10)
    assert passes(new) == passes(old) == [2]
    new("fleet", "prune", "--store", store, "--keep-days", 10, "--trend-step-days", 0)
    assert passes(new) == passes(old) == [1]
    assert " 0 messages stored" in old("fleet", "import", tmp_path / "parcel", "--store", store)


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_its_vehicle_reports_to_the_new_collector_in_its_store(old, new, metro, kind, tmp_path):
    """Over a real broker. The collector prunes, and so has added its table to release 1's."""
    run = shutil.copytree(metro.run, tmp_path / "run")
    with ExitStack() as stack:
        broker = stack.enter_context(closing(Broker(["metro"])))
        postgres = stack.enter_context(closing(Postgres())) if kind == "postgresql" else None
        store = postgres.url() if postgres else tmp_path / "fleet.sqlite"
        (tmp_path / "empty").write_bytes(b"")
        old("fleet", "import", tmp_path / "empty", "--store", store, check=False)  # Makes its tables.
        old("fleet", "report", "--store", store, "--out", tmp_path)

        collector = stack.enter_context(
            broker.collector(COLLECTORS[0], store, "--keep-days=30", stdout=subprocess.PIPE)
        )
        stack.callback(collector.terminate)
        awaited = {"ready", "pruned"}
        while awaited:
            awaited.discard(json.loads(collector.stdout.readline()).get("event"))
        config = metro.config.with_name(f"{kind}.toml")
        config.write_text(
            metro.config.read_text().replace("[uplink]\nsummary_s = 1\n", broker.table("metro"))
        )

        def delivered():
            with closing(sqlite3.connect(run / "outbox.sqlite")) as outbox:
                return outbox.execute("SELECT count(*) FROM waiting").fetchone() == (0,)

        assert not delivered()
        old.monitor_live(config, run, metro.log, seconds=3, then=lambda: eventually(delivered))
        for release in (old, new):
            release("fleet", "export", "--store", store, "--out", tmp_path)
            assert {"level", "token"} <= {row["subject"] for row in table(tmp_path / "alarms.csv")}
            assert [row["vehicle"] for row in table(tmp_path / "vehicles.csv")] == ["metro"]
            assert table(tmp_path / "defects.csv") and table(tmp_path / "dampers.csv")
