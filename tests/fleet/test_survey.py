import csv
import io
import json
import math
from contextlib import closing
from itertools import count
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest
from typer.testing import CliRunner

from firmware_bridge.errors import InputError
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.fleet.exports import EXPORTS
from monitor.fleet.server import FleetServer
from monitor.fleet.store import FleetStore
from monitor.fleet.survey import survey
from monitor.fleet.trend import Reading, trend_of
from monitor.telemetry.outbox import Outbox
from tests.support import floor
from tests.support.messages import (
    DAY_S,
    NOW_S,
    ODD_NAME,
    alarm,
    health,
    message,
    riding,
    rough_spot,
    rough_track,
    sections,
    with_dip,
)
from tests.support.running import run_monitor

TRACK = rough_track(1)


class Office:
    def __init__(self, path):
        self.store, self._numbers = FleetStore(str(path), create=True), count()

    def hear(self, vehicle, day, *bodies):
        unix_s = NOW_S + day * DAY_S
        self.store.take([(vehicle, message(body, next(self._numbers), unix_s).pack()) for body in bodies])

    def survey(self):
        return survey(self.store, NOW_S, 90)


@pytest.fixture
def office(tmp_path, monkeypatch):
    monkeypatch.setattr("time.time", lambda: NOW_S)
    made = Office(tmp_path / "fleet.sqlite")
    yield made
    made.store.close()


def test_passes_merge_into_one_finding_a_defect_and_a_misreading_vehicle_is_named(office):
    for number in range(12):
        day, vehicle = 5 * (number - 11), "abcd"[number % 4]
        level = with_dip(with_dip(TRACK, 400, -14 - 0.05 * day), 2800, 11.5)
        level = with_dip(level, 1500, -15) if number < 6 else level  # It is repaired.
        level = with_dip(level, 2000, 30) if number == 5 else level  # A stray reading.
        level = with_dip(level, 1000, -29) if number == 10 else level  # New, and seen by one so far.
        odometer, start_m = 1 + 0.005 * (0, 1, -1)[number % 3], 13.0 * (number % 5)
        lost_m = 900 * (number == 4)  # It does not know where it started.
        level = level * (3 if vehicle == "d" else 1)
        office.hear(
            vehicle, day, *sections(level, number, odometer, start_m + lost_m, (lost_m, lost_m + 3000))
        )
    found = office.survey()
    (track,) = found.tracks
    growing, sudden, steady = sorted(track.defects, key=lambda defect: defect.place_m)
    assert [d.place_m for d in (growing, sudden, steady)] == pytest.approx([400, 1000, 2800], abs=1)
    assert (growing.trend.slope, growing.vehicles) == (pytest.approx(0.05, abs=0.01), 3)
    assert (sudden.severity, len(sudden.trend.readings)) == ("immediate", 1)
    assert (steady.severity, steady.outlook(found.today)) == ("alert", None)
    assert [(s.vehicle, round(s.ratio)) for s in track.suspicions] == [("d", 3)]
    assert found.vehicles[0].name == "d"
    assert np.nanstd((track.geometry("level_d1_mm") - TRACK[:12000])[4400:10000]) < 0.2


@pytest.mark.parametrize("odometer", [0.955, 1.015, 1.035])
def test_a_pass_on_worn_or_new_wheels_is_aligned_even_after_its_odometer_jumps(office, odometer):
    level = with_dip(with_dip(TRACK, 500, -15), 2700, -15)
    office.hear("a", -2, *sections(level, 1, span_m=(0, 3600)))
    office.hear("b", -1, *sections(np.delete(level, slice(5000, 6600)), 2, odometer))
    (track,) = office.survey().tracks
    assert [len(defect.trend.readings) for defect in track.defects] == [2, 2]
    assert [defect.place_m for defect in track.defects] == pytest.approx([500, 2700], abs=0.5)


