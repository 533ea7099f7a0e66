import threading
import time
from contextlib import closing
from types import SimpleNamespace

import can
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_bridge.can import can_port
from firmware_bridge.errors import InputError
from firmware_bridge.serial.protocols import encode_frame
from monitor.config.input_settings import InputSettings
from monitor.inputs.live import live_feed
from monitor.inputs.live.live_feed import POLL_S, LiveFeed, live_channels
from monitor.inputs.logs.log_feed import open_log
from tests.support.inputs import CHANNELS, WANTED, Pty, can_source, candump, expected, joined, traffic


@pytest.fixture
def pty():
    with closing(Pty()) as pty:
        yield pty


@pytest.fixture
def bus(tmp_path):
    with can.Bus(str(tmp_path), "virtual", preserve_timestamps=True) as bus:
        yield bus


def send(bus, frames):
    for time_s, key, data in frames:
        bus.send(can.Message(time_s, key, is_extended_id=False, data=data))


def virtual(tmp_path, **keys):
    return can_source(tmp_path, interface="virtual", channel=str(tmp_path), **keys)


def serial(pty, **keys):
    return {"kind": "serial", "port": pty.path, "signals": ["ay"], **keys}


def run(sources, play, channels=CHANNELS, wanted=WANTED | {"ay": "m/s2"}):
    stop = threading.Event()
    with closing(LiveFeed(InputSettings(sources=sources, channels=channels), wanted, 200, stop)) as feed:
        player = threading.Thread(target=lambda: (play(), stop.set()), daemon=True)
        player.start()
        return *joined(feed.blocks()), feed.counters()


def rows_until(feed, count):
    deadline_s, blocks = time.monotonic() + 20, []
    for block in feed.blocks():
        blocks.append(block)
        if sum(map(len, blocks)) >= count:
            return joined(blocks)[1]
        assert time.monotonic() < deadline_s
    raise AssertionError("the feed ended")


def test_sources_on_one_clock_play_fast_and_equal_a_replay(tmp_path, bus, pty):
    def play():
        send(bus, traffic(1001, 7000))
        pty.write(b"".join(encode_frame(tick, 7 + tick / 200, [tick / 3]) for tick in range(1001)))

    sources = {"bus": virtual(tmp_path, clock="rig"), "imu": serial(pty, clock="rig")}
    time_s, values, _ = run(sources, play)
    (tmp_path / "run.log").write_text(candump(traffic(1001, 7000)))
    replay = open_log(tmp_path / "run.log", InputSettings(sources=sources, channels=CHANNELS), WANTED, 200)
    replay_s, replayed = joined(replay.blocks())
    assert_array_equal(time_s, replay_s)
    assert_array_equal(values[:, :3], replayed)
    assert_array_equal(values[:, 3], np.arange(1001) / 3)


def test_time_from_a_wrapping_signal(tmp_path, bus):
    frames = [(0.0, key, data) for _, key, data in traffic(401, 65000)]
    source = virtual(tmp_path, time_signal="tick", wrap_s=65.536)
    time_s, values, counters = run({"bus": source}, lambda: send(bus, frames))
    assert_allclose(time_s, 65 + np.arange(401) / 200)
    assert_allclose(values, expected(401))
    assert counters["bus.clock_wraps"] == 1


def test_serial_bus_with_noise_and_error_frames(tmp_path, pty):
    def wire(time_s, key, data):
        head = round(time_s * 1000).to_bytes(4, "little") + bytes([len(data)]) + key.to_bytes(4, "little")
        return b"\xaa" + head + data + b"\xbb"

    frames = [wire(*frame) for frame in traffic(201)]
    frames[50:50] = [b"\xaa\0\0\0\0\x63", wire(0.2, 0x20000100, bytes(8))]
    source = can_source(tmp_path, interface="serial", channel=pty.path)
    _, values, counters = run({"bus": source}, lambda: pty.write(b"".join(frames)))
    assert_allclose(values, expected(201))
    assert counters["bus.corrupt_frames"] == counters["bus.error_frames"] == 1


def test_text_lines_with_their_own_time(pty):
    source = serial(pty, protocol="lines", signals=["ms", "ay"], time_signal="ms", time_unit="ms")
    text = b"booting\r\n0, 1\r\n5;2\r\n7\r\n10 3\r\n15,4"
    _, values, counters = run({"imu": source}, lambda: pty.write(text), {"ay": {"unit": "g"}})
    assert_allclose(values[:, 0], 9.80665 * np.array([1, 2, 3]))
    assert counters["imu.bad_lines"] == counters["imu.wrong_lengths"] == 1


def test_sources_on_different_clocks_meet_on_the_hosts(tmp_path, bus, pty):
    def play():
        for frame in traffic(81, 3_600_000):
            send(bus, [frame])
            pty.write(b"2.5\n")
            time.sleep(0.005)

    held = {"hold": True, "timeout_s": 10}
    sources = {"bus": virtual(tmp_path), "imu": serial(pty, protocol="lines")}
    time_s, values, _ = run(sources, play, {"ay": held, "az": held})
    assert abs(time_s[0] - time.time()) < 60
    assert values[-1, -1] == 2.5
    assert values[-1, 0] > 0.7


