"""Which files are logs, and whose and of when they are."""

import json
import os
from datetime import UTC, datetime

import can
import pytest

from firmware_bridge.errors import ConfigError
from monitor.reprocessing.dates import Date, date_in_header, parse_date, start_of
from monitor.reprocessing.folders import folder_at
from monitor.reprocessing.logs import Selection, find_logs
from monitor.reprocessing.manifest import Assignment, Manifest

DAY_S = datetime(2025, 3, 14, tzinfo=UTC).timestamp()
TEN_S = DAY_S + 10 * 3600
NAMES = {
    "a.csv": "a",
    "b.CSV.GZ": "b",
    "c.candump.log.gz": "c",
    "car.north.mf4": "car.north",
    "run.2025.03.14": "run.2025.03.14",
    "own.format": "own",
    "capture": "capture",
    "twin.csv": "twin.csv",
    "Twin.blf": "Twin.blf",
    "x.csv": "x.csv",
    "x/a.csv": "x/a",
    "index.html.csv": "index.html.csv",
    "daemon/recordings/1.mcap": "daemon/recordings/1",
    "daemon/mine.csv": "daemon/mine",
}


def test_each_log_gets_a_name_of_its_own_and_other_files_are_skipped(tmp_path):
    strays = ["car.toml", "Thumbs.db", "~$a.xlsx", "notes.txt", "daemon/track.csv", "daemon/alarms.jsonl"]
    for name in (*NAMES, *strays, ".git/x.csv", "._a.csv", "old/.reprocess/lock", "old/a/track.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "daemon/summary.json").write_text(json.dumps({"columns": {"track": {}}}))
    (tmp_path / "x/loop").symlink_to("..")
    (tmp_path / "zlatest").symlink_to("x")
    os.mkfifo(tmp_path / "pipe")
    found = find_logs(folder_at(str(tmp_path)), Selection())
    assert {log.path: log.name for log in found.logs} == NAMES
    assert set(found.skipped) == {*strays, "daemon/summary.json", "old/", "x/loop/", "zlatest/", "pipe"}
    chosen = find_logs(
        folder_at(str(tmp_path)), Selection(include=["t*.csv", "x", "*.mcap"], exclude=["daemon/"])
    )
    assert [log.name for log in chosen.logs] == ["twin.csv", "x/a"]


def manifest(folder, text, encoding="utf-8"):
    (folder / "m.csv").write_bytes(text.encode(encoding))
    return Manifest(folder / "m.csv")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("log,vehicle,config,start\nsüd/a.csv,Zug 1,c/é.toml,2025-03-14T10:00:00Z", "utf-8"),
        (
            "sep=;\r\nFleet;;\r\n\r\nFile;Vehicle;Note;Configuration;Start\r\n"
            ";;\r\nSÜD\\a;Zug 1 ;x;c\\é.toml;14.03.2025 10:00\r\n",
            "cp1252",
        ),
        (
            '"Start time"\t"Log"\t"Config"\t"Vehicle"\r"3/14/2025 10:00 AM"\t"s?d/*"\t"c/é.toml"\t"Zug 1"\r',
            "utf-16",
        ),
        (
            "log, vehicle, config, start\n# all\n./süd/, Zug 1, c/é.toml, 2025-03-14 11:00+01:00\n",
            "utf-8-sig",
        ),
    ],
)
def test_a_manifest_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    given = manifest(tmp_path, text, encoding).assign("süd/a.csv")
    assert given == Assignment(str(tmp_path / "c/é.toml"), "Zug 1", Date(TEN_S, True))


def test_one_clear_date_settles_the_order_of_day_and_month(tmp_path):
    table = manifest(tmp_path, "log,start\na,3/4/2025\nb,3/14/2025 10:00\n")
    assert table.assign("a.csv").start == Date(DAY_S - 10 * 86_400, False)


def test_a_file_s_own_row_comes_first_and_a_vehicle_alone_matches_whole_words(tmp_path):
    rows = "log,vehicle,config\n,car 1,metro\n,car 1-b,coach\n,car 7,coach\n*,,sedan\ncar 1/odd.csv,,racer\n"
    table = manifest(tmp_path, rows)
    logs = ["2025/car 1/a.csv", "car 1/odd.csv", "CAR_1-b_north.csv", "car 10.csv"]
    assert [table.assign(log)[:2] for log in logs] == [
        ("metro", "car 1"),
        ("racer", "car 1"),
        ("coach", "car 1-b"),
        ("sedan", None),
    ]
    assert table.unused() == ["line 4 (car 7)"]


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ("a.csv,metro\n", "has no header"),
        ("log,config\n", "no rows"),
        ("PK\3\4", "save the manifest as CSV"),
        ("log,config\n,metro\n", "line 2 names no log"),
        ("log,config\na,metro\nA,coach\n", "line 3 contradicts line 2"),
        ("log,config\na,b,metro\n", "line 2 does not fit"),
        ('log,config\n"a,metro\nb,coach\n', "does not fit"),
        ("log,file,config\na,b,metro\n", "two columns"),
        ("log,start\na,03/04/2025 10:00\n", "line 2: the start '03/04/2025 10:00' is no clear date"),
        ("log,start\na,10:00\n", "no clear date"),
    ],
)
def test_a_faulty_manifest_is_refused_by_its_line(tmp_path, text, told):
    with pytest.raises(ConfigError, match=told):
        manifest(tmp_path, text)


@pytest.mark.parametrize(
    ("first_s", "given", "path", "start"),
    [
        (TEN_S, "2020-01-01 00:00", "2021-01-01.csv", (TEN_S, "time stamps", True)),
        (55.0, "2025-03-14 10:00", "2021-01-01.csv", (TEN_S, "manifest", True)),
        (36_000.0, "2025-03-14", "a.csv", (TEN_S, "manifest", False)),
        (0.0, None, "2020-01-01/candump-2025-03-14_100000.log", (TEN_S, "name", False)),
        (0.0, None, "2025/03/14/a.csv", (DAY_S, "name", False)),
        (0.0, None, "20250314_9001.csv", (DAY_S, "name", False)),
        (0.0, None, "car_20251399_00000001.csv", None),
    ],
)
def test_a_log_is_dated_by_the_best_that_is_known(first_s, given, path, start):
    assert start_of(first_s, given and parse_date(given), None, path) == start


@pytest.mark.parametrize("ending", ["blf", "trc", "mf4", "asc", "vbo"])
def test_a_header_gives_the_date(tmp_path, ending):
    path = tmp_path / f"a.{ending}"
    if ending == "mf4":
        from asammdf import MDF

        with MDF() as file:
            file.header.start_time = datetime.fromtimestamp(TEN_S, UTC)
            file.save(path)
    elif ending in ("blf", "trc"):
        with can.Logger(path) as logger:
            logger(can.Message(timestamp=TEN_S))
    else:
        heads = {
            "asc": "date Fr Mär 14 10:00:00.000 am 2025",
            "vbo": "File created on 14/03/2025 at 10:00:00",
        }
        path.write_text(heads[ending] + "\n", encoding="cp1252")
    assert date_in_header(path).unix_s == pytest.approx(TEN_S, abs=14 * 3600 if ending != "mf4" else 0)