def test_a_map_s_chainage_places_the_track_and_keeps_a_look_alike_elsewhere_apart(office):
    def mapped(found):
        return [section.model_copy(update={"chainage_sigma_m": 2.0}) for section in found]

    level = with_dip(TRACK, 700, -15)
    office.hear("a", -4, *sections(level, 1, 1.02, 60.0))
    office.hear("b", -3, *mapped(sections(level, 2, span_m=(0, 1500))))
    office.hear("c", -2, *mapped(sections(level, 3, start_m=3.0, span_m=(0, 1200))))
    office.hear("d", -1, *mapped(sections(level, 4, start_m=5000.0, span_m=(5000, 6000))))
    first = office.survey().tracks[0]
    assert [one.source.vehicle for one in first.passes] == ["a", "b", "c"]
    assert [defect.place_m for defect in first.defects] == pytest.approx([700], abs=0.5)


def test_sections_that_were_lost_leave_a_gap_and_no_track_of_their_own(office):
    office.hear("a", -2, *sections(TRACK, 1, span_m=(0, 5000)))
    first, *_, last = sections(TRACK, 2, 1.005, span_m=(0, 4500))
    office.hear("b", -1, first, last)
    (track,) = office.survey().tracks
    own_m = track.passes[1].own_place_m(np.array([200.0, 2000, 4200]))
    np.testing.assert_allclose(own_m, [201, np.nan, 4221], atol=0.5)


