"""A clock that is set or jumps must not move the vehicle. The clocks here are simulated."""

import struct
from types import SimpleNamespace

import numpy as np
import pytest

from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.live import clock_steps
from monitor.inputs.live.clock_steps import SystemClockStamps
from tests.support.devices import fix, imu_packet, sentence, vectornav
from tests.support.inputs import can_source
from tests.support.scripted import RATE_HZ, delayed, from_each, imu, story

UNIX_S = 1.8e9
SERIAL = {"kind": "serial", "port": "unused"}


@pytest.mark.parametrize("beside_another_clock", [False, True])
@pytest.mark.parametrize("step_s", [0.2, -0.2, 1.2, -1.2, 10, 3600, -3600])
def test_setting_the_system_clock_costs_no_sample(play, tmp_path, monkeypatch, step_s, beside_another_clock):
    def system_s(true_s):
        return UNIX_S + true_s + step_s * (true_s > 1.0025)

    clocks = SimpleNamespace(monotonic=play.host.monotonic, time=lambda: system_s(play.host.now_s))
    monkeypatch.setattr(clock_steps, "time", clocks)
    true_s = np.arange(3 * RATE_HZ) / RATE_HZ
    frames = [(system_s(s), 256, struct.pack("<h6x", tick)) for tick, s in enumerate(true_s)]
    scripts = {"bus": (can_source(tmp_path), zip(delayed(true_s, 1), frames, strict=True))}
    channels = {"bus": {"signal": "AZ", "scale": 100 / RATE_HZ}}
    if beside_another_clock:
        scripts, channels = scripts | {"imu": imu("mip", true_s)}, channels | from_each("imu")
    time_s, values, events, counters = play(scripts, 3.2, channels)
    assert time_s[-1] - time_s[0] == pytest.approx(true_s[-1], abs=0.011)
    assert np.abs(values[:, 0] - (time_s - time_s[0]))[20:-20].max() < 1 / RATE_HZ
    assert (events, counters["bus.system_clock_steps"]) == ([], 1)


def test_a_sender_s_own_stamps_do_not_follow_the_system_clock(monkeypatch):
    clocks = SimpleNamespace(monotonic=lambda: 50.0, time=lambda: UNIX_S)
    monkeypatch.setattr(clock_steps, "time", clocks)
    stamps, frame = SystemClockStamps(Tally("bus")), (7.0, 256, b"")
    clocks.time = lambda: UNIX_S - 3600
    assert stamps.without_steps([(50.0, frame)]) == [frame]


@pytest.mark.parametrize("names", ["a", "ab"])
@pytest.mark.parametrize("outage_s", [0, 3])
@pytest.mark.parametrize("step_s", [10, 3600, -10, -3600])
def test_a_jump_of_the_only_clock_takes_as_long_as_the_arrivals_say(play, step_s, outage_s, names):
    true_s = np.arange(500) / 50
    true_s = true_s[(true_s <= 5) | (true_s > 5 + outage_s)]
    scripts = {}
    for seed, name in enumerate(names):
        settings, arrivals = imu("mip", true_s, lambda s: 7200 + s + step_s * (s > 5), seed)
        scripts[name] = settings | {"clock": "shared"}, arrivals
    time_s, values, events, _ = play(scripts, 10.2, from_each(*names))
    assert time_s[-1] - time_s[0] == pytest.approx(true_s[-1], abs=0.02)
    assert np.abs(values - (time_s[:, None] - 7200))[-150:-30].max() < 0.02
    assert {cause for _, _, cause in story(events)} == {"clock_jump"}


@pytest.mark.parametrize("pace", [1, 2, 10])
def test_a_true_gap_stays_at_any_pace(play, pace):
    true_s = np.arange(300 * pace) / 50
    true_s = np.append(true_s, true_s[-1] + 4 + np.arange(50) / 50)
    packets = [(s / pace, imu_packet("mip", s, (s, 0, 0))) for s in true_s]
    script = SERIAL | {"protocol": "mip"}, packets
    time_s = play({"imu": script}, true_s[-1] / pace + 0.2, from_each("imu"))[0]
    assert time_s[-1] == pytest.approx(true_s[-1])


@pytest.mark.parametrize("lags_s", [[0.07], [0.4], [0.15, 0.15, 0.15, 0.15, 0.5]])
@pytest.mark.parametrize("hold", [False, True])
def test_a_receiver_may_send_rmc_well_after_gga(play, caplog, lags_s, hold):
    arrivals = []
    for second in range(12):
        gga, rmc = fix(second).splitlines(keepends=True)
        arrivals += [(second + 0.05, gga), (second + 0.05 + lags_s[second % len(lags_s)], rmc)]
    scripts = {"gps": (SERIAL | {"protocol": "nmea"}, arrivals), "imu": imu("mip", np.arange(600) / 50)}
    wanted = {"imu": "m/s2", "latitude_deg": "deg", "speed_m_s": "m/s"}
    channels = from_each("imu") | {"speed_m_s": {"signal": "ground_speed", "hold": hold}}
    time_s, values, events, _ = play(scripts, 12, channels, wanted)
    assert (events, caplog.messages) == ([], [])
    assert values[(time_s > 2) & (time_s < 11), 2] == pytest.approx(18.52)


@pytest.mark.parametrize("batch", [1, 2, 3, 50])
def test_repeated_stamps_are_judged_alike_in_any_batches(batch):
    stamps_s = np.repeat([0, 0.08, 0.16, 0.5, 0.24, 0.32, 1.4, 0.4, 0.48], [2, 2, 2, 1, 2, 2, 1, 2, 2])
    samples = Samples(np.zeros(len(stamps_s), np.intp), stamps_s, stamps_s[:, None])

    def kept(size):
        timeline, rows = Timeline(Clock(), Tally("port")), np.arange(len(stamps_s))
        parts = [timeline.straighten(samples.where(rows[at : at + size])) for at in rows[::size]]
        return Samples.join(parts).time_s.tolist()

    assert kept(batch) == kept(len(stamps_s))
    assert 1.4 not in kept(batch)


@pytest.mark.parametrize("sentence_first", [False, True])
def test_ascii_vectors_take_the_time_of_the_binary_output(play, sentence_first):
    arrivals = []
    for s in np.arange(200) / 100:
        binary = vectornav(b"\x01\x01\x01", struct.pack("<Q3f", round((40 + s) * 1e9), s, 0, 0))
        text = sentence(f"VNYMR,0,0,0,0,0,0,0,0,0,{s:.2f},0,0")
        arrivals += [(100 + s, binary), (100.003 + s, text)]
    play.host.now_s = 100
    script = SERIAL | {"protocol": "vectornav"}, arrivals[sentence_first:]
    time_s, values, events, counters = play({"imu": script}, 102.1, {}, {"acc_x": "m/s2", "gyro_x": "rad/s"})
    assert values[30:-30, 1] == pytest.approx(values[30:-30, 0], abs=1e-3)
    assert time_s[-1] - time_s[0] == pytest.approx(1.99, abs=0.011)
    assert (events, set(counters)) == ([], {"imu.frames", "imu.noise_bytes"})
