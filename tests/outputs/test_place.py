"""The place on the line across restarts and gaps in the speed, on a clock that the test turns."""

import math

import numpy as np
import pytest

from firmware_bridge.tally import Tally
from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.outputs.disk import Disk
from monitor.outputs.store import place
from monitor.outputs.store.journal import Journal
from monitor.supervisor.pipeline import Pipeline
from tests.support.fragile_monitors import MARKS_AT
from tests.support.mapped_runs import course, feature, write_map
from tests.support.mapped_runs import run as mapped_run

RATE_HZ = 100


class Train:
    """Stands in for the module `time` too. It marks a place wherever it is told to."""

    def __init__(self, folder):
        self.folder, self.journal = folder, None
        self.now_s, self.booted_s = 1.8e9, 1.7e9

    def time(self):
        return self.now_s

    def monotonic(self):
        return self.now_s - self.booted_s

    def start(self, after_s=0, **line):
        """As after a kill."""
        if self.journal:
            self.journal.close()
        self.now_s += after_s
        config = load_config("sedan", {"line": {"start_m": 5000} | line})
        self.pipeline, self.alarms = Pipeline(config, ["fragile"]), []
        self.pipeline.start(["speed_m_s"], "the test")
        self.journal = Journal(Disk(self.folder, config.daemon), Tally("daemon"))
        self.keeper = place.PlaceKeeper(self.journal)
        self.keeper.resume(self.pipeline, 0.0)
        return self

    def run(self, speed_m_s, seconds):
        for _ in range(10 * seconds):
            self.step(np.full(RATE_HZ // 10, float(speed_m_s)))
        return self

    def step(self, speeds):
        block = Block(("speed_m_s",), self.now_s + np.arange(len(speeds)) / RATE_HZ, speeds[:, None])
        self.now_s += len(speeds) / RATE_HZ
        self.keeper.write(block, results := self.pipeline.step(block))
        self.alarms += results.alarms
        self.rows_unsure = results.place_unsure

    def mark(self):
        self.step(np.array([MARKS_AT]))
        return self.alarms[-1]

    def place_m(self):
        return float(self.mark().message.split()[3])

    @property
    def unsure(self):
        return [(alarm.monitor, alarm.subject) for alarm in self.alarms].count(("supervisor", "place"))


@pytest.fixture
def train(tmp_path, monkeypatch, toy_plug_ins):
    monkeypatch.setattr(place, "time", made := Train(tmp_path))
    yield made.start()
    made.journal.close()


@pytest.mark.parametrize(("direction", "sign"), [("increasing", 1), ("decreasing", -1)])
def test_a_crash_at_speed_is_bridged(train, direction, sign):
    train.start(direction=direction).run(20, 33).start(after_s=6, direction=direction)
    assert train.place_m() == pytest.approx(5000 + sign * 20 * 39, abs=1)
    assert 15 < train.mark().evidence["place_doubt_m"] < 40
    assert not train.unsure


def test_the_doubt_covers_a_train_that_brakes_in_the_outage(train):
    train.run(20, 33).start(after_s=8).run(12, 1)
    error_m = train.place_m() - (5000 + 20 * 33 + 16 * 8 + 12)
    assert 30 < error_m <= train.mark().evidence["place_doubt_m"] < 100


def test_a_vehicle_that_stands_over_night_keeps_its_place(train):
    train.run(20, 10).run(0, 6)
    train.booted_s = train.now_s + 30_000
    train.start(after_s=30_040).run(0.05, 1)
    assert train.place_m() == pytest.approx(5200, abs=1)
    assert not train.mark().evidence
    assert not train.unsure


@pytest.mark.parametrize(("outage_s", "reboot"), [(30, False), (3600, False), (2, True)])
def test_after_a_long_outage_at_speed_the_place_is_unsure_until_it_is_given(train, outage_s, reboot):
    train.run(20, 11)
    if reboot:  # With no clock of its own, the computer goes on from the date that it last saved.
        train.booted_s = train.now_s - 20
    train.start(after_s=outage_s).run(20, 2).run(0, 6)
    assert train.unsure == 1
    assert train.mark().message.endswith("chainage is uncertain.") and train.mark().evidence["place_unsure"]
    assert train.run(0, 6).start().run(0, 1).unsure
    assert not train.start(start_m=7000).run(0, 1).unsure
    assert train.place_m() == 7000


@pytest.mark.parametrize(("speed_m_s", "gap_s", "unsure"), [(20, 5, 0), (20, 25, 1), (0, 100, 0)])
def test_a_gap_in_the_speed_counts_like_an_outage(train, speed_m_s, gap_s, unsure):
    assert train.run(speed_m_s, 2).run(math.nan, gap_s).run(speed_m_s, 1).unsure == unsure
    assert train.rows_unsure == unsure


def test_a_run_that_ends_without_speed_leaves_the_gap_to_the_next(train):
    train.run(20, 2).run(math.nan, 25).start().run(20, 1)
    assert train.unsure
    assert train.pipeline.place().travel_m == pytest.approx(20 * 28, abs=1)


@pytest.mark.parametrize(("outage_s", "known"), [(6, True), (3600, False)])
def test_the_chainage_on_a_map_outlives_a_restart_in_a_tunnel(train, tmp_path, outage_s, known):
    points_m = course(3000)
    path = write_map(tmp_path, feature("Main", 12_000, 15_000, points_m))
    train.start(map=path).pipeline.step(
        mapped_run(points_m, 2500, [(0, 20), (30, 20)], -1, 1.0, rate_hz=RATE_HZ).block()
    )
    train.run(20, 6).start(after_s=outage_s, map=path).run(20, 2)
    facts = train.mark().evidence
    if known:
        assert (facts["line"], facts["place_m"]) == ("Main", pytest.approx(14_500 - 20 * 44, abs=8))
        assert 5 < facts["place_sigma_m"] < 40
    assert facts.get("place_unsure", False) != known


def test_a_corrupt_speed_is_not_carried_into_the_next_run(train):
    train.run(20, 5).run(1e30, 1).start(after_s=2).run(20, 1)
    assert train.pipeline.place().travel_m == pytest.approx(20 * 9, abs=1)
    assert not train.unsure
