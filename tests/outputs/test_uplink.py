import sqlite3
import threading
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from firmware_bridge.tally import Tally
from monitor.config.loading import load_config
from monitor.fleet.passes import Pass
from monitor.fleet.store import FleetStore
from monitor.framework.line import Line
from monitor.framework.records import AlarmEvent, Column
from monitor.outputs.disk import Disk
from monitor.outputs.store import database as store
from monitor.outputs.uplink.packer import SectionPacker
from monitor.outputs.uplink.sink import Uplink, check_uplink
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.telemetry import outbox
from monitor.telemetry.messages import unpack
from tests.support.mapped_runs import course, feature, write_map
from tests.support.messages import message

NAMES = ("distance_m", "place_m", "line_speed_kmh", "level_d1_mm", "alignment_d1_mm", "twist_mm")
MONITOR = SimpleNamespace(columns=lambda: [Column(name, "", "") for name in NAMES])


def packed(place_m, line, speed_kmh=80, rows_a_push=1000):
    """The vehicle measures a track whose every quantity equals its place, as seen toward rising places."""
    facing, travel = (1 if line.direction == "increasing" else -1), np.sign(np.gradient(place_m))
    measured = [place_m, facing * place_m, facing * travel * place_m]
    rows = np.column_stack([np.arange(len(place_m)) / 4, place_m, speed_kmh + 0 * place_m, *measured])
    packer = SectionPacker({"first": MONITOR, "twin": MONITOR}, line, "L")
    assert not packer.wants("twin")
    starts = range(0, len(rows), rows_a_push)
    return [*(s for at in starts for s in packer.push("first", rows[at : at + rows_a_push])), *packer.flush()]


@pytest.mark.parametrize("direction", ["increasing", "decreasing"])
def test_sections_are_the_line_s_however_the_vehicle_ran(direction):
    place_m = np.concatenate([np.arange(0, 700, 0.25), np.arange(699.6, 100, -0.25)])
    found = packed(place_m, Line(direction=direction))
    assert sum(section.cells for section in found) == len(place_m)
    assert [section.passage == found[0].passage for section in found] == [True, True, False, False]
    assert found[2].passage == found[3].passage
    for section in found:
        for trace in section.traces.values():
            expected = section.from_m + np.arange(section.cells) / 4
            np.testing.assert_allclose(trace.values(section.cells)[:-1], expected[:-1], atol=0.03)
    again = packed(place_m, Line(direction=direction), rows_a_push=37)
    assert [s.traces for s in again] == [s.traces for s in found]


@pytest.mark.parametrize("step_m", [0.245, -0.256])
def test_on_a_map_sections_lie_on_its_chainage_without_gaps_and_under_its_name(tmp_path, step_m):
    line = Line(map=write_map(tmp_path, feature("Main", 0, 9000, course(9000))))
    names, count = (*NAMES, "place_sigma_m", "map_line", "facing"), np.arange(12_000)
    place_m, facing = 4000.1 + step_m * count, np.sign(step_m)
    wave = np.sin(place_m / 4)
    rows = np.column_stack(
        np.broadcast_arrays(count / 4, place_m, 80, wave, facing * wave, wave, 2, 1, facing)
    )
    rows[10_000:, [names.index(name) for name in ("place_m", "place_sigma_m", "map_line")]] = np.nan
    packer = SectionPacker(
        {"m": SimpleNamespace(columns=lambda: [Column(n, "", "") for n in names])}, line, "L"
    )
    *mapped, off = [*packer.push("m", rows), *packer.flush()]
    assert (off.line, off.place_unsure, off.chainage_sigma_m) == ("L", True, None)
    assert {(s.line, s.passage, s.chainage_sigma_m) for s in mapped} == {("Main", mapped[0].passage, 2)}
    whole = Pass.of("a", [message(section) for section in mapped])
    for name in ("level_d1_mm", "alignment_d1_mm"):
        assert whole.trace(name) == pytest.approx(np.sin(whole.place_m / 4), abs=0.1)


def test_a_section_ends_where_the_limits_change():
    place_m = np.arange(0, 300, 0.25)
    found = packed(place_m, Line(), np.where(place_m < 100, 80, 160))
    assert [(s.from_m, s.limits_mm["level"]) for s in found] == [(0, [10, 12, 28]), (100, [6, 8, 23])]


