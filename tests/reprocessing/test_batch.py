import errno
import json
import os
import sys
from contextlib import closing
from pathlib import Path

import pytest

from monitor.fleet.store import FleetStore, FleetStoreError
from monitor.reprocessing.folders import folder_at
from monitor.reprocessing.replay_process import Order, replay_here
from monitor.reprocessing.setups import load_setup

MARCH_14_S = 1_741_910_400
DBC = 'VERSION ""\nBO_ 1 M: 8 X\n SG_ v : 0|16@1+ (1,0) [0|0] "m/s" X\n'


def write_configs():
    Path("bus.dbc").write_text(DBC)
    Path("base.toml").write_text(
        'extends = "sedan"\n[sources.bus]\nkind = "can"\nchannel = "can0"\ndbc = "bus.dbc"\n'
    )
    Path("car.toml").write_text('extends = "base.toml"\nname = "car"\n')


def test_a_bad_log_stops_no_other_and_the_results_are_a_lone_replay_s(depot):
    depot.log("north/=<b>run #1.v2.csv.gz")
    cut = depot.log("cut.csv")
    cut.write_bytes(cut.read_bytes()[:-30])
    Path("logs/bad.csv").write_text("no log\n")
    Path("logs/gone.csv").symlink_to("nowhere")
    Path("logs/README.md").write_text("x")
    done = depot.reprocess(out="logs/results")
    assert (done.exit_code, str(done.exception)) == (1, "3 of 4 logs had a fault.")
    assert "bad.csv has no header" in done.output and "[4/4]" in done.output
    assert depot.states("logs/results") == {
        "bad.csv": "failed",
        "cut.csv": "incomplete",
        "gone.csv": "failed",
        "north/=<b>run #1.v2.csv.gz": "replayed",
    }
    depot.assert_as_alone("north/=<b>run #1.v2.csv.gz", "logs/results/north/=<b>run #1.v2")
    page = Path("logs/results/index.html").read_text()
    assert 'href="./north/%3D%3Cb%3Erun%20%231.v2/report.html"' in page and "<b>" not in page
    assert "README.md" in page and "is cut short" in page

    depot.reprocess("--exclude=CUT.*", out="logs/results")
    assert depot.replayed == ["bad.csv"]


def test_only_a_change_that_can_alter_the_results_brings_a_replay(depot, monkeypatch):
    log = depot.log("a.csv")
    write_configs()

    def replays(*arguments):
        done = depot.reprocess(*arguments, config="car.toml")
        assert done.exit_code == 0, done.output
        return bool(depot.replayed)

    def append(path, text):
        Path(path).write_text(Path(path).read_text() + text)

    assert replays() and not replays()
    os.utime(log, (1, 1))
    append("base.toml", "# A comment.\n")
    assert not replays()
    log.write_text(log.read_text().replace("\n0.0100,", "\n0.0101,"))
    os.utime(log, (1, 1))
    assert replays()
    append("base.toml", "[monitors.sideslip_tyre_free]\n")
    assert replays()
    append("bus.dbc", "\n")
    assert replays()
    monkeypatch.setattr("monitor.reprocessing.setups._own_version", lambda: "ridewatch 9")
    assert replays()
    Path("out/a/sideslip.csv").write_text("")
    assert replays()
    Path("out/a/mine.txt").touch()
    assert replays("--only=sideslip") and replays("--only=sideslip", "--force")
    assert Path("out/a/mine.txt").exists() and not Path("out/a/sideslip_tyre_free.csv").exists()


def test_a_worker_needs_none_of_the_configuration_s_files_but_the_same_product(depot, tmp_path, monkeypatch):
    write_configs()
    Path("password").write_text("secret")
    Path("car.toml").write_text('extends = "base.toml"\n[uplink]\nbroker = "b"\npassword_file = "password"\n')
    setup = load_setup("car.toml", (), {})
    assert list(setup.files) == [("sources", "bus", "dbc")]
    assert setup.config().sources["bus"].dbc == Path("bus.dbc")
    Path("bus.dbc").write_text("another version")
    assert setup.config().sources["bus"].dbc.read_text() == DBC
    monkeypatch.setattr("monitor.reprocessing.setups._own_version", lambda: "ridewatch 9")
    answer = replay_here(Order(depot.log("a.csv"), setup, tmp_path / "r", tmp_path / "m"))
    assert answer.fault.startswith("Its worker has ridewatch 9") and not answer.digest


