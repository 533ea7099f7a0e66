"""Reprocessed runs and the retention rule, in both kinds of store."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from itertools import count

import pytest
from typer.testing import CliRunner

from monitor.cli.main import app
from monitor.fleet.retention import Retention, prune, pruning_daily
from monitor.fleet.runs import Run, holds_run, store_run
from monitor.fleet.store import FleetStore
from monitor.fleet.survey import survey
from tests.support.daemons import eventually
from tests.support.messages import (
    DAY_S,
    NOW_S,
    alarm,
    health,
    message,
    riding,
    rough_track,
    sections,
    with_dip,
)

TRACK = rough_track(1, 1000)
NUMBERS = count(1)


@pytest.fixture
def store(place, monkeypatch):
    monkeypatch.setattr("monitor.fleet.retention.time.time", lambda: NOW_S)
    with closing(FleetStore(place, create=True)) as opened:
        yield opened


def hear(store, day, *bodies, vehicle="car"):
    store.take([(vehicle, message(body, next(NUMBERS), NOW_S + day * DAY_S).pack()) for body in bodies])


def run_on(day, **changes):
    start_s = NOW_S + day * DAY_S - 50
    return replace(
        Run("car", f"day {day}", f"log {day}", "setup", start_s, start_s + 100, True, ["m"]), **changes
    )


def file(store, run, *bodies):
    store.extend()
    return store_run(store, run, [(60.0, body) for body in bodies])


def passing(number, dip_mm, **options):
    return list(sections(with_dip(TRACK, 400, dip_mm), number, span_m=(0, 1000), **options))


def readings(found):
    return [reading.value for reading in found.vehicles[0].dampers[0].readings]


def test_a_run_replaces_its_earlier_results_and_no_others(store):
    first = run_on(-5)
    file(store, run_on(-6), health(d=0.95))
    file(store, first, health(d=0.5), alarm(), *passing(1, -20))
    for later in (
        replace(first, setup_sha256="commissioned"),
        replace(first, log_sha256="repaired"),
        replace(first, log_sha256="repaired", name="moved"),
        run_on(-4, log_sha256="repaired", name="moved", vehicle="renamed"),
        run_on(-4, log_sha256="repaired", name="moved"),
    ):
        assert file(store, later, health(d=0.9)).replaced == 1
    assert holds_run(store, later) and not holds_run(store, first)
    found = survey(store, NOW_S, 90)
    assert (readings(found), found.alarms, found.tracks, len(found.vehicles)) == ([0.95, 0.9], [], [], 1)
    assert store.query("SELECT count(*) FROM messages") == [(2,)]
    assert file(store, run_on(-4), health()) == (0, "moved")


def test_batches_that_store_one_run_at_once_leave_one(store, place):
    def batch(setup):
        with closing(FleetStore(place)) as own:
            file(own, run_on(-1, setup_sha256=setup), health(d=0.9), alarm())

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(batch, "abca"))
    assert store.query("SELECT count(*) FROM messages") == [(2,)]


def test_what_the_vehicle_sent_during_a_run_gives_way_even_if_it_arrives_later(store):
    def sent(number):
        placed = alarm(number=number, subject="rough", distance_m=700.0)
        return health(d=0.5), placed, *passing(number, -20)

    hear(store, -9, *sent(1))
    file(store, run_on(-5), health(d=0.9), *passing(2, -13))
    hear(store, -5, *sent(3), alarm(subject="on board"))
    hear(store, -2, *sent(4))
    file(store, run_on(-2, monitors=[]), health())  # It gave nothing that could take their place.
    found = survey(store, NOW_S, 90)
    assert readings(found) == [0.5, 0.9, 0.5]
    assert [one.source.sections[0].passage for one in found.tracks[0].passes] == ["1", "2", "4"]
    assert [one.change.number for one in found.alarms if one.change.distance_m] == [1, 4]
    assert [change.subject for change in found.vehicles[0].alarms] == ["on board"]


def test_an_old_log_s_alarm_stands_only_until_its_monitor_is_next_heard(store):
    def standing():
        return [(change.subject, change.log) for change in survey(store, NOW_S, 90).vehicles[0].alarms]

    hear(store, -400, alarm(subject="live"))
    file(
        store,
        run_on(-300),
        alarm(),
        alarm(subject="live", standing=False),
        alarm(monitor="load", subject="mass"),
    )
    file(store, run_on(-200, monitors=[]), health())
    assert sorted(standing()) == [("live", ""), ("mass", "day -300"), ("s", "day -300")]
    file(store, run_on(-100), health())
    hear(store, -1, health())
    assert standing() == [("live", "")]


def test_pruning_keeps_alarms_and_every_trend_and_a_dry_run_only_counts(store, place):
    for day in range(-70, 0, 3):
        summaries = health(d=0.99), health(d=0.9 - day / 1000), riding(3.0), riding(2.0), health()
        hear(store, day, *summaries, *passing(-day, -16 - day / 20), alarm(number=-day, distance_m=1.0))
    hear(store, -60, *passing(1, -2, line="sound"))
    before, count_rows = survey(store, NOW_S, 90), "SELECT count(*), sum(length(payload)) FROM messages"
    (whole,) = store.query(count_rows)

    planned = prune(store, Retention(9, 7), dry_run=True)
    assert store.query(count_rows) == [whole] and not store.has_table("runs")
    done = prune(store, Retention(9, 7))
    assert done == replace(planned, dry_run=False)
    assert store.query(count_rows) == [
        (whole[0] - done.sections - done.summaries, whole[1] - done.size_bytes)
    ]
    assert (done.summaries, done.passes + done.passes_kept) == (3 * 21, 22) and done.passes_kept in (9, 10)
    assert prune(store, Retention(9, 7)) == replace(done, passes=0, sections=0, summaries=0, size_bytes=0)

    after = survey(store, NOW_S, 90)
    assert (readings(after), after.alarms) == (readings(before), before.alarms)
    assert after.vehicles[0].comfort == before.vehicles[0].comfort
    ((_, defect),) = after.defects()
    assert (
        defect.trend.slope == pytest.approx(0.05, abs=0.005)
        and defect.trend.readings[0].day == NOW_S / DAY_S - 70
    )

    told = CliRunner().invoke(
        app, ["fleet", "prune", "--store", place, "--keep-days=9", "--trend-step-days=0"]
    )
    assert f"of {done.passes_kept} passes" in told.output and len(store.passages(0)) == 3


def test_a_collector_s_rule_prunes_from_the_start(store, place):
    hear(store, -30, *passing(1, -2))
    with pruning_daily(place, Retention(9, 7)):
        eventually(lambda: not store.passages(0))
    assert store.query("SELECT count(*) FROM messages") == [(0,)]