def test_sections_say_when_the_place_has_become_unsure(tmp_path):
    config = load_config("sedan", {"uplink": {}})
    pipeline = SimpleNamespace(config=config, monitors={"track": MONITOR}, summaries=dict)
    uplink, place_m = (
        Uplink(Disk(tmp_path, config.daemon), pipeline, Tally("daemon")),
        np.arange(0, 900, 0.25),
    )
    rows = np.column_stack([place_m, place_m, 80 + 0 * place_m, *[np.sin(place_m)] * 3])
    uplink.write(None, Results({"track": rows[:800]}))
    uplink.write(None, Results({"track": rows[800:]}, place_unsure=True))
    uplink.close(None)
    with closing(outbox.Outbox(tmp_path)) as box:
        bodies = [unpack(box.payload(receipt)).body for receipt in box.first()]
    sure, *unsure = found = [body for body in bodies if body.kind == "track"]
    assert [(s.from_m, s.place_unsure) for s in found] == [(0, False), (200, True), (700, True)]
    assert sure.passage != unsure[0].passage == unsure[1].passage


def test_a_stored_alarm_arrives_once_whatever_happens_to_outbox_and_store(tmp_path):
    config = load_config("sedan", {"uplink": {}})
    office = FleetStore(str(tmp_path / "office"), create=True)

    def store_alarm(text):
        with closing(store.Store(tmp_path, create=True)) as own, own.transaction():
            own.record(
                AlarmEvent(0, "m", "s", "raised", "alert", text, 1.0, {"odd": [1], "big": 2**70}), False
            )

    def restart_and_deliver():
        uplink = Uplink(Disk(tmp_path, config.daemon), Pipeline(config), Tally("daemon"))
        uplink.write(None, Results())
        uplink.close(None)
        with closing(outbox.Outbox(tmp_path)) as box:
            payloads = [box.payload(receipt) for receipt in box.first()]
            box.remove(office.take([("car", payload) for payload in payloads]).receipts["car"])
        return len(payloads) - 1, office.query("SELECT count(*) FROM messages WHERE kind = 'alarm'")[0][0]

    store_alarm("Killed before it was queued.")
    assert restart_and_deliver() == (1, 1)
    assert restart_and_deliver() == (0, 1)
    (tmp_path / outbox.FILE_NAME).unlink()
    assert restart_and_deliver() == (1, 1)
    (tmp_path / store.FILE_NAME).unlink()
    store_alarm("The first of a new store.")
    store_alarm("The second.")
    assert restart_and_deliver() == (2, 3)


def test_the_filters_thread_never_touches_the_disk(tmp_path, monkeypatch):
    config, threads, connect = load_config("sedan", {"uplink": {}}), set(), sqlite3.connect
    store.Store(tmp_path, create=True).close()

    def spy(*arguments, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(lambda _: threads.add(threading.current_thread().name))
        return db

    monkeypatch.setattr(sqlite3, "connect", spy)
    uplink = Uplink(Disk(tmp_path, config.daemon), Pipeline(config), Tally("daemon"))
    uplink.write(None, Results())
    uplink.close(None)
    assert threads == {"uplink"}


def test_what_could_never_connect_is_refused_at_the_start(tmp_path, monkeypatch):
    (tmp_path / "empty").touch()
    keys = {"broker": "localhost", "password_file": tmp_path / "empty"}
    for changes, cause in [
        ({"uplink": {"broker": "localhost"}}, "needs a password_file"),
        ({"uplink": keys | {"broker": "mqtts://localhost"}}, "bare host name"),
        ({"uplink": keys}, "holds no password"),
        ({"uplink": keys | {"ca_file": tmp_path / "empty"}}, "no certificate"),
        ({"uplink": {}, "name": "a\nb"}, "printable"),
    ]:
        with pytest.raises(ConfigError, match=cause):
            check_uplink(load_config("sedan", changes))
    monkeypatch.setattr("monitor.telemetry.link.find_spec", lambda _: None)
    with pytest.raises(ConfigError, match=r"ridewatch\[mqtt\]"):
        check_uplink(load_config("sedan", {"uplink": keys}))