def test_another_track_and_what_lies_beyond_the_reference_are_kept_apart(office):
    other = with_dip(rough_track(2), 700, -15)
    loop = np.where((np.arange(len(TRACK)) // 6000) == 1, other, TRACK)
    office.hear("a", -4, *sections(with_dip(TRACK, 700, -15), 1, span_m=(0, 4000)))
    office.hear("b", -3, *sections(other, 2, span_m=(0, 1400)))
    office.hear("c", -2, *sections(with_dip(TRACK, 4800, 13), 3, 1.004, span_m=(3000, 5500)))
    office.hear("d", -1, *sections(with_dip(with_dip(loop, 700, -15), 2200, 20), 4, 0.996, span_m=(0, 3900)))
    tracks = office.survey().tracks
    assert [one.source.vehicle for one in tracks[0].passes] == ["a", "c", "d"]
    places = [[round(defect.place_m, -2) for defect in track.defects] for track in tracks]
    assert places[0] == [700]
    assert sorted(places[1:]) == [[700], [2200], [4800]]


def test_the_time_to_a_limit_holds_its_bounds_and_a_sound_damper_has_none():
    random, days = np.random.default_rng(0), np.arange(30.0)

    def outlook(change_a_day):
        values = 1 + change_a_day * days + random.normal(0, 0.015, len(days))
        trend = trend_of([Reading(*pair, 0.005) for pair in zip(days, values, strict=True)], 0.15, worse=-1)
        return trend.outlook(0.85, -1, today=30)

    assert 180 <= sum(o.soonest <= 20 <= o.latest for o in (outlook(-0.003) for _ in range(200))) < 200
    assert sum(outlook(0) is not None for _ in range(200)) <= 1


def test_vehicles_come_by_urgency_and_a_new_damper_starts_a_new_trend(office):
    for day in range(-20, 1):
        office.hear("wearing", day, health(yaw=0.9 - 0.002 * day))
        office.hear("mended", day, health(yaw=0.5 - 0.01 * day if day < -6 else 1.0))
    office.hear("alert", -200, alarm())
    office.hear("urgent", -1, alarm(severity="intervention"))
    office.hear("cleared", -2, alarm())
    office.hear("cleared", -1, alarm(standing=False), alarm(distance_m=5.0, severity="immediate"))
    office.store.take([], {"gone": False, "cleared": True})
    found = office.survey()
    assert [v.name for v in found.vehicles] == ["urgent", "alert", "wearing", "gone", "cleared", "mended"]
    assert [v.days_left for v in found.vehicles[2::3]] == [pytest.approx(25, abs=1), math.inf]
    assert [loose.vehicle for loose in found.loose_alarms()] == ["cleared"]
    assert {v.name: v.link for v in survey(office.store, NOW_S + DAY_S, 90).vehicles}["cleared"] == "silent"


def test_each_day_s_last_comfort_is_kept_also_over_a_restart(office):
    for day, median in ((-2, 9.0), (-1.99, 1.4), (-1, 3.6)):
        office.hear("rough", day, riding(median))
    office.hear("rough", 0, riding(None))
    office.hear("smooth", 0, riding(1.0))
    office.hear("older", 0, health(yaw=0.9))
    rough, smooth = office.survey().by_comfort()
    assert [day.median for day in rough.comfort.values()] == [1.4, 3.6]
    assert [one.latest_comfort.comfort_class for one in (rough, smooth)] == [
        "uncomfortable",
        "very comfortable",
    ]


def test_a_rough_spot_is_listed_once_however_many_felt_it(office):
    office.hear("a", -1, rough_spot(990), rough_spot(1200, 0.7), rough_spot(990, line="M", number=2))
    office.hear("b", 0, rough_spot(1010, 1.5), rough_spot(3000, standing=False))
    found = office.survey()
    spots = [(s.line, s.place_m, s.rms_m_s2, s.passes, len(s.vehicles)) for s in found.rough_spots()]
    assert spots == [("L", 1010, 1.5, 2, 2), ("M", 990, 0.9, 1, 1), ("L", 1200, 0.7, 1, 1)]
    assert not found.loose_alarms() and not any(vehicle.alarms for vehicle in found.vehicles)


def test_what_ride_gives_is_what_the_fleet_reads(office):
    readings = floor.floor(65) + floor.jolt(65, 30, axis=2)
    config = load_config("car-body", {"rate_hz": floor.RATE_HZ})
    run = run_monitor(config, "ride", floor.channels_of(readings) | {"speed_m_s": np.full(len(readings), 20)})
    (event,) = run.alarms
    told = alarm(subject=event.subject, distance_m=event.distance_m, evidence=dict(event.evidence))
    office.hear("tram", 0, health().model_copy(update={"figures": {"ride": run.summary}}), told)
    found = office.survey()
    assert found.by_comfort()[0].latest_comfort.median == run.summary["mean_comfort"]
    assert found.rough_spots()[0].place_m == pytest.approx(600, abs=6)


def test_names_stay_text_in_the_page_and_the_exports(office, tmp_path):
    for day in range(-4, 1):
        level = with_dip(TRACK, 300, -15 + day)
        office.hear(ODD_NAME, day, *sections(level, -day, span_m=(0, 600), line=ODD_NAME))
        office.hear(ODD_NAME, day, health(**{ODD_NAME: 0.8}), alarm(message=ODD_NAME))
        office.hear(ODD_NAME, day, riding(2.0), rough_spot(300, line=ODD_NAME))
    office.store.take([(ODD_NAME, b"junk")])
    with closing(FleetServer("127.0.0.1", 0, str(tmp_path / "fleet.sqlite"), 90)) as server:
        opener = build_opener(ProxyHandler({}))
        got = {name: opener.open(server.url + name).read().decode() for name in ("", *EXPORTS)}
    assert "<b>" not in got[""]
    assert got.pop("").count("&lt;b&gt;") >= 10
    point, line = json.loads(got.pop("defects.geojson"))["features"]
    assert point["properties"]["track"] == line["properties"]["track"] == ODD_NAME
    assert point["geometry"]["coordinates"] == pytest.approx([15, 57.003], abs=1e-5)
    for text in got.values():
        header, *rows = csv.reader(io.StringIO(text))
        assert {(row[0], len(row)) for row in rows} == {("'" + ODD_NAME, len(header))}


def test_an_outbox_is_imported_by_file(office, tmp_path, monkeypatch):
    def fleet(*arguments):
        return CliRunner().invoke(app, ["fleet", *arguments])

    monkeypatch.chdir(tmp_path)
    outbox = Outbox(tmp_path, "car")
    for _ in range(3):
        outbox.add(health(yaw=0.9), NOW_S)
    assert "3 messages copied" in fleet("unload", "first", "--out", ".").output
    assert "3 messages moved" in fleet("unload", "second", "--out", ".", "--remove").output
    assert not outbox.state().messages
    (tmp_path / "first").write_bytes((tmp_path / "first").read_bytes()[:-20])
    (tmp_path / "lost+found").mkdir()
    done = fleet("import", "first", "lost+found", "second")
    assert "lost+found cannot be read" in str(done.exception)
    assert "second: 1 messages stored, 2 known already" in done.output
    assert isinstance(done.exception, InputError) and "after 2 good messages" in str(done.exception)
    assert fleet("report").exit_code == fleet("export").exit_code == 0
    assert "by file" in (tmp_path / "out/fleet/report.html").read_text()
    assert "car,yaw,0.9" in (tmp_path / "out/fleet/dampers.csv").read_text()


def test_the_demo_stores_what_the_real_monitors_found(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.testbed.demo_fleet.ROSTER", ["car 101"])
    assert CliRunner().invoke(app, ["demo", "--fleet", "--out", str(tmp_path)]).exit_code == 0
    defects, dampers = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("defects.csv", "dampers.csv")
    )
    assert sorted(float(row["place_m"]) for row in defects) == pytest.approx([380, 870], abs=1)
    assert [float(row["health"]) for row in dampers] == pytest.approx([1] * 8, abs=0.15)


def lost(found):
    limits = {"level": [4.0, 5.0, 6.0]}
    return [section.model_copy(update={"place_unsure": True, "limits_mm": limits}) for section in found]


def test_a_pass_whose_place_is_unsure_counts_only_where_its_waves_are_found(office):
    dipped = with_dip(TRACK, 1200, -14)
    office.hear("a", -3, *lost(sections(dipped, 1, start_m=700, span_m=(700, 5000))))
    office.hear("b", -2, *lost(sections(with_dip(rough_track(2), 500, -20), 2)))
    assert not office.survey().tracks
    office.hear("c", -4, *sections(TRACK, 3, span_m=(0, 2000)))
    (track,) = office.survey().tracks
    assert [one.source.vehicle for one in track.passes] == ["c", "a"]
    (defect,) = track.defects
    assert (defect.place_m, defect.limits_mm) == (pytest.approx(1200, abs=1), [10, 12, 28])


def test_a_defect_of_one_rail_is_not_explained_away_by_the_mean_of_both(office):
    for number, mean_mm in enumerate([-13.0, -6.5]):
        evidence = {"place_m": 900.0 * (number + 1), "limit_mm": 12.0, "mean_d1_mm": mean_mm}
        office.hear("a", -2, alarm(number=number, subject="level", distance_m=900.0, evidence=evidence))
    office.hear("b", -1, *sections(TRACK, 1))
    assert [one.change.number for one in office.survey().loose_alarms()] == [1]


def test_an_alarm_whose_place_is_unsure_is_neither_merged_nor_explained_away(office):
    for number, unsure in enumerate([False, True, True]):
        evidence = {"place_m": 900.0} | ({"place_unsure": True} if unsure else {})
        office.hear("a", -2, alarm(number=number, subject="level", distance_m=900.0, evidence=evidence))
    office.hear("b", -1, *sections(TRACK, 1))
    found = office.survey()
    assert sorted(one.change.number for one in found.loose_alarms()) == [1, 2]
    rows = csv.DictReader(io.StringIO("".join(EXPORTS["alarms.csv"](found))))
    assert [row["place_unsure"] for row in rows] == ["False", "True", "True"]
