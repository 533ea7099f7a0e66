"""What a user hears of faulty sources. Most tests use a simulated clock and scripted ports."""

import json
import socket
import struct
import threading
import time
from contextlib import closing
from functools import partial

import can
import numpy as np
import pytest
from can.interfaces.virtual import VirtualBus

from firmware_bridge.can import can_port
from monitor.config.input_settings import InputSettings
from monitor.config.loading import load_config
from monitor.inputs import sources
from monitor.inputs.live import live_feed
from monitor.inputs.live.live_feed import LiveFeed
from monitor.outputs.files.results import ResultFiles
from monitor.outputs.report.page import Report
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import drive
from tests.support.devices import fix, sentence
from tests.support.inputs import WANTED, Pty, can_source, joined, traffic
from tests.support.scripted import RATE_HZ, Host, ScriptedPort, delayed, from_each, imu, story


@pytest.mark.parametrize("step_s", [3600, -3600, 0.7, -0.7])
def test_four_clocks_with_drift_wraps_and_a_step_align_to_within_a_sample(play, tmp_path, step_s):
    true_s = np.arange(20 * RATE_HZ) / RATE_HZ
    wrapping_us = np.round((2**32 * 1e-6 - 5 + true_s * (1 - 4e-4)) * 1e6) % 2**32 / 1e6
    frames = [(s, 256, struct.pack("<h6x", tick)) for tick, s in enumerate(wrapping_us)]
    scripts = {
        "bus": (can_source(tmp_path), zip(delayed(true_s, 1), frames, strict=True)),
        "wraps": imu("xsens", true_s + 0.001, lambda s: 2**32 * 1e-4 - 12 + s * (1 + 4e-4), 2),
        "steps": imu("vectornav", true_s + 0.003, lambda s: 7200 + s + step_s * (s > 7), 3),
        "young": imu("mip", true_s[::2], lambda s: 42 + s * (1 + 1e-4), 4),
    }
    channels = {"bus": {"signal": "AZ", "scale": 100 / RATE_HZ}} | from_each("wraps", "steps", "young")
    time_s, values, events, counters = play(scripts, 24, channels)
    errors_s = np.abs(values - time_s[:, None])
    errors_s[(time_s > 6.9) & (time_s < (7.2 if abs(step_s) > 1 else 12)), 2] = 0
    assert errors_s[(time_s > 0.2) & (time_s < 19.9)].max() < 1 / RATE_HZ
    assert counters["bus.clock_wraps"] == counters["wraps.clock_wraps"] == 1
    assert [own for own in story(events) if own[2] != "silent"][:1] == [("steps", "raised", "clock_jump")]
    assert {own[0] for own in story(events) if own[2] != "silent"} == {"steps"}


def test_a_jump_of_the_only_clock_is_raised_and_later_cleared(play):
    script = imu("mip", np.arange(750) / 50, lambda s: s + 3600 * (s > 2))
    events = play({"imu": script}, 15, from_each("imu"))[2]
    assert story(events) == [("imu", "raised", "clock_jump"), ("imu", "cleared", "clock_jump")]


def test_the_only_clock_standing_still_is_a_silent_source(play):
    script = imu("mip", np.arange(500) / 50, lambda s: min(s, 1) if s < 8 else s)
    events = play({"imu": script}, 10, from_each("imu"))[2]
    assert story(events) == [("imu", "raised", "silent"), ("imu", "cleared", "silent")]


def test_a_bus_with_a_socket_gets_room_in_the_kernel(tmp_path, monkeypatch):
    with socket.socket(socket.AF_UNIX) as stand_in:
        usual = stand_in.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        monkeypatch.setattr(VirtualBus, "socket", stand_in, raising=False)
        with opened(can_source(tmp_path, interface="virtual", channel=str(tmp_path))):
            assert stand_in.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) > usual


def test_a_silent_source_is_raised_and_cleared_while_the_others_go_on(play):
    true_s = np.arange(500) / 50
    away = (true_s > 2) & (true_s < 8)
    scripts = {"good": imu("mip", true_s), "gone": imu("xsens", true_s[~away], lambda s: s + 90 * (s < 8))}
    time_s, values, events, _ = play(scripts, 10, from_each("good", "gone"))
    assert story(events) == [("gone", "raised", "silent"), ("gone", "cleared", "silent")]
    assert [event.time_s for event in events] == pytest.approx([7, 8], abs=0.25)
    assert not np.isnan(values[(time_s > 0.1) & (time_s < 9.9), 0]).any()
    assert np.isnan(values[(time_s > 2.1) & (time_s < 7.9), 1]).all()


def test_all_sources_silent_from_the_start_or_later(play):
    scripts = {"never": imu("mip", np.empty(0)), "stops": imu("mip", np.arange(50) / 50)}
    events = play(scripts, 7, from_each("never", "stops"))[2]
    assert story(events) == [("never", "raised", "silent"), ("stops", "raised", "silent")]