def test_a_dead_source_does_not_stop_the_others(tmp_path, bus, pty, monkeypatch):
    monkeypatch.setattr(live_feed, "PATIENCE_S", 0.05)
    inputs = InputSettings(sources={"bus": virtual(tmp_path, clock="rig"), "imu": serial(pty, clock="rig")})
    with closing(LiveFeed(inputs, {"az": "m/s2", "ay": "m/s2"}, 200, threading.Event())) as feed:
        assert len(next(feed.blocks())) == 0
        send(bus, traffic(200))
        values = rows_until(feed, 170)
    assert_allclose(values[:170, 0], expected(170)[:, 0])
    assert np.isnan(values[:, 1]).all()
    assert feed.counters()["imu.silences"] == 1


def test_a_held_signal_delays_nothing(tmp_path, bus):
    channels = {"speed_m_s": {"signal": "LEFT", "hold": True}}
    inputs = InputSettings(sources={"bus": virtual(tmp_path)}, channels=channels)
    with closing(LiveFeed(inputs, WANTED, 200, threading.Event())) as feed:
        send(bus, traffic(60))
        assert_allclose(rows_until(feed, 60)[40:, 2], 11.0)


def test_a_replugged_port_is_reopened(tmp_path, pty):
    first, link = Pty(), tmp_path / "by-id"
    link.symlink_to(first.path)
    inputs = InputSettings(sources={"imu": serial(pty) | {"port": str(link)}})
    with closing(LiveFeed(inputs, {"ay": "m/s2"}, 200, threading.Event())) as feed:
        link.unlink()
        link.symlink_to(pty.path)
        first.close()
        next(_ for _, _ in zip(range(200), feed.blocks(), strict=False) if "imu.reopened" in feed.counters())
        pty.write(b"".join(encode_frame(tick, tick / 200, [1.0]) for tick in range(50)))
        assert_array_equal(rows_until(feed, 50), 1.0)


def test_a_missing_or_busy_port_is_one_sentence_and_leaves_nothing_open(tmp_path, pty):
    good, stop = InputSettings(sources={"imu": serial(pty)}), threading.Event()
    broken = InputSettings(sources={"imu": serial(pty), "gps": serial(pty) | {"port": str(tmp_path / "no")}})
    with pytest.raises(InputError, match=r"Source gps cannot open .*no: no such file"):
        LiveFeed(broken, {}, 200, stop)
    with closing(LiveFeed(good, {}, 200, stop)), pytest.raises(InputError, match="another program"):
        LiveFeed(good, {}, 200, stop)
    with pytest.raises(InputError, match="Source bus cannot open nothing bus can0"):
        LiveFeed(InputSettings(sources={"bus": can_source(tmp_path, interface="nothing")}), {}, 200, stop)


def test_channels_are_known_without_opening(tmp_path):
    inputs = InputSettings(sources={"bus": can_source(tmp_path)}, channels=CHANNELS)
    assert live_channels(inputs, WANTED | {"ay": "m/s2"}) == tuple(WANTED)


def test_sending_shares_the_bus_and_drops_when_it_is_stuck(tmp_path, bus, monkeypatch):
    monkeypatch.setattr(can_port, "MOST_UNSENT", 4)
    inputs = InputSettings(sources={"bus": virtual(tmp_path)})
    with closing(LiveFeed(inputs, WANTED, 200, threading.Event())) as feed:
        port, unstuck = feed.can_port("bus"), threading.Event()
        assert port.send(can.Message(arbitration_id=7))
        assert bus.recv(10).arbitration_id == 7
        monkeypatch.setattr(type(bus), "send", lambda *_: unstuck.wait(10))
        taken = sum(port.send(can.Message()) for _ in range(20))
        unstuck.set()
    assert taken <= 5
    assert feed.counters()["bus.unsent_frames"] == 20 - taken


@pytest.mark.parametrize("phase_s", [0.0005, 0.004, 0.009])
@pytest.mark.parametrize("period_s", [0.001, 0.005, 0.01])
def test_polls_fall_just_after_a_senders_beat_and_never_race(period_s, phase_s):
    polls_s = [1.0]
    for _ in range(20):
        feed = SimpleNamespace(
            heard_s={"bus": polls_s[-1] - (polls_s[-1] - phase_s) % period_s}, due_in_s=float
        )
        polls_s.append(LiveFeed._next_poll_s(feed, polls_s[-1]))
    assert np.diff(polls_s).min() > 0.49 * POLL_S
    assert np.diff(polls_s).max() < 1.1 * POLL_S
    assert ((np.array(polls_s[3:]) - phase_s) % period_s).max() < 0.1 * POLL_S