def test_a_manifest_gives_configurations_and_dates_and_the_store_has_each_run_once(depot):
    depot.log("car 1/stamped.csv", MARCH_14_S)
    for name in ("car 1/undated.csv", "car 2/a.csv", "car 3/a.csv", "other.csv"):
        depot.log(name, len(name))
    write_configs()
    manifest = Path("logs/fleet.csv")
    manifest.write_text(
        "Vehicle;Config;Start\ncar 1;sedan\ncar 2;../car.toml;15.03.2025 10:00\ncar 3;typo.toml\n"
    )

    def stored(*arguments):
        done = depot.reprocess("--manifest", manifest, *arguments, config=None)
        with closing(FleetStore("fleet.sqlite", create=True)) as store:
            return done, sorted(store.query("SELECT vehicle, round(unix_s) - ? FROM messages", MARCH_14_S))

    stored()
    done, rows = stored("--store=fleet.sqlite")
    assert not depot.replayed and rows == [("car 1", 2), ("car 2", 34 * 3600 + 2)]
    faults = {log: row["faults"] for log, row in depot.index().items() if row["faults"]}
    assert done.exit_code == 1 and len(faults) == 3
    assert "it has no date" in faults["car 1/undated.csv"] and "typo.toml" in faults["car 3/a.csv"]
    assert "no configuration" in faults["other.csv"]
    assert json.loads(Path("out/car 2/a/summary.json").read_text())["vehicle"] == "car"
    assert stored("--store=fleet.sqlite")[1] == rows

    manifest.write_text(
        "log,vehicle,config,start\ncar 1,car 1,../car.toml,\ncar 2,car 9,../car.toml,2025-03-16 00:00"
    )
    done, rows = stored("--store=fleet.sqlite")
    assert rows == [("car 1", 2), ("car 9", 48 * 3600 + 2)]
    assert "2 runs stored (2 in place of earlier results)" in done.output


def test_what_a_failing_store_missed_is_stored_the_next_time(depot, monkeypatch):
    def fail(*_):
        raise FleetStoreError("It is down.")

    depot.log("a.csv", MARCH_14_S)
    with monkeypatch.context() as patch:
        patch.setattr(FleetStore, "add", fail)
        assert "Not stored: It is down." in depot.reprocess("--store=f").output
    assert "1 run stored (0 in place" in depot.reprocess("--store=f").output and not depot.replayed


def test_a_full_disk_ends_the_batch_and_costs_no_earlier_result(depot, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    for name in "ab":
        depot.log(f"{name}.csv")
    depot.reprocess()
    with monkeypatch.context() as patch:
        patch.setattr("monitor.outputs.files.results._Table.append", fail)
        assert "The disk is full" in str(depot.reprocess("--force").exception)
    assert depot.states() == {"a.csv": "failed", "b.csv": "not yet replayed"}
    assert depot.reprocess().exit_code == 0 and not depot.replayed
    assert not any(Path("out/.reprocess/work").iterdir())


def test_logs_and_results_may_be_urls(depot):
    import fsspec

    memory = fsspec.filesystem("memory")
    memory.pipe_file("/depot/logs/car [1]/a.csv", depot.log("a.csv").read_bytes())
    try:
        for replayed in (["a.csv"], []):
            assert depot.reprocess(folder="memory://depot/logs", out="memory://depot/logs/out").exit_code == 0
            assert depot.replayed == replayed
        Path("copy").mkdir()
        for path in memory.ls("/depot/logs/out/car [1]/a", detail=False):
            memory.get_file(path, f"copy/{Path(path).name}")
        assert b"car [1]/a.csv" in memory.cat_file("/depot/logs/out/index.html")
    finally:
        memory.rm("/depot", recursive=True)
    depot.assert_as_alone("a.csv", "copy")


@pytest.mark.parametrize(
    ("options", "told"),
    [
        ({"out": "logs"}, "among the logs"),
        ({"out": "logs/car"}, "among the logs"),
        ({"folder": "logs/car", "out": "logs"}, "among the logs"),
        ({"folder": "absent"}, "No such file"),
        ({"folder": "logs/car/car.csv"}, "is no folder"),
        ({"folder": "empty"}, "holds no logs"),
        ({"folder": "unknown://me:secret@host/logs"}, "unknown://host/logs cannot be used"),
        ({"config": None}, "Give --config"),
        ({"config": "sedna"}, "did you mean 'sedan'"),
    ],
)
def test_what_cannot_work_is_refused_before_anything_is_written(depot, options, told):
    depot.log("car/car.csv")
    Path("empty").mkdir()
    assert told in str(depot.reprocess(**options).exception)
    assert not list(Path().rglob(".reprocess"))


def test_a_url_s_folders_are_made_but_never_its_bucket(depot, tmp_path, monkeypatch):
    folder_at(f"local://{tmp_path}/new/out").write("car/a", b"1")
    assert Path("new/out/car/a").read_bytes() == b"1"
    made = []
    monkeypatch.setattr(
        "fsspec.implementations.memory.MemoryFileSystem.makedirs", lambda *call, **_: made.append(call)
    )
    folder = folder_at("memory://misspelt/out")
    folder.write("a", b"1")
    folder.remove("a")
    assert not made


def test_two_batches_cannot_share_a_folder(depot):
    depot.log("a.csv")
    with folder_at("out").claim():
        assert "Another `ridewatch reprocess`" in str(depot.reprocess().exception)


def test_a_worker_that_cannot_see_the_results_folder_says_so(depot):
    with pytest.raises(OSError, match="shared disk or a URL"):
        folder_at("out").scratch()


def test_without_the_extra_only_urls_and_clusters_are_refused(depot, monkeypatch):
    from monitor.reprocessing.pools import DaskPool

    for name in ("fsspec", "fsspec.core", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    assert depot.reprocess(folder=f"file://{depot.log('a.csv').parent.absolute()}").exit_code == 0
    assert "ridewatch[cluster]" in str(depot.reprocess(out="memory://out").exception)
    with pytest.raises(Exception, match=r"ridewatch\[cluster\]"):
        DaskPool("tcp://127.0.0.1:1")
