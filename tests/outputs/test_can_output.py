import time

import cantools
import numpy as np
import pytest

from firmware_bridge.can.can_reports import AlarmReport, Heartbeat, ReportReader
from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.framework.alarms.life_cycle import Alarm
from monitor.framework.records import Block
from monitor.outputs.can_output import CanOutput, output_dbc
from monitor.supervisor.pipeline import Pipeline, Results

BUS = {"bus": {"kind": "can", "dbc": "unread.dbc"}}


def configure(only=None, **output):
    changes = {"sources": BUS, "can_output": {"source": "bus", "base_id": 0x500} | output}
    config = load_config("sedan", changes)
    return config.can_output, Pipeline(config, only or ())


def test_alarms_estimates_and_heartbeats_leave_at_their_own_rates(toy_plug_ins):
    settings, pipeline = configure(["overspeed"], estimates=["overspeed.speed_m_s"], estimate_rate_hz=25)
    pipeline.start(["speed_m_s"], "the test")
    sent, now_s = [], 0.005
    sink = CanOutput(settings, pipeline, sent.append, lambda: now_s)
    sink.write(Block(("speed_m_s",), np.empty(0), np.empty((0, 1))), Results())
    for sample in range(100):
        now_s = 1.005 + sample / 100
        block = Block(
            ("speed_m_s",), np.array([1.8e9 + sample / 100]), np.array([[31.0 if sample == 50 else 20]])
        )
        sink.write(block, pipeline.step(block))
    sink.close(None)

    reader = ReportReader(0x500)
    reports = [report for one in sent if (report := reader.read(one.arbitration_id, bytes(one.data)))]
    assert reports[0] == Heartbeat("waiting", 0, None)
    assert reports[6] == AlarmReport("overspeed", "speed", "raised", "alert", 0.5)
    assert reports[-1] == Heartbeat("stopped", 1, 0.99)
    assert len(reports) == 13
    message = cantools.database.load_string(output_dbc(settings, pipeline)).get_message_by_name(
        "overspeed_speed_m_s"
    )
    assert [message.decode(one.data)["value"] for one in sent if one.arbitration_id == 0x508] == [20] * 25


@pytest.mark.parametrize("name", ["sideslip_rad", "fy_front_left_N"])
def test_an_estimate_travels_with_its_uncertainty_plotted_or_not(name):
    settings, pipeline = configure(estimates=[f"sideslip.{name}"])
    names = [column.name for column in pipeline.monitors["sideslip"].columns()]
    sent, row = [], np.arange(len(names), dtype=float)
    CanOutput(settings, pipeline, sent.append).write(None, Results({"sideslip": row[None]}))
    read = cantools.database.load_string(output_dbc(settings, pipeline)).decode_message(0x508, sent[0].data)
    assert names[int(read["value"])] == name
    assert read["sigma"] != read["value"] and names[int(read["sigma"])].replace("_sigma", "") == name


def test_mistakes_are_named():
    with pytest.raises(ConfigError, match=r"can_output\.source: there is no CAN source 'bsu'"):
        configure(source="bsu")
    with pytest.raises(ConfigError, match=r"did you mean 'sideslip\.sideslip_rad'"):
        output_dbc(*configure(estimates=["sideslip.sideslip_rd"]))


def test_a_late_listener_learns_the_standing_alarms():
    standing = [
        Alarm(number, "health", subject, "alert", "", None, {}, 0, time.time() - 60)
        for number, subject in enumerate(["damper1", "damper2"])
    ]
    sent, now_s = [], 0.0
    sink = CanOutput(*configure(), sent.append, lambda: now_s, lambda: standing)
    for tick in range(50):
        now_s = 0.05 + tick / 10
        if tick == 10:
            sent.clear()
        if tick == 30:
            del standing[0]
        sink.write(None, Results())
    reader = ReportReader(0x500)
    reports = [reader.read(one.arbitration_id, bytes(one.data)) for one in sent]
    repeats = [report for report in reports if isinstance(report, AlarmReport)]
    assert [one.subject for one in repeats] == ["damper1", "damper2", "damper2"]
    assert all(one.event == "standing" and one.time_s <= -60 for one in repeats)
