"""100 kills at random moments of one daemon's life, while it raises about 50 alarms a second.

Two toy monitors raise them on a car's speed, since real ones would take minutes for each.
"""

import json
import logging
import sqlite3
import tempfile
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError
from monitor.inputs.logs.recording import RecordingFeed
from monitor.outputs.store.database import FILE_NAME
from tests.support.daemons import RATE_HZ, Vehicle, install_plug_ins
from tests.support.fragile_monitors import MARKS_AT
from tests.validation.row import Row

KILLS = 100
_DURING_START = 0.2
_LONGEST_RUN_S = 0.8
_STEP_S = 0.02


def rows():
    random, announced, damaged, start_s = np.random.default_rng(0), Counter(), 0, 0.5
    with tempfile.TemporaryDirectory() as name, closing(Vehicle(Path(name))) as vehicle:
        toys = {toy: f"tests.support.fragile_monitors:{toy.title()}" for toy in ("learner", "fragile")}
        site = str(install_plug_ins(Path(name, "site"), **toys))
        vehicle.configure("learner = {}\nfragile = {}", "recordings_mb = 10\nclip_after_s = 1")
        lost = 0
        for _ in range(KILLS):
            launched_s = time.monotonic()
            vehicle.launch(PYTHONPATH=site)
            if random.random() < _DURING_START:  # Its second half, when the imports are done.
                time.sleep(random.uniform(0.5, 1) * start_s)
            else:
                vehicle.hear("ready")
                start_s = time.monotonic() - launched_s
                _raise_alarms(vehicle, random.uniform(0, _LONGEST_RUN_S))
            vehicle.stop(kill=True)
            announced += _announced(vehicle)
            stored, sound = _stored(vehicle.out)
            lost, damaged = max(lost, (announced - stored).total()), damaged + (not sound)
        files = list(vehicle.out.rglob("*.mcap"))
        unreadable = sum(not _replays(path) for path in files)
        damaged += len(list(vehicle.out.glob("damaged-*")))
    case = f"{KILLS} kills"
    yield Row(case, "alarm events announced", announced.total(), at_least=KILLS)
    yield Row(case, "of these, missing from the store", lost, at_most=0)
    yield Row(case, "times that the store was damaged", damaged, at_most=0)
    yield Row(case, "clips and recordings", len(files), at_least=KILLS / 2)
    yield Row(case, "of these, unreadable", unreadable, at_most=0)


def _raise_alarms(vehicle, seconds):
    until_s = time.monotonic() + seconds
    while (left_s := until_s - time.monotonic()) > 0:
        vehicle.drive(MARKS_AT, 1 / RATE_HZ)
        vehicle.drive(40 if vehicle.sent // RATE_HZ % 2 else 20, 0.2)
        time.sleep(min(left_s, _STEP_S))


def _announced(vehicle):
    """In the log or in alarms.jsonl, which is taken away so that the next life's is its own."""
    told = [[line["alarm"] for line in vehicle.log if "alarm" in line], []]
    if (path := vehicle.out / "alarms.jsonl").exists():
        told[1] = [json.loads(line) for line in path.read_text().splitlines()]
        path.write_text("")
    in_log, in_file = (Counter((e.get("alarm_id"), e["event"], e["message"]) for e in own) for own in told)
    return in_log | in_file


def _stored(folder):
    """Read from a copy, so that the daemon itself has to recover what the kill left."""
    with tempfile.TemporaryDirectory() as name:
        for path in folder.glob(f"{FILE_NAME}*"):
            Path(name, path.name).write_bytes(path.read_bytes())
        with closing(sqlite3.connect(Path(name, FILE_NAME))) as store:
            sound = store.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            begun = store.execute("PRAGMA user_version").fetchone()[0]
            return Counter(store.execute("SELECT alarm, what, note FROM history") if begun else ()), sound


def _replays(path):
    logging.disable(logging.WARNING)  # Each says that it was cut off.
    try:
        with closing(RecordingFeed(path, {"speed_m_s": "m/s"}, RATE_HZ)) as feed:
            return sum(map(len, feed.blocks())) > 0
    except InputError:
        return False
    finally:
        logging.disable(logging.NOTSET)