def test_a_slow_receiver_and_a_device_without_time_join_in(play):
    gps = (
        {"kind": "serial", "port": "unused", "protocol": "nmea"},
        [(s + 0.05, fix(s, 6 * s)) for s in range(8)],
    )
    ascii_imu = [(tick / 50, sentence(f"VNACC,{tick / 50},0,0")) for tick in range(400)]
    scripts = {"gps": gps, "imu": (gps[0] | {"protocol": "vectornav"}, ascii_imu)}
    time_s, values, events, _ = play(scripts, 8, {}, {"acc_x": "m/s2", "latitude_deg": "deg"})
    assert np.abs(values[:, 0] - time_s).max() < 1 / RATE_HZ
    assert values[time_s.searchsorted([0.5, 3.5, 7.5]), 1] == pytest.approx([48, 48.3, 48.7])
    assert not events


def test_a_failing_decoder_stops_no_other_source(play, tmp_path, monkeypatch):
    monkeypatch.setattr(sources.CanReader, "decode", lambda *_: 1 / 0)
    scripts = {
        "bus": (can_source(tmp_path), [(own[0], own) for own in traffic(100)]),
        "imu": imu("mip", np.arange(300) / 50),
    }
    _, values, events, counters = play(scripts, 6, {"az": {}} | from_each("imu"))
    assert np.isfinite(values[:, 1]).sum() > 1100
    assert counters["bus.decoder_failures"]
    assert story(events) == [("bus", "raised", "silent")]


def test_the_alarm_reaches_the_results_though_no_sample_ever_came(tmp_path, monkeypatch, toy_plug_ins):
    monkeypatch.setattr(live_feed, "time", host := Host())
    monkeypatch.setattr(sources.SerialReader, "open", lambda *_: ScriptedPort(host, [], 6))
    config = load_config(
        "sedan", {"sources": {"hub": {"kind": "serial", "port": "no", "signals": ["speed_m_s"]}}}
    )
    pipeline = Pipeline(config, ["overspeed"])
    feed = LiveFeed(config, pipeline.wanted, config.rate_hz, threading.Event())
    pipeline.start(feed.channels, "hub")
    drive(pipeline, feed, [ResultFiles(tmp_path, pipeline), Report(tmp_path, pipeline)], "hub")
    alarm = json.loads((tmp_path / "alarms.jsonl").read_text())
    assert (alarm["monitor"], alarm["subject"], alarm["cause"]) == ("sources", "hub", "silent")
    assert alarm["message"] in (tmp_path / "report.html").read_text()


def next_event(feed, meanwhile=lambda: None):
    deadline_s = time.monotonic() + 20
    for _ in feed.blocks():
        if events := feed.events():
            return story(events)[0]
        meanwhile()
        assert time.monotonic() < deadline_s
    raise AssertionError("the feed ended")


def opened(source):
    return closing(LiveFeed(InputSettings(sources={"bus": source}), WANTED, RATE_HZ, threading.Event()))


def test_bus_off_then_silence_is_raised_and_the_bus_reopened(tmp_path, monkeypatch):
    monkeypatch.setattr(can_port, "RESTART_S", 0.05)
    frames = (can.Message(s, key, is_extended_id=False, data=data) for s, key, data in traffic(10**5))
    source = can_source(tmp_path, interface="virtual", channel=str(tmp_path))
    with can.Bus(str(tmp_path), "virtual", preserve_timestamps=True) as bus, opened(source) as feed:
        bus.send(can.Message(arbitration_id=0x40, is_error_frame=True, data=bytes(8)))
        assert next_event(feed) == ("bus", "raised", "bus_off")
        next(_ for _, _ in zip(range(200), feed.blocks(), strict=False) if "bus.reopened" in feed.counters())
        feed.events()
        assert next_event(feed, lambda: bus.send(next(frames))) == ("bus", "cleared", "bus_off")


@pytest.mark.parametrize("broken", [("send",), ("send", "recv")], ids=["refusing", "unplugged"])
def test_a_bus_that_is_only_sent_on_is_lost_and_back(tmp_path, monkeypatch, broken):
    monkeypatch.setattr(can_port, "STEADY_S", 0.15)
    buses = {name: can_source(tmp_path, interface="virtual", channel=f"{tmp_path}{name}") for name in "ab"}
    inputs = InputSettings(sources=buses, channels={"az": {"signal": "az", "source": "a"}})

    def fail(*_):
        raise OSError("the adapter is gone")

    with closing(LiveFeed(inputs, {"az": "m/s2"}, RATE_HZ, threading.Event())) as feed:
        port = feed.can_port("b")
        assert feed.only_sends("b") and not feed.only_sends("a")
        beat = partial(port.send, can.Message(arbitration_id=0x704))
        with monkeypatch.context() as unplugged:
            for method in broken:
                unplugged.setattr(port._bus, method, fail)
            assert next_event(feed, beat) == ("b", "raised", "lost")
        assert next_event(feed, beat) == ("b", "cleared", "lost")


