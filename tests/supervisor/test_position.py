"""What the pipeline adds to alarms on a map, with a monitor that knows nothing of maps."""

from dataclasses import replace

import numpy as np
import pytest

from monitor.framework.line import Line
from monitor.framework.records import AlarmEvent, Block
from monitor.framework.streams.path import Place
from monitor.rail.ride import location
from monitor.supervisor.position import RunPosition
from tests.support.mapped_runs import CHANNELS, RATE_HZ, course, feature, run, write_map

POINTS_M = course(6000)
FAULT = AlarmEvent(50.0, "m", "damper", "raised", "alert", "Weak.")


@pytest.fixture
def line(tmp_path):
    return Line(map=write_map(tmp_path, feature("Main", 13_000, 15_000, POINTS_M[1000:3001])))


def followed(line, ride, size=10_000, start=None):
    position, block = RunPosition(line, RATE_HZ, False, start or Place()), ride.block()
    events = [e for at in range(0, len(block), size) for e in position.follow(block.cut(at, at + size))]
    return position, events


def test_every_alarm_carries_the_chainage_however_the_blocks_are_cut(line):
    ride = run(POINTS_M, 2800, [(0, 20), (80, 20)], -1)
    spot = replace(FAULT, message="A blow at 609 m.", distance_m=609.0, evidence={"place_m": 609.0})
    events = FAULT, spot, replace(FAULT, evidence={"happened_s": 20.0})
    located = list(map(followed(line, ride)[0].locate, events))
    assert [e.evidence["place_m"] for e in located] == pytest.approx([13_800, 14_200, 14_400], abs=6)
    assert located[1].message == f"A blow at {located[1].evidence['place_m']:.0f} m."
    assert [(e.evidence["line"], "latitude_deg" in e.evidence) for e in located[:2]] == [
        ("Main", 0),
        ("Main", 1),
    ]
    assert list(map(followed(line, ride, size=3)[0].locate, events)) == located


def test_leaving_the_map_raises_one_alarm_that_clears_on_return(line):
    position, events = followed(line, run(POINTS_M, 2000, [(0, 20), (90, 20), (110, -20), (180, -20)]))
    assert [(e.subject, e.event) for e in events] == [("chainage", "raised"), ("chainage", "cleared")]
    assert "off the map" in events[0].message
    assert position.locate(replace(FAULT, time_s=100.0)).evidence["place_unsure"]


def test_a_receiver_that_gives_nothing_is_named(line):
    ride = run(POINTS_M, 2000, [(0, 20), (40, 20)])
    ride.fixes_m[:] = np.nan
    (event,) = followed(line, ride)[1]
    assert "no fix" in event.message


def test_a_monitor_that_starts_later_is_told_the_chainage_and_the_facing(line):
    place = followed(line, run(POINTS_M, 2800, [(0, 20), (40, 20)], -1))[0].place()
    resumed = place.on(line)
    assert (resumed.start_m, resumed.direction) == (pytest.approx(14_000, abs=6), "decreasing")
    assert resumed.line_map is line.line_map


@pytest.mark.parametrize("channels", [CHANNELS, CHANNELS[1:]])
def test_a_rough_spot_has_its_chainage_with_or_without_a_speed(line, channels):
    whole = run(POINTS_M, 2800, [(0, 20), (60, 20)], -1).block()
    block = Block(channels, whole.time_s, whole.take(channels))
    (at,) = location.Locator(line, RATE_HZ).locate(block, np.array([round(40.4 * RATE_HZ)]))
    position = RunPosition(line, RATE_HZ, False, Place())
    position.follow(block)
    spot = position.locate(replace(FAULT, distance_m=at.distance_m, evidence={"happened_s": at.time_s}))
    assert [at.place_m, spot.evidence["place_m"]] == pytest.approx([13_992] * 2, abs=8)
