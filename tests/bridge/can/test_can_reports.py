import math

import cantools
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.can.can_reports import (
    AlarmReport,
    Heartbeat,
    ReportReader,
    alarm_frames,
    estimate_frame,
    heartbeat_frame,
    name_code,
    reports_dbc,
)

BASE = 0x600
ALARM = AlarmReport("damper_health", "yaw_damper_front_left", "raised", "immediate", 1.8e9 + 0.125, -12.5)


def read_all(frames):
    reader = ReportReader(BASE)
    return [report for frame in frames if (report := reader.read(*frame))]


@given(st.data())
def test_alarms_survive_any_order_of_their_frames(data):
    other = AlarmReport("sideslip", "friction", "cleared", "alert", 3.0)
    frames = alarm_frames(BASE, 255, ALARM) + alarm_frames(BASE, 0, other)
    assert set(read_all(data.draw(st.permutations(frames)))) == {ALARM, other}


def test_an_alarm_that_lacks_a_frame_is_never_made_up():
    frames = alarm_frames(BASE, 7, ALARM)
    for lost in range(len(frames)):
        assert read_all(frames[:lost] + frames[lost + 1 :]) == []


@given(st.lists(st.tuples(st.integers(BASE - 1, BASE + 9), st.binary(min_size=7, max_size=8))))
def test_noise_gives_no_alarm(frames):
    assert not any(isinstance(report, AlarmReport) for report in read_all(frames))


@pytest.mark.parametrize("beat", [Heartbeat("waiting", 0, None), Heartbeat("running", 9, 12.345)])
def test_heartbeat_round_trip(beat):
    assert read_all([heartbeat_frame(BASE, beat)]) == [beat]


def test_cantools_reads_the_frames_through_the_dbc():
    database = cantools.database.load_string(reports_dbc(BASE, [("sideslip_rad", "rad")], [ALARM.monitor]))
    head, time, place, *_ = (database.decode_message(*frame) for frame in alarm_frames(BASE, 7, ALARM))
    assert (head["event"], head["severity"], head["monitor_code"]) == ("raised", "immediate", ALARM.monitor)
    assert head["subject_code"] == name_code(ALARM.subject)
    assert (time["decided_s"], place["distance_m"]) == pytest.approx((ALARM.time_s, -12.5), abs=1e-4)
    beat = database.decode_message(*heartbeat_frame(BASE, Heartbeat("stopped", 8, 2.0)))
    assert beat == {"format_version": 1, "state": "stopped", "next_sequence": 8, "stepped_s": 2.0}
    estimate = database.decode_message(*estimate_frame(BASE, 0, 0.25, math.inf))
    assert estimate["value"] == 0.25
    assert math.isnan(estimate["sigma"])


def test_name_codes_are_crc16_xmodem():
    assert name_code("123456789") == 0x31C3