def test_an_unplugged_serial_bus_is_lost_and_not_garbled(tmp_path):
    pty, stop = Pty(), threading.Event()
    inputs = InputSettings(sources={"bus": can_source(tmp_path, interface="serial", channel=pty.path)})
    with closing(LiveFeed(inputs, WANTED, RATE_HZ, stop)) as feed:
        pty.close()
        assert next_event(feed) == ("bus", "raised", "lost")
        stop.set()
        list(feed.blocks())
    assert feed.counters() == {"bus.failures": 1}


def test_half_a_line_before_a_replug_and_half_after_make_no_sample(tmp_path):
    first, link = Pty(), tmp_path / "by-id"
    link.symlink_to(first.path)
    source = {"kind": "serial", "port": str(link), "protocol": "lines", "signals": ["az"]}
    with closing(Pty()) as second, opened(source) as feed:
        first.write(b"1\n1")
        blocks = feed.blocks()
        next(_ for _, _ in zip(range(200), blocks, strict=False) if feed.heard_s)
        link.unlink()
        link.symlink_to(second.path)
        first.close()
        next(_ for _, _ in zip(range(200), blocks, strict=False) if "bus.reopened" in feed.counters())
        second.write(b"000\n2\n")
        next(_ for _, _ in zip(range(200), blocks, strict=False) if feed.counters()["bus.frames"] > 1)
    assert (feed.counters()["bus.frames"], feed.counters()["bus.bad_lines"]) == (2, 1)


def test_overload_drops_the_oldest_counts_them_and_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(can_port, "MOST_RECEIVED", 30)
    source = can_source(tmp_path, interface="virtual", channel=str(tmp_path))
    with can.Bus(str(tmp_path), "virtual", preserve_timestamps=True) as bus, opened(source) as feed:
        for tick in range(100):
            bus.send(can.Message(tick / RATE_HZ, 256, is_extended_id=False, data=bytes(8)))
        feed.can_port("bus").stop_receiving()
        while feed.can_port("bus").receiving:
            time.sleep(0.01)
        time_s, _ = joined(feed.blocks())
    assert (time_s[0], len(time_s), feed.counters()["bus.overruns"]) == (70 / RATE_HZ, 30, 70)
    [event] = feed.events()
    assert (event.subject, event.evidence) == ("bus", {"cause": "overload", "dropped": 70})


@pytest.mark.parametrize(("every", "withheld"), [(100, False), (5, True)])
def test_vibration_that_is_often_damaged_is_withheld(play, tmp_path, monkeypatch, every, withheld):
    assert load_config("coach").measures_vibration and not load_config("sedan").measures_vibration
    monkeypatch.setattr(InputSettings, "measures_vibration", True)
    true_s = np.arange(20 * RATE_HZ) / RATE_HZ
    frames = [(s, 256, bytes(0 if 2 < s < 5 and n % every == 0 else 8)) for n, s in enumerate(true_s)]
    script = can_source(tmp_path), zip(true_s, frames, strict=True)
    time_s, values, events, _ = play({"bus": script}, 20, {"bus": {"signal": "AZ"}})
    missing = np.isnan(values[:, 0])
    lost = (true_s < 5) & (np.arange(len(true_s)) % every == 0)
    assert (missing == (withheld | lost))[(time_s > 4) & (time_s < 14)].all()
    assert not missing[(time_s < 2) | (time_s > 16)].any()
    assert story(events) == [("bus", "raised", "damaged")] * withheld


@pytest.mark.parametrize("kind", ["can", "nmea"])
def test_a_speed_once_a_second_needs_no_setting(play, tmp_path, kind):
    true_s, fixes_s = np.arange(12 * RATE_HZ) / RATE_HZ, np.delete(np.arange(13.0), 6)
    if kind == "can":
        settings, entry = can_source(tmp_path), {"signal": "AZ", "unit": "m/s"}
        sent = [(s, 256, struct.pack("<h6x", 2000)) for s in fixes_s]
    else:
        settings, entry = {"kind": "serial", "port": "unused", "protocol": "nmea"}, {"signal": "ground_speed"}
        sent = [
            sentence(f"GPRMC,1200{s:05.2f},A,4807.038,N,01131.000,E,38.877,84.4,230394,,,A") for s in fixes_s
        ]
    scripts = {"imu": imu("xsens", true_s), "slow": (settings, zip(delayed(fixes_s, 1), sent, strict=True))}
    channels = from_each("imu") | {"speed_m_s": entry}
    time_s, values, events, _ = play(scripts, 12.1, channels, {"imu": "m/s2", "speed_m_s": "m/s"})
    assert values[(time_s > 0.1) & (time_s < 11.9), 1] == pytest.approx(20, abs=0.01)
    assert time_s[-1] > 11.9
    assert events == []
